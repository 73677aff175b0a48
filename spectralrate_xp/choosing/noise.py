"""The noise's memory and each state's density, from a sample of frames and their likely states."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.cpu import series
from spectralrate_xp.choosing import bins
from spectralrate_xp.estimators.jumping import solved
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.passes.cells import excerpts, within
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.passes.sweeps import within_bounds
from spectralrate_xp.records.errors import InputError

_ORDERS = (0, 1, 2, 4, 8)
_COMPLETE = 1 / 3
"""The least share of the frames that must have all the past that a predictor needs."""
_DITHER = 1e-4
"""Of the variance. Behind a sharp filter, a predictor would otherwise cancel the signal too."""
_ROWS = 2**16
_OUTER = 1e-3
"""The share of the frames, on each side, that are clipped as possible spikes."""
STRAY = 1e-6
"""The least likelihood. It keeps every path possible, and lets a clean frame make a visit."""


class Sample(NamedTuple):
    """Stretches of the corrected signal, end to end, on the host."""

    signal: Array
    lengths: list[int]

    @classmethod
    def of(cls, frames: Frames, binning: Binning, size: float) -> Sample:
        parts = within(Pieces.whole(frames.lengths), excerpts(frames.total, size))
        lengths = parts.stop - parts.start
        at = np.arange(lengths.sum()) + np.repeat(parts.stop - np.cumsum(lengths), lengths)
        signal = np.asarray(
            frames.own_backend.to_host(frames.sample(binning.observable, at)), float
        )
        if binning.corrections.suit(frames.lengths.tolist()):
            signal = signal - binning.corrections.at(at)
        signal = within_bounds(signal, binning.bounds)
        if np.isnan(signal).all():
            raise InputError("every frame is a gap, or was cut; give the traces of this result")
        return cls(signal, lengths.tolist())


def spike_limits(signal: Array) -> tuple[float, float]:
    """Finite limits, with room around all but the outermost values."""
    values = signal[bins.scattered(signal.size, _ROWS)]
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [_OUTER, 1 - _OUTER]).tolist() if values.size else (0, 0)
    if not low < high:
        low, high = float(np.nanmin(signal)), float(np.nanmax(signal))
    room = (high - low) / 2 or abs(high) or 1.0
    return low - room, high + room


def edges_of(values: Array, count: int, linear: bool) -> tuple[float, ...]:
    ordered = np.sort(values[bins.scattered(values.size, _ROWS)])
    return bins.choose_edges(ordered, (-math.inf, math.inf), count, linear)


def predictor(
    signal: Array, lengths: list[int], in_b: Array, worth: float = 1.0
) -> tuple[float, ...]:
    """Regress each frame on the state and on the fewest frames before it that matter.

    A predictor of more frames must leave a variance that is smaller by the factor `worth`.
    """
    rows = np.flatnonzero(np.isfinite(signal))
    rows = rows[bins.scattered(rows.size, _ROWS)]
    breaks = np.union1d(np.flatnonzero(~np.isfinite(signal)), np.cumsum([0, *lengths]) - 1)
    known = rows - 1 - breaks[np.searchsorted(breaks, rows) - 1]
    orders = [order for order in _ORDERS if np.mean(known >= order) > _COMPLETE]
    rows = rows[known >= orders[-1]]
    # Scaled, or the squares of a very large or small signal would leave the floats.
    first = signal[rows[0]]
    scale = max(np.nanmax(signal) - first, first - np.nanmin(signal)) or 1.0
    middle, chance = first + np.mean((signal[rows] - first) / scale) * scale, in_b[rows]
    # The frame itself, those before it, a constant and the state. All orders share these sums.
    gram, fits = series.lagged_gram(signal, rows, chance, middle, scale, orders[-1]), []
    gram[-1, -1] += chance @ (1 - chance)
    for order in orders:
        own = [*range(1, order + 1), -2, -1]
        dither = np.diag([_DITHER * gram[0, 0]] * order + [0, 0])
        weights = solved(gram[np.ix_(own, own)] + dither, gram[own, 0])
        squares = max(gram[0, 0] - weights @ gram[own, 0], 0) + _DITHER * gram[0, 0]
        # Schwarz's penalty, for short recordings.
        fits.append((squares * rows.size ** (order / rows.size), tuple(weights[:order].tolist())))
    return next(weights for squares, weights in fits if squares <= worth * min(fits)[0])


def densities(index: Array, in_b: Array, n_bins: int) -> Array:
    counts = np.array([np.bincount(index, share, n_bins) for share in (1 - in_b, in_b)]).T
    either = (counts.sum(1, keepdims=True) + 1) / (index.size + n_bins)
    return (counts + either) / (counts.sum(0) + 1) / either + STRAY
