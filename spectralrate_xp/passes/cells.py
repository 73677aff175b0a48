"""The signal as means over cells of neighbouring frames, on the host."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, backend_named
from spectralrate_backends.cpu import series
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.records.corrections import Corrections
from spectralrate_xp.stages.observable import Observable

_KEPT_CELLS = 2**19
_EXCERPTS = 8
"""A sample of long data is this many stretches, so that no one bad stretch can spoil it."""


class View(NamedTuple):
    """What is averaged: the signal within `limits`, or else its distance from `centre`."""

    observable: Observable
    limits: tuple[float, float]
    centre: float = math.nan

    @property
    def span(self) -> float:
        return self.limits[1] - self.limits[0]


class Cells(NamedTuple):
    """Stretches of cells, end to end. No stretch crosses from one recording to another."""

    values: Array
    """As shares of the view's span, from its lower limit or its centre. NaN in a gap."""
    ends: Array
    """0, and then where each stretch ends."""
    first: Array
    """The first frame of each cell, on the line of all recordings."""
    width: int

    def coarser(self, factor: int, most: float = math.inf) -> Cells:
        """Cells `factor` times as wide: all of them, or a sample of about `most`."""
        stretches = within(Pieces.whole(np.diff(self.ends)), excerpts(self.ends[-1], most * factor))
        tiles, parent = stretches.tiles(factor)
        everything = (0.0, np.inf)
        sums = backend_named("numpy").cell_sums(self.values + 1, tiles, everything, math.nan)
        ends = _ends(parent, stretches)
        return Cells(_means(sums, factor) - 1, ends, self.first[tiles.start], self.width * factor)

    def split(self, at: Array) -> Cells:
        """With stretches that also end at these cells. The two around each cut become gaps."""
        values = self.values.copy()
        values[at] = values[at - 1] = np.nan
        return self._replace(values=values, ends=np.union1d(self.ends, at))

    @property
    def stretch(self) -> Array:
        """The number of each cell's stretch."""
        return np.repeat(np.arange(self.ends.size - 1), np.diff(self.ends))

    def changes(self, lag: int) -> Array:
        """Each cell less the one `lag` before it; NaN across a gap or the end of a stretch."""
        return series.changes(self.values, self.ends, lag)

    def corrected(self, corrections: Corrections, view: View) -> Cells:
        shifts = corrections.at(self.first)
        return self._replace(values=self.values - shifts / view.span)


def excerpts(total: int, most: float) -> Array:
    """The start and stop of stretches that are spread evenly, and hold about `most` in all."""
    if total <= most:
        return np.array([[0, total]])
    size = int(most) // _EXCERPTS
    starts = np.arange(_EXCERPTS) * (total - size) // (_EXCERPTS - 1)
    return np.stack([starts, starts + size], axis=1)


def within(whole: Pieces, spans: Array) -> Pieces:
    """The parts of the recordings that lie in the spans. `block` is the recording's number."""
    first = np.searchsorted(whole.end, spans[:, 0], side="right")
    count = np.searchsorted(whole.origin, spans[:, 1]) - first
    span = np.repeat(np.arange(len(spans)), count)
    rows = np.arange(span.size) + (first - np.cumsum(count) + count)[span]
    parts = whole.take(rows)
    start, stop = np.maximum(parts.start, spans[span, 0]), np.minimum(parts.stop, spans[span, 1])
    return parts._replace(start=start, stop=stop, block=rows)


def read_cells(frames: Frames, view: View, width: int, spans: Array) -> Cells:
    """Cells of `width` frames over the spans. No other frames are read."""
    stretches = within(Pieces.whole(frames.lengths), spans)
    tiles, parent = stretches.tiles(width)
    finest = 1 << (frames.total // _KEPT_CELLS).bit_length()
    if frames.at_once(view.observable):
        sums = frames.cell_sums(view.observable, tiles, view.limits, view.centre, width)
    elif frames.distributed and spans.tolist() == [[0, frames.total]] and not width % finest:
        # A pass is dear here, so the first is made in cells that serve all the later ones.
        if frames.kept_cells is None or frames.kept_cells[0] != view:
            fine = stretches.tiles(finest)[0]
            frames.kept_cells = view, fine.start, _read(frames, view, finest, stretches)
        _, starts, sums = frames.kept_cells
        sums = np.add.reduceat(sums, np.searchsorted(starts, tiles.start), axis=1)
    else:
        sums = _read(frames, view, width, stretches)
    return Cells(_means(sums, width) / view.span, _ends(parent, stretches), tiles.start, width)


def _read(frames: Frames, view: View, width: int, stretches: Pieces) -> Array:
    stop = np.minimum(stretches.stop + view.observable.filter_frames - 1, stretches.end)
    source = Frames(frames.spans(stretches.start, stop), frames.backend_name).in_chunks()
    whole = Pieces.whole(source.lengths)
    own = whole._replace(stop=whole.start + stretches.stop - stretches.start).tiles(width)[0]
    return source.cell_sums(view.observable, own, view.limits, view.centre, width)


def _ends(parent: Array, stretches: Pieces) -> Array:
    return np.searchsorted(parent, np.arange(stretches.start.size + 1))


def _means(sums: Array, width: int) -> Array:
    # A cell that is mostly gaps would be much noisier than the rest.
    return np.where(4 * sums[1] >= width, sums[0] / np.maximum(sums[1], 1), np.nan)
