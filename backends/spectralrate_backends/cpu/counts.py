"""Numba kernels that count pairs at one lag. `counts` is (blocks, side * side)."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.tables import Array

_TILE = 4096
_SAFE_IN_32_BITS = 2**31


@helper()
def _cells(first: Array, second: Array, side: int, cells: Array) -> None:
    width = np.uint16(side)
    for i in range(first.size):
        cells[i] = np.uint16(first[i]) * width + np.uint16(second[i])


@helper()
def _flush(tally: Array, totals: Array) -> None:
    for i in range(tally.size):
        totals[i] += tally[i]
        tally[i] = 0


@kernel()
def count_narrow(index: Array, pieces: Array, lag: int, side: int, counts: Array) -> None:
    """For 8-bit bins: build 16-bit cells with vector instructions, then add four to a load."""
    cells = np.empty(_TILE, np.uint16)
    words = cells.view(np.uint32)
    tally = np.zeros(side * side, np.uint32)
    one, low, shift = np.uint32(1), np.uint64(0xFFFF), np.uint64(16)
    held = 0
    for p in range(pieces.shape[0]):
        stop = min(pieces[p, 2], pieces[p, 3] - lag)
        for t in range(pieces[p, 1], stop, _TILE):
            size = min(_TILE, stop - t)
            _cells(index[t : t + size], index[t + lag : t + lag + size], side, cells)
            for i in range(size >> 2):
                near, far = np.uint64(words[2 * i]), np.uint64(words[2 * i + 1])
                tally[near & low] += one
                tally[near >> shift] += one
                tally[far & low] += one
                tally[far >> shift] += one
            for i in range(size & ~3, size):
                tally[cells[i]] += one
            held += size
            if held > _SAFE_IN_32_BITS:
                _flush(tally, counts[pieces[p, 4]])
                held = 0
        if p + 1 == pieces.shape[0] or pieces[p + 1, 4] != pieces[p, 4]:
            _flush(tally, counts[pieces[p, 4]])
            held = 0


@kernel()
def count_wide(index: Array, pieces: Array, lag: int, side: int, counts: Array) -> None:
    for p in range(pieces.shape[0]):
        tally = counts[pieces[p, 4]]
        for t in range(pieces[p, 1], min(pieces[p, 2], pieces[p, 3] - lag)):
            tally[np.int64(index[t]) * side + index[t + lag]] += 1


@kernel()
def count_weighted(
    index: Array, fraction: Array, pieces: Array, lag: int, side: int, counts: Array
) -> None:
    gap = side - 1
    for p in range(pieces.shape[0]):
        tally = counts[pieces[p, 4]]
        for t in range(pieces[p, 1], min(pieces[p, 2], pieces[p, 3] - lag)):
            if index[t] == gap or index[t + lag] == gap:
                continue
            cell = np.int64(index[t]) * side + index[t + lag]
            f, g = fraction[t], fraction[t + lag]
            tally[cell] += (1 - f) * (1 - g)
            tally[cell + 1] += (1 - f) * g
            tally[cell + side] += f * (1 - g)
            tally[cell + side + 1] += f * g
