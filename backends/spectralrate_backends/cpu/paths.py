"""Numba kernels that read the states and jumps of a two-state path. `ends` bound the stretches."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array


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


@kernel()
def reached_levels(above: Array, ends: Array) -> tuple[Array, Array]:
    """The level, 0 or 1, that each cell last reached, plus twice its stretch; or -1 if none.

    With them come the distances from that level, of the cells that have one.
    """
    labels, distances, count = np.empty(above.size, np.int64), np.empty(above.size), 0
    for k in range(ends.size - 1):
        level = -1
        for t in range(np.uint64(ends[k]), np.uint64(ends[k + 1])):
            x = above[t]
            reached = np.int64(x > 0) - np.int64(x != x)
            level = level if (x > 0) & (x < 1) else int(reached)
            labels[t], distances[count] = level + 2 * k if level >= 0 else -1, abs(x - level)
            count += level >= 0
    return labels, distances[:count]
