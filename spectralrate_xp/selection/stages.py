"""The classes of some recordings in cells of any width: sought in a sample, or carried over."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.hmm.adapting import carried_over, without_rests
from spectralrate_xp.hmm.mixed_fitting import Fitter, MixedFit, with_classes
from spectralrate_xp.hmm.mixed_model import Free
from spectralrate_xp.hmm.path_statistics import FEWEST_VISITS
from spectralrate_xp.hmm.signal import Series, fitted_spans, read_series
from spectralrate_xp.results.network import Grid
from spectralrate_xp.selection import candidates, refusals, search
from spectralrate_xp.selection.grid import choose_grid, views_of
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.wanted import Wanted

_FEWEST_CELLS = 32
_MINOR = 0.02
"""Of the time."""


class Stage(NamedTuple):
    found: MixedFit
    free: Free
    rich: MixedFit
    loss: float
    """As in `Merged`."""
    series: Series
    """All the cells, of which the classes may have seen a sample."""
    grid: Grid

    @property
    def span(self) -> float:
        """From the lowest level that is visited to the highest, in the signal's unit."""
        path = self.found.path
        return float(np.ptp(path.levels[path.times > 0, 0]) * self.grid.spacing[0])


class Accident(NamedTuple):
    """A level that was cut."""

    level: float
    share: float
    final: bool


class Stages:
    def __init__(self, frames: RememberedFrames, look: Look, wanted: Wanted) -> None:
        self.frames, self.look, self.wanted = frames, look, wanted
        seen = look.hopping or look.one_way
        self.rate = max(seen.rate if seen else 0.0, 2 / frames.typical_length)
        """Of the clearest hopping, for a frame."""

    def cells(self, width: int) -> tuple[Series, Grid]:
        views = views_of(self.frames, self.look, width, self.wanted.levels)
        grid = choose_grid(self.frames, views, width, self.wanted.corrections, self.wanted.levels)
        series = read_series(self.frames, grid, fitted_spans(self.frames.total, grid))
        if np.count_nonzero(series.seen) < _FEWEST_CELLS:
            raise refusals.too_few_cells(width)
        return series.without_long_gaps(), grid

    def searched(self, series: Series, grid: Grid, most: int, effects: bool) -> Stage:
        """In a sample of about `most` cells."""
        rate, levels = self.rate * grid.width, self.wanted.levels
        sample, free = (
            Fitter(series.sample(most), grid.bins),
            Free(levels=levels is None, effects=effects),
        )
        if levels is None:
            return Stage(*search.find_classes(sample, rate, free, 1 + self.look.busy), series, grid)
        found = candidates.at_levels(
            sample, rate, free, (levels - grid.origin[0]) / grid.spacing[0]
        )
        return Stage(found, free, found, 0.0, series, grid)

    def carried(self, stage: Stage, series: Series, grid: Grid, most: float = math.inf) -> Stage:
        """The same classes, fitted to a sample of about `most` other cells."""
        (rates, _, response, noise, effects), old = stage.found.models, stage.grid
        fitter, ratio = Fitter(series.sample(most), grid.bins), grid.width / old.width
        stretch, shift = (
            own[:, None] / grid.spacing[:, None] for own in (old.spacing, old.origin - grid.origin)
        )
        levels = shift + stretch * (old.bins / 2 + noise.location[0] / (1 - effects.memory[0]))
        rates = np.minimum(rates[0] * ratio, 1) + 1 / (10 * len(series.values))
        scale = noise.scale[0] * stretch / math.sqrt(ratio)
        start = fitter.model(levels, scale, rates, memory=effects.memory[0] ** ratio)
        start = start._replace(
            response=response, noise=start.noise._replace(skew=noise.skew, tail=noise.tail)
        )
        found = carried_over(start, fitter, self.rate * grid.width, stage.free, stage.found.moves)
        return stage._replace(found=found, series=series, grid=grid)

    def in_all(self, stage: Stage, series: Series, grid: Grid) -> Stage:
        """Carried over to all these cells, where a baseline must again do better than none."""
        if stage.found.fitter.series is series:
            return stage
        stage = self.carried(stage, series, grid)
        flat = search.levelled(stage.found, stage.free)
        return stage._replace(found=flat, free=stage.free._replace(effects=0)) if flat else stage

    def without_accidents(
        self, stage: Stage, most: int, least: int
    ) -> tuple[Stage, list[Accident]]:
        """Less the levels that are no part of the kinetics, if at `least` so many are left.

        Those are brief ones that are hardly ever entered; and outer ones that are never left, as
        that of a bleached dye. Such an end is a state if many recordings come to it, at one level,
        and there are not too many classes for the `most` that are wanted.
        """
        found, grid, path = stage.found, stage.grid, stage.found.path
        rare = np.maximum(path.jumps.sum(0), path.jumps.sum(1)) < FEWEST_VISITS
        brief = rare & (path.times < _MINOR * path.times.sum())
        cut = brief | (path.final & (rare | (found.classes > most or found.moves)))
        cut = next(
            (own for own in (cut, brief) if found.classes - own.sum() >= least), np.zeros_like(cut)
        )
        shares, final = path.times / path.times.sum(), path.final
        accidents = [
            Accident(grid.in_unit(path.levels[k, 0]), shares[k], final[k])
            for k in np.flatnonzero(cut & (shares > 0))
        ]
        if cut.any():
            fitter = Fitter(
                found.fitter.series.without(cut[found.fit.posterior.argmax(1)]), grid.bins
            )
            models = with_classes(found.models, np.flatnonzero(~cut))
            found = carried_over(models, fitter, self.rate * grid.width, stage.free, found.moves)
            # A dark end can keep a baseline from explaining the other classes.
            if (fewer := search.realigned(found, self.rate * grid.width, stage.free)) is not found:
                stage, more = self.without_accidents(stage._replace(found=fewer), most, least)
                return stage, accidents + more
        return stage._replace(found=without_rests(found, stage.free)), accidents
