"""Numba kernels on short series. NaN is a gap, and `ends` has 0 and the end of each stretch."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_EDGE = 1.5
"""A window that varies this many times more than one of its halves is taken to hold a step."""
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
        values = signal[first[k] : stop[k]]
        total, count = 0.0, 0
        for i in range(values.size):
            inside = (values[i] >= low) & (values[i] <= high)
            value = abs(values[i] - centre) if folded else values[i] - low
            total += value if inside else 0.0
            count += inside
        out[0, k], out[1, k] = total, count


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
def past(values: Array, ends: Array, columns: Array) -> None:
    """What a linear predictor knows before each cell: the last few, and fading means."""
    state = np.zeros(PAST_COLUMNS)
    for k in range(ends.size - 1):
        state[:] = 0.0
        count = 0.0
        for t in range(ends[k], ends[k + 1]):
            for j in range(PAST_COLUMNS):
                columns[j, t] = state[j]
            if values[t] != values[t]:
                continue
            count += 1
            for j in range(_LAGS - 1, 0, -1):
                state[j] = state[j - 1] if count > 1 else values[t]
            state[0] = values[t]
            for j in range(len(_MEMORIES)):
                state[_LAGS + j] += (values[t] - state[_LAGS + j]) / min(count, _MEMORIES[j])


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
