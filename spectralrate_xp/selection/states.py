"""From frames to the model of a network: its cells, its classes, and the states within those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data import progress
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.signal import Series
from spectralrate_xp.results.network import Grid
from spectralrate_xp.selection import candidates, classes, hidden_states, refusals, search
from spectralrate_xp.selection.grid import views_of
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.refereeing import CELLS_A_DWELL, FINER, refereed
from spectralrate_xp.selection.resolution import SEARCHED, search_width
from spectralrate_xp.selection.stages import Accident, Stage, Stages
from spectralrate_xp.selection.wanted import MOST_STATES, Wanted

_MANY_CELLS = 2**18
"""While there are more, cells are widened as far as the dwells bear. Otherwise they keep room."""
_SLICED = 2.0
"""Log-likelihood for each jump. Halves of a level that wanders lose more to its finer slices."""
_UNDONE = 1 / 4
"""Of the jumps' height. The baseline under real jumps takes back next to nothing."""


class Found(NamedTuple):
    fit: Fit
    grid: Grid
    rate: float
    """Of the clearest hopping, for a cell."""
    shown: int
    """How many states the data show; one more than were asked for stands for any more."""
    gain: float
    """In log-likelihood: that of the last state which was wanted but not shown."""
    accidents: list[Accident]


def find_states(frames: RememberedFrames, look: Look, wanted: Wanted) -> Found:
    progress.report("seeking the levels")
    stages, most = Stages(frames, look, wanted), wanted.states or MOST_STATES
    stage = _first(stages)
    progress.report("fitting all the frames")
    stage = stages.in_all(stage, *_final_cells(stages, stage))
    accidents: list[Accident] = []
    if wanted.corrections and wanted.levels is None:
        stage, accidents = stages.without_accidents(
            stage, most, min(wanted.states or 2, stage.found.classes)
        )
    count, jumps = (
        stage.found.classes if _are_shown(look, stage) else 1,
        stage.found.path.jumps.sum(),
    )
    if (
        (count == 1 or jumps < refusals.FEWEST_TRANSITIONS)
        and not wanted.states
        and wanted.levels is None
    ):
        raise refusals.no_states(look, count > 1 or stage.found.moves)
    if stage.found.classes > most:
        stage = Stage(
            *search.distinct(stage.found, stage.free, most, most), stage.series, stage.grid
        )
    progress.report("seeking states that look alike")
    fit, count = _with_hidden_states(_refined(stage), count, wanted.states)
    fit, gain = _with_all_wanted(stages, stage, fit)
    return Found(fit, stage.grid, stages.rate * stage.grid.width, count, gain, accidents)


def counted_rates(frames: RememberedFrames, look: Look) -> Array | None:
    """k_AB and k_BA for a frame, if plain levels are joined by many jumps, at no regular times."""
    try:
        stage = _first(Stages(frames, look, Wanted()))
    except NoRateError:
        return None
    path, heights = stage.found.path, stage.found.path.levels[:, 0]
    # Of several classes, the border that is crossed most often counts.
    high = max((heights > own for own in heights), key=lambda own: path.jumps[own][:, ~own].sum())
    jumps = np.array([path.jumps[own][:, ~own].sum() for own in (~high, high)])
    if (
        2 * jumps.min() < ENOUGH_JUMPS
        or not classes.are_plain(path)
        or refusals.is_periodic(high[path.labels])
    ):
        return None
    return jumps / np.bincount(high, path.times) / stage.grid.width


def _first(stages: Stages) -> Stage:
    """Two classes or more, in a sample."""
    frames, look, wanted = stages.frames, stages.look, stages.wanted
    width = wanted.width or search_width(
        frames, views_of(frames, look)[0], stages.rate, look.credible
    )
    for own in dict.fromkeys([width, wanted.width or max(width // FINER, 1)]):
        stage = stages.searched(*stages.cells(own), SEARCHED, wanted.corrections)
        if _are_shown(look, stage):
            return refereed(stages, stage)
    if not wanted.states and wanted.levels is None:
        raise refusals.no_states(look, stage.found.moves)
    if stage.found.classes == 1:
        two = candidates.forced(stage.found.fitter, stages.rate * own, stage.free, 2)
        stage = stage._replace(found=two)
    return stage


def _are_shown(look: Look, stage: Stage) -> bool:
    """Whether the classes are plain, or describe jumps of the size that the first look saw."""
    if np.count_nonzero(stage.found.path.times) < 2 or stage.found.path.undone > _UNDONE:
        return False
    seen = look.hopping is not None and look.busy and look.hopping.step < 2 * stage.span
    return (seen and stage.loss < _SLICED) or classes.are_plain(stage.found.path)


def _final_cells(stages: Stages, stage: Stage) -> tuple[Series, Grid]:
    factor, spare = 1, stage.found.path.briefest / CELLS_A_DWELL
    while spare >= factor * (2 if len(stage.series.values) > _MANY_CELLS * factor else FINER):
        factor *= 2
    wider = factor > 1 and not stages.wanted.width
    return stages.cells(stage.grid.width * factor) if wider else (stage.series, stage.grid)


def _refined(stage: Stage) -> Fit:
    """With the noise's own tails and free histograms, unless the referee chose the plain model."""
    found, free = stage.found, stage.free
    if free.shape and free.classes:
        found = found.fitter.fits([found.models], [(6, free._replace(inner_tails=0))])[0]
    fit = found.without_faint_effects().fit
    return converge(fit if free.shape else fit.with_model(outline=0 * fit.model.emissions), 2)


def _with_hidden_states(fit: Fit, classes: int, wanted: int | None) -> tuple[Fit, int]:
    """As many as the data show, up to those `wanted`; and how many states the data show."""
    shown, mixed = classes, hidden_states.levels_with_mixed_dwells(fit)
    while mixed and shown == fit.model.states < MOST_STATES:
        more, earns = hidden_states.with_one_more(
            fit, np.flatnonzero(np.isin(fit.model.level, mixed)).tolist()
        )
        if not earns:
            break
        shown += 1
        fit = more if shown <= (wanted or shown) else fit
    return fit, shown


def _with_all_wanted(stages: Stages, stage: Stage, fit: Fit) -> tuple[Fit, float]:
    """With any states that the data do not show; and what the last of those gains."""
    wanted, fewer = stages.wanted.states or 0, fit
    while fit.model.states < wanted:
        fewer, fit = (
            fit,
            converge(hidden_states.with_one_more(fit, range(fit.model.states))[0], 5, 1.0),
        )
    if fit is not fewer and stages.wanted.levels is None:
        # They may as well be levels that the data hardly tell apart, though each has a histogram.
        split = candidates.forced(
            stage.found.fitter, stages.rate * stage.grid.width, stage.free, wanted
        )
        other = converge(split.without_faint_effects().fit, 4)
        margin = (wanted - stage.found.classes) * fit.model.bins / 2
        fit = other if other.log_likelihood > fit.log_likelihood + margin else fit
    return fit, fit.log_likelihood - fewer.log_likelihood
