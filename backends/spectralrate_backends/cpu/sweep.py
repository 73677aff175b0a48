"""Numba kernels of the sweep. `table` is the likelihood with two rows of ones after it."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_SMALLEST_SCALE = 1e-100
"""A logarithm is slow, so likelihoods are multiplied until they near the end of the floats."""


@kernel(inline=True)
def _seen(index: Array, fraction: Array, table: Array, t: int, state: int) -> float:
    value = table[index[t], state]
    if fraction.size:
        value += fraction[t] * (table[index[t] + 1, state] - value)
    return value


@kernel()
def passage(
    index: Array,
    fraction: Array,
    table: Array,
    steps: Array,
    start: Array,
    opens: Array,
    first: int,
    stop: int,
    rows: Array,
    logs: Array,
) -> None:
    states = start.size
    moved, scale = np.empty(states), np.ones(states)
    for i in range(states):
        logs[i] = 0.0
        for j in range(states):
            rows[i, j] = i == j
    mark = np.searchsorted(opens, first)
    for t in range(first, stop):
        fresh = mark < opens.size and opens[mark] == t
        mark += fresh
        for i in range(states):
            total = 0.0
            for j in range(states):
                value = 0.0
                for k in range(states):
                    value += rows[i, k] * steps[k, j]
                moved[j] = (start[j] if fresh else value) * _seen(index, fraction, table, t, j)
                total += moved[j]
            inverse = 1 / total
            for j in range(states):
                rows[i, j] = moved[j] * inverse
            scale[i] *= total
            if t + 1 == stop or not _SMALLEST_SCALE < scale[i] < 1 / _SMALLEST_SCALE:
                logs[i] += np.log(scale[i])
                scale[i] = 1.0


@kernel()
def ahead(
    index: Array,
    fraction: Array,
    table: Array,
    steps: Array,
    start: Array,
    opens: Array,
    first: int,
    stop: int,
    entering: Array,
    forward: Array,
) -> None:
    states, mark = start.size, np.searchsorted(opens, first)
    last = entering.copy()
    a, b = entering[0], entering[-1]
    for t in range(first, stop):
        fresh = mark < opens.size and opens[mark] == t
        mark += fresh
        if states == 2:
            # The usual case stays in registers, which is three times as quick.
            a, b = a * steps[0, 0] + b * steps[1, 0], a * steps[0, 1] + b * steps[1, 1]
            a = (start[0] if fresh else a) * _seen(index, fraction, table, t, 0)
            b = (start[1] if fresh else b) * _seen(index, fraction, table, t, 1)
            inverse = 1 / (a + b)
            forward[t, 0] = a = a * inverse
            forward[t, 1] = b = b * inverse
            continue
        total = 0.0
        for j in range(states):
            value = 0.0
            for k in range(states):
                value += last[k] * steps[k, j]
            forward[t, j] = (start[j] if fresh else value) * _seen(index, fraction, table, t, j)
            total += forward[t, j]
        for j in range(states):
            last[j] = forward[t, j] = forward[t, j] / total


@kernel()
def back(
    index: Array,
    fraction: Array,
    table: Array,
    steps: Array,
    start: Array,
    opens: Array,
    first: int,
    stop: int,
    leaving: Array,
    backward: Array,
) -> None:
    states, mark = start.size, np.searchsorted(opens, stop) - 1
    later, weighted = leaving.copy(), np.empty(start.size)
    a, b = leaving[0], leaving[-1]
    for t in range(stop - 1, first - 1, -1):
        fresh = mark >= 0 and opens[mark] == t
        mark -= fresh
        if states == 2:
            backward[t, 0], backward[t, 1] = a, b
            a *= _seen(index, fraction, table, t, 0)
            b *= _seen(index, fraction, table, t, 1)
            a, b = steps[0, 0] * a + steps[0, 1] * b, steps[1, 0] * a + steps[1, 1] * b
            inverse = 1 / (a + b)
            a, b = (0.5, 0.5) if fresh else (a * inverse, b * inverse)
            continue
        for j in range(states):
            backward[t, j] = later[j]
            weighted[j] = later[j] * _seen(index, fraction, table, t, j)
        total = 0.0
        for i in range(states):
            value = 0.0
            for j in range(states):
                value += steps[i, j] * weighted[j]
            later[i] = 1.0 if fresh else value
            total += later[i]
        for i in range(states):
            later[i] /= total
