"""Numba kernels on short series. NaN is a gap, and `ends` has 0 and the end of each stretch."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_GOLDEN = 0.6180339887498949
_EDGE = 1.5
"""A window that varies this many times more than one of its halves is taken to hold a step."""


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


@kernel()
def changes(values: Array, ends: Array, lag: int) -> Array:
    found = np.full(values.size, np.nan)
    for k in range(ends.size - 1):
        for t in range(ends[k] + lag, ends[k + 1]):
            found[t] = values[t] - values[t - lag]
    return found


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


@kernel(inline=True)
def _window(count: float, total: float, squares: float, fewest: float) -> tuple[float, float]:
    """A mean and a variance; that is infinite unless there are more than the `fewest` values."""
    inverse = 1 / (count if count > 1 else 1.0)
    mean = total * inverse
    return mean, squares * inverse - mean * mean if count > fewest else np.inf


@kernel()
def moving_sums(values: Array, ends: Array, reach: int) -> Array:
    """The sum within `reach` of each value, and within its stretch."""
    running, sums = np.zeros(values.size + 1), np.empty(values.size)
    for t in range(values.size):
        running[t + 1] = running[t] + values[t]
    for k in range(ends.size - 1):
        for t in range(ends[k], ends[k + 1]):
            low, high = max(t - reach, ends[k]), min(t + reach + 1, ends[k + 1])
            sums[t] = running[np.uint64(high)] - running[np.uint64(low)]
    return sums


@kernel(reorder=True)
def best_reach(sums: Array, counts: Array, ends: Array, errors: float) -> int:
    """The power of two whose moving mean best predicts each block's mean from the others'.

    It is 0 unless that beats a mean of zero by so many `errors`.
    """
    longest, best, least, reach = 0, 0, 0.0, 1
    for k in range(ends.size - 1):
        longest = max(longest, ends[k + 1] - ends[k])
    while reach <= 2 * longest:
        total, count = moving_sums(sums, ends, reach), moving_sums(counts, ends, reach)
        gain = squares = 0.0
        for t in range(sums.size):
            others = (total[t] - sums[t]) / max(count[t] - counts[t], 1.0)
            change = others * (counts[t] * others - 2 * sums[t])
            gain, squares = gain + change, squares + change * change
        if gain < min(least, -errors * np.sqrt(squares)):
            best, least = reach, gain
        reach *= 2
    return best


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
