"""A rough path through cells: two levels over a baseline, in Gaussian noise.

It shows what hops and checks the answer. No rate that is reported comes from it.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, host
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import Cells, View, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.em import em

_SAMPLE = 2**16
"""Cells. They hold thousands of jumps, which is enough for any check."""
_ROUNDS = 4
_SETTLED = 0.005
"""A relative change, far below any scatter of the rough model."""
LEAST_NOISE = 0.08
"""In steps. A cell in which a jump happens lies between the levels, however clean the signal."""
FINE = 0.3
"""A rate for a cell. Above it, so many dwells are missed that the path is a poor guide."""
SEPARATE = 0.25
"""Noise, in steps. Below it, no more than one cell in 30,000 reaches the other level."""
STRAY = 1e-4
"""The likelihood of a value far from a level, against its peak: one spike must not make a dwell."""
_MOST_JUMPS = 0.49
"""Above a half, the two states would alternate rather than last."""


class Levels(NamedTuple):
    """The model. Values are in the cells' unit, and probabilities are for one cell."""

    step: float
    noise: float
    up: float
    down: float

    @property
    def in_b(self) -> float:
        return self.up / (self.up + self.down)

    @property
    def rate(self) -> float:
        return -math.log(1 - self.up - self.down)

    @property
    def variance(self) -> float:
        return self.step**2 * self.in_b * (1 - self.in_b)

    @property
    def separate(self) -> bool:
        return self.noise < SEPARATE * self.step

    def is_near(self, other: Levels) -> bool:
        """Whether another round of the fit would change little."""
        return all(abs(a - b) <= _SETTLED * b for a, b in zip(self, other, strict=True))


class RoughPath(NamedTuple):
    cells: Cells
    levels: Levels
    baseline: Array
    """The lower level, in each cell."""
    forward: Array
    """The probability of B from the cells up to each."""
    in_b: Array
    """The posterior of B."""
    jumps: Array
    """The posterior of a jump up, and of one down, into each cell; 0 in a gap."""
    jump_count: float

    @property
    def rate(self) -> float:
        """For a frame."""
        return self.levels.rate / self.cells.width

    @property
    def seen(self) -> Array:
        return np.isfinite(self.cells.values)

    @property
    def time_before(self) -> Array:
        """The posterior of A and of B before each cell; 0 where no jump into it could be seen."""
        time = np.empty((2, self.in_b.size))
        time[0, 1:], time[1, 1:] = 1 - self.in_b[:-1], self.in_b[:-1]
        time[:, self.cells.ends[:-1]] = 0.0
        return time * self.seen

    @property
    def left(self) -> Array:
        """The cells less the hopping."""
        return self.cells.values - self.levels.step * self.in_b


def rough_path(cells: Cells, levels: Levels, baseline: Array) -> RoughPath:
    """One EM step, by the fast path: the posterior under this model, and the model after it."""
    step, noise, up, down = map(float, levels)
    width = max(noise / step, LEAST_NOISE)
    rows, sums = host.two_level_posterior(
        cells.values, baseline, cells.ends, step, width, STRAY, up, down
    )
    count, count_b, total, total_b, squares, last, last_b, rises, falls = sums
    # Half a cell more in each state, and half a jump each way, keep every ratio finite.
    time_a, time_b = count - count_b + 0.5, count_b + 0.5
    low, high = (total - total_b) / time_a, total_b / time_b
    variance = (squares - time_a * low * low - time_b * high * high) / (time_a + time_b)
    # No jump can be seen out of the last cell of a stretch.
    up = min((rises + 0.5) / (time_a - (last - last_b)), _MOST_JUMPS)
    down = min((falls + 0.5) / (time_b - last_b), _MOST_JUMPS)
    better = Levels(max(high - low, levels.step / 4), math.sqrt(max(variance, 0)), up, down)
    return RoughPath(cells, better, baseline + low, rows[0], rows[1], rows[2:], rises + falls)


def fit_levels(
    cells: Cells, levels: Levels, baseline: Array, rounds: int, reach: int = 0
) -> RoughPath:
    """By EM. With a `reach`, the baseline is a moving mean over that many cells on each side."""
    moves = itertools.cycle([reach > 0, False])

    def m_step(path: RoughPath) -> tuple[Levels, Array]:
        # From what the path leaves, so that the baseline does not eat the hopping.
        moved = host.local_mean(path.left, cells.ends, reach) if next(moves) else path.baseline
        return path.levels, moved

    return em(
        rough_path(cells, levels, baseline),
        lambda model: rough_path(cells, *model),
        m_step,
        lambda new, old: new.levels.is_near(old.levels),
        rounds - 1,
    )[0]


def path_through(
    frames: Frames, view: View, rough: RoughPath, corrections: Corrections
) -> RoughPath | None:
    """The path through all the corrected data, or a large sample, over a level baseline.

    Cells too wide for the jumps are halved, as long as the levels stay separate.
    """
    path = _settled(sampled_cells(frames, view, rough.cells.width, corrections), rough.levels)
    while path is not None and path.levels.rate > FINE and path.cells.width > 1:
        step, noise, up, down = path.levels
        cells = sampled_cells(frames, view, path.cells.width // 2, corrections)
        finer = _settled(cells, Levels(step, noise * math.sqrt(2), up / 2, down / 2))
        if finer is None or not finer.levels.separate:
            break
        path = finer
    return path


def sampled_cells(frames: Frames, view: View, width: int, corrections: Corrections) -> Cells:
    cells = read_cells(frames, view, width, excerpts(frames.total, _SAMPLE * width))
    return cells.corrected(corrections, view)


def _settled(cells: Cells, levels: Levels) -> RoughPath | None:
    if np.isnan(cells.values).all():
        return None
    baseline = np.full(cells.values.size, np.nanmean(cells.values) - levels.in_b * levels.step)
    return fit_levels(cells, levels, baseline, _ROUNDS)
