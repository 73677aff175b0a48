"""Each state's emissions, as a histogram of AR residuals; and those of a cell that holds a jump."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.instrument import noise
from spectralrate_xp.kinetics.rate_matrix import POSSIBLE
from spectralrate_xp.results.network import CellModel

_PSEUDOCOUNTS = 4.0
"""Cells of a wide bell that are added to each histogram, so that no bin is ever ruled out."""
_LEEWAY = 1.5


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


def counted(symbols: Array, weights: Array, bins: int) -> Array:
    """(components, levels, bins), from the weight (cells, levels) of each level in each cell."""
    each = symbols.T.astype(int)
    return np.array([[np.bincount(own, w, bins + 1)[:bins] for w in weights.T] for own in each])


def normalised(values: Array) -> Array:
    return values / namespace(values).sum(values, axis=-1, keepdims=True)


def mean_bin(emissions: Array) -> Array:
    return emissions @ like(np.arange(emissions.shape[-1]) + 1 / 2, emissions)


def _moments(counts: Array) -> tuple[Array, Array]:
    """Each bin's squared distance from the mean, and the variance."""
    xp, shares = namespace(counts), normalised(counts + POSSIBLE)
    away = (like(np.arange(counts.shape[-1]) + 1 / 2, counts) - mean_bin(shares)[..., None]) ** 2
    return away, xp.sum(shares * away, axis=-1, keepdims=True)


def from_counts(counts: Array, outline: Array) -> Array:
    """Histograms (..., bins), held under a multiple of an `outline`.

    Free ones would take in the brief visits to the next level, as a shelf or a second peak.
    """
    xp = namespace(counts)
    most = _LEEWAY * outline * xp.sum(counts, axis=-1, keepdims=True)
    # Two Poisson errors are allowed, or chance would wear the tails down.
    return normalised(
        xp.minimum(counts, most + 2 * xp.sqrt(most) + 1) + _PSEUDOCOUNTS * _bell(counts)
    )


def _bell(counts: Array) -> Array:
    away, variance = _moments(counts)
    return normalised((1 + away / (4 * variance + 4)) ** -3)


def levels_of(model: CellModel) -> Array:
    """(components, states), in bins. States that look alike agree to the last digit."""
    middle, kept = model.middle[:, None], 1 - model.coefficients.sum(1, keepdims=True)
    return middle + (mean_bin(model.emissions)[:, model.level] - middle) / kept


def variances_of(model: CellModel) -> Array:
    """(components, states): those of the AR residuals, in bins."""
    return _moments(model.emissions[:, model.level])[1][..., 0]


def occupied_bins(model: CellModel, times: Array) -> int:
    """The histograms' bins that hold more cells than their prior, given each state's time."""
    return int(np.count_nonzero(model.emissions * (times @ model.member)[:, None] > _PSEUDOCOUNTS))


def smooth_functions(emissions: Array) -> Array:
    """(2, bins), for one histogram: how high a bin lies, and how far out. Both have mean 0."""
    rank = 2 * np.cumsum(emissions) - emissions - 1
    basis = np.stack([rank * math.sqrt(3), (3 * rank**2 - 1) * math.sqrt(5) / 2])
    return basis - (basis @ emissions)[:, None]


class Ways(NamedTuple):
    """The density of a cell that holds a jump from i to j: (..., components, i, j, bins).

    Each is that of state j where the two look alike.
    """

    arrived: Array
    """As in a snapshot."""
    on_its_way: Array
    """Anywhere between the two, as in an exposure."""
    beyond: Array
    """Past j, by as much as the AR model expected of the old level."""


def ways_to_jump(emissions: Array, coefficients: Array) -> Ways:
    """From each state's emissions (..., components, states, bins), and the AR model."""
    xp, means = namespace(emissions), mean_bin(emissions)[..., None, :, None]
    below = xp.cumulative_sum(emissions, axis=-1) - emissions / 2
    arrived, step = emissions[..., None, :, :], means - xp.moveaxis(means, -2, -3)
    between = xp.abs(below[..., :, None, :] - below[..., None, :, :]) + POSSIBLE * arrived
    overshoot = 1 / (1 - xp.sum(coefficients, axis=-1)[..., None, None, None]) - 1
    short = means + overshoot * step - like(np.arange(emissions.shape[-1]) + 1 / 2, emissions)
    noise = xp.sqrt(_moments(emissions)[1] + 1 / 12)[..., None, :, :]
    # It rises as the new state's distribution does, and falls as much further on.
    beyond = xp.where(step > 0, below[..., None, :, :], xp.abs(1 - below[..., None, :, :]))
    beyond = beyond * (1 + xp.tanh(xp.where(step > 0, short, -short) / noise)) + POSSIBLE * arrived
    return Ways(
        arrived, normalised(between), xp.where(xp.abs(step) > 1, normalised(beyond), arrived)
    )


def mixed(ways: Ways, response: Array) -> Array:
    """The ways, each with its share of `response` (..., 3)."""
    shares = namespace(response).unstack(response[..., None, None, None, None], axis=-5)
    return sum((way * share for way, share in zip(ways, shares, strict=True)), start=POSSIBLE)


def transfer(transition: Array, densities: Array) -> Array:
    """Transfer matrices (..., components, bins + 1, i, j), from the `mixed` ways.

    The spare bin is a gap. The first component carries the transition matrix.
    """
    xp = namespace(densities)
    first = like(np.arange(densities.shape[-4]) == 0, densities)[:, None, None]
    moves = (first * transition[..., None, :, :] + (1 - first))[..., None]
    return xp.moveaxis(xp.concat([densities * moves, moves], axis=-1), -1, -3)
