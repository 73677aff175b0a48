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


class _Path(NamedTuple):
    """A fit's posterior, found on its backend and brought to the host."""

    fit: Fit
    posterior: Array
    opening: Array
    jumps: float

    @classmethod
    def of(cls, fit: Fit) -> _Path:
        found = fit.recursions(fit.backend)
        parts = found.forward * found.backward, found.opening, found.counts
        posterior, opening, counts = map(fit.backend.to_host, parts)
        return cls(fit, posterior, opening, fit.jumps_in(counts))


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
            path = _Path.of(fit)
            found = [_piece(frames, decoder, path, k, span) for k, span in enumerate(spans)]
        yield from found


def _piece(frames: Frames, decoder: Decoder, path: _Path, stretch: int, span: Span) -> Piece:
    fit = path.fit
    signal, series, width = fit.signal, fit.signal.series, decoder.width
    opens, size = series.ends[stretch], span.stop - span.start
    first, skipped = divmod(
        span.start + frames.origins[span.recording] - series.first[opens], width
    )
    cells = slice(opens + first, opens + first + math.ceil((skipped + size) / width))

    def of_frames(each: Array) -> Array:
        return np.repeat(each, width)[skipped : skipped + size]

    # The states are found for each cell, and its frames take them.
    before = path.posterior[cells.start - 1] if first else path.opening[stretch]
    posterior = np.concatenate([before[None], path.posterior[cells]])
    if decoder.observable is None:
        values, rows = signal.values[cells, 0], np.arange(1, size + 1)
    else:
        values = frames.stretch(span.recording, span.start, span.stop, decoder.observable)
        rows = _rows(fit, posterior, signal.values[cells, 0], width)[skipped : skipped + size]
    if signal.baseline is not None:
        gain = 1.0 if signal.gains is None else signal.gains[stretch, 0]
        stretched = (gain - 1) * (posterior @ levels_of(fit.model)[0] - fit.model.middle[0])
        values = values - (of_frames(signal.baseline[cells, 0]) + stretched[rows]) * decoder.spacing
    if series.cut is not None:
        values = np.where(of_frames(series.cut[cells]), np.nan, values)
    states, probability = posterior.argmax(1).astype(np.int8).take(rows), posterior.take(rows, 0)
    gaps = np.flatnonzero(~np.isfinite(values))
    states[gaps], probability[gaps] = -1, np.nan
    jumps = path.jumps * (size - gaps.size) / (max(signal.seen, 1) * width)
    return Piece(frames.numbers[span.recording], span.start, values, states, probability, jumps)


def _rows(fit: Fit, posterior: Array, means: Array, width: int) -> Array:
    """For each frame, that of the `posterior` before its cell, or after it.

    The cell's mean says where in it a blurred jump lies.
    """
    rows = np.repeat(np.arange(1, len(posterior)), width)
    if fit.model.response[1] >= 1 / 2:
        height = posterior @ levels_of(fit.model)[0]
        late = np.nan_to_num((height[1:] - means) / np.diff(height))
        rows -= ((np.arange(width)[:, None] + 1 / 2) / width <= late).T.ravel()
    return rows
