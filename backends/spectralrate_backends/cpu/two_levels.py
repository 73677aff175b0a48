"""A fast path of forward-backward for two Gaussian levels, which are fitted hundreds of times."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.cpu.exponential import exp_of_negative
from spectralrate_backends.tables import Array

_BINS = 128
_LOWEST, _HIGHEST = -3.0, 4.0
"""In steps above the lower level: from three below it to three above the upper."""


@kernel(reorder=True)
def two_means(ordered: Array, trimmed: int) -> tuple[float, float, float]:
    """The lower mean, the step and the noise of the split that explains most (Otsu's).

    The `trimmed` values at each end are drawn in to the next.
    """
    size, least, most = ordered.size, ordered[trimmed], ordered[-1 - trimmed]
    mean = squares = 0.0
    for t in range(size):
        mean += min(max(ordered[t], least), most) / size
    so_far, best, below, total = 0.0, -1.0, 1, 0.0
    for t in range(1, size + 1):
        off = min(max(ordered[t - 1], least), most) - mean
        so_far, squares = so_far + off, squares + off * off
        if t < size and so_far * so_far > best * (t * (size - t)):
            best, below, total = so_far * so_far / (t * (size - t)), t, so_far
    low, high = total / below, -total / (size - below)
    return mean + low, high - low, np.sqrt(max(squares / size - best, 0.0))


@helper(reorder=True)
def _odds(width: float, stray: float) -> Array:
    """The likelihood of each bin in B over that in A. The last is for a gap."""
    odds = np.ones(_BINS + 1)
    for k in range(_BINS):
        centre = _LOWEST + (k + 0.5) * (_HIGHEST - _LOWEST) / _BINS
        in_a, in_b = (centre / width) ** 2 / 2, ((centre - 1) / width) ** 2 / 2
        odds[k] = (exp_of_negative(in_b) + stray) / (exp_of_negative(in_a) + stray)
    return odds


@helper(reorder=True)
def _recur(index: Array, odds: Array, ends: Array, up: float, down: float, out: Array) -> None:
    """The weights of A and B from the cells up to each, and then from each on. None is scaled."""
    past_a, past_b, later_a, later_b = out[0], out[1], out[2], out[3]
    stay_a, stay_b = 1 - up, 1 - down
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        a, b, c, d = down, up, 1.0, 1.0
        # Both directions in one loop, and scaled only now and then: no step waits for a division.
        for start in range(0, stop - first, 16):
            a, b, c, d = a / (a + b), b / (a + b), c / (c + d), d / (c + d)
            for done in range(start, min(start + 16, stop - first)):
                t, u = np.uint64(first + done), np.uint64(stop - 1 - done)
                a, b = a * stay_a + b * down, (a * up + b * stay_b) * odds[index[t]]
                c, d = c * stay_a + d * up, (c * down + d * stay_b) * odds[index[u]]
                past_a[t], past_b[t], later_a[u], later_b[u] = a, b, c, d


@kernel(reorder=True)
def two_level_posterior(
    values: Array,
    baseline: Array,
    ends: Array,
    step: float,
    width: float,
    stray: float,
    up: float,
    down: float,
) -> tuple[Array, tuple[float, ...]]:
    """Bin the cells on an even grid, and find their posterior. The noise's `width` is in steps.

    Returns rows of the forward probability and the posterior of B, and of the jumps up and down.
    With them come these sums over the cells that were seen: 1, B, the value above the baseline,
    B times it, its square; 1 and B at the ends of stretches; and the jumps up and down.
    """
    size, scale = values.size, _BINS / (_HIGHEST - _LOWEST) / step
    index, weights, rows = np.empty(size, np.uint32), np.empty((4, size)), np.empty((4, size))
    for t in range(size):
        above = values[t] - baseline[t]
        place = (above - _LOWEST * step) * scale
        place = place if place > 0.0 else 0.0
        place = place if place < _BINS - 1.0 else _BINS - 1.0
        index[t] = np.int32(place if above == above else float(_BINS))
    _recur(index, _odds(width, stray), ends, up, down, weights)
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    forward, in_b, rises, falls = rows[0], rows[1], rows[2], rows[3]
    for t in range(size):
        forward[t] = b[t] / (a[t] + b[t])
    for t in range(size - 1):
        rise, fall = a[t] * up * d[t + 1], b[t] * down * c[t + 1]
        in_state_b = rise + b[t] * (1 - down) * d[t + 1]
        inverse = 1 / (in_state_b + fall + a[t] * (1 - up) * c[t + 1])
        counted = inverse if index[t + 1] != _BINS else 0.0
        in_b[t + 1] = in_state_b * inverse
        rises[t + 1] = rise * counted
        falls[t + 1] = fall * counted
    last = last_b = 0.0
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        if stop > first:
            in_b[first] = up * d[first] / (up * d[first] + down * c[first])
            rises[first] = falls[first] = 0.0
            if index[stop - 1] != _BINS:
                last, last_b = last + 1, last_b + in_b[stop - 1]
    count = count_b = total = total_b = squares = ups = downs = 0.0
    for t in range(size):
        above, chance = values[t] - baseline[t], in_b[t]
        seen = above == above
        above, chance = above if seen else 0.0, chance if seen else 0.0
        count, count_b, total = count + (1.0 if seen else 0.0), count_b + chance, total + above
        total_b, squares = total_b + chance * above, squares + above * above
        ups, downs = ups + rises[t], downs + falls[t]
    return rows, (count, count_b, total, total_b, squares, last, last_b, ups, downs)
