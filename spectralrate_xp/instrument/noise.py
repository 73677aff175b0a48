"""The noise's memory and each state's density, from a sample of frames and their likely states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.cpu import predictor
from spectralrate_backends.cpu.scoring import regress
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import excerpts, within
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.sweeps import within_bounds
from spectralrate_xp.selection import bins

_ORDERS = (0, 1, 2, 4, 8)
_COMPLETE = 1 / 3
"""The least share of the frames that must have all the past that a predictor needs."""
_DITHER = 1e-4
"""Of the variance. Behind a sharp filter, a predictor would otherwise cancel the signal too."""
_ROWS = 2**16
_ORDERED = 2**14
_OUTER = 1e-3
"""The share of the frames, on each side, that are clipped as possible spikes."""
STRAY = 1e-6
"""The least likelihood. It keeps every path possible, and lets a clean frame make a dwell."""


class Sample(NamedTuple):
    """Stretches of the corrected signal, end to end, on the host."""

    signal: Array
    lengths: list[int]

    @classmethod
    def of(cls, frames: Frames, binning: Binning, size: float) -> Sample:
        parts = within(Pieces.whole(frames.lengths), excerpts(frames.total, size))
        lengths = parts.stop - parts.start
        signal = within_bounds(frames.excerpt(binning, parts), binning.bounds)
        if np.isnan(signal).all():
            raise InputError("every frame is a gap, or was cut; give the traces of this result")
        return cls(signal, lengths.tolist())


def ordered_sample(values: Array) -> Array:
    """Enough of the values that are no gaps to place bins, in order."""
    picked = values[bins.scattered(values.size, _ORDERED)]
    if 2 * np.count_nonzero(np.isnan(picked)) > picked.size:
        values = values[~np.isnan(values)]
        picked = values[bins.scattered(values.size, _ORDERED)]
    picked.sort()
    return picked[: np.searchsorted(picked, np.nan)]


def spike_limits(signal: Array) -> tuple[float, float]:
    """Finite limits, with room around all but the outermost values."""
    ordered = ordered_sample(signal)
    outer = round(_OUTER * (ordered.size - 1))
    low, high = float(ordered[outer]), float(ordered[-1 - outer])
    if not low < high:
        low, high = float(np.nanmin(signal)), float(np.nanmax(signal))
    room = (high - low) / 2 or abs(high) or 1.0
    return low - room, high + room


def edges_of(ordered: Array, count: int, linear: bool) -> tuple[float, ...]:
    return bins.choose_edges(ordered, (-math.inf, math.inf), count, linear)


class Predictor:
    """Regresses each frame on the state and on the fewest frames before it that matter."""

    def __init__(self, sample: Sample, limits: Sequence[float]) -> None:
        ends = np.cumsum([0, *sample.lengths])
        self.scaled, rows, known = predictor.scaled(sample.signal, ends, *limits)
        picked = bins.scattered(rows.size, _ROWS)
        rows, known = rows[picked], known[picked]
        self.orders = [k for k in _ORDERS if np.count_nonzero(known >= k) > _COMPLETE * rows.size]
        self.rows = rows[known >= self.orders[-1]]
        # The frame itself, those before it, a constant and the state. All orders share these sums.
        self.gram = predictor.lagged_gram(self.scaled, self.rows, self.orders[-1])

    def coefficients(self, in_b: Array, worth: float = 1.0) -> tuple[float, ...]:
        """A predictor of more frames must leave a variance smaller by the factor `worth`."""
        sums = predictor.with_chance(self.scaled, self.rows, in_b, self.orders[-1])
        # The state's square is the state.
        self.gram[-1, :] = self.gram[:, -1] = np.append(sums, sums[-1])
        # The frame, the constant and the state come first, so that each order has the next rows.
        places = [0, -2, -1, *range(1, self.orders[-1] + 1)]
        gram, count, fits = self.gram[places][:, places].copy(), self.rows.size, []
        dither = _DITHER * max(gram[0, 0] - gram[0, 1] ** 2 / count, 0)
        gram += np.diag([dither, 0, 0] + [dither] * self.orders[-1])
        for order in self.orders:
            weights, squares = regress(gram, 0, 3 + order)
            # Schwarz's penalty, for short recordings.
            fits.append((squares * count ** (order / count), tuple((-weights[3:]).tolist())))
        return next(weights for squares, weights in fits if squares <= worth * min(fits)[0])


def densities(index: Array, in_b: Array, n_bins: int) -> Array:
    counts = np.array([np.bincount(index, share, n_bins) for share in (1 - in_b, in_b)]).T
    either = (counts.sum(1, keepdims=True) + 1) / (index.size + n_bins)
    return (counts + either) / (counts.sum(0) + 1) / either + STRAY
