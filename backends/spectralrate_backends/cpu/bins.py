"""Numba kernels that turn frames into bin numbers."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.tables import Array

_CELLS = 8192
_TILE = 2048
_UNSURE = 0x8000


@helper()
def grid_cells(values: Array, origin: float, scale: float, cells: Array) -> None:
    """Place values on an even grid. The map never falls, so it orders values and edges alike."""
    for i in range(values.size):
        x = values[i]
        at = (x - origin) * scale + 2.0
        at = at if at > 1.0 else 1.0
        at = at if at < _CELLS - 1.0 else _CELLS - 1.0
        cells[i] = np.int32(at if x - x == 0.0 else 0.0)


@kernel()
def _cells_of(values: Array, origin: float, scale: float, cells: Array) -> None:
    grid_cells(values, origin, scale, cells)


def bin_grid(edges: Array, bounds: tuple[float, float]) -> tuple[float, float, Array]:
    """An even grid over the edges, with the number of edges below each cell.

    A cell that holds an edge, or may hold a gap, is marked as unsure.
    """
    origin = float(edges[0]) if edges.size else 0.0
    span = float(edges[-1]) - origin if edges.size else 0.0
    scale = (_CELLS - 4) / span if 1e-290 < span < np.inf else 1e290
    marks = np.concatenate([edges, [bound for bound in bounds if np.isfinite(bound)]])
    marks.flags.writeable = False
    cells = np.empty(marks.size, np.uint32)
    _cells_of(marks, origin, scale, cells)
    before = np.cumsum(np.bincount(cells[: edges.size] + 1, minlength=_CELLS + 1))
    unsure = np.zeros(_CELLS + 1, bool)
    unsure[cells] = unsure[0] = True
    if np.isfinite(bounds[0]):
        unsure[: cells[edges.size]] = True
    if np.isfinite(bounds[1]):
        unsure[cells[-1] :] = True
    lookup = (before + _UNSURE * unsure).astype(np.uint16)
    return origin, scale, lookup


@kernel()
def assign_bins(
    signal: Array,
    edges: Array,
    low: float,
    high: float,
    origin: float,
    scale: float,
    lookup: Array,
    gap: int,
    index: Array,
) -> int:
    """Look most frames up on the grid, and search the edges for the few that it cannot place."""
    cells = np.empty(_TILE, np.uint32)
    infinite = 0
    for first in range(0, signal.size, _TILE):
        values = signal[first : first + _TILE]
        found = index[first : first + _TILE]
        grid_cells(values, origin, scale, cells)
        for i in range(values.size):
            number = lookup[cells[i]]
            found[i] = number
            if number >= _UNSURE:
                x = values[i]
                infinite += abs(x) == np.inf
                below, above = number - _UNSURE, lookup[cells[i] + 1] % _UNSURE
                if not (low <= x < high and x > -np.inf):
                    below = above = gap
                while below < above:
                    middle = (below + above) >> 1
                    if x >= edges[middle]:
                        below = middle + 1
                    else:
                        above = middle
                found[i] = below
    return infinite


@kernel()
def share_above(signal: Array, peaks: Array, index: Array, fraction: Array) -> None:
    for i in range(signal.size):
        k = index[i]
        if k < peaks.size:
            share = (signal[i] - peaks[k]) / (peaks[k + 1] - peaks[k])
            fraction[i] = min(max(share, 0.0), 1.0)
        else:
            fraction[i] = 0.0


@kernel()
def narrow(numbers: Array, n_bins: int, index: Array) -> int:
    """Copy bin numbers into a narrow type, and count those that are neither a bin nor -1."""
    stray = 0
    for i in range(numbers.size):
        number = np.int64(numbers[i])
        inside = np.uint64(number) < np.uint64(n_bins)
        index[i] = number if inside else n_bins
        stray += not inside and numbers[i] != -1
    return stray
