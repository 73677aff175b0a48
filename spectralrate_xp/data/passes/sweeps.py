"""The sweep over every frame: at once in memory, or else in chunks, here or through Dask."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, Binned, Chain, Passage, Pieces, backend_named
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_xp.data.chain_model import ChainModel
from spectralrate_xp.data.passes import chunks, jobs
from spectralrate_xp.data.passes.binning import Binning, bin_signal
from spectralrate_xp.data.passes.chunks import Span
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.whitening import whitened

_CHUNKS_AT_ONCE = 8
"""A chunk's answer is as long as the chunk, so Dask must not gather many."""


class Swept(NamedTuple):
    """Frames of one recording, on the host."""

    recording: int
    start: int
    signal: Array
    """Corrected; NaN in a gap."""
    forward: Array
    backward: Array


def model_bins(
    signal: Array, lengths: list[int], model: ChainModel, backend: Backend, from_host: bool
) -> Binned:
    left = whitened(clip(signal, *model.limits), lengths, model.coefficients)
    binning = Binning(Observable(), model.edges, (-np.inf, np.inf), False)
    return bin_signal(left, binning, backend, from_host)[0]


def within_bounds(signal: Array, bounds: tuple[float, float]) -> Array:
    return namespace(signal).where((signal >= bounds[0]) & (signal < bounds[1]), signal, np.nan)


def chain_beside(model: ChainModel, binned: Binned) -> Chain:
    return Chain(*(like(part, binned.index, widest(binned.index)) for part in model.chain))


def sweep(frames: Frames, binning: Binning, model: ChainModel) -> Iterator[Swept]:
    """Every frame, in order. `binning` gives the observable, its bounds and its corrections."""
    if frames.resident:
        lengths, backend = frames.lengths.tolist(), frames.backend
        with frames.working():
            signal = within_bounds(frames.signal(binning), binning.bounds)
            binned = model_bins(signal, lengths, model, backend, frames.on_host)
            both = backend.sweep(binned, chain_beside(model, binned), frames.origins)
        spans = [Span(k, 0, length, length) for k, length in enumerate(lengths)]
        yield from _apart(spans, [frames.own_backend.to_host(signal), *map(backend.to_host, both)])
        return
    plan = chunks.plan(frames.lengths, frames.channels, 0, 1)
    # Only a chunk's first span can begin within a recording. It reads back for the prediction.
    earlier = [min(len(model.coefficients), spans[0].start) for spans in plan]
    read = [
        [spans[0]._replace(start=spans[0].start - back), *spans[1:]]
        for spans, back in zip(plan, earlier, strict=True)
    ]
    whole = Pieces.whole(frames.lengths)
    work = [
        _Job(frames.chunk(spans, whole, binning), model, back, own[0].start == 0)
        for spans, own, back in zip(read, plan, earlier, strict=True)
    ]
    found = list(chunks.run([job.passage for job in work], read, frames.recordings))
    passages = Passage(*(np.concatenate(part) for part in zip(*found, strict=True)))
    start = model.populations
    ends = backend_named("numpy").borders(passages, start, np.full(start.size, 1 / start.size))
    again = [
        functools.partial(job.sweep, ends=pair) for job, *pair in zip(work, *ends, strict=True)
    ]
    answers = chunks.run(again, read, frames.recordings, _CHUNKS_AT_ONCE)
    for spans, arrays in zip(plan, answers, strict=True):
        yield from _apart(spans, arrays)


def _apart(spans: list[Span], arrays: list[Array]) -> Iterator[Swept]:
    line = 0
    for recording, start, stop, _ in spans:
        own = (np.asarray(array[line : line + stop - start], np.float64) for array in arrays)
        yield Swept(recording, start, *own)
        line += stop - start


class _Job(NamedTuple):
    chunk: jobs.Chunk
    model: ChainModel
    earlier: int
    """How many of the first frames belong to the chunk before."""
    opens: bool
    """Whether its first frame opens a recording."""

    def _inputs(self, parts: list[Any]) -> tuple[Array, Binned, Chain, Array]:
        chunk, binning = self.chunk, self.chunk.binning
        assert binning is not None
        signal = within_bounds(chunk.signal(parts, binning.observable), binning.bounds)
        binned = model_bins(signal, chunk.lengths, self.model, chunk.backend, True)
        binned = Binned(binned.index[self.earlier :])
        opens = np.cumsum(chunk.lengths)[:-1] - self.earlier
        opens = np.append(0, opens) if self.opens else opens
        return signal[self.earlier :], binned, chain_beside(self.model, binned), opens

    def passage(self, parts: list[Any]) -> list[Array]:
        backend = self.chunk.backend
        return [backend.to_host(part) for part in backend.passage(*self._inputs(parts)[1:])]

    def sweep(self, parts: list[Any], ends: list[Array]) -> list[Array]:
        backend, (signal, binned, chain, opens) = self.chunk.backend, self._inputs(parts)
        before, after = (like(end, chain.start) for end in ends)
        return [signal, *map(backend.to_host, backend.sweep(binned, chain, opens, (before, after)))]
