"""What must not become a state: the noise's memory, a baseline, and each recording's own scale."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_xp.hmm.fitting import Fit, Signal, densities_from
from spectralrate_xp.kinetics.rate_matrix import generator, mean_bin
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.grid import Series

ORDER = 3
_ROWS = 2**14
_LEAST_MEMORY = 1e-3
"""Of the variance. A coefficient that explains less is about 0.03, which no state can feel."""
_MOST_MEMORY = 0.95
_Z_BASELINE = 4.0
"""By which a baseline must improve the prediction of blocks that it has not seen."""
_BLOCK = 2.0
"""Relaxation times in a block of the baseline, so that blocks have independent errors."""
_LEAST_SHIFT = 0.03
"""Of the noise's variance in a cell. A baseline with less cannot pass for a state."""
_MANY = 4
_GAINS = (0.4, 2.5)


def predicted(values: Array, ends: Array, coefficients: Array, middle: Array) -> Array:
    """What the cells before it predict of each cell. Where one is missing, the next serves."""
    total, before = np.zeros_like(values), values - middle
    orders = np.flatnonzero(coefficients.any(0))
    for lag in range(orders[-1] + 1 if orders.size else 0):
        shifted = np.roll(before, 1, axis=0)
        shifted[ends[:-1]] = np.nan
        before = np.where(np.isnan(shifted), before, shifted)
        total += coefficients[:, lag] * before
    return total


def binned(values: Array, ends: Array, model: CellModel) -> Array:
    bins = model.densities.shape[-1]
    if model.coefficients.any():
        values = values - predicted(values, ends, model.coefficients, model.middle)
    return np.fmin(np.clip(values, 0, bins - 1), bins).astype(np.uint8)


def signal_of(series: Series, model: CellModel) -> Signal:
    return Signal(series, series.values, binned(series.values, series.ends, model))


def levels_of(model: CellModel) -> Array:
    """(components, states), in bins."""
    middle, kept = model.middle[:, None], 1 - model.coefficients.sum(1, keepdims=True)
    return middle + (mean_bin(model.densities[:, model.level]) - middle) / kept


def spreads_of(model: CellModel) -> Array:
    """(components, states): the variance of what the past does not predict, in bins."""
    densities = model.densities[:, model.level]
    away = np.arange(densities.shape[-1]) + 1 / 2 - mean_bin(densities)[..., None]
    return (densities * away**2).sum(-1)


def histograms(fit: Fit) -> Array:
    """(states, bins): the share of the cells in each state and bin, before any whitening."""
    bins, chances = fit.model.densities.shape[-1], fit.posterior
    index = np.fmin(np.clip(fit.signal.values[:, 0], 0, bins - 1), bins).astype(int)
    return (
        np.array([np.bincount(index, own, bins + 1)[:bins] for own in chances.T]) / fit.signal.seen
    )


def _relearned(fit: Fit, model: CellModel, signal: Signal) -> Fit:
    """With the densities that the old path finds in the new bins."""
    chances, bins = fit.posterior, model.densities.shape[-1]
    weights = np.minimum(chances, np.roll(chances, 1, axis=0))
    counts = np.array([[np.bincount(at, w, bins + 1) for w in weights.T] for at in signal.index.T])
    counts = np.eye(model.densities.shape[1])[model.level].T @ counts[..., :bins]
    return Fit.of(dataclasses.replace(model, densities=densities_from(counts)), signal)


def whitened(fit: Fit) -> Fit:
    """With the predictor that the path asks for, within its dwells."""
    signal, model = fit.signal, fit.model
    ends, size = signal.series.ends, len(signal.values)
    rows = np.arange(ORDER, size, max(size // _ROWS, 1))
    rows = rows[rows - ends[np.searchsorted(ends, rows, side="right") - 1] >= ORDER]
    past = signal.values[rows[:, None] - np.arange(ORDER + 1)]
    complete = np.isfinite(past).all((1, 2))
    rows, past = rows[complete], np.clip(past[complete], 0, model.densities.shape[-1])
    if rows.size < 10 * ORDER:
        return fit
    # The chance that a cell holds no jump, nearly.
    stays = np.minimum(fit.posterior.take(rows, 0), fit.posterior.take(rows - 1, 0))
    coefficients = np.zeros_like(model.coefficients)
    for c, spread in enumerate(spreads_of(model)):
        weights, cells = stays / spread, past[..., c]
        sums = weights.T @ cells
        squares = (cells.T * weights.sum(1)) @ cells
        squares -= sums.T @ (sums / (weights.sum(0)[:, None] + 1e-9))
        coefficients[c] = _predictor(squares + 1e-9 * np.eye(ORDER + 1), rows.size)
    if np.abs(coefficients - model.coefficients).max() < math.sqrt(_LEAST_MEMORY) / 4:
        return fit
    model = dataclasses.replace(model, coefficients=coefficients)
    index = binned(signal.values, ends, model)
    return _relearned(fit, model, dataclasses.replace(signal, index=index))


def unwhitened(fit: Fit) -> Fit:
    if not fit.model.coefficients.any():
        return fit
    model = dataclasses.replace(fit.model, coefficients=np.zeros_like(fit.model.coefficients))
    index = binned(fit.signal.values, fit.signal.series.ends, model)
    return _relearned(fit, model, dataclasses.replace(fit.signal, index=index))


def _predictor(squares: Array, rows: int) -> Array:
    """The fewest coefficients that matter, from the products of a cell and those before it."""
    best, least = np.zeros(ORDER), squares[0, 0]
    for order in range(1, ORDER + 1):
        past = slice(1, order + 1)
        weights = np.linalg.solve(squares[past, past], squares[0, past])
        left = squares[0, 0] - weights @ squares[0, past]
        if left < least * (1 - max(_LEAST_MEMORY, math.log(rows) / rows)):
            best[:order], least = weights, left
    return best * _MOST_MEMORY / max(best.sum(), _MOST_MEMORY)


def relaxation_rates(rates: Array) -> Array:
    return np.sort(-np.linalg.eigvals(generator(rates)).real)[1:]


def levelled(fit: Fit, block: int) -> Fit:
    """With the baseline and the gains that the path asks for; `fit` itself if it asks for none."""
    signal = level_signal(fit, block)
    return fit if signal is fit.signal else _relearned(fit, fit.model, signal)


def level_signal(fit: Fit, block: int) -> Signal:
    model, signal, series = fit.model, fit.signal, fit.signal.series
    chances, stretch = (
        fit.posterior,
        np.repeat(np.arange(series.ends.size - 1), np.diff(series.ends)),
    )
    baseline = np.zeros_like(series.values)
    gains, cost = np.ones((series.ends.size - 1, series.values.shape[1])), 0.0
    for c, (levels, spreads) in enumerate(zip(levels_of(model), spreads_of(model), strict=True)):
        height, middle = chances @ (levels - model.middle[c]), model.middle[c]
        raw, noise = series.values[:, c] - middle, chances @ spreads
        # A cell that holds a jump says little of either level.
        weights = 1 / (noise + np.diff(height, prepend=height[0]) ** 2) * np.isfinite(raw)
        raw, typical = np.nan_to_num(raw), float(noise.mean())
        old = 0.0 if signal.baseline is None else signal.baseline[:, c]
        squares = chances @ (levels - middle) ** 2
        gains[:, c], free = _gains(
            raw - old, height, squares, weights, series.recording[stretch], series
        )
        left = raw - gains[stretch, c] * height
        centre = np.average(left, weights=weights + 1e-300)
        reach = _Z_BASELINE * np.sqrt(noise + np.var(old)) + np.abs(old)
        shifts, more = moving_mean(
            np.clip(left - centre, -reach, reach), weights, series.ends, block
        )
        if np.var(shifts) > _LEAST_SHIFT * typical:
            baseline[:, c], free = shifts, free + more
        cost += free + float(np.log(gains[:, c]) @ np.bincount(stretch, weights > 0))
    if not cost:
        return signal if signal.baseline is None else signal_of(series, model)
    values = model.middle + (series.values - model.middle - baseline) / gains[stretch]
    index = binned(values, series.ends, model)
    return Signal(series, values, index, baseline, gains, cost)


def _gains(
    raw: Array, height: Array, squares: Array, weights: Array, recording: Array, series: Series
) -> tuple[Array, float]:
    """Each stretch's gain, drawn toward 1 as far as chance explains it; and how many are free."""
    if np.unique(series.recording).size < _MANY:
        return np.ones(series.recording.size), 0.0
    total, x, y, xx, xy = (
        np.bincount(recording, weights * part) for part in (1, height, raw, squares, height * raw)
    )
    information = np.maximum(xx - x**2 / (total + 1e-9), 0) + 1e-9
    slopes = (xy - x * y / (total + 1e-9)) / information
    slopes = slopes - np.average(slopes, weights=information)
    known = information > 1
    excess = slopes[known] ** 2 @ information[known] - known.sum()
    if not excess > _Z_BASELINE * math.sqrt(2 * known.sum()) + known.sum():
        return np.ones(series.recording.size), 0.0
    variance = excess / information[known].sum()
    trust = variance * information / (1 + variance * information)
    return np.clip(1 + trust * slopes, *_GAINS)[series.recording], float(trust.sum())


def moving_mean(
    left: Array, weights: Array, ends: Array, block: int, errors: float = _Z_BASELINE
) -> tuple[Array, float]:
    """The moving mean that best predicts each block from the others; and its free values."""
    block = min(block, max(int(np.median(np.diff(ends))) // _MANY, 1))
    blocks, part = Pieces.whole(np.diff(ends)).tiles(block)
    sums, counts = np.add.reduceat([left * weights, weights], blocks.start, axis=1)
    running = np.cumsum(np.pad([sums, counts], ((0, 0), (1, 0))), axis=1)
    at, means = np.arange(part.size), sums / (counts + 1e-9)
    first, stop = np.searchsorted(part, part), np.searchsorted(part, part, side="right")
    best, least, free = np.zeros(at.size), 0.0, 0.0
    for reach in 2 ** np.arange(1, int(np.max(stop - first)).bit_length() + 1):
        low, high = np.maximum(at - reach, first), np.minimum(at + reach + 1, stop)
        total, count = running[:, high] - running[:, low]
        others = np.where(count > 1.01 * counts, (total - sums) / (count - counts + 1e-9), 0)
        change = counts * ((means - others) ** 2 - means**2)
        if change.sum() < min(least, -errors * math.sqrt(change @ change)):
            best, least = total / (count + 1e-9), change.sum()
            free = float(np.sum(counts / (count + 1e-9)))
    # Straight between the blocks' middles, so that a drift leaves no stairs.
    middles = (blocks.start + blocks.stop - 1) / 2
    edges = np.flatnonzero((at == first) | (at == stop - 1))
    places: Array = np.concatenate([middles, blocks.origin[edges], blocks.end[edges] - 1])
    heights = np.concatenate([best, best[first[edges]], best[stop[edges] - 1]])
    order = np.argsort(places, kind="stable")
    return np.interp(np.arange(left.size), places[order], heights[order]), free


def baseline_size(fit: Fit) -> float:
    """Its standard deviation, over the mean step between the levels."""
    levels, baseline = np.unique(levels_of(fit.model)[0]), fit.signal.baseline
    if levels.size < 2:
        return math.inf
    return 0.0 if baseline is None else float(baseline[:, 0].std() / np.diff(levels).mean())


def baseline_block(rate: float) -> int:
    """In cells, for the rate of the hopping."""
    return max(round(_BLOCK / rate), 2 * ORDER)
