"""The path of a network, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.chunks import Span
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.dwells import Piece
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.instrument import levels_of
from spectralrate_xp.results.network import Network
from spectralrate_xp.selection.grid import read_series, views_in
from spectralrate_xp.selection.search import extended

_MARGIN = 2**13
"""Cells beyond each end of a chunk. The path forgets an end long before that."""


def pieces(frames: Frames, network: Network) -> Iterator[Piece]:
    grid, width = network.grid, network.grid.width
    plan = chunks.plan(frames.lengths, frames.channels * network.states, 0, width)
    for spans in chunks.watched(plan, len(plan)):
        first, last = spans[0], spans[-1]
        low = frames.origins[first.recording] + max(first.start - _MARGIN * width, 0)
        high = min(last.stop + _MARGIN * width, frames.lengths[last.recording])
        with frames.working():
            series = read_series(
                frames, grid, np.array([[low, frames.origins[last.recording] + high]])
            )
            moving = network.moving and bool(np.isfinite(series.values).any())
            fit = extended(network.model, series, network.hopping, moving, learn=False)
            found = [_piece(frames, network, fit, k, span) for k, span in enumerate(spans)]
        yield from found


def _piece(frames: Frames, network: Network, fit: Fit, stretch: int, span: Span) -> Piece:
    grid, signal, series = network.grid, fit.signal, fit.signal.series
    cells = slice(*series.ends[stretch : stretch + 2])
    after = fit.posterior[cells]
    before = np.concatenate([fit.steps.opening[stretch : stretch + 1], after[:-1]])
    levels = levels_of(fit.model)[0]
    since = np.arange(span.start, span.stop) + frames.origins[span.recording]
    cell, place = np.divmod(since - series.first[cells.start], grid.width)
    late = _after_the_jump(fit, signal.values[cells, 0], before @ levels, after @ levels)
    probability = np.where(
        ((place + 1 / 2) / grid.width > late[cell])[:, None], after[cell], before[cell]
    )
    values = frames.stretch(span.recording, span.start, span.stop, views_in(grid)[0].observable)
    if signal.baseline is not None:
        gain = 1.0 if signal.gains is None else signal.gains[stretch, 0]
        stretched = (gain - 1) * (probability @ levels - fit.model.middle[0])
        values = values - (signal.baseline[cells, 0][cell] + stretched) * grid.spacing[0]
    seen = np.isfinite(values)
    states = np.where(seen, probability.argmax(1), -1).astype(np.int8)
    probability[~seen] = np.nan
    jumps = (
        fit.jumps_and_times[0].sum() * np.count_nonzero(seen) / (max(signal.seen, 1) * grid.width)
    )
    return Piece(frames.numbers[span.recording], span.start, values, states, probability, jumps)


def _after_the_jump(fit: Fit, values: Array, before: Array, after: Array) -> Array:
    """How far into each cell its jump lies, if it has one: the mean tells, where it is a blur."""
    if fit.model.response[1] < 1 / 2:
        return np.zeros(values.size)
    return np.nan_to_num((after - values) / (after - before)).clip(0, 1)
