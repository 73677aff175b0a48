"""One round of the first look's fit of two levels, which is made hundreds of times."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.cpu.series import tally
from spectralrate_backends.cpu.sweep import ahead, back
from spectralrate_backends.tables import Array


@kernel()
def sweep_round(
    above: Array, ends: Array, origin: float, spacing: float, table: Array, steps: Array
) -> tuple[Array, Array, Array, Array]:
    """Bin the cells on an even grid, and sweep them. `table` ends with a row of ones, for gaps.

    Returns the forward and the whole chance of B, the jumps, and these sums over the cells that
    were seen: 1, B, the value, B times it, its square; and 1 and B at the ends of stretches.
    """
    size, bins = above.size, len(table) - 1
    index, none = np.empty(size, np.uint8), np.empty(0)
    for t in range(size):
        place = min(max((above[t] - origin) / spacing, 0.0), bins - 1.0) + 0.5
        index[t] = int(place) if above[t] == above[t] else bins
    start = np.array([steps[1, 0], steps[0, 1]]) / (steps[1, 0] + steps[0, 1])
    forward, backward, opens = np.empty((size, 2)), np.empty((size, 2)), ends[:-1].copy()
    ahead(index, none, table, steps, start, opens, 0, size, start, forward)
    back(index, none, table, steps, start, opens, 0, size, np.full(2, 0.5), backward)
    in_b, jumps = tally(forward, backward, steps, ends)
    sums = np.zeros(7)
    for t in range(size):
        if index[t] == bins:
            jumps[0, t] = jumps[1, t] = 0.0
            continue
        sums[0], sums[1], sums[2] = sums[0] + 1, sums[1] + in_b[t], sums[2] + above[t]
        sums[3], sums[4] = sums[3] + in_b[t] * above[t], sums[4] + above[t] ** 2
    for end in ends[1:]:
        if end and index[end - 1] != bins:
            sums[5], sums[6] = sums[5] + 1, sums[6] + in_b[end - 1]
    return forward[:, 1], in_b, jumps, sums
