"""The Numba kernel of a moving mean that keeps steps. `ends` bound the stretches."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.tables import Array

_EDGE = 1.5
"""A window that varies this many times more than one of its halves is taken to hold a step."""


@kernel(reorder=True)
def local_mean(values: Array, ends: Array, reach: int) -> Array:
    """The mean within `reach` of each cell, or that of one side where the other holds a step."""
    means, running = np.empty(values.size), np.zeros((3, values.size + 2 * reach + 1))
    counts, sums, squares, both = running[0], running[1], running[2], 2 * reach + 1
    for k in range(ends.size - 1):
        own, found = values[ends[k] : ends[k + 1]], means[ends[k] : ends[k + 1]]
        # Running sums that stand still beyond both ends, so that every window has one length.
        count = total = square = 0.0
        for t in range(own.size + reach):
            if t < own.size and own[t] == own[t]:
                count, total, square = count + 1, total + own[t], square + own[t] ** 2
            at = np.uint64(t + reach + 1)
            counts[at], sums[at], squares[at] = count, total, square
        for t in range(own.size):
            low, high = np.uint64(t), np.uint64(t + both)
            middle, after = np.uint64(t + reach), np.uint64(t + reach + 1)
            mean, least = _window(
                counts[high] - counts[low], sums[high] - sums[low], squares[high] - squares[low], 0
            )
            left, spread = _window(
                counts[after] - counts[low],
                sums[after] - sums[low],
                squares[after] - squares[low],
                reach / 4,
            )
            mean, least = (left, _EDGE * spread) if _EDGE * spread < least else (mean, least)
            right, spread = _window(
                counts[high] - counts[middle],
                sums[high] - sums[middle],
                squares[high] - squares[middle],
                reach / 4,
            )
            found[t] = right if _EDGE * spread < least else mean
    return means


@helper(reorder=True)
def _window(count: float, total: float, squares: float, fewest: float) -> tuple[float, float]:
    """A mean and a variance; that is infinite unless there are more than the `fewest` values."""
    inverse = 1 / (count if count > 1 else 1.0)
    mean = total * inverse
    return mean, squares * inverse - mean * mean if count > fewest else np.inf
