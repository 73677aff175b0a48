"""Each frame's evidence for B, added up over cells: at once in memory, or else in chunks."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from spectralrate_backends import Array, Backend, Pieces
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_backends.reference import look_up
from spectralrate_xp.passes import blocks, jobs
from spectralrate_xp.passes.binning import Binning, bin_signal, widened
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.records.memory import Memory
from spectralrate_xp.stages.observable import Observable


def block_starts(frames: Frames, cells: Pieces, n_blocks: int) -> Array:
    """The first cell of each block. A cell goes with its first frame, so a block may have none."""
    pieces = blocks.labelled(frames.pieces, n_blocks)
    return np.searchsorted(cells.start, pieces.start[np.diff(pieces.block, prepend=-1) > 0])


def cell_evidence(frames: Frames, binning: Binning, memory: Memory, cells: Pieces) -> Array:
    """The sum of the evidence, and the number of frames, in each cell: (2, cells)."""
    if frames.resident:
        signal = frames.signal(binning)
        return summed(signal, cells, binning.bounds, memory, frames.backend, frames.on_host)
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
    return earlier > 0, summed(signal, cells, chunk.binning.bounds, memory, chunk.backend, True)


def summed(
    signal: Array,
    cells: Pieces,
    bounds: tuple[float, float],
    memory: Memory,
    backend: Backend,
    from_host: bool,
) -> Array:
    """`cell_evidence` of a signal in memory."""
    hats = Binning(Observable(), memory.peaks, (-math.inf, math.inf), True)
    binned = bin_signal(surprises(signal, bounds, memory), hats, backend, from_host)[0]
    values, seen = look_up(binned, like(memory.evidence, binned.index, widest(binned.index)))
    xp, most = namespace(values), 1 + max(map(abs, memory.evidence))
    # The last frames of a recording would look into the next.
    stop = np.minimum(cells.stop, cells.end - len(memory.coefficients))
    own = cells._replace(start=np.minimum(cells.start, stop), stop=stop)
    sums = backend.cell_sums(xp.where(seen > 0, values, 2 * most), own, (-most, most), math.nan)
    sums = xp.stack([sums[0, :] - most * sums[1, :], sums[1, :]])
    return widened(backend.to_host(sums)) if from_host else sums


def surprises(signal: Array, bounds: tuple[float, float], memory: Memory) -> Array:
    """At each frame, what it and the next few do not predict of the one after them."""
    xp, order = namespace(signal), len(memory.coefficients)
    inside = (signal >= bounds[0]) & (signal < bounds[1])
    signal = xp.where(inside, clip(signal, *memory.limits), xp.nan) if order else signal
    left = xp.roll(signal, -order) if order else xp.where(inside, signal, xp.nan)
    for back, weight in enumerate(memory.coefficients, 1):
        left = left - weight * xp.roll(signal, back - order)
    return left
