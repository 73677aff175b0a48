"""Cutting recordings into chunks, and running a job on each: here, or through Dask."""

from __future__ import annotations

import functools
import itertools
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.portable import is_dask, namespace
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.traces import as_float

CHUNK_VALUES = 2**22
"""Frames times channels in a chunk. A power of two, so that cells do not straddle chunks."""


class Span(NamedTuple):
    """A chunk owns `start:stop` of a recording, and reads on to `end` for its pairs."""

    recording: int
    start: int
    stop: int
    end: int


def plan(lengths: Array, channels: int, reach: int, width: int) -> list[list[Span]]:
    """Chunks of whole short recordings and parts of long ones, cut at multiples of `width`."""
    size = max(CHUNK_VALUES >> (channels - 1).bit_length(), width, 1)
    chunks: list[list[Span]] = []
    held = size
    for recording, length in enumerate(lengths.tolist()):
        for start in range(0, length, size):
            stop = min(start + size, length)
            if held + stop - start > size:
                chunks.append([])
                held = 0
            chunks[-1].append(Span(recording, start, stop, min(stop + reach, length)))
            held += stop - start
    return chunks


def local_pieces(pieces: Pieces, spans: Sequence[Span], origins: Array) -> tuple[Pieces, Array]:
    """The pieces within a chunk, on its own line, and the row that each came from.

    Frames that are only read get a piece of row -1.
    """
    tables, rows, line = [], [], 0
    for recording, start, stop, end in spans:
        low, high = origins[recording] + start, origins[recording] + stop
        first = np.searchsorted(pieces.stop, low, "right")
        last = np.searchsorted(pieces.start, high)
        table = pieces.take(slice(first, last)).table()
        table[:, 1:3] = np.clip(table[:, 1:3], low, high) - low + line
        if end > stop:
            table = np.vstack([table, [0, line + stop - start, line + end - start, 0, 0]])
        table[:, 0], table[:, 3] = line, line + end - start
        tables.append(table)
        rows += [*range(first, last), *[-1] * (end > stop)]
        line += end - start
    return Pieces(*np.concatenate(tables).T.copy()), np.array(rows, int)


def local_stairs(
    starts: Array, shifts: Array, spans: Sequence[Span], origins: Array
) -> tuple[Array, Array]:
    """The stairs of the corrections within a chunk, on its own line."""
    own_starts, own_shifts, line = [], [], 0
    for recording, start, _, end in spans:
        low, high = origins[recording] + start, origins[recording] + end
        rows = slice(np.searchsorted(starts, low, "right") - 1, np.searchsorted(starts, high))
        own_starts.append(np.maximum(starts[rows], low) - low + line)
        own_shifts.append(shifts[rows])
        line += end - start
    return np.concatenate(own_starts), np.concatenate(own_shifts)


class Stretch(NamedTuple):
    """Frames still to be read, by whichever process runs the job."""

    recording: Stored
    start: int
    stop: int


def joined(parts: Sequence[Any]) -> Array:
    """Recordings laid end to end, as floats: (frames,) for one channel, else two-dimensional."""
    arrays = [p.recording.frames(p.start, p.stop) if isinstance(p, Stretch) else p for p in parts]
    if len(arrays) > 1 and {(type(a), a.ndim) for a in arrays} == {(np.ndarray, 1)}:
        return as_float(np.concatenate(arrays))
    arrays = [
        np.ma.filled(a.astype(float), np.nan) if np.ma.isMaskedArray(a) else a for a in arrays
    ]
    xp = namespace(arrays[0])
    arrays = [array[:, 0] if array.shape[1:] == (1,) else array for array in arrays]
    if len({array.dtype for array in arrays}) > 1:
        arrays = [as_float(array) for array in arrays]
    return as_float(arrays[0] if len(arrays) == 1 else xp.concat(arrays))


def run(
    jobs: Sequence[Callable[[list[Any]], Any]],
    chunks: Sequence[Sequence[Span]],
    recordings: Sequence[Array],
    at_once: int = 1024,
) -> Iterable[Any]:
    """Each job's answer on the frames of its chunk, in order."""

    def parts(spans: Sequence[Span]) -> list[Any]:
        return [
            Stretch(source, start, end) if isinstance(source, Stored) else source[start:end, ...]
            for recording, start, _, end in spans
            for source in [recordings[recording]]
        ]

    work = list(zip(jobs, chunks, strict=True))
    if not any(map(is_dask, recordings)):
        return watched((job(parts(spans)) for job, spans in work), len(work))
    # Batches bound the answers that are held at once.
    batches = (work[first : first + at_once] for first in range(0, len(work), at_once))
    answers = (through_dask([(job, parts(spans)) for job, spans in batch]) for batch in batches)
    return watched(itertools.chain.from_iterable(answers), len(work))


def through_dask(work: Sequence[tuple[Callable[[list[Any]], Any], list[Any]]]) -> list[Any]:
    """Each job's answer on its parts, from one graph that makes each block once.

    Left to itself, Dask would fuse each slice with the making of its block, and so repeat that.
    """
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph

    name, lazy = f"spectralrate-{uuid.uuid4().hex}", []
    layer: dict[Any, Any] = {name: (list, [(name, k) for k in range(len(work))])}
    for k, (job, parts) in enumerate(work):
        own = [part.rechunk(-1) for part in parts if is_dask(part)]
        others = [None if is_dask(part) else part for part in parts]
        keys = [(part.name, *[0] * part.ndim) for part in own]
        layer[name, k] = functools.partial(_call, job, others), keys
        lazy += own
    return Delayed(name, HighLevelGraph.from_collections(name, layer, lazy)).compute()


def _call(job: Callable[[list[Any]], Any], others: list[Any], made: list[Array]) -> Any:
    blocks = iter(made)
    return job([next(blocks) if part is None else part for part in others])
