"""One round of the first look's fit of two levels, which is made hundreds of times."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_BINS = 128
_LOWEST, _HIGHEST = -3.0, 4.0
"""In steps above the lower level: from three below it to three above the upper."""


@kernel()
def _likelihoods(width: float, stray: float) -> Array:
    """Of each bin in each state. The last row is for a gap."""
    table = np.ones((_BINS + 1, 2))
    for k in range(_BINS):
        centre = _LOWEST + (k + 0.5) * (_HIGHEST - _LOWEST) / _BINS
        for state in range(2):
            table[k, state] = np.exp(-0.5 * ((centre - state) / width) ** 2) + stray
    return table


@kernel(reorder=True)
def sweep_round(
    above: Array, ends: Array, step: float, width: float, stray: float, up: float, down: float
) -> tuple[Array, Array, Array, Array]:
    """Bin the cells on an even grid, and sweep them. The noise's `width` is in steps.

    Returns the forward and the whole chance of B, the jumps, and these sums over the cells that
    were seen: 1, B, the value, B times it, its square; 1 and B at the ends of stretches; and the
    jumps up and down.
    """
    size, bins, table = above.size, _BINS, _likelihoods(width, stray)
    scale = _BINS / (_HIGHEST - _LOWEST) / step
    origin = _LOWEST * step + 0.5 / scale
    index = np.empty(size, np.uint8)
    for t in range(size):
        place = min(max((above[t] - origin) * scale, 0.0), bins - 1.0) + 0.5
        index[t] = int(place) if above[t] == above[t] else bins
    stay_a, stay_b = 1 - up, 1 - down
    forward, in_b, jumps, sums = np.empty(size), np.empty(size), np.zeros((2, size)), np.zeros(9)
    not_yet = np.empty(size)
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        a, b, later_a, later_b = down, up, 1.0, 1.0
        # Both directions in one loop, and scaled only now and then: no division waits for another.
        for done in range(stop - first):
            at, u = np.uint64(first + done), np.uint64(stop - 1 - done)
            a, b = a * stay_a + b * down, a * up + b * stay_b
            a, b = a * table[index[at], 0], b * table[index[at], 1]
            not_yet[at], forward[at], in_b[u] = a, b, later_b / later_a
            later_a, later_b = later_a * table[index[u], 0], later_b * table[index[u], 1]
            later_a, later_b = stay_a * later_a + up * later_b, down * later_a + stay_b * later_b
            if not done & 7:
                a, b, later_a, later_b = a / (a + b), b / (a + b), 1.0, later_b / later_a
    for t in range(size):
        a, b = not_yet[t], forward[t]
        in_b[t], inverse = b * in_b[t] / (a + b * in_b[t]), 1 / (a + b)
        not_yet[t], forward[t] = a * inverse, b * inverse
    for t in range(size - 1):
        rise, fall, seen = not_yet[t] * up, forward[t] * down, index[t + 1] != bins
        jumps[0, t + 1] = seen * in_b[t + 1] * rise / (rise + forward[t] * stay_b)
        jumps[1, t + 1] = seen * (1 - in_b[t + 1]) * fall / (fall + not_yet[t] * stay_a)
    count = count_b = total = total_b = squares = 0.0
    for t in range(size):
        seen = index[t] != bins
        value, chance = above[t] if seen else 0.0, in_b[t] if seen else 0.0
        count, count_b, total = count + seen, count_b + chance, total + value
        total_b, squares = total_b + chance * value, squares + value * value
    sums[0], sums[1], sums[2], sums[3], sums[4] = count, count_b, total, total_b, squares
    for end in ends[1:]:
        if end < size:
            jumps[0, end] = jumps[1, end] = 0.0
        if end and index[end - 1] != bins:
            sums[5], sums[6] = sums[5] + 1, sums[6] + in_b[end - 1]
    rises = falls = 0.0
    for t in range(size):
        rises, falls = rises + jumps[0, t], falls + jumps[1, t]
    sums[7], sums[8] = rises, falls
    return forward, in_b, jumps, sums
