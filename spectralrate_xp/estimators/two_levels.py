"""A rough path through cells: two levels over a baseline, in Gaussian noise.

It shows what hops and checks the answer. No rate that is reported comes from it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Binned, Chain, backend_named
from spectralrate_backends.cpu import series
from spectralrate_xp.passes.cells import Cells, View, excerpts, read_cells
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.records.corrections import Corrections

_SAMPLE = 2**16
"""Cells. They hold thousands of jumps, which is enough for any check."""
_ROUNDS = 4
_BINS = 128
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS * 7 - 3
"""In steps above the lower level: from three below it to three above the upper."""
STRAY = 1e-4
"""The likelihood of a value far from a level, against its peak: one spike must not make a visit."""
LEAST_NOISE = 0.08
"""In steps. A cell in which a jump happens lies between the levels, however clean the signal."""
FINE = 0.3
"""A rate for a cell. Above it, so many visits are missed that the path is a poor guide."""
SEPARATE = 0.25
"""Noise, in steps. Below it, no more than one cell in 30,000 reaches the other level."""
_MOST_CHANCE = 0.49
"""Above a half, the two states would alternate rather than last."""


class Levels(NamedTuple):
    """The model. Values are in the cells' unit, and chances are for one cell."""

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

    @property
    def steps(self) -> Array:
        return np.array([[1 - self.up, self.up], [self.down, 1 - self.down]])


class RoughPath(NamedTuple):
    cells: Cells
    levels: Levels
    baseline: Array
    """The lower level, in each cell."""
    forward: Array
    """The chance of B from the cells up to each."""
    in_b: Array
    """The chance of B from all the cells."""
    jumps: Array
    """The chance of a jump up, and of one down, into each cell; 0 in a gap."""

    @property
    def rate(self) -> float:
        """For a frame."""
        return self.levels.rate / self.cells.width

    @property
    def seen(self) -> Array:
        return np.isfinite(self.cells.values)

    @property
    def left(self) -> Array:
        """The cells less the hopping."""
        return self.cells.values - self.levels.step * self.in_b


def sweep_cells(cells: Cells, levels: Levels, baseline: Array) -> RoughPath:
    """The path under this model, with the model that the path then prefers."""
    above = cells.values - baseline
    seen = np.isfinite(above)
    place = np.clip((above / levels.step - _CENTRES[0]) / (_CENTRES[1] - _CENTRES[0]), 0, _BINS - 1)
    index = np.where(seen, place + 0.5, _BINS).astype(np.uint8)
    width = max(levels.noise / levels.step, LEAST_NOISE)
    table = np.exp(-0.5 * ((_CENTRES[:, None] - [0, 1]) / width) ** 2) + STRAY
    chain = Chain(levels.steps, np.array([1 - levels.in_b, levels.in_b]), table)
    forward, backward = backend_named("numpy").sweep(Binned(index), chain, cells.ends[:-1])
    in_b, jumps = series.tally(forward, backward, chain.steps, cells.ends)
    jumps *= seen
    above, weight = above[seen], in_b[seen]
    # Half a cell more in each state, and half a jump each way, keep every ratio finite.
    time_b = weight.sum() + 0.5
    time_a = above.size + 1 - time_b
    high = weight @ above / time_b
    low = (above.sum() - high * time_b) / time_a
    variance = (above @ above - time_a * low**2 - time_b * high**2) / (time_a + time_b)
    # No jump can be seen out of the last cell of a stretch.
    last = in_b[cells.ends[1:] - 1][seen[cells.ends[1:] - 1]]
    times = time_a - (last.size - last.sum()), time_b - last.sum()
    up, down = np.minimum((jumps.sum(1) + 0.5) / times, _MOST_CHANCE).tolist()
    better = Levels(max(high - low, levels.step / 4), math.sqrt(max(variance, 0)), up, down)
    return RoughPath(cells, better, baseline + low, forward[:, 1], in_b, jumps)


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
    for _ in range(_ROUNDS):
        path = sweep_cells(cells, levels, baseline)
        levels, baseline = path.levels, path.baseline
    return path
