"""The signal as means over cells of neighbouring frames, on the host."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, host
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable

_KEPT_CELLS = 2**19
_KEPT_SAMPLES, _SMALL_SAMPLE = 2, 2**17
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

    @property
    def origin(self) -> float:
        """The value from which the cells are counted."""
        return self.limits[0] if math.isnan(self.centre) else 0.0

    @property
    def is_level(self) -> bool:
        """Whether this is the signal itself, and no distance from a centre."""
        return math.isnan(self.centre) and not self.observable.centres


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
        starts, stops = self.ends[:-1], self.ends[1:]
        if self.values.size > most * factor:
            starts, stops, _ = _overlaps(starts, stops, excerpts(self.values.size, most * factor))
        sums, at, ends = host.grouped(self.values, starts, stops, factor)
        return Cells(_means(sums, factor), ends, self.first[at], self.width * factor)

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
        same = np.roll(self.stretch, lag) == self.stretch
        same[:lag] = False
        return np.where(same, self.values - np.roll(self.values, lag), np.nan)

    def noise(self, lag: int = 1) -> float:
        """From the median change between cells, which jumps hardly move."""
        changes = np.abs(self.changes(lag))
        changes = changes[np.isfinite(changes)]
        return DEVIATION * float(np.median(changes)) / math.sqrt(2) if changes.size else 0.0

    def corrected(self, corrections: Corrections, view: View) -> Cells:
        if not corrections:
            return self
        shifts = corrections.at(self.first)
        return self._replace(values=self.values - shifts / view.span)


def excerpts(total: int, most: float, count: int = _EXCERPTS) -> Array:
    """The start and stop of stretches that are spread evenly, and hold about `most` in all."""
    if total <= most:
        return np.array([[0, total]])
    size = int(most) // count
    starts = (k * (total - size) // (count - 1) for k in range(count))
    return np.array([(start, start + size) for start in starts])


def scattered(total: int, size: int) -> Array:
    """`size` rising places below `total`, or all of them."""
    return np.arange(total) if total <= size else host.one_from_each(int(total), size)


_NO = np.zeros(1, bool)


def runs(mask: Array, ends: Array = ()) -> Array:
    """The start and the stop of each run of True, (runs, 2). None crosses one of the `ends`."""
    padded = np.concatenate([_NO, mask, _NO])
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    if not len(ends):
        return edges.reshape(-1, 2)
    edges = np.union1d(edges, np.asarray(ends, int))
    return np.array([edges[:-1], edges[1:]]).T[mask[edges[:-1]]]


def within(whole: Pieces, spans: Array) -> Pieces:
    """The parts of the recordings that lie in the spans. `block` is the recording's number."""
    start, stop, rows = _overlaps(whole.origin, whole.end, spans)
    return Pieces(whole.origin[rows], start, stop, whole.end[rows], rows)


def _overlaps(starts: Array, stops: Array, spans: Array) -> tuple[Array, Array, Array]:
    """Where each part of a stretch within a span starts and stops, and which stretch it is of."""
    first = stops.searchsorted(spans[:, 0], side="right")
    count = starts.searchsorted(spans[:, 1]) - first
    own = spans.repeat(count, axis=0)
    rows = np.arange(len(own)) + (first - count.cumsum() + count).repeat(count)
    return np.maximum(starts[rows], own[:, 0]), np.minimum(stops[rows], own[:, 1]), rows


class _Sums(NamedTuple):
    """The sum and the number of the frames in each cell; the rest is as in `Cells`."""

    sums: Array
    ends: Array
    first: Array
    width: int

    def wider(self, width: int) -> _Sums:
        if width == self.width:
            return self
        stretches = self.ends[:-1], self.ends[1:], width // self.width
        (total, at, ends), (count, _, _) = (host.grouped(row, *stretches) for row in self.sums)
        return _Sums((total[0], count[0]), ends, self.first[at], width)


def read_cells(frames: Frames, view: View, width: int, spans: Array) -> Cells:
    """Cells of `width` frames over the spans. No other frames are read."""
    finest = 1 << (frames.total // _KEPT_CELLS).bit_length()
    if spans.tolist() != [[0, frames.total]] or width % finest:
        found = _of_excerpts(frames, view, width, spans)
    else:
        # Cells of all the frames serve every later request for wider ones.
        kept = frames.kept_cells
        if kept is None or kept[0] != view or width % kept[1].width:
            # A pass through Dask is dear, so there the first must serve them all.
            kept = view, _sums(frames, view, finest if frames.distributed else width, spans)
            frames.kept_cells = kept
        found = kept[1].wider(width)
    return Cells(_means(found.sums, width, view.span), *found[1:])


def _of_excerpts(frames: Frames, view: View, width: int, spans: Array) -> _Sums:
    """The last few small samples are kept, since one stage after another asks for them."""
    key, kept = (view, width, spans.tobytes()), frames.kept_excerpts
    found = kept.get(key) or _sums(frames, view, width, spans)
    if found.first.size <= _SMALL_SAMPLE:
        frames.kept_excerpts = dict([*kept.items()][1 - _KEPT_SAMPLES :]) | {key: found}
    return found


def _sums(frames: Frames, view: View, width: int, spans: Array) -> _Sums:
    stretches = within(Pieces.whole(frames.lengths), spans)
    tiles = stretches.tiles(width)[0]
    if frames.at_once(view.observable):
        sums = frames.cell_sums(view.observable, tiles, view.limits, view.centre, width)
    else:
        sums = _read(frames, view, width, stretches)
    ends = np.append(tiles.start.searchsorted(stretches.start), tiles.start.size)
    return _Sums(sums, ends, tiles.start, width)


def _read(frames: Frames, view: View, width: int, stretches: Pieces) -> Array:
    stop = np.minimum(stretches.stop + view.observable.filter_frames - 1, stretches.end)
    source = Frames(frames.spans(stretches.start, stop), frames.backend_name).in_chunks()
    whole = Pieces.whole(source.lengths)
    own = whole._replace(stop=whole.start + stretches.stop - stretches.start).tiles(width)[0]
    return source.cell_sums(view.observable, own, view.limits, view.centre, width)


def _means(sums: Array, width: int, unit: float = 1.0) -> Array:
    # A cell that is mostly gaps would be much noisier than the rest.
    return host.means(sums[0], sums[1], width / 4, unit)
