"""Numba kernels of ψ with memory: each cell's evidence, and the products of trial functions."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array

_TILE = 2048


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
    order, slopes = coefficients.size, np.diff(values) / np.diff(peaks)
    kept, left, found = np.empty(_TILE + order), np.empty(_TILE), np.empty(_TILE)
    low = high = 0
    for k in range(first.size):
        total, count, t = 0.0, 0, first[k]
        while t < stop[k]:
            if not low <= t < high:
                low, high = t, min(t + _TILE, signal.size - order)
                size = high - low
                for i in range(size + order):
                    x = signal[low + i]
                    inside = (x >= ends[0]) & (x < ends[1]) & (x > -np.inf)
                    kept[i] = (min(max(x, ends[2]), ends[3]) if order else x) if inside else np.nan
                for i in range(size):
                    left[i], found[i] = kept[i + order], values[0]
                for back in range(order):
                    earlier, weight = kept[order - 1 - back :], coefficients[back]
                    for i in range(size):
                        left[i] -= weight * earlier[i]
                # A sum of ramps needs no search, so it runs on vectors.
                for j in range(slopes.size):
                    peak, span, slope = peaks[j], peaks[j + 1] - peaks[j], slopes[j]
                    for i in range(size):
                        rise = left[i] - peak
                        rise = rise if rise > 0 else 0.0
                        found[i] += slope * (rise if rise < span else span)
            last = min(stop[k], high)
            for i in range(t - low, last - low):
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
