"""Numba kernels that sample frames and average them in cells.

NaN is a gap, and `ends` has 0 and the end of each stretch.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_GOLDEN = 0.6180339887498949


@kernel()
def one_from_each(total: int, size: int) -> Array:
    """A place in each of `size` equal stretches, which no regular pattern of gaps can follow."""
    places, start, rest, turn = np.empty(size, np.int64), 0, 0, 0.0
    whole, part = divmod(total, size)
    for k in range(size):
        # All ones where this stretch takes a spare place. A branch here could not be predicted.
        longer = (size - 1 - rest - part) >> 63
        places[k] = start + np.int64(turn * (whole - longer))
        start, rest = start + whole - longer, rest + part - (size & longer)
        turn = (k + 1) * _GOLDEN - np.int64((k + 1) * _GOLDEN)
    return places


@kernel(reorder=True)
def cell_sums(
    signal: Array,
    first: Array,
    stop: Array,
    low: float,
    high: float,
    centre: float,
    sums: Array,
    counts: Array,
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
        sums[k], counts[k] = total, count


@kernel(reorder=True)
def grouped(values: Array, starts: Array, stops: Array, size: int) -> tuple[Array, Array, Array]:
    """Groups of `size` values from each start to its stop.

    Returns the sum and the number of the values in each, its first value, and the new `ends`.
    """
    ends = np.zeros(starts.size + 1, np.int64)
    for k in range(starts.size):
        ends[k + 1] = ends[k] - (starts[k] - stops[k]) // size
    sums, first = np.empty((2, ends[-1])), np.empty(ends[-1], np.int64)
    for k in range(starts.size):
        for j in range(ends[k], ends[k + 1]):
            first[j] = start = starts[k] + (j - ends[k]) * size
            total = count = 0.0
            for t in range(np.uint64(start), np.uint64(min(start + size, stops[k]))):
                seen = values[t] == values[t]
                total, count = total + (values[t] if seen else 0.0), count + (1.0 if seen else 0.0)
            sums[0, j], sums[1, j] = total, count
    return sums, first, ends


@kernel()
def means(sums: Array, counts: Array, fewest: float, unit: float) -> Array:
    """In that `unit`; NaN where the count is below the `fewest`."""
    found = np.empty(sums.size)
    for t in range(sums.size):
        found[t] = sums[t] / (counts[t] * unit) if counts[t] >= fewest else np.nan
    return found
