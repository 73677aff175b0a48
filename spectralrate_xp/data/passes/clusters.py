"""Clusters of the frames, by k-means in their slow combinations."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import clip, is_dask, is_foreign, like, namespace
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.slow_features import Folds, Projection
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.traces import as_float

_MOST, _EACH_DIMENSION = 80, 20
_FRAMES_EACH = 8
"""Times the square of the clusters: the frames that their count matrix needs."""
_ROUNDS = 8
_NEGLIGIBLE = 40.0
"""A log weight. Much smaller ones would be subnormal numbers, which are slow."""
_SAMPLE = 2**14
_ROWS, _CACHED = 2**15, 2**11
"""Frames whose distances to all the centres are held at once: at most, and in a CPU's cache."""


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
    centres = like(centres, points)
    return points @ centres.mT - namespace(points).sum(centres**2, axis=1) / 2


def nearest_centre(points: Array, centres: Array) -> Array:
    """The number of each point's nearest centre; of equal centres, the first."""
    xp, size = namespace(points), points.shape[0]
    if xp is not np:
        return xp.argmax(_nearness(points, centres), axis=1)
    rows = (points[k : k + _CACHED] for k in range(0, size, _CACHED))
    return np.concatenate([_nearness(each, centres).argmax(1) for each in rows])


def k_means(folds: Folds, points: Array) -> Clusters:
    """By Lloyd's algorithm on a sample, from the start of k-means++."""
    points = points[~np.isnan(points[:, 0])]
    points = points[:: max(len(points) // _SAMPLE, 1)].astype(float)
    if not len(points):
        raise NoRateError("too few transitions: nearly every frame has a gap in some feature")
    most = min(
        _MOST, _EACH_DIMENSION * points.shape[1], max((folds.layout.total / _FRAMES_EACH) ** 0.5, 6)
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
        nearest = nearest_centre(points, centres)
        sums = np.array([np.bincount(nearest, own) for own in (*points.T, None)])
        centres = (sums[:-1, sums[-1] > 0] / sums[-1, sums[-1] > 0]).T
    width = np.mean((points - centres[nearest_centre(points, centres)]) ** 2)
    return Clusters(folds.projection, centres, max(float(width), 1e-6))
