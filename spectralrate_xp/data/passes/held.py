"""The samples that choosing reads again and again, fetched from Dask in one pass."""

from __future__ import annotations

import operator

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.cells import excerpts, within
from spectralrate_xp.data.passes.frames import Frames

_VALUES = 2**24
"""Frames times channels, which take 128 MB at most."""


class Held:
    """Evenly spaced stretches of the raw frames. Every smaller sample of `excerpts` is in them."""

    def __init__(self, frames: Frames) -> None:
        size = _VALUES // frames.channels
        self.stretches = within(Pieces.whole(frames.lengths), excerpts(frames.total, size))
        rows = self.stretches.table().tolist()
        slices = [frames.recordings[k][a - at : b - at] for at, a, b, _, k in rows]
        self.parts = chunks.through_dask([(operator.itemgetter(0), [each]) for each in slices])

    def rows_of(self, start: Array, stop: Array) -> Array | None:
        """The stretch that holds each span of the line; None unless all are held."""
        rows = np.searchsorted(self.stretches.start, start, side="right") - 1
        return rows if np.all(stop <= self.stretches.stop[rows]) else None

    def spans(self, start: Array, stop: Array) -> list[Array] | None:
        if (rows := self.rows_of(start, stop)) is None:
            return None
        shifted = np.array([rows, *(np.array([start, stop]) - self.stretches.start[rows])]).T
        return [self.parts[row][a:b] for row, a, b in shifted.tolist()]
