"""The slowest combination of several channels."""

from __future__ import annotations

import functools

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.slow_features import sums_of_neighbours
from spectralrate_xp.data.projection import features
from spectralrate_xp.data.traces import Period
from spectralrate_xp.selection import bins
from spectralrate_xp.spectral.transition import ratio

_MOST_LEVELS = 16
_ROUNDING = 1e-7
"""Of a channel's scale: the precision of a 32-bit float. A channel that varies less is constant."""
_DEPENDENT = 1e-11
"""A combination of unit channels with less variance is the rounding error of their covariance."""
_LASTING_LEVELS = 4
_FAINT = 0.1
"""Over those levels. A combination that keeps less has a signal under a sixth of its noise."""


class Channels:
    """Covariances of the channels at lag 0, and between adjacent cells of 1, 2, 4... frames."""

    def __init__(
        self, frames: RememberedFrames, periods: tuple[Period, ...], centres: tuple[float, ...] = ()
    ) -> None:
        typical = min(frames.typical_length, frames.total / 16)
        self.levels = int(np.clip(np.log2(max(typical, 1) / 2), 1, _MOST_LEVELS))
        self.size = frames.channels + sum(period is not None for period in periods)
        # Four times Wigner's edge, which the largest correlation of pure noise hardly passes.
        self.chance = max(_FAINT, 8 * (2**_LASTING_LEVELS * self.size / frames.total) ** 0.5)
        low, middle, high = _ranges(frames, periods, centres)
        self.middle = middle
        self.alive = np.isfinite(middle)
        if not self.alive.any():
            raise InputError("every value is NaN, which marks a gap; check the columns")
        spread = np.where(high > low, high - low, np.inf)
        self.scale = np.where(
            high > low, high - low, np.maximum(np.abs(np.nan_to_num(middle)), 1.0)
        )
        job = functools.partial(
            _products,
            periods=periods,
            centres=centres,
            alive=np.flatnonzero(self.alive),
            middle=middle[self.alive],
            scale=self.scale[self.alive],
            reach=(bins.WILD * spread / self.scale)[self.alive],
            levels=self.levels,
        )
        sums = np.asarray(frames.summed(job), np.float64)
        if sums[-1, 0, 0] > 0:
            raise bins.infinities()
        # The last feature is the constant 1, so the last row holds means and numbers of pairs.
        both = ratio(sums[:-1] + sums[:-1].mT, 2 * sums[:-1, -1:, -1:])
        self.covariance = (both - both[:, -1, :, None] * both[:, -1, None, :])[:, :-1, :-1]

    def centres(self) -> tuple[float, ...]:
        return tuple(np.where(self.alive, self.middle, 0.0).tolist())

    def slowest(self) -> list[tuple[float, ...]]:
        """The two slowest combinations; of constant channels, the first."""
        first = tuple(np.eye(self.size)[self.alive][0].tolist())
        return self._solutions(self.covariance[1:].sum(0))[:2] or [first]

    def refined(self, near: float, far: float) -> tuple[float, ...]:
        """The combination whose correlation falls most from the lag `near` to `far`."""

        def at(lag: float) -> Array:
            return self.covariance[1 + int(np.clip(round(np.log2(lag)), 0, self.levels - 1))]

        # Recordings too short for the far lag cannot show what outlasts the hopping.
        lasting = 2 * at(far) if far < 2**self.levels else 0
        return self._solutions(at(near) + at(2 * near) - lasting)[0]

    def lasting(self, known: tuple[float, ...], most: int, width: int) -> list[tuple[float, ...]]:
        """Combinations that keep a memory, and with `known` make up at most `most`.

        In cells of `width` frames their noises are uncorrelated, with each other's and with that
        of `known`. A bead's noise that two of them shared would count twice, and pass for jumps.
        """
        noise, scale = self._noise(width), self.scale[self.alive]
        lagged = self.covariance[1 : 1 + _LASTING_LEVELS].sum(0)
        kept = [np.array(known)[self.alive] * scale] if known else []
        for weights in self._solutions(lagged):
            vector = whole = np.array(weights)[self.alive] * scale
            for other in kept:
                vector = vector - other * (other @ noise @ vector) / (other @ noise @ other or 1.0)
            variance = vector @ self.covariance[0] @ vector
            own = variance > _DEPENDENT * (whole @ self.covariance[0] @ whole)
            if len(kept) < most and (
                not kept or (own and vector @ lagged @ vector > self.chance * variance)
            ):
                kept.append(vector)
        found = np.zeros((len(kept), self.size))
        found[:, self.alive] = np.array(kept).reshape(len(kept), scale.size) / scale
        rows = [tuple((row / np.linalg.norm(row)).tolist()) for row in found]
        return rows[bool(known) :] if kept else self.slowest()

    def _noise(self, width: int) -> Array:
        """Half the covariance of the changes from cell to cell."""
        level, within = min(width.bit_length(), self.levels), self.covariance[0]
        for adjacent in self.covariance[1:level]:
            within = (within + adjacent) / 2
        return within - self.covariance[level]

    def _solutions(self, lagged: Array) -> list[tuple[float, ...]]:
        size = np.sqrt(np.maximum(np.diag(self.covariance[0]), 0))
        inverse = np.where(size > _ROUNDING, 1 / np.maximum(size, _ROUNDING), 0.0)
        variance, axes = np.linalg.eigh(self.covariance[0] * inverse * inverse[:, None])
        # Constant and duplicated channels have no variance of their own.
        kept = variance > _DEPENDENT
        whiten = inverse[:, None] * axes[:, kept] / np.sqrt(variance[kept])
        solutions = []
        for vector in (whiten @ np.linalg.eigh(whiten.T @ lagged @ whiten)[1]).T[::-1]:
            # State B is the one in which the first channel that varies is higher.
            follows = (lagged @ vector)[inverse > 0][0]
            weights = np.zeros(self.size)
            weights[self.alive] = vector / self.scale[self.alive] * (-1 if follows < 0 else 1)
            solutions.append(tuple((weights / np.linalg.norm(weights)).tolist()))
        return solutions


def _ranges(
    frames: RememberedFrames, periods: tuple[Period, ...], centres: tuple[float, ...]
) -> Array:
    """The 2%, 50% and 98% points of each feature; infinite for one that is all gaps."""
    sample = features(frames.sample(None, scattered(frames.total, 2**13)), periods, centres)
    xp = namespace(sample)
    finite = xp.isfinite(sample)
    ordered = xp.sort(xp.where(finite, sample, xp.inf), axis=0)
    ranks = frames.host(xp.count_nonzero(finite, axis=0)) * np.array(
        [[bins.BULK], [0.5], [1 - bins.BULK]]
    )
    where = like(ranks.astype(int), sample, widest(sample, "signed integer"))
    return frames.host(xp.take_along_axis(ordered, where, axis=0))


def _products(
    frames: Array,
    periods: tuple[Period, ...],
    centres: tuple[float, ...],
    alive: Array,
    middle: Array,
    scale: Array,
    reach: Array,
    levels: int,
) -> Array:
    xp = namespace(frames)
    columns = features(frames, periods, centres)
    if alive.size < columns.shape[1]:
        columns = xp.take(columns, like(alive, columns, xp.int32), axis=1)
    columns = (columns - like(middle, columns)) / like(scale, columns)
    tame = xp.all(xp.abs(columns) < like(reach, columns), axis=1, keepdims=True)
    cells = xp.where(tame, xp.concat([columns, xp.ones_like(columns[:, :1])], axis=1), 0.0)
    sums = [cells.mT @ cells, *(_with_next(own) for own in sums_of_neighbours(cells, levels))]
    sums += [xp.zeros_like(sums[0])] * (1 + levels - len(sums))
    infinite = xp.astype(xp.any(xp.isinf(frames)), cells.dtype)
    return xp.stack([*sums, xp.zeros_like(sums[0]) + infinite])


def _with_next(cells: Array) -> Array:
    """The summed products of each row with the next."""
    return cells[: cells.shape[0] - 1, :].mT @ cells[1:, :]
