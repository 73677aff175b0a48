"""The frames of many features, in parts that suit the backend: for a CPU's cache, or for a GPU.

The line of frames is cut into stretches, which take the folds of the cross-fitting in turn. A
stretch is cut into tiles, the same on every backend, and a part is a whole number of them.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spectralrate_backends import Array, Backend, Pieces
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.binning import choose_backend
from spectralrate_xp.data.passes.cells import within
from spectralrate_xp.data.passes.frames import Frames

Answer = TypeVar("Answer")

FOLDS, _STRETCHES = 4, 16
FEWEST_ROWS = 2**11
"""The fewest frames in a tile or a chunk, however many features they have."""
_TILE, _TILE_VALUES, _LARGEST_PART = 2**14, 2**22, 2**22
_COPIES, _DISTANCES = 8, 160
"""The temporaries of one frame: copies of its features, and its distances to the centres."""


class Part(NamedTuple):
    fold: int
    start: int
    stop: int


class Layout(NamedTuple):
    """How the frames are cut. It holds none of them, so Dask can send it to a worker."""

    total: int
    tile: int
    size: int
    """The most frames in a part."""
    padded: int
    """On a backend with fixed shapes, the frames to which every part is filled up; else 0."""
    backend_name: str

    @classmethod
    def of(cls, frames: Frames) -> Layout:
        backend, channels = frames.backend, frames.channels
        tile = int(np.clip(_TILE_VALUES >> (channels - 1).bit_length(), FEWEST_ROWS, _TILE))
        tile_bytes = 8 * (tile * (_COPIES * channels + _DISTANCES) + 2 * channels**2)
        size = min(max(backend.spare_bytes() // (2 * tile_bytes), 1) * tile, _LARGEST_PART)
        padded = 0
        if backend.fixed_shapes:
            padded = min(backend.padded_length(-(-frames.total // _STRETCHES), "stretch"), size)
        return cls(frames.total, tile, size, padded, backend.name)

    @property
    def backend(self) -> Backend:
        return choose_backend(self.backend_name)

    def parts(self, start: int, stop: int) -> list[Part]:
        """Those of the frames `start:stop` of the line."""
        ends = np.clip(-(np.arange(_STRETCHES + 1) * -self.total // _STRETCHES), start, stop)
        return [
            Part(k % FOLDS, first, min(first + self.size, end))
            for k, (opens, end) in enumerate(itertools.pairwise(ends.tolist()))
            for first in range(opens, end, self.size)
        ]

    def placed(self, line: Array, origin: int, part: Part) -> Array:
        """The part's frames on the backend, from a `line` of frames that begins at `origin`."""
        length = self.padded or part.stop - part.start
        return self.backend.rows(line, part.start - origin, part.stop - origin, length, np.nan)

    def each(
        self, work: Callable[[Array, Part], Answer], parts: Sequence[Part], line: Array, origin: int
    ) -> list[Answer]:
        """`work(frames, part)` for parts that lie in `line`."""
        with self.backend.arithmetic(line), self.backend.double_precision():
            return self.backend.each(
                lambda part: work(self.placed(line, origin, part), part),
                parts,
                self.size * int(np.prod(line.shape[1:])),
            )


class Parts:
    """All the frames. Host data are sent to a device once, if it has room for them."""

    def __init__(self, frames: Frames) -> None:
        self.frames, self.layout = frames, Layout.of(frames)
        self.parts = self.layout.parts(0, frames.total)
        room = frames.backend.spare_bytes() // 2
        fits = frames.uploads and not frames.distributed
        self._keeps = fits and 8 * frames.total * frames.channels <= room
        self._kept: list[Array] = []

    def each(self, work: Callable[[Array, Part], Answer]) -> Iterable[Answer]:
        """`work(frames, part)` for every part, in order."""
        if self._keeps:
            self._kept = self._kept or [*self._read(lambda frames, _: frames)]
            return map(work, self._kept, self.parts)
        if self.frames.on_host:
            return self._read(work)
        line = self.frames.line
        return (work(self.layout.placed(line, 0, part), part) for part in self.parts)

    def _read(self, work: Callable[[Array, Part], Answer]) -> Iterator[Answer]:
        frames, size = self.frames, self.layout.size
        # Parts of one tile are read at least in pairs, for two threads to share.
        count = max(
            chunks.CHUNK_VALUES // (size * frames.channels), 2 * self.layout.tile // size, 1
        )
        groups = [self.parts[k : k + count] for k in range(0, len(self.parts), count)]
        jobs = [functools.partial(_of_group, self.layout, work, group) for group in groups]
        plan = [_spans(frames, group[0].start, group[-1].stop) for group in groups]
        return itertools.chain.from_iterable(chunks.run(jobs, plan, frames.recordings))


def _spans(frames: Frames, start: int, stop: int) -> list[chunks.Span]:
    rows = within(Pieces.whole(frames.lengths), np.array([[start, stop]])).table().tolist()
    return [chunks.Span(k, a - origin, b - origin, b - origin) for origin, a, b, _, k in rows]


def _of_group(
    layout: Layout, work: Callable[[Array, Part], Answer], group: list[Part], read: list[Any]
) -> list[Answer]:
    return layout.each(work, group, chunks.joined(read), group[0].start)
