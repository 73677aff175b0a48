"""Numba kernels of the sweep. `table` is the likelihood with two rows of ones after it."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_SMALLEST_SCALE = 1e-100
"""A logarithm is slow, so likelihoods are multiplied until they near the end of the floats."""


@kernel(inline=True)
def _between(low: float, high: float, share: float) -> float:
    # Of numbers alone: Numba would count the references to an array at every call.
    return low + share * (high - low)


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
        row, share = index[t], fraction[t] if fraction.size else 0.0
        for i in range(states):
            total = 0.0
            for j in range(states):
                value = 0.0
                for k in range(states):
                    value += rows[i, k] * steps[k, j]
                moved[j] = (start[j] if fresh else value) * _between(
                    table[row, j], table[row + 1, j], share
                )
                total += moved[j]
            inverse = 1 / total
            for j in range(states):
                rows[i, j] = moved[j] * inverse
            scale[i] *= total
            if t + 1 == stop or not _SMALLEST_SCALE < scale[i] < 1 / _SMALLEST_SCALE:
                logs[i] += np.log(scale[i])
                scale[i] = 1.0


@kernel(reorder=True)
def ahead(
    size: tuple[int, ...],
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
    """The length of `size` is the number of states, as a constant; or 1, for any number."""
    states, mark = len(size) if len(size) > 1 else start.size, np.searchsorted(opens, first)
    last, moved, inverse = entering.copy(), np.empty(start.size), 1.0
    for frame in range(first, stop):
        t, total, fresh = np.uint64(frame), 0.0, mark < opens.size and opens[mark] == frame
        mark += fresh
        row, share = index[t], fraction[t] if fraction.size else 0.0
        for j in range(states):
            value = 0.0
            for k in range(states):
                value += last[k] * steps[k, j]
            # The division of one frame runs beside the products of the next.
            moved[j] = (start[j] if fresh else value * inverse) * _between(
                table[row, j], table[row + 1, j], share
            )
            total += moved[j]
        inverse = 1 / total
        for j in range(states):
            last[j], forward[t, j] = moved[j], moved[j] * inverse


@kernel(reorder=True)
def back(
    size: tuple[int, ...],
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
    states, mark = len(size) if len(size) > 1 else start.size, np.searchsorted(opens, stop) - 1
    later, weighted, inverse = leaving.copy(), np.empty(start.size), 1.0
    for frame in range(stop - 1, first - 1, -1):
        t, total, fresh = np.uint64(frame), 0.0, mark >= 0 and opens[mark] == frame
        mark -= fresh
        row, share = index[t], fraction[t] if fraction.size else 0.0
        for j in range(states):
            backward[t, j] = later[j] * inverse
            weighted[j] = later[j] * _between(table[row, j], table[row + 1, j], share)
        for i in range(states):
            value = 0.0
            for j in range(states):
                value += steps[i, j] * weighted[j]
            later[i] = 1.0 if fresh else value * inverse
            total += later[i]
        inverse = 1 / total
