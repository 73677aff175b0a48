"""The instrument of two states whose rates the spectral estimate has given, frame by frame."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array, Backend, Pieces
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning, choose_edges
from spectralrate_xp.data.passes.cells import excerpts, scattered, within
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.em import em
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import emissions, noise
from spectralrate_xp.kinetics.rate_matrix import of_two
from spectralrate_xp.results.network import CellModel

_ROUNDS = 2
_ORDERS = (1, 2, 4, 8)
_BINS = (6, 32)
_FRAMES_A_BIN = 50
"""Frames, times the share of each that is signal. The emissions' noise then costs a fiftieth."""
_FEWEST_JUMPS = 8
"""With fewer, the sample may lack a state, and the first emissions stay."""
_ORDERED = 2**14
_OUTER = 1e-3
"""The share of the frames, on each side, that are clipped as possible spikes."""
_SURPLUS = 1.1
"""The path may expect this many times the jumps of the spectral rate, which has its own error."""
_TEMPERINGS = 12
_SNAPSHOT = np.array([1.0, 0.0, 0.0])


def read_frames(frames: Frames, binning: Binning, spans: Array, backend: Backend) -> Series:
    """The corrected signal in these spans, in its own unit. Frames out of bounds are cut."""
    parts = within(Pieces.whole(frames.lengths), spans)
    values, sizes = frames.excerpt(binning, parts), parts.stop - parts.start
    cut = ~((values >= binning.bounds[0]) & (values < binning.bounds[1]) & (values > -np.inf))
    values[cut], ends = np.nan, np.append(0, np.cumsum(sizes))
    first = np.arange(values.size) + np.repeat(parts.start - ends[:-1], sizes)
    return Series(values[:, None], ends, first, parts.block, backend, cut)


def sample(frames: Frames, binning: Binning, size: float, backend: Backend) -> Series:
    found = read_frames(frames, binning, excerpts(frames.total, size), backend)
    if found.cut.all():
        raise InputError("every frame is a gap, or was cut; give the traces of this result")
    return found


def first_model(rate: float, population_a: float, edges: Array, in_b: Array) -> CellModel:
    """From the probability of B in each bin between `edges`."""
    populations = np.array([population_a, 1 - population_a])
    ratios = np.array([1 - in_b, in_b]) / populations[:, None]
    model = CellModel.white(of_two(rate, population_a), ratios[None])
    return dataclasses.replace(model, start=populations, response=_SNAPSHOT, edges=edges)


def learn(
    series: Series, first: CellModel, least_gain: float = noise.LEAST_GAIN, plain: bool = False
) -> Fit:
    """The AR model and the emissions, by EM with the rates held.

    Where single frames make the state `plain` and the noise is white, every jump is kept.
    """
    ordered = _ordered(series.values[:, 0])
    low, high = ordered[[outer := round(_OUTER * (ordered.size - 1)), -1 - outer]]
    low, high = (low, high) if low < high else (np.nanmin(series.values), np.nanmax(series.values))
    room = (high - low) / 2 or abs(high) or 1.0
    limits, middle = (float(low - room), float(high + room)), np.array([low / 2 + high / 2])
    values, ends = np.clip(series.values[:, 0], *limits), series.ends

    def m_step(fit: Fit) -> CellModel:
        coefficients = noise.fit(values, ends, fit.posterior, _ORDERS, least_gain)
        model = dataclasses.replace(
            first, coefficients=coefficients[None], middle=middle, limits=limits
        )
        left = noise.residuals(values, ends, coefficients, middle[0])
        return _with_emissions(model, left, fit.posterior)

    def e_step(model: CellModel) -> Fit:
        fit = Fit(model, Signal.of(series, model))
        return fit if plain and not model.coefficients.any() else _tempered(fit)

    fit = e_step(first)
    rounds = _ROUNDS * (fit.jumps_in(fit.on_host.counts) >= _FEWEST_JUMPS)
    return em(fit, e_step, m_step, lambda *_: False, rounds)[0]


def _ordered(values: Array) -> Array:
    """Enough of the values that are no gaps to place bins, in order."""
    values = values[~np.isnan(values)]
    return np.sort(values[scattered(values.size, _ORDERED)])


def _with_emissions(model: CellModel, left: Array, posterior: Array) -> CellModel:
    """In as many bins as the AR residuals can fill without the emissions fitting their noise."""
    ordered, bins = _ordered(left), _BINS[1]
    while True:
        edges = np.array(choose_edges(ordered, (-math.inf, math.inf), bins, False))
        symbols = emissions.between(left, edges)[:, None]
        counts = emissions.counted(symbols, posterior, edges.size + 1)
        expected = np.outer(counts[0].sum(1), counts[0].sum(0)) / counts.sum()
        signal = np.sum((counts[0] - expected) ** 2 / (expected + 1))
        if bins <= (wanted := max(int(signal / _FRAMES_A_BIN), _BINS[0])) or bins < _BINS[1]:
            break
        bins = wanted
    # Each state's pseudocount is spread as all the frames are, so an empty bin says nothing.
    either = emissions.normalised(counts.sum(1, keepdims=True) + 1)
    ratios = emissions.normalised(counts + either) / either
    return dataclasses.replace(model, emissions=ratios, edges=edges)


def _tempered(fit: Fit) -> Fit:
    """With the emissions weakened until the path jumps no more often than the rates say.

    Noise whose memory outlasts the AR model repeats what it says, and so passes for jumps.
    """
    expected = fit.model.start @ fit.model.rates.sum(1) * max(fit.signal.seen, 1)
    for _ in range(_TEMPERINGS):
        if (surplus := fit.jumps_in(fit.on_host.counts) / expected) < _SURPLUS + expected**-0.5:
            break
        power = np.clip(1 / surplus, 1 / 2, 1 / _SURPLUS**2)
        fit = fit.with_model(emissions=fit.model.emissions**power)
    return fit
