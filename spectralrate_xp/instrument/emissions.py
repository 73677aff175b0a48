"""Each state's emissions, as a histogram of AR residuals; and those of a cell that holds a jump."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_xp.instrument import noise
from spectralrate_xp.kinetics.rate_matrix import POSSIBLE
from spectralrate_xp.results.network import CellModel

_PSEUDOCOUNTS = 4.0
"""Cells of a wide bell that are added to each histogram, so that no bin is ever ruled out."""
_OUTLIERS = 3e-3
"""The share of the cells that Gaussian emissions spread evenly over the bins."""
_NARROWEST = 1e-3
"""In bins. A smear is divided by its width."""


def between(values: Array, edges: Array) -> Array:
    """The bin of each value. A gap has the spare bin."""
    binned = backend_named("numpy").assign_bins(values, edges.tolist(), (-np.inf, np.inf), False)
    return binned[0].index


def symbols(values: Array, ends: Array, model: CellModel) -> Array:
    """The bin of each cell's AR residual: (cells, components)."""
    found = np.empty(values.shape, np.int32)
    for c, own in enumerate(values.T):
        own = own if model.limits is None else np.clip(own, *model.limits)
        left = noise.residuals(own, ends, model.coefficients[c], model.middle[c])
        if model.edges is None:
            found[:, c] = np.fmin(np.clip(left, 0, model.bins - 1), model.bins)
        else:
            found[:, c] = between(left, model.edges)
    return found


def counted(symbols: Array, weights: Array | None, bins: int) -> Array:
    """(components, levels, bins), from the weight of each level in each cell."""
    each = [None] if weights is None else weights.T
    counts = [[np.bincount(own, w, bins + 1)[:bins] for w in each] for own in symbols.T.astype(int)]
    return np.array(counts, float)


def normalised(values: Array) -> Array:
    return values / namespace(values).sum(values, axis=-1, keepdims=True)


def _moments(counts: Array) -> tuple[Array, Array, Array]:
    """The total, the mean, and each bin's squared distance from that."""
    total = namespace(counts).sum(counts, axis=-1, keepdims=True) + 1e-9
    mean = mean_bin(counts)[..., None] / total
    return total, mean, (like(np.arange(counts.shape[-1]) + 1 / 2, counts) - mean) ** 2


def from_counts(counts: Array) -> Array:
    total, _, away = _moments(counts)
    variance = namespace(counts).sum(counts * away, axis=-1, keepdims=True) / total
    return normalised(counts + _PSEUDOCOUNTS * normalised((1 + away / (4 * variance + 4)) ** -3))


def gaussian(counts: Array) -> Array:
    """From counts (components, levels, bins), with one variance for all the levels."""
    xp, (total, mean, away) = namespace(counts), _moments(counts)
    variance = xp.sum(counts * away, axis=(1, 2))[:, None] / xp.sum(total, axis=1)
    return about(mean[..., 0], variance, counts.shape[-1])


def about(levels: Array, variance: Array, bins: int) -> Array:
    """Gaussian emissions at these levels, with a few outliers."""
    away = (like(np.arange(bins) + 1 / 2, levels) - levels[..., None]) ** 2
    peaks = namespace(levels).exp(-away / (2 * clip(variance, 1.0)[..., None]))
    return normalised(normalised(peaks + POSSIBLE) + _OUTLIERS / bins)


def levels_of(model: CellModel) -> Array:
    """(components, states), in bins. States that look alike agree to the last digit."""
    middle, kept = model.middle[:, None], 1 - model.coefficients.sum(1, keepdims=True)
    return middle + (mean_bin(model.emissions)[:, model.level] - middle) / kept


def variances_of(model: CellModel) -> Array:
    """(components, states): those of the AR residuals, in bins."""
    own = model.emissions[:, model.level]
    return (own * _moments(own)[2]).sum(-1)


def smooth_functions(emissions: Array) -> Array:
    """(components, 2, bins + 1): how high a bin lies, and how far out. Both are 0 in a gap."""
    rank = 2 * np.cumsum(emissions, axis=1) - emissions - 1
    basis = np.stack([rank * math.sqrt(3), (3 * rank**2 - 1) * math.sqrt(5) / 2], axis=1)
    return np.pad(basis - (basis @ emissions[..., None]), ((0, 0), (0, 0), (0, 1)))


def mean_bin(emissions: Array) -> Array:
    return emissions @ like(np.arange(emissions.shape[-1]) + 1 / 2, emissions)


def _smeared(emissions: Array, reach: Array) -> Array:
    """Emissions (..., states, bins), each moved by every distance from 0 to its row of `reach`.

    The answer is (..., states, states, bins). What would leave the bins stays in the last.
    """
    xp, bins = namespace(emissions), emissions.shape[-1]
    reach = xp.where(xp.abs(reach) < _NARROWEST, _NARROWEST, reach)[..., None]
    below = xp.cumulative_sum(emissions, axis=-1, include_initial=True)[..., None, :]
    at = clip(like(np.arange(bins) + 1 / 2, emissions) - reach, 0.0, bins - _NARROWEST)
    lower, line = xp.floor(at), xp.reshape(below, (-1,))
    rows = np.arange(0, line.shape[0], bins + 1).reshape(*below.shape[:-1], 1)
    integer = widest(at, "signed integer")
    index = xp.reshape(xp.astype(lower, integer) + like(rows, at, integer), (-1,))
    left, right = (xp.reshape(xp.take(line, index + k), at.shape) for k in (0, 1))
    here = (below[..., 1:] + below[..., :-1]) / 2
    inside = (here - left - (at - lower) * (right - left)) / reach
    first, last = (like(np.arange(bins) == end, emissions) for end in (0, bins - 1))
    return inside + (1 - xp.sum(inside, axis=-1, keepdims=True)) * xp.where(reach > 0, last, first)


def of_jumps(emissions: Array, overshoot: Array) -> Array:
    """The density of a cell that holds a jump, in three ways: (..., 3, components, i, j, bins).

    The signal has arrived, as in a snapshot; it is on its way, as in an exposure; or it is
    beyond, by up to `overshoot` steps, because the past predicted the old level.
    """
    xp, means = namespace(emissions), mean_bin(emissions)
    step = means[..., None, :] - means[..., :, None]
    smeared = _smeared(emissions, xp.stack([step, -step * overshoot[:, None, None]]))
    # Both are smears of the state on their first axis; that of the jump's end belongs second.
    onward, turned = smeared[0, ...], xp.moveaxis(smeared, -3, -2)
    arrived = xp.broadcast_to(emissions[..., None, :, :], onward.shape)
    return xp.stack([arrived, (onward + turned[0, ...]) / 2, turned[1, ...]], axis=-5)


def transfer(transition: Array, ways: Array, response: Array) -> Array:
    """Transfer matrices (..., components, bins + 1, i, j), from `of_jumps` and each way's share.

    The spare bin is a gap. The first component carries the transition matrix.
    """
    xp, eye = namespace(ways), like(np.eye(transition.shape[-1])[..., None], ways)
    mixed = xp.sum(ways * response[..., None, None, None, None], axis=-5)
    seen = eye * ways[..., 0, :, :, :, :] + (1 - eye) * mixed + POSSIBLE
    tables = xp.moveaxis(xp.concat([seen, xp.ones_like(seen[..., :1])], axis=-1), -1, -3)
    first = like(np.arange(tables.shape[-4]) == 0, ways)[:, None, None, None]
    return tables * (first * transition[..., None, None, :, :] + (1 - first))
