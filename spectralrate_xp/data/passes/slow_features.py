"""The slow linear combinations of many features, by time-lagged independent component analysis.

The correlation is summed over lags that double, so no lag is chosen (Lorpaiboon et al., 2020).
Among many features chance makes some combination look slow in the frames that chose it. So each
fold of the frames is projected on what the other folds chose, which is called cross-fitting.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from spectralrate_backends import Array, Pieces, backend_for
from spectralrate_backends.portable import clip, is_foreign, like, namespace, widest
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.jobs import Chunk
from spectralrate_xp.data.projection import features
from spectralrate_xp.data.traces import Period

ROWS = 2**11
"""The fewest frames in a chunk, however many features they have."""
_SAMPLE, _SAMPLE_VALUES = 2**15, 2**25
_WILD = 12.0
"""In standard deviations, at which a feature is clipped."""
_MOST_KEPT = 12
_KEPT = 0.05
"""Of the slowest combination's summed correlation."""
_FEWEST_CELLS, _MOST_LEVELS, _PART = 200, 13, 2**14
_FOLDS, _STRETCHES = 4, 16
"""The stretches of time take the folds in turn."""
_FRAMES_EACH = 10
"""For each combination that is searched. With fewer, chance would outdo a real process."""
_ROUNDING = 1e-5
"""Of the largest variance: what 32-bit floats leave of a combination that is constant."""
_WIDE = 256
"""Features. From here on the matrices cost more than the frames, and are in 32-bit floats."""


class Sample(NamedTuple):
    """Scattered frames, on the host."""

    at: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Projection:
    periods: tuple[Period, ...]
    used: Array
    """Of the features, with a cosine and a sine for each angle: those that vary."""
    middle: Array
    scale: Array
    weights: Array
    """(used, combinations). The slower a combination is, the wider it is spread."""
    searched: int = 0
    """How many principal components the combinations are of, if not of all."""

    def standardised(self, frames: Array) -> tuple[Array, Array]:
        """The used features, with 0 in a gap; and which frames are none."""
        xp, columns = namespace(frames), _columns(frames, self.periods)
        if self.used.size < columns.shape[1]:
            used = like(self.used, columns, widest(columns, "signed integer"))
            columns = xp.take(columns, used, axis=1)
        columns = (columns - like(self.middle, columns)) * like(1 / self.scale, columns)
        seen = xp.isfinite(columns @ like(np.ones(self.used.size), columns))
        if not backend_for(seen).is_known(seen):
            return clip(xp.where(seen[:, None], columns, 0.0), -_WILD, _WILD), seen
        # The usual frames need neither cure, which saves two passes over them.
        if not bool(xp.all(seen)):
            if bool(xp.any(xp.isinf(columns))):
                raise InputError("the features hold infinities; replace them with NaN, a gap")
            columns = xp.where(seen[:, None], columns, 0.0)
        # On a device, the wait for an answer costs more than the clip.
        wild = is_foreign(columns) or columns.max() > _WILD or columns.min() < -_WILD
        return clip(columns, -_WILD, _WILD) if wild else columns, seen

    def of(self, frames: Array) -> tuple[Array, Array]:
        columns, seen = self.standardised(frames)
        return columns @ like(self.weights, columns), seen


def _columns(frames: Array, periods: tuple[Period, ...]) -> Array:
    columns = namespace(frames).reshape(frames, (frames.shape[0], -1))
    return features(columns, periods) if any(periods) else columns


def frames_of(parts: list[Any], chunk: Chunk) -> Array:
    """A chunk's frames, in the library that works on them."""
    frames = chunks.joined(parts)
    return frames if is_foreign(frames) else chunk.backend.from_host(frames)


def sample_of(frames: Frames) -> Sample:
    at = scattered(frames.total, min(_SAMPLE, _SAMPLE_VALUES // frames.channels))
    values = frames.own_backend.to_host(frames.sample(None, at))
    return Sample(at, np.reshape(values, (at.size, -1)))


class Folds(NamedTuple):
    projection: Projection
    """From all the frames, for new ones."""
    weights: Array
    """(folds, used, combinations): from the other folds, and turned to match the projection's."""
    total: int

    def of(self, frames: Array, at: Array, then: Callable[[Array, Array], Array]) -> Array:
        """`then` of what `Projection.of` gives, for frames at these rising places on the line."""
        weights = like(self.weights, frames, widest(frames) if self.projection.periods else None)

        def of(part: tuple[int, slice]) -> Array:
            columns, seen = self.projection.standardised(frames[part[1], ...])
            return then(columns @ weights[part[0], ...], seen)

        parts = backend_for(frames).each(of, _folds(at, self.total), math.prod(frames.shape))
        return namespace(frames).concat(parts)


def _folds(at: Array, total: int) -> list[tuple[int, slice]]:
    """Each part's fold and rows. A part is short enough to stay in the cache."""
    ends = np.searchsorted(at, -(np.arange(_STRETCHES + 1) * -total // _STRETCHES)).tolist()
    return [
        (k % _FOLDS, slice(start, min(start + _PART, ends[k + 1])))
        for k in range(_STRETCHES)
        for start in range(ends[k], ends[k + 1], _PART)
    ]


def slow_projection(frames: Frames, sample: Sample, periods: tuple[Period, ...]) -> Folds:
    plain = _scaling(_columns(sample.values, periods), periods)
    longest = min(frames.typical_length / 4, frames.total / _FEWEST_CELLS)
    levels = int(np.clip(np.log2(max(longest, 1)) + 1, 1, _MOST_LEVELS))
    job = functools.partial(_products, projection=plain, levels=levels, total=frames.total)
    size = plain.used.size + 1
    sums = np.zeros((_FOLDS, 2, size, size), float if size < _WIDE else np.float32)
    for _, each in frames.chunked(job, Pieces.whole(frames.lengths), 0, ROWS):
        for fold, *own in each:
            sums[fold, 0] += own[0]
            sums[fold, 1] += own[1]
    whole = sums.sum(0, dtype=float)
    if not whole[:, -1, -1].min() > 0:
        raise NoRateError("too few transitions: no two neighbouring frames are free of gaps")
    still, lagged = _covariances(whole)
    most = max(int(whole[0, -1, -1]) // _FRAMES_EACH, 1)
    whiten = _whitener(still, np.diag(lagged), most)
    weights = _spread(still, *_slowest(np.array([still, lagged]), whiten))
    each, follows = np.empty((_FOLDS, *weights.shape)), still @ weights
    for fold, own in enumerate(sums):
        axes = _slowest(_covariances(whole - own), whiten)[1]
        each[fold] = axes @ np.linalg.solve(axes.T @ still @ axes, axes.T @ follows)
    searched = most * (whiten.shape[1] == most < plain.used.size)
    return Folds(dataclasses.replace(plain, weights=weights, searched=searched), each, frames.total)


def _scaling(columns: Array, periods: tuple[Period, ...]) -> Projection:
    seen = np.isfinite(columns)
    count = np.maximum(seen.sum(0), 1)
    middle = np.sum(columns, axis=0, where=seen, dtype=float) / count
    scale = np.sqrt(np.sum((columns - middle) ** 2, axis=0, where=seen) / count)
    used = np.flatnonzero(scale > 4 * np.finfo(columns.dtype).eps * np.abs(middle))
    if not seen.any():
        raise InputError("every value is NaN, which marks a gap; check the columns")
    if not used.size:
        raise NoRateError("constant signal: no feature varies; check the columns")
    return Projection(periods, used, middle[used], scale[used], np.empty(0))


def _products(
    parts: list[Any], chunk: Chunk, projection: Projection, levels: int, total: int
) -> list[tuple[int, Array, Array]]:
    """For each fold: at lag 0, and summed over the levels. The last feature is 1."""
    frames = frames_of(parts, chunk)
    xp, backend = namespace(frames), backend_for(frames)
    recording = np.repeat(np.arange(len(chunk.lengths)), chunk.lengths)

    def of(part: tuple[int, slice]) -> tuple[int, Array, Array]:
        fold, rows = part
        columns, seen = projection.standardised(frames[rows, ...])
        cells = xp.concat([columns, xp.astype(seen, columns.dtype)[:, None]], axis=1)
        pairs = enumerate(neighbours(cells, levels, recording[rows]))
        if cells.shape[1] < _WIDE:
            lagged = sum(early.mT @ late / 2**level for level, (early, late) in pairs)
        else:
            both = zip(*((early / 2**level, late) for level, (early, late) in pairs), strict=True)
            lagged = xp.concat(next(both)).mT @ xp.concat(next(both))
        sums = backend.to_host(xp.stack([cells.mT @ cells, lagged]))
        return fold, sums[0], sums[1]

    with backend.arithmetic(frames):
        return backend.each(of, _folds(chunk.places(), total), math.prod(frames.shape))


def neighbours(cells: Array, levels: int, recording: Array = ()) -> Iterator[tuple[Array, Array]]:
    """Each sum of 1, 2, 4... frames, and the next. Given each frame's `recording`, within those."""
    first = last = np.asarray(recording)
    for _ in range(levels):
        size = cells.shape[0]
        early, even = cells[: max(size - 1, 0), :], size - size % 2
        if not (within := first[:-1] == last[1:]).all():
            early = early * like(within[:, None], cells)
        yield early, cells[min(size, 1) :, :]
        cells = cells[0:even:2, :] + cells[min(size, 1) : size : 2, :]
        first, last = first[0:even:2], last[1:even:2]


def _covariances(sums: Array) -> Array:
    both = (sums + sums.mT) / (2 * np.maximum(sums[:, -1:, -1:], 1))
    return both[:, :-1, :-1] - both[:, -1, :-1, None] * both[:, -1, None, :-1]


def _narrowed(matrix: Array) -> Array:
    return matrix if len(matrix) < _WIDE else matrix.astype(np.float32)


def _whitener(still: Array, slowness: Array, most: int) -> Array:
    """For at most so many principal components."""
    # A feature that is slow by itself must not be lost among many that are not.
    scale = np.maximum(slowness, _KEPT) if len(still) > most else np.ones(len(still))
    variances, axes = scipy.linalg.eigh(_narrowed(still * scale * scale[:, None]), driver="evd")
    kept = np.flatnonzero(variances > _ROUNDING * max(variances[-1], _ROUNDING))[-most:]
    if not kept.size:
        raise NoRateError("constant signal: no feature varies outside the gaps; check the columns")
    return scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])


def _slowest(covariances: Array, whiten: Array) -> tuple[Array, Array]:
    """The summed correlations and their combinations, from the slowest."""
    whiten = _narrowed(whiten)
    (still, lagged), size = whiten.T @ covariances.astype(whiten.dtype) @ whiten, whiten.shape[1]
    # A combination may vary in one fold alone.
    still[np.diag_indices(size)] += _KEPT
    wanted = max(size - _MOST_KEPT, 0), size - 1
    values, vectors = scipy.linalg.eigh(lagged, still, subset_by_index=wanted)
    return values[::-1], np.asarray(whiten @ vectors[:, ::-1], float)


def _spread(still: Array, values: Array, vectors: Array) -> Array:
    """The slower a combination is, the wider. Each rises with the feature that it follows best."""
    follows = still @ vectors
    signs = np.sign(follows[np.abs(follows).argmax(0), np.arange(values.size)])
    shares = np.append(1.0, values[1:] / max(values[0], 1e-9))
    return (vectors * signs * np.sqrt(np.abs(shares)))[:, shares > _KEPT]
