"""The Numba kernel of `steps.expected_steps`."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.steps import Steps
from spectralrate_backends.tables import Array, Indices

_SMALLEST_SCALE = 1e-200
"""A logarithm is slow, so likelihoods are multiplied until they near the end of the floats."""
_UNROLLED = 4
"""Up to this many states get code of their own, which is twice as quick."""


@kernel(inline=True)
def _multiply(index: Array, tables: Array, t: int, states: int, out: Array) -> None:
    for i in range(states):
        for j in range(states):
            out[i, j] = tables[0, index[t, 0], i, j]
    for c in range(1, index.shape[1]):
        for i in range(states):
            for j in range(states):
                out[i, j] *= tables[c, index[t, c], i, j]


@kernel(reorder=True)
def _sweep(
    size: tuple[int, ...],
    index: Array,
    tables: Array,
    start: Array,
    ends: Array,
    blocks: Array,
    slopes: Array,
    opening: Array,
    forward: Array,
    backward: Array,
) -> float:
    """The length of `size` is the number of states, as a constant; or 1, for any number."""
    states = len(size) if len(size) > 1 else start.size
    matrix, inverses = np.empty((states, states)), np.empty(index.shape[0])
    last, moved = np.empty(states), np.empty(states)
    logs, scale = 0.0, 1.0
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        last[:] = start
        for t in range(first, stop):
            _multiply(index, tables, t, states, matrix)
            total = 0.0
            for j in range(states):
                value = 0.0
                for i in range(states):
                    value += last[i] * matrix[i, j]
                moved[j] = value
                total += value
            inverses[t] = inverse = 1 / total
            for j in range(states):
                last[j] = forward[t, j] = moved[j] * inverse
            scale *= total
            if not _SMALLEST_SCALE < scale < 1 / _SMALLEST_SCALE:
                logs, scale = logs + np.log(scale), 1.0
        last[:] = 1.0
        block = np.searchsorted(blocks, stop - 1, side="right") - 1
        for t in range(stop - 1, first - 1, -1):
            block -= t < blocks[block]
            _multiply(index, tables, t, states, matrix)
            for j in range(states):
                backward[t, j] = last[j]
                moved[j] = last[j] * inverses[t]
            for i in range(states):
                value = 0.0
                for j in range(states):
                    value += matrix[i, j] * moved[j]
                last[i] = value
            for c in range(index.shape[1]):
                at = index[t, c]
                for i in range(states):
                    before = forward[t - 1, i] if t > first else start[i]
                    for j in range(states):
                        slopes[block, c, at, i, j] += before * matrix[i, j] * moved[j]
        for i in range(states):
            opening[k, i] = start[i] * last[i]
    return logs + np.log(scale)


def expected_steps(
    index: Array, tables: Array, start: Array, ends: Indices, blocks: Indices
) -> Steps:
    states, tables = start.size, np.ascontiguousarray(tables)
    counts, opening = np.zeros((blocks.size - 1, *tables.shape)), np.empty((ends.size - 1, states))
    forward, backward = np.empty((2, index.shape[0], states))
    size = (0,) * (states if states <= _UNROLLED else 1)
    logs = _sweep(size, index, tables, start, ends, blocks, counts, opening, forward, backward)
    return Steps(logs, counts / tables, opening, forward, backward)
