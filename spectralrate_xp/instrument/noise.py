"""The noise's memory, as an autoregressive (AR) model within each state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.data.passes.cells import scattered

LEAST_GAIN = 1e-3
"""Of the variance. A coefficient that explains less is about 0.03, which no state can feel."""
_ROWS = (10, 2**13)
"""The fewest and the most for each coefficient."""
_COMPLETE = 1 / 3
"""The least share of the cells that must have all the past that an order needs."""
_MOST_MEMORY = 0.9
_RIDGE = 1e-4
"""Of the variance. Behind a sharp filter, the model would otherwise cancel the signal too."""


def previous(values: Array, ends: Array) -> Array:
    """The cell before each. Where that is missing, the cell itself serves."""
    xp, opens = namespace(values), np.zeros(values.shape[0], bool)
    opens[ends[:-1]] = True
    before = xp.roll(values, 1)
    return xp.where(like(opens, values, xp.bool) | xp.isnan(before), values, before)


def most_memory(values: Array) -> float:
    """A bound on an AR(1) coefficient, from the median changes over one cell and over two.

    A free one also follows what is slow, and then swallows jumps, or takes spikes for them.
    """
    at = scattered(max(values.size - 2, 0), _ROWS[1])
    changes = np.abs([values[at + lag] - values[at] for lag in (1, 2)])
    changes = changes[:, np.isfinite(changes).all(0)]
    near, far = np.median(changes, axis=1) if changes.size else (0, 0)
    return float(np.clip((far / near) ** 2 - _MOST_MEMORY, 0, _MOST_MEMORY)) if near else 0.0


def residuals(values: Array, ends: Array, coefficients: Array, middle: float) -> Array:
    """What the cells before it do not predict of each."""
    before, left = values - middle, values
    for weight in np.trim_zeros(coefficients, "b").tolist():
        before = previous(before, ends)
        left = left - weight * before
    return left


def fit(
    values: Array,
    ends: Array,
    weights: Array,
    orders: Sequence[int],
    least_gain: float = LEAST_GAIN,
    variances: Array = 1.0,
) -> Array:
    """The coefficients, the nearest cell first, by least squares with `weights` (cells, states).

    Those count for less in a state with more of the `variances`. The order is the one of `orders`
    that BIC prefers, if it gains enough on the one before.
    """
    rows = scattered(values.size, _ROWS[1] * orders[-1])
    # Of each row: the cells that were seen without a break, up to it.
    breaks = np.union1d(ends[:-1], np.flatnonzero(~np.isfinite(values)) + 1)
    run = (rows + 1) - breaks[np.searchsorted(breaks, rows, side="right") - 1]
    run *= np.isfinite(values.take(rows))
    enough = _COMPLETE * np.count_nonzero(run)
    orders = [k for k in orders if np.count_nonzero(run > k) > max(enough, _ROWS[0] * k)]
    if not orders:
        return np.zeros(0)
    rows = rows[run > orders[-1]]
    past, earliest = np.empty((orders[-1] + 1, rows.size)), rows - orders[-1]
    for lag, own in enumerate(past):
        values[orders[-1] - lag :].take(earliest, out=own, mode="clip")
    past -= past[0].mean()
    past /= max(past.max(), -past.min()) or 1.0
    weights, precisions = weights.take(rows, axis=0), np.ones(weights.shape[1]) / variances
    sums, totals = (past @ weights * precisions).T, np.ones(rows.size) @ weights * precisions
    past *= np.sqrt(np.abs(weights @ precisions))
    squares = past @ past.T
    ridge = (_RIDGE * squares[0, 0] + 1e-300) * np.eye(len(squares))
    squares += ridge - sums.T @ (sums / (totals[:, None] + 1e-9))

    best, least = np.zeros(0), squares[0, 0]
    for order in orders:
        lagged = slice(1, order + 1)
        found = np.linalg.solve(squares[lagged, lagged], squares[0, lagged])
        left = squares[0, 0] - found @ squares[0, lagged]
        bic = (order - best.size) * math.log(rows.size) / rows.size
        if left < least * (1 - max(least_gain, bic)):
            best, least = found, left
    return best
