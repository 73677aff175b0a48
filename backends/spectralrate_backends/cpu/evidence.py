"""Numba kernels of ψ with memory: each cell's evidence, and the products of trial functions."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_TILE = 2048


@kernel()
def _hinges(peaks: Array, values: Array) -> tuple[Array, Array]:
    """Each knee of the broken line, from the first peak, and its change of slope; in fours."""
    knees, bends = np.zeros((peaks.size + 2) // 4 * 4), np.zeros((peaks.size + 2) // 4 * 4)
    before = 0.0
    for j in range(peaks.size - 1):
        slope = (values[j + 1] - values[j]) / (peaks[j + 1] - peaks[j])
        knees[j], bends[j], before = peaks[j] - peaks[0], slope - before, slope
    return knees, bends


@kernel(reorder=True)
def _add_hinges(values: Array, knees: Array, bends: Array, sums: Array) -> None:
    """Four of them. A sum of hinges needs no search, so it runs on vectors."""
    p, q, r, s = knees[0], knees[1], knees[2], knees[3]
    a, b, c, d = bends[0], bends[1], bends[2], bends[3]
    for i in range(values.size):
        x = values[i]
        first = a * (x if x > p else p) + b * (x if x > q else q)
        sums[i] += first + c * (x if x > r else r) + d * (x if x > s else s)


@kernel()
def _keep(signal: Array, ends: Array, clip: bool, kept: Array) -> None:
    """NaN outside the bounds, and clipped to the limits."""
    low, high = max(ends[0], -np.finfo(np.float64).max), ends[1]
    least, most = (ends[2], ends[3]) if clip else (-np.inf, np.inf)
    for i in range(signal.size):
        x = signal[i]
        inside = (x >= low) & (x < high)
        x = x if x > least else least
        kept[i] = (x if x < most else most) if inside else np.nan


@kernel(reorder=True)
def _subtract(values: Array, weight: float, left: Array) -> None:
    for i in range(left.size):
        left[i] -= weight * values[i]


@kernel(reorder=True)
def cell_evidence(
    signal: Array,
    first: Array,
    stop: Array,
    ends: Array,
    coefficients: Array,
    peaks: Array,
    values: Array,
    out: Array,
) -> None:
    """`ends` are the bounds and then the limits. Tiles of frames stay in the cache."""
    order, origin, span = coefficients.size, peaks[0], peaks[-1] - peaks[0]
    knees, bends = _hinges(peaks, values)
    start = values[0] - np.sum(knees * bends)
    kept, left, found = np.empty(_TILE + order), np.empty(_TILE), np.empty(_TILE)
    low = high = 0
    for k in range(first.size):
        total, count, t = 0.0, 0, first[k]
        while t < stop[k]:
            if not low <= t < high:
                low, high = t, min(t + _TILE, signal.size - order)
                own, newest = left[: high - low], kept[order:]
                _keep(signal[low : high + order], ends, order > 0, kept)
                for i in range(own.size):
                    own[i], found[i] = newest[i] - origin, start
                for back in range(order):
                    _subtract(kept[order - 1 - back :], coefficients[back], own)
                for i in range(own.size):
                    own[i] = span if own[i] > span else own[i]
                for j in range(0, knees.size, 4):
                    _add_hinges(own, knees[j:], bends[j:], found)
            last = min(stop[k], high)
            for i in range(np.uint64(t - low), np.uint64(last - low)):
                seen = left[i] == left[i]
                total += found[i] if seen else 0.0
                count += seen
            t = last
        out[0, k], out[1, k] = total, count


@kernel(reorder=True)
def pair_sums(one: Array, other: Array, room: Array, lags: Array, starts: Array) -> Array:
    """Block by block, so that each stays in the cache for all its lags."""
    sums = np.zeros((starts.size, lags.size))
    for k in range(starts.size):
        first, last = starts[k], starts[k + 1] if k + 1 < starts.size else one.size
        for j, lag in enumerate(lags):
            stop, total = min(last, one.size - lag), 0.0
            a, b, c = one[first:stop], other[first + lag : stop + lag], room[first:stop]
            for i in range(stop - first):
                total += a[i] * b[i] if c[i] >= lag else 0.0
            sums[k, j] = total
    return sums
