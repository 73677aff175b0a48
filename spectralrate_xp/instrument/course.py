"""The course of the baseline on a coarse grid: where the levels lie, and where hopping stops."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_named, host
from spectralrate_xp.data.passes.cells import runs

CELL = 1 / 8
"""In relaxation times: the width that the probabilities of the moves suit."""
STRIDE = 4
"""Cells between moves of the course: about half a relaxation time."""
STRAY = 1e-4
"""The likelihood of a value far from a level, against its peak: one spike must not make a dwell."""
ACCIDENTS = 5
"""What comes this often is a state, and no accident."""
_BESIDE = 32 * STRIDE
"""Cells of hopping that give the levels next to a rest."""
_NOTCHES = 8
"""In a step. The baseline is followed on this grid, and then smoothed."""
_MOST_NOTCHES = 512
"""The table of likelihoods grows as its square."""
_LEAST_NOISE = 1 / 6
"""In steps: wider than a notch, so that the grid's own error costs nothing."""
_NOTCH, _STOP, _LEAP = math.exp(-3), math.exp(-10), math.exp(-12)
"""The probability of each move. A dwell is taken for a stop if it lasts about ten lifetimes."""
_NOISE = math.exp(-3)
"""The likelihood of a cell in plain noise: that of one 2.5 deviations from its level."""


class Hopping(NamedTuple):
    """States in Gaussian noise."""

    levels: Array
    """Above the lowest."""
    noise: float
    transition: Array
    populations: Array

    @property
    def step(self) -> float:
        """The mean distance between neighbouring levels."""
        return float(self.levels.max()) / max(np.unique(self.levels).size - 1, 1)


class Course(NamedTuple):
    level: Array
    """In each cell: the lowest level where it hops, the only one where it rests, NaN in noise."""
    hops: Array
    cut: Array
    """The cells in which it rests off the levels or to the end, and those about a large leap."""
    stray: Array
    """Those in which it leaves the hopping, to rest at none of the levels."""
    leaps: Array
    """The cells at which the baseline may leap."""
    breaks: int
    """How often the hopping is broken within a stretch."""


def follow(
    values: Array, ends: Array, hopping: Hopping, usual: tuple[float, float] | None = None
) -> Course | None:
    """The likeliest course. `usual` is the mean and spread of the level at which recordings open.

    None if the signal spans too many steps, or nothing hops.
    """
    notch, seen, height = hopping.step / _NOTCHES, np.isfinite(values), hopping.levels.max()
    if not (seen.any() and 0 < np.ptp(values[seen]) + 2 * height < notch * (_MOST_NOTCHES - 1)):
        return None
    low = float(values[seen].min()) - height
    count = int((values[seen].max() + height - low) / notch) + 2
    grid, width = low + notch * np.arange(count), max(hopping.noise, _LEAST_NOISE * hopping.step)
    # Values are binned to half a notch. The last row is for a gap, and the last column for noise.
    halves = low + notch / 2 * np.arange(2 * count)
    table = np.ones((2 * count + 1, count + 1))
    table[:-1, :-1] = np.exp(-0.5 * ((halves[:, None] - grid) / width) ** 2) + STRAY
    table[:-1, -1] = _NOISE
    index = np.where(seen, (values - low) * 2 / notch + 0.5, 2 * count).astype(np.int16)
    opening = np.ones(count)
    if usual is not None:
        opening = np.exp(-0.5 * ((grid - usual[0]) / max(usual[1], notch / 2)) ** 2) + _LEAP
    chain = np.rint(hopping.levels / notch).astype(int), hopping.transition, hopping.populations
    course, moves = np.empty(index.size, np.int64), (opening, _NOTCH, _LEAP, _STOP, STRIDE)
    backend_named("numpy").each(
        lambda own: host.follow(index[own], table, *chain, *moves, course[own]),
        [slice(*stretch) for stretch in itertools.pairwise(ends.tolist())],
        index.size * count // (ends.size - 1),
    )
    level, hops = np.concatenate([grid, grid, [np.nan]])[course], course < count
    return Course(level, hops, *_breaks(level, hops, ends, hopping)) if hops.any() else None


def _breaks(level: Array, hops: Array, ends: Array, hopping: Hopping) -> tuple[Array, ...]:
    size, step, rests = level.size, hopping.step, runs(~hops, ends)
    after, before = ~np.isin(rests, ends).T
    middles = np.array([np.median(level[a:b]) for a, b in rests.tolist()])
    beside = np.zeros(len(rests))
    for k, (start, stop) in enumerate(rests.tolist()):
        low, high = ends[np.searchsorted(ends, start, side="right") - 1 :][:2]
        near = (
            slice(max(start - _BESIDE, low), start)
            if after[k]
            else slice(stop, min(stop + _BESIDE, high))
        )
        beside[k] = np.median(level[near][hops[near]]) if after[k] or before[k] else 0.0
        # The course may leap to a rest's level just before it stops, or just after it resumes.
        slipped = hops[near] & (np.abs(level[near] - beside[k]) > step / 2)
        count = int(np.cumprod(slipped[::-1] if after[k] else slipped).sum())
        rests[k] += (-count, 0) if after[k] else (0, count)
    # A quarter of a step from a level, a pause is still that state's.
    pauses = (np.abs((middles - beside)[:, None] - hopping.levels).min(1) < step / 4) & (
        after | before
    )
    # Frames are not cut for staying put, unless for good, as a bleached dye does.
    kept = pauses & before
    leaps = rests[~kept & after & before, 1]

    both = hops[1:] & hops[:-1]
    both[ends[1:-1] - 1] = False
    moves = np.where(both, np.abs(np.diff(level)) / step, 0)
    small, large = (np.flatnonzero(moves > least) + 1 for least in (1.5 / _NOTCHES, 1 / 2))

    def covered(spans: Array) -> Array:
        # A change is placed only to within a stride, so that much goes on either side of it.
        stretch = np.searchsorted(ends, spans[:, 0], side="right")
        low = np.maximum(spans[:, 0] - STRIDE, ends[stretch - 1])
        high = np.minimum(spans[:, 1] + STRIDE, ends[stretch])
        changes = np.bincount(low, minlength=size + 1) - np.bincount(high, minlength=size + 1)
        return np.cumsum(changes)[:-1] > 0

    cut, stray = np.vstack([rests[~kept], np.c_[large, large]]), rests[~pauses & (after | before)]
    breaks = large.size + np.count_nonzero(after & before & ~pauses)
    return covered(cut), covered(stray), np.union1d(small, leaps), int(breaks)
