"""Numba kernels that turn frames into log-likelihood ratios. `ends` are bounds, then limits."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.tables import Array

_TILE = 1024
_GRID = 4096
"""Places on an even grid over the peaks. A frame's place nearly always tells its piece."""


@helper(reorder=True)
def _ar_residuals(
    signal: Array, ends: Array, coefficients: Array, kept: Array, left: Array
) -> None:
    order = coefficients.size
    low, high = max(ends[0], -np.finfo(np.float64).max), ends[1]
    least, most = (ends[2], ends[3]) if order else (-np.inf, np.inf)
    clipped = kept if order else left
    for i in range(signal.size):
        x = signal[i]
        inside = (x >= low) & (x < high)
        x = x if x > least else least
        clipped[i] = (x if x < most else most) if inside else np.nan
    for back in range(order):
        weight, earlier = coefficients[back], kept[order - 1 - back :]
        if back:
            for i in range(left.size):
                left[i] -= weight * earlier[i]
        else:
            newest = kept[order:]
            for i in range(left.size):
                left[i] = newest[i] - weight * earlier[i]


@helper()
def _pieces(peaks: Array) -> tuple[Array, Array]:
    """The first piece of the broken line that each place may hold, and where each piece ends."""
    piece, tops = np.empty(_GRID + 2, np.uint16), np.empty(peaks.size)
    for j in range(peaks.size - 1):
        tops[j] = (peaks[j + 1] - peaks[0]) / (peaks[-1] - peaks[0]) * _GRID
    tops[-2] = tops[-1] = np.inf
    j = 0
    for place in range(_GRID + 1):
        while tops[j] <= place:
            j += 1
        piece[place] = j
    # A gap has a place and a piece of its own.
    piece[-1] = peaks.size - 1
    return piece, tops


@helper(reorder=True)
def _place(left: Array, peaks: Array, at: Array, place: Array) -> int:
    """Where each value lies on the grid, exactly and rounded down. Returns the number of gaps."""
    origin, scale, gaps = peaks[0], _GRID / (peaks[-1] - peaks[0]), 0
    for i in range(left.size):
        gap, x = left[i] != left[i], (left[i] - origin) * scale
        x = x if x > 0.0 else 0.0
        x = x if x < _GRID else float(_GRID)
        at[i] = x = _GRID + 1.0 if gap else x
        place[i] = np.int32(x)
        gaps += gap
    return gaps


@kernel()
def cell_log_ratios(
    signal: Array,
    first: Array,
    stop: Array,
    ends: Array,
    coefficients: Array,
    peaks: Array,
    values: Array,
    sums: Array,
    counts: Array,
) -> None:
    """Tiles of frames stay in the cache."""
    order, (piece, tops) = coefficients.size, _pieces(peaks)
    slopes, heights = np.zeros(peaks.size), np.zeros(peaks.size)
    for j in range(peaks.size - 1):
        slope = (values[j + 1] - values[j]) / (peaks[j + 1] - peaks[j])
        slopes[j] = slope * (peaks[-1] - peaks[0]) / _GRID
        heights[j] = values[j] - slope * (peaks[j] - peaks[0])
    kept, left, at = np.empty(_TILE + order), np.empty(_TILE), np.empty(_TILE)
    place, running = np.empty(_TILE, np.uint32), np.zeros(_TILE + 1)
    low = high = gaps = 0
    for k in range(first.size):
        total, count, t = 0.0, stop[k] - first[k], first[k]
        while t < stop[k]:
            if not low <= t < high:
                # Fixed tiles, so that the number of threads changes no digit.
                low = t - t % _TILE
                high = min(low + _TILE, signal.size - order)
                _ar_residuals(
                    signal[low : high + order], ends, coefficients, kept, left[: high - low]
                )
                gaps, so_far = _place(left[: high - low], peaks, at, place), 0.0
                for i in range(high - low):
                    own = np.uint64(piece[place[i]])
                    while at[i] > tops[own]:
                        own += np.uint64(1)
                    so_far += heights[own] + slopes[own] * at[i]
                    running[i + 1] = so_far
            last = min(stop[k], high)
            total += running[last - low] - running[t - low]
            for i in range(t - low, last - low if gaps else 0):
                count -= place[i] > _GRID
            t = last
        sums[k], counts[k] = total, count
