"""Each frame's log-likelihood ratio, added up over cells: at once in memory, or else in chunks."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from spectralrate_backends import Array, Backend, Pieces, RatioRule
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.data.passes import blocks, jobs
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames


def block_starts(frames: Frames, cells: Pieces, n_blocks: int) -> Array:
    """The first cell of each block. A cell goes with its first frame, so a block may have none."""
    pieces = blocks.labelled(frames.pieces, n_blocks)
    return np.searchsorted(cells.start, pieces.start[np.diff(pieces.block, prepend=-1) > 0])


def cell_log_ratios(frames: Frames, binning: Binning, memory: Memory, cells: Pieces) -> Array:
    """The sum of the log-likelihood ratios, and the number of frames, in each cell: (2, cells)."""
    if frames.at_once(binning):
        sums = _summed(frames.signal(binning), cells, binning.bounds, memory, frames.backend)
        return frames.returned(sums)
    total, done = np.zeros((2, cells.start.size)), 0
    reach = len(memory.coefficients) + binning.observable.filter_frames - 1
    job = functools.partial(_chunk, memory=memory)
    for _, (shared, sums) in frames.chunked(job, Pieces.whole(frames.lengths), reach, 1, binning):
        total[:, done - shared : done - shared + sums.shape[1]] += sums
        done += sums.shape[1] - shared
    return total


def _chunk(parts: list[Any], chunk: jobs.Chunk, memory: Memory) -> tuple[bool, Array]:
    """Whether the first cell began in the chunk before, and the sums."""
    assert chunk.binning is not None
    signal = chunk.signal(parts, chunk.binning.observable)
    owned, earlier = chunk.pieces.take(chunk.rows >= 0), chunk.start % memory.cell
    owned.start[0] -= earlier
    cells = owned.tiles(memory.cell)[0]
    cells.start[0] = 0
    with (backend := chunk.backend).double_precision():
        sums = _summed(backend.from_host(signal), cells, chunk.binning.bounds, memory, backend)
    return earlier > 0, backend.to_host(sums)


def _summed(
    signal: Array, cells: Pieces, bounds: tuple[float, float], memory: Memory, backend: Backend
) -> Array:
    """`cell_log_ratios` of a signal on the backend."""
    # The last frames of a recording would look into the next.
    stop = np.minimum(cells.stop, cells.end - len(memory.coefficients))
    cells = cells._replace(start=np.minimum(cells.start, stop), stop=stop)
    least, most = memory.limits
    rule = RatioRule(bounds, (least, most), memory.coefficients, memory.peaks, memory.evidence)
    return backend.cell_log_ratios(signal, cells, rule)
