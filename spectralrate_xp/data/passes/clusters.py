"""Frames as their nearest k-means centre, and the sums that are taken over those labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectralrate_backends import Array, Pieces, backend_for
from spectralrate_backends.portable import clip, is_dask, is_foreign, like, namespace, widest
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.frames import RESIDENT_VALUES, Frames
from spectralrate_xp.data.passes.jobs import Chunk
from spectralrate_xp.data.passes.slow_features import (
    ROWS,
    Folds,
    Projection,
    frames_of,
    sample_of,
    slow_projection,
)
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.traces import Period, as_float

_MOST, _EACH_DIMENSION = 80, 20
_FRAMES_EACH = 8
"""Times the square of the clusters: the frames that their count matrix needs."""
_ROUNDS = 8
_NEGLIGIBLE = 40.0
"""A log weight. Much smaller ones would be subnormal numbers, which are slow."""
_SAMPLE = 2**14
_ROWS, _CACHED = 2**15, 2**11
"""Frames whose distances to all the centres are held at once: on a device, and in a CPU's cache."""


@dataclass(frozen=True, eq=False)
class Clusters:
    projection: Projection
    centres: Array
    width: float
    """The mean square distance from a frame to its centre, in each dimension."""

    def smoothed(self, frames: Array, table: Array) -> Array:
        """A `table` of values at the centres, interpolated by Gaussian kernels; NaN in a gap."""
        (points, seen), xp = self.projection.of(frames), namespace(frames)
        return xp.where(seen[:, None], self.smoothed_at(points, table), xp.nan)

    def smoothed_at(self, points: Array, table: Array) -> Array:
        xp, near = namespace(points), _nearness(points, self.centres) / self.width
        weights = xp.exp(clip(near - xp.max(near, axis=1, keepdims=True), -_NEGLIGIBLE))
        return weights @ like(table, weights) / xp.sum(weights, axis=1, keepdims=True)

    def along(self, recording: Array, table: Array) -> Array:
        """`smoothed`, a chunk at a time. A Dask array stays lazy."""
        size = recording.shape[0]
        rows = max(min(chunks.CHUNK_VALUES // len(self.projection.used), _ROWS), 1)
        if not size:
            return np.empty((0, table.shape[1]))
        if is_dask(recording):
            whole = recording.reshape(size, -1).rechunk({1: -1})
            shape = whole.chunks[0], table.shape[1:]
            each = functools.partial(self.along, table=table)
            return whole.map_blocks(each, chunks=shape, meta=as_float(whole._meta))
        backend = backend_for(recording)
        with backend.arithmetic(recording):
            parts = (part(recording, start, start + rows) for start in range(0, size, rows))
            read = (own if is_foreign(own) else np.asarray(own) for own in parts)
            found = [self.smoothed(chunks.joined([own]), table) for own in read]
            return namespace(found[0]).concat(found)


def _nearness(points: Array, centres: Array) -> Array:
    """Half the squared distance to each centre, negative, and less that to the origin."""
    return points @ like(centres.T, points) - like(np.sum(centres**2, axis=1) / 2, points)


def _nearest(points: Array, centres: Array) -> Array:
    xp, size = namespace(points), points.shape[0]
    step = _CACHED if xp is np else _ROWS
    rows = (points[k : min(k + step, size), :] for k in range(0, size, step))
    return xp.concat([xp.argmax(_nearness(each, centres), axis=1) for each in rows])


def k_means(folds: Folds, points: Array) -> Clusters:
    """By Lloyd's algorithm on a sample, from the start of k-means++."""
    points = points[~np.isnan(points[:, 0])]
    points = points[:: max(len(points) // _SAMPLE, 1)].astype(float)
    if not len(points):
        raise NoRateError("too few transitions: nearly every frame has a gap in some feature")
    most = min(
        _MOST, _EACH_DIMENSION * points.shape[1], max((folds.total / _FRAMES_EACH) ** 0.5, 6)
    )
    # The start is the same on every run, so the answer needs no seed.
    random, chosen, squares = np.random.default_rng(0), [0], np.full(len(points), np.inf)
    while len(chosen) < int(most):
        squares = np.minimum(squares, (points - points[chosen[-1]]) ** 2 @ np.ones(points.shape[1]))
        if not squares.any():
            break
        chosen.append(int(np.searchsorted(np.cumsum(squares), random.random() * squares.sum())))
    centres = points[chosen]
    for _ in range(_ROUNDS):
        nearest = _nearest(points, centres)
        sums = np.array([np.bincount(nearest, own) for own in (*points.T, None)])
        centres = (sums[:-1, sums[-1] > 0] / sums[-1, sums[-1] > 0]).T
    width = np.mean((points - centres[_nearest(points, centres)]) ** 2)
    return Clusters(folds.projection, centres, max(float(width), 1e-6))


Job = Callable[[Array, Pieces, int], Array]
"""From labels, their pieces and the number of blocks, to sums (blocks, ...) on the host."""


class Labels:
    """Of all the frames. They are kept on their device if they fit, and else made at each pass."""

    def __init__(self, frames: Frames, periods: tuple[Period, ...]) -> None:
        self.frames = frames.in_chunks() if frames.on_host else frames
        self.sample = sample_of(frames)
        folds = slow_projection(frames, self.sample, periods)
        self.points = folds.of(
            *self.sample[::-1], lambda x, seen: np.where(seen[:, None], x, np.nan)
        )
        """The sample's slow combinations."""
        self.clusters = k_means(folds, self.points)
        self.size = len(self.clusters.centres)
        self.label = functools.partial(_labels, folds=folds, centres=self.clusters.centres)
        self.kept = None
        if frames.total <= RESIDENT_VALUES and not frames.distributed:
            whole = Pieces.whole(frames.lengths)
            parts = [own for _, own in frames.chunked(self.label, whole, 0, ROWS)]
            self.kept = namespace(parts[0]).concat(parts)

    def summed(self, job: Job, pieces: Pieces, reach: int) -> Array:
        blocks = int(pieces.block[-1]) + 1
        if self.kept is not None:
            return job(self.kept, pieces, blocks)
        each = functools.partial(_of_chunk, label=self.label, job=job, blocks=blocks)
        return sum(sums for _, sums in self.frames.chunked(each, pieces, reach, ROWS))

    def counts(self, pieces: Pieces, lags: Sequence[int]) -> Array:
        """(blocks, lags, clusters, clusters)."""
        job = functools.partial(_counts, lags=list(lags), size=self.size)
        return self.summed(job, pieces, max(lags))

    def triples(self, pieces: Pieces, table: Array, lag: int) -> Array:
        """(blocks, n, n, n): the sums of products of `table`'s columns at three times."""
        return self.summed(functools.partial(_triples, table=table, lag=lag), pieces, 2 * lag)


def _labels(parts: list[Any], chunk: Chunk, folds: Folds, centres: Array) -> Array:
    """-1 in a gap."""
    frames = frames_of(parts, chunk)
    with backend_for(frames).arithmetic(frames):
        xp = namespace(frames)
        return folds.of(
            frames, chunk.places(), lambda x, seen: xp.where(seen, _nearest(x, centres), -1)
        )


def _of_chunk(
    parts: list[Any], chunk: Chunk, label: Callable[..., Array], job: Job, blocks: int
) -> Array:
    pieces = chunk.pieces.take(chunk.rows >= 0)
    return job(label(parts, chunk), pieces, blocks) if pieces.start.size else 0


def _counts(labels: Array, pieces: Pieces, blocks: int, lags: list[int], size: int) -> Array:
    backend = backend_for(labels)
    with backend.arithmetic(labels):
        binned = backend.adopt_bins(labels, size)[0]
        counts = backend.count_pairs(binned, pieces, lags, size, blocks)
        return np.ascontiguousarray(backend.to_host(counts), float)


def _triples(labels: Array, pieces: Pieces, blocks: int, table: Array, lag: int) -> Array:
    xp, backend, size = namespace(labels), backend_for(labels), table.shape[1]
    sums, stop = np.zeros((blocks, size, size, size)), np.minimum(pieces.stop, pieces.end - 2 * lag)
    pieces = pieces._replace(stop=np.maximum(stop, pieces.start))
    with backend.arithmetic(labels):
        rows = like(np.vstack([np.zeros(size), table]), labels, widest(labels))
        for block in np.unique(pieces.block[pieces.stop > pieces.start]).tolist():
            at = pieces.take(pieces.block == block).tiles(1)[0].start
            first, middle, last = (
                xp.take(rows, xp.take(labels, like(at + k * lag, labels)) + 1, axis=0)
                for k in range(3)
            )
            outer = xp.reshape(first[:, :, None] * middle[:, None, :], (at.size, -1))
            sums[block] = np.reshape(backend.to_host(outer.mT @ last), sums.shape[1:])
    return sums
