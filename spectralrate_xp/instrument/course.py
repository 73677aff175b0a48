"""The course of the baseline: where the two levels lie, and where the hopping stops."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.cpu.follow import follow
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.two_levels import STRAY, Levels

NOTCHES = 8
"""In a step. The baseline is followed on this grid, and then smoothed."""
STRIDE = 4
"""Cells between moves of the course: about half a relaxation time."""
_MOST_NOTCHES = 512
"""The table of likelihoods grows as its square."""
_LEAST_NOISE = 1 / 6
"""In steps: wider than a notch, so that the grid's own error costs nothing."""
_NOTCH, _STOP, _LEAP = math.exp(-3), math.exp(-10), math.exp(-12)
"""The chance of each move. A dwell is taken for a stop if it lasts about ten lifetimes."""
_NOISE = math.exp(-3)
"""The likelihood of a cell in plain noise: that of one 2.5 deviations from its level."""


class Course(NamedTuple):
    level: Array
    """In each cell: the lower level where it hops, the only one where it rests, NaN in noise."""
    hops: Array


def follow_course(cells: Cells, levels: Levels, usual: tuple[float, float] | None) -> Course | None:
    """The likeliest course. `usual` is the mean and spread of the level at which recordings open.

    None if the signal spans too many steps.
    """
    notch, seen = levels.step / NOTCHES, np.isfinite(cells.values)
    low = float(cells.values[seen].min()) - levels.step
    count = int((cells.values[seen].max() + levels.step - low) / notch) + 2
    if count > _MOST_NOTCHES:
        return None
    grid, width = low + notch * np.arange(count), max(levels.noise, _LEAST_NOISE * levels.step)
    # Values are binned to half a notch. The last row is for a gap, and the last column for noise.
    halves = low + notch / 2 * np.arange(2 * count)
    table = np.ones((2 * count + 1, count + 1))
    table[:-1, :-1] = np.exp(-0.5 * ((halves[:, None] - grid) / width) ** 2) + STRAY
    table[:-1, -1] = _NOISE
    index = np.where(seen, (cells.values - low) * 2 / notch + 0.5, 2 * count).astype(np.int16)
    opening = np.ones(count)
    if usual is not None:
        opening = np.exp(-0.5 * ((grid - usual[0]) / max(usual[1], notch / 2)) ** 2) + _LEAP
    course = np.empty(index.size, np.int64)
    moves = levels.steps, opening, _NOTCH, _LEAP, _STOP, STRIDE
    for start, stop in itertools.pairwise(cells.ends.tolist()):
        follow(index[start:stop], table, NOTCHES, *moves, course[start:stop])
    return Course(np.concatenate([grid, grid, [np.nan]])[course], course < count)
