"""The noise's memory, as an autoregressive (AR) model within each state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import scattered

LEAST_GAIN = 1e-3
"""Of the variance. A coefficient that explains less is about 0.03, which no state can feel."""
_ROWS = (10, 2**13)
"""The fewest and the most for each coefficient."""
_COMPLETE = 1 / 3
"""The least share of the cells that must have all the past that an order needs."""
_RIDGE = 1e-4
"""Of the variance. Behind a sharp filter, the model would otherwise cancel the signal too."""


def residuals(values: Array, ends: Array, coefficients: Array, middle: float) -> Array:
    """What the cells before it do not predict of each. Where one is missing, the next serves."""
    before, left = values - middle, values
    for weight in np.trim_zeros(coefficients, "b"):
        shifted = np.roll(before, 1)
        shifted[ends[:-1]] = np.nan
        before = np.where(np.isnan(shifted), before, shifted)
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
    lags = np.arange(orders[-1] + 1)
    past = values.take(rows - lags[:, None], mode="clip")
    age = rows - ends[np.searchsorted(ends, rows, side="right") - 1]
    known = np.isfinite(past) & (lags[:, None] <= age)
    for lag in lags[1:]:
        known[lag] &= known[lag - 1]
    count = np.count_nonzero(known, axis=1)
    enough = np.maximum(_COMPLETE * count[0], _ROWS[0] * lags)
    if not (orders := [order for order in orders if count[order] > enough[order]]):
        return np.zeros(0)
    rows, past = rows[known[orders[-1]]], past[: orders[-1] + 1].compress(known[orders[-1]], 1)
    past = past - past.mean()
    past /= np.abs(past).max() or 1.0
    weights = weights.take(rows, axis=0) / variances
    sums, squares = (past @ weights).T, past * (weights @ np.ones(weights.shape[1])) @ past.T
    ridge = (_RIDGE * squares[0, 0] + 1e-300) * np.eye(len(squares))
    squares += ridge - sums.T @ (sums / (weights.sum(0)[:, None] + 1e-9))

    best, least = np.zeros(0), squares[0, 0]
    for order in orders:
        lagged = slice(1, order + 1)
        found = np.linalg.solve(squares[lagged, lagged], squares[0, lagged])
        left = squares[0, 0] - found @ squares[0, lagged]
        bic = (order - best.size) * math.log(rows.size) / rows.size
        if left < least * (1 - max(least_gain, bic)):
            best, least = found, left
    return best
