"""Frames as the number of their nearest cluster, and the sums that are taken over those labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Binned, Pieces
from spectralrate_backends.portable import device, like, namespace, widest
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.clusters import k_means, nearest_centre
from spectralrate_xp.data.passes.feature_parts import FEWEST_ROWS, Layout, Part, Parts
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.jobs import Chunk
from spectralrate_xp.data.passes.slow_features import (
    Scaling,
    sample_of,
    slow_projection,
    standardised,
    used_features,
)
from spectralrate_xp.data.traces import Period

KEPT_FRAMES = 2**27
"""The most labels, of a byte each, that are kept on the host."""

Job = Callable[[Binned, Pieces, int], Array]
"""From labels, their pieces and the number of blocks, to sums (blocks, ...) on the host."""


class _Labeller(NamedTuple):
    """The weights and the centres may be padded, with zeros and with copies of the first."""

    layout: Layout
    scaling: Scaling
    periods: tuple[Period, ...]
    weights: Array
    """(folds, used, combinations)."""
    centres: Array

    def of_part(self, frames: Array, part: Part) -> Array:
        arrays = frames, self.scaling, self.weights[part.fold], self.centres
        return self.layout.backend.on_part(_labels, *arrays, periods=self.periods)

    def joined(self, labels: Iterable[Array], parts: Sequence[Part]) -> Binned:
        backend, lengths = self.layout.backend, [part.stop - part.start for part in parts]
        line = backend.joined([*labels], lengths, backend.padded_length(sum(lengths), "frames"))
        return backend.adopt_bins(line, len(self.centres))[0]


def _labels(
    frames: Array, scaling: Scaling, weights: Array, centres: Array, periods: tuple[Period, ...]
) -> Array:
    """-1 in a gap."""
    columns, seen = standardised(used_features(frames, scaling, periods), scaling)
    xp, points = namespace(columns), columns @ like(weights, columns)
    return xp.where(seen, xp.astype(nearest_centre(points, centres), xp.int8), -1)


class Labels:
    """Of all the frames. They are kept on the backend if they fit, and else made at each pass."""

    def __init__(self, frames: Frames, periods: tuple[Period, ...]) -> None:
        if not frames.on_host and frames.backend.is_quicker_from_host(frames.recordings):
            frames = frames.from_host()
        self.frames = frames.in_chunks() if frames.on_host else frames
        self.sample, parts, backend = sample_of(frames), Parts(frames), frames.backend
        with backend.double_precision():
            folds = slow_projection(parts, self.sample, periods)
            self.points = folds.of_sample(self.sample)
            """The sample's slow combinations."""
            self.clusters = k_means(folds, self.points)
            self.size, dimensions = self.clusters.centres.shape
            more = 0, backend.padded_length(dimensions, "combinations") - dimensions
            rows = np.arange(backend.padded_length(self.size, "clusters"))
            self._labeller = labeller = _Labeller(
                parts.layout,
                folds.projection.scaling,
                periods,
                np.pad(folds.weights, ((0, 0), (0, 0), more)),
                np.pad(self.clusters.centres, ((0, 0), more))[np.where(rows < self.size, rows, 0)],
            )
            self._kept = None
            room = max(KEPT_FRAMES, backend.spare_bytes() // 16)
            if not frames.on_host or (frames.total <= room and not frames.distributed):
                self._kept = labeller.joined(parts.each(labeller.of_part), parts.parts)

    def _summed(self, job: Job, pieces: Pieces, reach: int) -> Array:
        blocks = int(pieces.block[-1]) + 1
        if self._kept is not None:
            with self.frames.backend.double_precision():
                return job(self._kept, pieces, blocks)
        each = functools.partial(_of_chunk, labeller=self._labeller, job=job, blocks=blocks)
        return sum(sums for _, sums in self.frames.chunked(each, pieces, reach, FEWEST_ROWS))

    def counts(self, pieces: Pieces, lags: Sequence[int]) -> Array:
        """(blocks, lags, clusters, clusters)."""
        more = self.frames.backend.padded_length(len(lags), f"lags from {lags[0]}") - len(lags)
        job = functools.partial(_counts, lags=[*lags, *[0] * more], labeller=self._labeller)
        counts = self._summed(job, pieces, max(lags))
        return np.ascontiguousarray(counts[:, : len(lags), : self.size, : self.size], float)

    def triples(self, pieces: Pieces, table: Array, lag: int) -> Array:
        """(blocks, n, n, n): the sums of products of `table`'s columns at three times."""
        table = np.pad(table, ((0, len(self._labeller.centres) + 1 - self.size), (0, 0)))
        job = functools.partial(_triples, table=table, lag=lag, layout=self._labeller.layout)
        return self._summed(job, pieces, 2 * lag)


def _of_chunk(read: list[Any], chunk: Chunk, labeller: _Labeller, job: Job, blocks: int) -> Array:
    pieces, layout = chunk.pieces.take(chunk.rows >= 0), labeller.layout
    if not pieces.start.size:
        return 0
    parts = layout.parts(chunk.origin, chunk.origin + sum(chunk.lengths))
    labels = layout.each(labeller.of_part, parts, chunks.joined(read), chunk.origin)
    with layout.backend.arithmetic(), layout.backend.double_precision():
        return job(labeller.joined(labels, parts), pieces, blocks)


def _counts(
    labels: Binned, pieces: Pieces, blocks: int, lags: list[int], labeller: _Labeller
) -> Array:
    backend = labeller.layout.backend
    return backend.to_host(backend.count_pairs(labels, pieces, lags, len(labeller.centres), blocks))


def _triples(
    labels: Binned, pieces: Pieces, blocks: int, table: Array, lag: int, layout: Layout
) -> Array:
    """`table` has a row of zeros for the gaps."""
    backend, gap, size = layout.backend, len(table) - 1, table.shape[1]
    sums, stop = np.zeros((blocks, size, size, size)), np.minimum(pieces.stop, pieces.end - 2 * lag)
    pieces = pieces._replace(stop=np.maximum(stop, pieces.start))
    edges = like(
        pieces.table()[:, 1:3].ravel(), labels.index, widest(labels.index, "signed integer")
    )
    table, step = like(table, labels.index, widest(labels.index)), layout.padded or layout.size
    for block in np.unique(pieces.block[pieces.stop > pieces.start]).tolist():
        own = pieces.take((pieces.block == block) & (pieces.stop > pieces.start))
        unbroken = np.array_equal(own.start[1:], own.stop[:-1]) and not layout.padded
        found = []
        for start in range(own.start[0], own.stop[-1], step):
            end = min(start + step, int(own.stop[-1]))
            times = [
                backend.rows(labels.index, start + k, end + k, layout.padded or end - start, gap)
                for k in (0, lag, 2 * lag)
            ]
            owned = None if unbroken else (edges, start)
            found.append(backend.on_part(_triple_sums, *times, table, owned))
        sums[block] = np.reshape(sum(map(backend.to_host, found)), sums.shape[1:])
    return sums


def _triple_sums(
    first: Array, middle: Array, last: Array, table: Array, owned: tuple[Array, int] | None
) -> Array:
    """(n², n). `owned` has each piece's start and stop, and the place of the first frame."""
    xp, rows = namespace(table), first.shape[0]
    if owned is not None:
        edges, start = owned
        at = start + xp.arange(rows, dtype=edges.dtype, device=device(edges))
        inside = xp.searchsorted(edges, at, side="right") % 2 == 1
        first = xp.where(inside, first, table.shape[0] - 1)
    first, middle, last = (xp.take(table, labels, axis=0) for labels in (first, middle, last))
    return xp.reshape(first[:, :, None] * middle[:, None, :], (rows, -1)).mT @ last
