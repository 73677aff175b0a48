"""A rate matrix and its states' densities as the tables of a sweep. Leading axes are a batch."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, like, namespace, widest

_HALVINGS = 8
_TERMS = 6
"""With these, the exponential is exact to rounding for rates up to about three a cell."""
_FOREVER = 48
"""Squarings: 10¹⁴ cells."""
_POSSIBLE = 1e-12
"""Added to every chance, so that no cell can rule the model out, and every slope is finite."""
_NARROWEST = 1e-3
"""In bins. A smear is divided by its width."""


def generator(rates: Array) -> Array:
    """The rates with each state's total, negative, on the diagonal."""
    xp = namespace(rates)
    return rates - like(np.eye(rates.shape[-1]), rates) * xp.sum(rates, axis=-1, keepdims=True)


def exponential(matrix: Array) -> Array:
    """By scaling and squaring. The identity is kept apart, or it would take the small digits."""
    eye, small = like(np.eye(matrix.shape[-1]), matrix), matrix / 2**_HALVINGS
    rest = small / _TERMS
    for order in range(_TERMS - 1, 0, -1):
        rest = (small + small @ rest) / order
    for _ in range(_HALVINGS):
        rest = 2 * rest + rest @ rest
    return eye + rest


def long_run(rates: Array, start: Array) -> Array:
    """The populations that `start` ends in. They are the steady state's, if there is but one."""
    xp, steps = namespace(rates), exponential(generator(rates))
    for _ in range(_FOREVER):
        steps = steps @ steps
        steps = steps / xp.sum(steps, axis=-1, keepdims=True)
    return (start[..., None, :] @ steps)[..., 0, :]


def mean_bin(densities: Array) -> Array:
    return densities @ like(np.arange(densities.shape[-1]) + 1 / 2, densities)


def _smeared(densities: Array, reach: Array) -> Array:
    """Densities (..., states, bins), each moved by every distance from 0 to its row of `reach`.

    The answer is (..., states, states, bins). What would leave the bins stays in the last.
    """
    xp, bins = namespace(densities), densities.shape[-1]
    reach = xp.where(xp.abs(reach) < _NARROWEST, _NARROWEST, reach)[..., None]
    below = xp.cumulative_sum(densities, axis=-1, include_initial=True)[..., None, :]
    at = clip(like(np.arange(bins) + 1 / 2, densities) - reach, 0.0, bins - _NARROWEST)
    lower, line = xp.floor(at), xp.reshape(below, (-1,))
    rows = np.arange(0, line.shape[0], bins + 1).reshape(*below.shape[:-1], 1)
    integer = widest(at, "signed integer")
    index = xp.reshape(xp.astype(lower, integer) + like(rows, at, integer), (-1,))
    left, right = (xp.reshape(xp.take(line, index + k), at.shape) for k in (0, 1))
    here = (below[..., 1:] + below[..., :-1]) / 2
    inside = (here - left - (at - lower) * (right - left)) / reach
    first, last = (like(np.arange(bins) == end, densities) for end in (0, bins - 1))
    return inside + (1 - xp.sum(inside, axis=-1, keepdims=True)) * xp.where(reach > 0, last, first)


def jump_densities(densities: Array, overshoot: Array) -> Array:
    """The density of a cell that holds a jump, in three ways: (..., 3, components, i, j, bins).

    The signal has arrived, as in a snapshot; it is on its way, as in an exposure; or it is
    beyond, by up to `overshoot` steps, because the past predicted the old level.
    """
    xp, means = namespace(densities), mean_bin(densities)
    step = means[..., None, :] - means[..., :, None]
    smeared = _smeared(densities, xp.stack([step, -step * overshoot[:, None, None]]))
    # Both are smears of the state on their first axis; that of the jump's end belongs second.
    onward, turned = smeared[0, ...], xp.moveaxis(smeared, -3, -2)
    arrived = xp.broadcast_to(densities[..., None, :, :], onward.shape)
    return xp.stack([arrived, (onward + turned[0, ...]) / 2, turned[1, ...]], axis=-5)


def step_tables(rates: Array, ways: Array, response: Array) -> Array:
    """(..., components, bins + 1, i, j), from `jump_densities` and each way's share.

    The spare bin is a gap. The first component carries the chance of the step itself.
    """
    xp, eye = namespace(rates), like(np.eye(rates.shape[-1])[..., None], rates)
    mixed = xp.sum(ways * response[..., None, None, None, None], axis=-5)
    seen = eye * ways[..., 0, :, :, :, :] + (1 - eye) * mixed + _POSSIBLE
    tables = xp.moveaxis(xp.concat([seen, xp.ones_like(seen[..., :1])], axis=-1), -1, -3)
    steps = exponential(generator(rates))[..., None, None, :, :] + _POSSIBLE
    first = like(np.arange(tables.shape[-4]) == 0, rates)[:, None, None, None]
    return tables * (first * steps + (1 - first))


def jumps_and_times(rates: Array, pairs: Array) -> tuple[Array, Array]:
    """The expected jumps, and the time in each state, from the `pairs` of states at cells' ends.

    These include what happens between the ends, so a brief dwell is not lost.
    """
    xp, states, matrix = namespace(rates), rates.shape[-1], generator(rates)
    weights = pairs / (exponential(matrix) + _POSSIBLE)
    # The corner of this exponential is the derivative of the other, along the weights.
    top = xp.concat([matrix.mT, weights], axis=-1)
    bottom = xp.concat([xp.zeros_like(matrix), matrix.mT], axis=-1)
    along = exponential(xp.concat([top, bottom], axis=-2))[..., :states, states:]
    return rates * along, xp.linalg.diagonal(along)
