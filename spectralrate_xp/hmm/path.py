"""The path of the states, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.chunks import Span
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.hmm.dwells import Piece
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import levels_of

_MARGIN, _RELAXATIONS = (2**13, 2**20), 40
"""Cells beyond each end of a chunk: so many relaxation times, within the least and the most."""
_COPIES, _NARROW = 4, 2**16
"""A chunk's posterior is held several times, so chunks are smaller where their margins allow."""


class Decoder(NamedTuple):
    fit: Callable[[Array], Fit]
    """The posterior of the cells in some spans of the line."""
    states: int
    rate: float
    """Of the hopping, for a cell."""
    width: int = 1
    observable: Observable | None = None
    spacing: float = 1.0
    """Where the cells are not the frames themselves: what they are means of, and a bin's width."""


def pieces(frames: Frames, decoder: Decoder) -> Iterator[Piece]:
    margin = math.ceil(np.clip(_RELAXATIONS / decoder.rate, *_MARGIN)) * decoder.width
    values = frames.channels * decoder.states * (_COPIES if margin < _NARROW else 1)
    plan = chunks.plan(frames.lengths, values, 0, decoder.width)
    for spans in watched(plan, len(plan), "decoding"):
        first, last = spans[0], spans[-1]
        low = frames.origins[first.recording] + max(first.start - margin, 0)
        high = min(last.stop + margin, frames.lengths[last.recording])
        with frames.working(), frames.backend.double_precision():
            fit = decoder.fit(np.array([[low, frames.origins[last.recording] + high]]))
            found = [_piece(frames, decoder, fit, k, span) for k, span in enumerate(spans)]
        yield from found


def _piece(frames: Frames, decoder: Decoder, fit: Fit, stretch: int, span: Span) -> Piece:
    signal, series = fit.signal, fit.signal.series
    opens = series.ends[stretch]
    start = span.start + frames.origins[span.recording] - series.first[opens]
    if decoder.observable is None:
        cell: Array = slice(opens + start, opens + start + span.stop - span.start)
        values, probability = signal.values[cell, 0], fit.posterior[cell].copy()
    else:
        cell, place = np.divmod(np.arange(start, start + span.stop - span.start), decoder.width)
        probability = _within_cells(fit, stretch, cell, (place + 1 / 2) / decoder.width)
        values = frames.stretch(span.recording, span.start, span.stop, decoder.observable)
        cell += opens
    if signal.baseline is not None:
        gain = 1.0 if signal.gains is None else signal.gains[stretch, 0]
        stretched = (gain - 1) * (probability @ levels_of(fit.model)[0] - fit.model.middle[0])
        values = values - (signal.baseline[cell, 0] + stretched) * decoder.spacing
    if series.cuts.cells is not None:
        values = np.where(series.cuts.cells[cell], np.nan, values)
    seen = np.isfinite(values)
    states = np.where(seen, probability.argmax(1), -1).astype(np.int8)
    probability[~seen] = np.nan
    share = np.count_nonzero(seen) / (max(signal.seen, 1) * decoder.width)
    jumps = fit.jumps_and_times[0].sum() * share
    return Piece(frames.numbers[span.recording], span.start, values, states, probability, jumps)


def _within_cells(fit: Fit, stretch: int, cell: Array, place: Array) -> Array:
    """The posterior at a `place` from 0 to 1 in each cell. A blurred jump's mean places it."""
    cells = slice(*fit.signal.series.ends[stretch : stretch + 2])
    after, levels = fit.posterior[cells], levels_of(fit.model)[0]
    if fit.model.response[1] < 1 / 2:
        return after[cell]
    before = np.concatenate([fit.opening[stretch : stretch + 1], after[:-1]])
    late = (after @ levels - fit.signal.values[cells, 0]) / ((after - before) @ levels)
    return np.where((place > np.nan_to_num(late)[cell])[:, None], after[cell], before[cell])
