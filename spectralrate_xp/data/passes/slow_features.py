"""The slow linear combinations of many features, by time-lagged independent component analysis.

The correlation is summed over lags that double, so no lag is chosen (Lorpaiboon et al., 2020).
Among many features chance makes some combination look slow in the frames that chose it. So each
fold of the frames is projected on what the other folds chose, which is called cross-fitting.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import device, is_foreign, like, namespace, widest
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.feature_parts import FOLDS, Layout, Part, Parts
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import features
from spectralrate_xp.data.traces import Period

_SAMPLE, _SAMPLE_VALUES = 2**15, 2**25
_WILD = 12.0
"""In standard deviations, at which a feature is clipped."""
_MOST_KEPT = 12
_KEPT = 0.05
"""Of the slowest combination's summed correlation."""
_FEWEST_CELLS, _MOST_LEVELS = 200, 13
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

    @property
    def scaling(self) -> Scaling:
        return Scaling(self.used, self.middle, 1 / self.scale)

    def standardised(self, frames: Array) -> tuple[Array, Array]:
        """The used features, with 0 in a gap; and which frames are none."""
        columns = used_features(frames, self.scaling, self.periods)
        scaled, seen = standardised(columns, self.scaling)
        infinite = _has_infinity(columns, seen)
        if backend_for(seen).is_known(infinite) and bool(infinite):
            raise _infinities()
        return scaled, seen

    def of(self, frames: Array) -> tuple[Array, Array]:
        columns, seen = self.standardised(frames)
        return columns @ like(self.weights, columns), seen


class Scaling(NamedTuple):
    """The arrays of a `Projection` that standardise the features."""

    used: Array
    middle: Array
    factor: Array


def _columns(frames: Array, periods: tuple[Period, ...]) -> Array:
    columns = namespace(frames).reshape(frames, (frames.shape[0], -1))
    return features(columns, periods) if any(periods) else columns


def used_features(frames: Array, scaling: Scaling, periods: tuple[Period, ...]) -> Array:
    """(frames, used), with a cosine and a sine for each angle."""
    columns = _columns(frames, periods)
    if scaling.used.shape[0] == columns.shape[1]:
        return columns
    used = like(scaling.used, columns, widest(columns, "signed integer"))
    return namespace(columns).take(columns, used, axis=1)


def standardised(columns: Array, scaling: Scaling) -> tuple[Array, Array]:
    """The `used_features` in standard deviations, with 0 in a gap; and which frames are none."""
    xp, always = namespace(columns), is_foreign(columns)
    columns = (columns - like(scaling.middle, columns)) * like(scaling.factor, columns)
    seen = xp.isfinite(columns @ like(np.ones(columns.shape[1]), columns))
    # The usual frames need neither cure. On a device, the wait to hear that costs more than both.
    if always or not seen.all():
        columns = xp.where(seen[:, None], columns, 0.0)
    if always or columns.max() > _WILD or columns.min() < -_WILD:
        columns = xp.minimum(xp.maximum(columns, -_WILD), _WILD)
    return columns, seen


def _has_infinity(columns: Array, seen: Array) -> Array:
    xp = namespace(columns)
    return np.False_ if xp is np and seen.all() else xp.any(xp.isinf(columns))


def _infinities() -> InputError:
    return InputError("the features hold infinities; replace them with NaN, a gap")


def sample_of(frames: Frames) -> Sample:
    at = scattered(frames.total, min(_SAMPLE, _SAMPLE_VALUES // frames.channels))
    values = frames.own_backend.to_host(frames.sample(None, at))
    return Sample(at, np.reshape(values, (at.size, -1)))


class Folds(NamedTuple):
    projection: Projection
    """From all the frames, for new ones."""
    weights: Array
    """(folds, used, combinations): from the other folds, and turned to match the projection's."""
    layout: Layout

    def of_sample(self, sample: Sample) -> Array:
        """The slow combinations of each frame, by its own fold's weights; NaN in a gap."""
        parts, points = self.layout.parts(0, self.layout.total), []
        stops = np.searchsorted(sample.at, [part.stop for part in parts])
        for part, values in zip(parts, np.split(sample.values, stops[:-1]), strict=True):
            if len(values):
                columns, seen = self.projection.standardised(values)
                own = columns @ like(self.weights[part.fold], columns)
                points.append(np.where(seen[:, None], own, np.nan))
        return np.concatenate(points)


def slow_projection(parts: Parts, sample: Sample, periods: tuple[Period, ...]) -> Folds:
    plain = _scaling(_columns(sample.values, periods), periods)
    sums = _lagged_sums(parts, plain)
    whole = sums.sum(0, dtype=float)
    if not whole[:, -1, -1].min() > 0:
        raise NoRateError("too few transitions: no two neighbouring frames are free of gaps")
    still, lagged = _covariances(whole)
    most = max(int(whole[0, -1, -1]) // _FRAMES_EACH, 1)
    whiten = _whitener(still, np.diag(lagged), most)
    weights = _spread(still, *_slowest(np.array([still, lagged]), whiten))
    each, follows = np.empty((FOLDS, *weights.shape)), still @ weights
    for fold, own in enumerate(sums):
        axes = _slowest(_covariances(whole - own), whiten)[1]
        each[fold] = axes @ np.linalg.solve(axes.T @ still @ axes, axes.T @ follows)
    searched = most * (whiten.shape[1] == most < plain.used.size)
    return Folds(dataclasses.replace(plain, weights=weights, searched=searched), each, parts.layout)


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


def _lagged_sums(parts: Parts, projection: Projection) -> Array:
    """(folds, 2, used + 1, used + 1): at lag 0, and summed over the levels. The last feature is 1.

    They are added up on the backend, and come to the host once.
    """
    frames, backend, size = parts.frames, parts.frames.backend, projection.used.size + 1
    longest = min(frames.typical_length / 4, frames.total / _FEWEST_CELLS)
    levels = int(np.clip(np.log2(max(longest, 1)) + 1, 1, _MOST_LEVELS))
    every = np.arange(min(backend.padded_length(levels, "levels"), _MOST_LEVELS))
    ends = np.cumsum(frames.lengths)
    most = max(_ends_within(ends, part).size for part in parts.parts)
    work = functools.partial(
        _sums_of_part,
        layout=parts.layout,
        projection=projection,
        level_weights=np.where(every < levels, 0.5**every, 0.0),
        ends=ends,
        most_ends=backend.padded_length(most, "recordings in a part"),
    )
    totals: dict[int, tuple[Array, Array]] = {}
    for part, found in zip(parts.parts, parts.each(work), strict=True):
        totals[part.fold] = backend.compiled(_added, ())(totals.get(part.fold), *found)
    if any(backend.to_host(infinite) for _, infinite in totals.values()):
        raise _infinities()
    sums = np.zeros((FOLDS, 2, size, size), float if size < _WIDE else np.float32)
    for fold, (own, _) in totals.items():
        sums[fold] = backend.to_host(own)
    return sums


def _added(total: tuple[Array, Array] | None, sums: Array, infinite: Array) -> tuple[Array, Array]:
    if total is not None:
        return total[0] + sums, total[1] | infinite
    return sums if sums.shape[1] >= _WIDE else namespace(sums).astype(sums, widest(sums)), infinite


def _ends_within(ends: Array, part: Part) -> Array:
    """Where recordings end within a part, counted from its start. The last is its own end."""
    first, last = np.searchsorted(ends, [part.start + 1, part.stop])
    return np.append(ends[first:last], part.stop) - part.start


def _sums_of_part(
    frames: Array,
    part: Part,
    layout: Layout,
    projection: Projection,
    level_weights: Array,
    ends: Array,
    most_ends: int,
) -> tuple[Array, Array]:
    own = _ends_within(ends, part)
    if layout.padded:
        own = np.pad(own, (0, most_ends - own.size), mode="edge")
    arrays = frames, projection.scaling, level_weights, own
    return layout.backend.on_part(_products, *arrays, periods=projection.periods, tile=layout.tile)


def _products(
    frames: Array,
    scaling: Scaling,
    level_weights: Array,
    ends: Array,
    periods: tuple[Period, ...],
    tile: int,
) -> tuple[Array, Array]:
    """A part's share of `_lagged_sums`, and whether it has an infinity.

    Each sum of 1, 2, 4... frames is multiplied by the next, within its tile and its recording.
    """
    xp, columns = namespace(frames), used_features(frames, scaling, periods)
    scaled, seen = standardised(columns, scaling)
    # With time along the memory, NumPy's loops are long however few the features are.
    cells = xp.concat([scaled.mT, xp.astype(seen, scaled.dtype)[None, :]]).mT
    (rows, size), place = cells.shape, device(cells)
    if missing := -rows % (tile := min(tile, rows)):
        cells = xp.concat([cells, xp.zeros((missing, size), dtype=cells.dtype, device=place)])
    cells, levels = xp.reshape(cells, (-1, tile, size)), level_weights.shape[0]
    pyramid = xp.concat(sums_of_neighbours(cells, levels), axis=1)
    level, first, last = _pairs_of_pyramid(tile, levels)
    by_level = xp.concat([like(level_weights, cells), like([0.0], cells)])
    weights = xp.take(by_level, like(level, cells, xp.int16))
    if missing or ends.shape[0] > 1 or backend_for(cells).fixed_shapes:
        at = xp.arange(rows + missing, dtype=widest(cells, "signed integer"), device=place)
        recording = xp.reshape(xp.searchsorted(like(ends, at), at, side="right"), (-1, tile))
        opens, closes = (
            xp.take(recording, like(own, at, xp.int16), axis=1) for own in (first, last)
        )
        weights = xp.where(opens == closes, weights, 0.0)
    lagged = (pyramid[:, : level.size, :] * weights[..., None]).mT @ pyramid[:, 1:, :]
    return xp.sum(xp.stack([cells.mT @ cells, lagged]), axis=1), _has_infinity(columns, seen)


def sums_of_neighbours(cells: Array, levels: int) -> list[Array]:
    """For cells (..., rows, features): the sums of each 1, 2, 4... rows, where those are whole."""
    sums = [cells]
    while len(sums) < levels and (even := sums[-1].shape[-2] // 2 * 2) > 2:
        sums.append(sums[-1][..., 0:even:2, :] + sums[-1][..., 1:even:2, :])
    return sums


@functools.lru_cache(maxsize=8)
def _pairs_of_pyramid(rows: int, levels: int) -> tuple[Array, Array, Array]:
    """Of each two `sums_of_neighbours` in a row: their level, and their first and last frame.

    Where one level's sums end and the next's begin, the level is `levels`.
    """
    sizes = [own.shape[0] for own in sums_of_neighbours(np.empty((rows, 0)), levels)]
    level = np.repeat(np.arange(len(sizes)), sizes)
    first = np.concatenate([np.arange(size) for size in sizes]) << level
    last = first + (1 << level) - 1
    return np.where(level[:-1] == level[1:], level[1:], levels), first[:-1], last[1:]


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
