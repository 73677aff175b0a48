"""Numba kernels on short series. NaN is a gap, and `ends` has 0 and the end of each stretch."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_EDGE = 1.5
"""A window that varies this many times more than one of its halves is taken to hold a step."""
_FAR = 200.0
"""In log-likelihood. Beyond it an exponential is nothing, and slow to compute."""
_TILE = 256
_LAGS = 4
_MEMORIES = (6.0, 24.0, 96.0)
PAST_COLUMNS = _LAGS + len(_MEMORIES)


@kernel(reorder=True)
def cell_sums(
    signal: Array, first: Array, stop: Array, low: float, high: float, centre: float, out: Array
) -> None:
    """The sum and the number of the values within limits, for each cell; see `reference`."""
    folded = centre == centre
    for k in range(first.size):
        total, count = 0.0, 0
        for i in range(np.uint64(first[k]), np.uint64(stop[k])):
            inside = (signal[i] >= low) & (signal[i] <= high)
            value = abs(signal[i] - centre) if folded else signal[i] - low
            total += value if inside else 0.0
            count += inside
        out[0, k], out[1, k] = total, count


@kernel()
def changes(values: Array, ends: Array, lag: int) -> Array:
    found = np.full(values.size, np.nan)
    for k in range(ends.size - 1):
        for t in range(ends[k] + lag, ends[k + 1]):
            found[t] = values[t] - values[t - lag]
    return found


@kernel()
def local_mean(values: Array, ends: Array, reach: int) -> Array:
    """The mean within `reach` of each cell, or that of one side where the other holds a step."""
    sums, means = np.zeros((values.size + 1, 3)), np.zeros(values.size)
    for t in range(values.size):
        seen = values[t] == values[t]
        value = values[t] if seen else 0.0
        sums[t + 1, 0], sums[t + 1, 1] = sums[t, 0] + seen, sums[t, 1] + value
        sums[t + 1, 2] = sums[t, 2] + value * value
    for k in range(ends.size - 1):
        for t in range(ends[k], ends[k + 1]):
            low, high = max(t - reach, ends[k]), min(t + reach + 1, ends[k + 1])
            least = np.inf
            for side in range(3):
                a, b = (t if side == 2 else low), (t + 1 if side == 1 else high)
                count = sums[b, 0] - sums[a, 0]
                if count > (reach / 4 if side else 0):
                    mean = (sums[b, 1] - sums[a, 1]) / count
                    spread = (sums[b, 2] - sums[a, 2]) / count - mean * mean
                    if side:
                        spread *= _EDGE
                    if spread < least:
                        means[t], least = mean, spread
    return means


@kernel()
def past(values: Array, ends: Array, seen: Array, columns: Array) -> None:
    """What a linear predictor knows: the last few cells, and fading means.

    There is a column for each cell that is `seen`, but for the first of a stretch.
    """
    state, at = np.zeros(PAST_COLUMNS), 0
    for k in range(ends.size - 1):
        count = 0.0
        for t in range(ends[k], ends[k + 1]):
            if not seen[t]:
                continue
            if count:
                for j in range(PAST_COLUMNS):
                    columns[j, at] = state[j]
                at += 1
            else:
                state[:] = values[t]
            count += 1
            for j in range(_LAGS - 1, 0, -1):
                state[j] = state[j - 1]
            state[0] = values[t]
            for j in range(len(_MEMORIES)):
                state[_LAGS + j] += (values[t] - state[_LAGS + j]) * (1 / min(count, _MEMORIES[j]))


@kernel()
def log_mixture(values: Array, in_b: Array, step: float, variance: float) -> float:
    """The sum of log((1 - B)·g(x) + B·g(x - step)), where g is a Gaussian with a peak of 1."""
    squares, logs, product = 0.0, 0.0, 1.0
    for t in range(values.size):
        a, b = values[t] ** 2, (values[t] - step) ** 2
        near = 1 - in_b[t] if a < b else in_b[t]
        squares += min(a, b)
        product *= near + (1 - near) * np.exp(-min(abs(a - b) / (2 * variance), _FAR))
        # A logarithm is slow, so it waits until the product nears the end of the floats.
        if product < 1e-200:
            logs, product = logs + np.log(product), 1.0
    return logs + np.log(product) - squares / (2 * variance)


@kernel()
def under_hats(index: Array, above: Array, in_b: Array, count: int) -> Array:
    """How many values lie under each hat function, and how many of B's: (2, count)."""
    sums = np.zeros((2, count + 1))
    for t in range(index.size):
        k, upper = index[t], above[t]
        sums[0, k] += 1 - upper
        sums[0, k + 1] += upper
        sums[1, k] += (1 - upper) * in_b[t]
        sums[1, k + 1] += upper * in_b[t]
    return sums[:, :count]


@kernel()
def tally(forward: Array, backward: Array, steps: Array, ends: Array) -> tuple[Array, Array]:
    """For two states: the chance of B in each cell, and of a jump up or down into it."""
    in_b, jumps = np.empty(len(forward)), np.zeros((2, len(forward)))
    for k in range(ends.size - 1):
        for t in range(ends[k], ends[k + 1]):
            a, b = forward[t, 0] * backward[t, 0], forward[t, 1] * backward[t, 1]
            in_b[t] = b / (a + b)
            if t > ends[k]:
                up, down = forward[t - 1, 0] * steps[0, 1], forward[t - 1, 1] * steps[1, 0]
                jumps[0, t] = in_b[t] * up / (up + forward[t - 1, 1] * steps[1, 1])
                jumps[1, t] = (1 - in_b[t]) * down / (down + forward[t - 1, 0] * steps[0, 0])
    return in_b, jumps


@kernel(reorder=True)
def lagged_gram(
    signal: Array, rows: Array, chance: Array, middle: float, scale: float, order: int
) -> Array:
    """The sums of products of a scaled frame, the `order` before it, 1 and its `chance`."""
    design, gram = np.ones((order + 3, _TILE)), np.zeros((order + 3, order + 3))
    for first in range(0, rows.size, _TILE):
        size = min(_TILE, rows.size - first)
        for i in range(size):
            for lag in range(order + 1):
                design[lag, i] = signal[rows[first + i] - lag]
            design[order + 2, i] = chance[first + i]
        for lag in range(order + 1):
            for i in range(size):
                design[lag, i] = (design[lag, i] - middle) / scale
        for j in range(order + 3):
            for k in range(j + 1):
                total = 0.0
                for i in range(size):
                    total += design[j, i] * design[k, i]
                gram[j, k] = gram[k, j] = gram[j, k] + total
    return gram
