"""A rate matrix, and what follows from it. Leading axes are a batch."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace

_HALVINGS = 8
_TERMS = 6
"""With these, the exponential is exact to rounding for rates up to about three a cell."""
_FOREVER = 48
"""Squarings: 10¹⁴ cells."""
POSSIBLE = 1e-12
"""Added to every probability, so that no cell can rule the model out, and the score is finite."""


def generator(rates: Array) -> Array:
    """The rates with each state's total, negative, on the diagonal."""
    xp = namespace(rates)
    return rates - like(np.eye(rates.shape[-1]), rates) * xp.sum(rates, axis=-1, keepdims=True)


def of_two(rate: float, population_a: float) -> Array:
    """The rates between two states, from their sum."""
    return rate * np.array([[0, 1 - population_a], [population_a, 0]])


def exponential(matrix: Array) -> Array:
    """By scaling and squaring. The identity is kept apart, or it would take the small digits."""
    eye, small = like(np.eye(matrix.shape[-1]), matrix), matrix / 2**_HALVINGS
    rest, two = small / _TERMS, 2 * eye
    for order in range(_TERMS - 1, 0, -1):
        rest = (small + small @ rest) / order
    for _ in range(_HALVINGS):
        rest = rest @ (rest + two)
    return eye + rest


def transition_matrix(rates: Array) -> Array:
    """Over one unit of time."""
    return exponential(generator(rates)) + POSSIBLE


def long_run(rates: Array, start: Array) -> Array:
    """The populations that `start` ends in. They are the steady state's, if there is but one."""
    xp, power = namespace(rates), exponential(generator(rates))
    for _ in range(_FOREVER):
        power = power @ power
        power = power / xp.sum(power, axis=-1, keepdims=True)
    return (start[..., None, :] @ power)[..., 0, :]


def jumps_and_times(rates: Array, pairs: Array, transition: Array = None) -> tuple[Array, Array]:
    """The expected jumps, and the time in each state, from the `pairs` of states at cells' ends.

    These include what happens between the ends, so a brief dwell is not lost.
    """
    xp, states, matrix = namespace(rates), rates.shape[-1], generator(rates)
    weights = pairs / (transition_matrix(rates) if transition is None else transition)
    # The corner of this exponential is the derivative of the other, along the weights.
    top = xp.concat([matrix.mT, weights], axis=-1)
    bottom = xp.concat([xp.zeros_like(matrix), matrix.mT], axis=-1)
    along = exponential(xp.concat([top, bottom], axis=-2))[..., :states, states:]
    return rates * along, xp.linalg.diagonal(along)
