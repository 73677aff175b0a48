"""The referee's choice among resolutions, and between the fitted noise and a plain one."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_xp.hmm.crossings import Crossings, crossings_of
from spectralrate_xp.hmm.mixed_fitting import step_of
from spectralrate_xp.instrument.student import TAILS
from spectralrate_xp.selection.classes import classes_in
from spectralrate_xp.selection.resolution import SEARCHED
from spectralrate_xp.selection.stages import Stage, Stages

CELLS_A_DWELL = 12
"""That the briefest class should last. Finer cells are tried where it lasts under half as many."""
_FAULTS = 0.1
"""Of the jumps: those that a path may miss or invent before others are tried."""
FINER, _LOUD = 8, 3.0
"""Ratios: of the widths where cells may hide something, and of two classes' variances."""


def refereed(stages: Stages, stage: Stage) -> Stage:
    """Of this and its rivals, the one whose path follows the trace best."""

    def judged(stage: Stage) -> Crossings:
        fit = stage.found.fit
        return crossings_of(stages.frames, stage.grid, fit, classes_in(fit.model))

    first, width, rivals = judged(stage), stage.grid.width, []
    fixed = stages.wanted.width is not None
    if (finer := _finer(stage, first)) < width and not fixed and stages.wanted.finer:
        cells = stages.cells(finer)
        other = stages.searched(*cells, 2 * SEARCHED, bool(stage.free.effects))
        lost = other.found.classes < stage.found.classes or other.span < stage.span / 2
        rivals.append(
            stages.carried(stage._replace(free=other.free), *cells, 2 * SEARCHED) if lost else other
        )
    if first.share(first.unsupported) > _FAULTS and not fixed:
        rivals.append(stages.carried(stage, *stages.cells(2 * width), SEARCHED))
    rivals = [own for own in rivals if np.count_nonzero(own.found.path.dwells > 1) > 1]
    faults = [max(own.faults, _FAULTS) for own in (first, *map(judged, rivals))]
    # Of those that have no faults to speak of, the finest serves.
    least, best = min(
        zip(faults, [stage, *rivals], strict=True), key=lambda own: (own[0], own[1].grid.width)
    )
    if least <= 2 * _FAULTS or first.width > width:
        return refereed(stages, best) if best.grid.width < width else best
    finest = width if fixed or not stages.wanted.finer else first.width
    plain = stages.carried(_plain(best), *stages.cells(finest), 2 * SEARCHED)
    return plain if judged(plain).faults < least else best


def _finer(stage: Stage, found: Crossings) -> int:
    """Frames in a cell, if these may hide brief dwells."""
    width, path = stage.grid.width, stage.found.path
    noise, borne = path.variances[(path.times > 0) & ~path.final, 0], path.briefest / CELLS_A_DWELL
    if 2 * found.share(found.missed) > _FAULTS and found.width < width:
        return found.width
    # Classes are held, or one is loud, where the cells blur bursts.
    if not stage.free.classes or noise.max(initial=0) > _LOUD * noise.min(initial=np.inf):
        return max(width // FINER, 1)
    return width if 2 * borne > 1 else max(2 ** int(math.log2(max(width * borne, 1))), found.width)


def _plain(stage: Stage) -> Stage:
    """The plain Gaussian model of these classes, with one noise for all. It jumps halfway."""
    found, path = stage.found, stage.found.path
    scale = np.sqrt(path.times @ path.variances / path.times.sum() + 1 / 4)[:, None]
    # Under so wide a noise, a baseline that is not needed would take the place of dwells.
    baseline = found.models.effects.baseline[0]
    needed = bool(FINER * baseline.std() > step_of(found.models))
    start = found.fitter.model(path.levels.T, scale, found.models.rates[0], baseline * needed)
    start = start._replace(
        response=np.eye(3)[:1], noise=start.noise._replace(tail=0 * start.noise.tail + TAILS[0])
    )
    free = stage.free._replace(classes=1, own_scales=0, shape=0, memory=0, effects=needed)
    return stage._replace(found=found.fitter.fits([start], [(4, free)])[0], free=free)
