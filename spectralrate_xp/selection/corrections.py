"""Corrections: the baseline under the hopping, and the stretches that hold no hopping."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import Cells, excerpts, read_cells, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.hmm.differences import Differences, differences
from spectralrate_xp.hmm.molecules import MoleculeFit
from spectralrate_xp.hmm.two_levels import LEAST_NOISE, Levels, RoughPath, rough_path
from spectralrate_xp.instrument import baseline, course
from spectralrate_xp.selection import classes
from spectralrate_xp.selection.bins import quantiles
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.scales import Hopping, level_view

_GLANCE = 2**15
"""Cells. Longer data are left as they are if a sample of this many needs no correction."""
_MOST_CELLS = 2**21
"""For the memory's sake. Beyond it, only the floor of the fit allows for a baseline."""
_JUMPS_A_BREAK = 20
"""With fewer jumps between them, leaps and pauses are part of the hopping, not of a baseline."""
_BRIEF = 4 * course.STRIDE
"""Cells: about two relaxation times, which is an ordinary dwell."""
_LEAST_SHIFT = 0.03
"""In steps. Less adds under a hundredth to the variance of the hopping."""
_STAIRS = 32
"""In a step. What is smaller leaves a thousandth of the step's square, which no fit can feel."""


def choose_corrections(
    frames: Frames, hopping: Hopping, whole: bool, shift: bool
) -> tuple[Corrections, Differences | None]:
    """With `whole`, no sample is tried first. Without `shift`, frames are only cut."""
    view, width = hopping.view, hopping.fit.path.cells.width
    if hopping.jumps < ENOUGH_JUMPS or frames.total > _MOST_CELLS * width:
        return Corrections(), None
    levels, clear = hopping.fit.path.levels, hopping.fit.clear
    if frames.total > 2 * _GLANCE * width and not whole:
        sample = read_cells(frames, view, width, excerpts(frames.total, _GLANCE * width))
        if not _shifts(sample, levels, clear).any():
            return frames.corrections(), None
    cells = read_cells(frames, view, width, excerpts(frames.total, math.inf))
    unit = view.span * shift
    low = float(np.median(hopping.fit.path.baseline[hopping.fit.path.seen]))
    if (molecules := classes.of_cells(cells, levels, low)) is None:
        shifts, differ = _shifts(cells, levels, clear), None
        rests = _whole_rests(cells, shifts, levels)
    else:
        shifts, differ = _of_molecules(molecules, levels), differences(molecules)
        rests = np.where(differ.still, shifts[cells.ends[:-1]], np.nan)
    # The rates and the populations are those of the molecules that move.
    shifts[np.repeat(np.isfinite(rests), np.diff(cells.ends))] = np.nan
    still = rests * unit if np.isfinite(rests).any() else ()
    return frames.corrections(cells.first, shifts * unit, still=still), differ


def _of_molecules(fit: MoleculeFit, levels: Levels) -> Array:
    """Each cell's shift: its recording's offset, and any drift."""
    step, offsets = float(np.diff(fit.model.levels).min()), classes.offsets(fit)
    variances = np.maximum(np.median(fit.model.noise, axis=0), (LEAST_NOISE * step) ** 2)
    left = baseline.Residuals(fit.left, fit.posterior, 0 * variances, variances)
    drift = left.baseline(fit.ends, baseline.block_for(levels.rate), 0 * left.values).shifts
    seen, stair = np.isfinite(fit.values), step / _STAIRS
    parts = (fit.of_cells(offsets), drift)
    shifts = sum(part * (np.std(part[seen]) > _LEAST_SHIFT * step) for part in parts)
    return np.round(shifts / stair) * stair


def _whole_rests(cells: Cells, shifts: Array, levels: Levels) -> Array:
    """The shift of each recording that was cut whole, but rests in a state; else NaN."""
    kept, rests = cells.values - shifts, np.full(cells.ends.size - 1, np.nan)
    whole = ~np.logical_or.reduceat(np.isfinite(shifts), cells.ends[:-1])
    for k in np.flatnonzero(whole):
        own = cells.values[cells.ends[k] : cells.ends[k + 1]]
        low = np.nanmean(kept) - levels.in_b * levels.step
        away = np.nanmean(own) - low - np.array([0, levels.step]) if np.isfinite(own).any() else []
        rests[k] = next((x for x in away if abs(x) < levels.step / 2), np.nan)
    return rests


def adapted_corrections(
    frames: RememberedFrames, binning: Binning, levels: Array, rate: float, population_a: float
) -> Corrections:
    """Those that bring other recordings to a result's `levels`. Its `rate` is for a frame."""
    width = max(round(course.CELL / rate), -(-frames.total // _MOST_CELLS), 1)
    view = level_view(frames, binning.observable, quantiles(frames, binning.observable))
    low, step = (levels[0] - view.limits[0]) / view.span, np.diff(levels)[0] / view.span
    cells = read_cells(frames, view, width, excerpts(frames.total, math.inf))
    if not step > 0 or any(binning.observable.periods) or np.isnan(cells.values).all():
        return Corrections()
    up, down = -math.expm1(-rate * width) * np.array([1 - population_a, population_a])
    held = Levels(step, cells.noise(), up, down)
    molecules = classes.of_cells(cells, held, low)
    if molecules is None or molecules.model.levels.size > 2:
        shifts = _shifts(cells, held, False, low)
    else:
        away = molecules.model.levels.mean() - low - step / 2
        shifts = _of_molecules(molecules, held) + away * (abs(away) > step / 4)
    return frames.corrections(cells.first, shifts * view.span)


def _shifts(cells: Cells, levels: Levels, clear: bool, held: float | None = None) -> Array:
    """What to take off each cell; NaN to cut it. The lower level may be `held` at a value."""
    usual, none = None if held is None else (held, levels.step / 2), np.zeros(cells.values.size)
    step = levels.step
    for _ in range(2):
        if (found := course.follow(cells.values, cells.ends, levels.hopping, usual)) is None:
            return none
        kept = cells._replace(values=np.where(found.hops, cells.values, np.nan))
        path = rough_path(kept, levels, np.nan_to_num(found.level))
        if held is None or path.jump_count > ENOUGH_JUMPS:
            levels, usual = path.levels, _usual_level(path) or usual
    assert found is not None
    # Only where the jumps are `clear` can a last, long dwell be told from their end.
    spans = runs(cut := found.cut if clear else found.stray)
    if found.breaks > max(ENOUGH_JUMPS, path.jump_count / _JUMPS_A_BREAK):
        return none
    # A brief cut spares two false jumps at most, and a few of those are lost in the error.
    if np.all(np.diff(spans) <= _BRIEF) and 2 * len(spans) < math.sqrt(path.jump_count) / 2:
        cut[:] = False
    if np.all(cut | ~path.seen):
        return none

    if held is not None and not found.hops.all():
        path = rough_path(cells, levels, np.where(found.hops, path.baseline, held))
    ends, middle = np.union1d(cells.ends, found.leaps), float(np.median(path.baseline[~cut]))
    shifts = _baseline(path, cut, ends, middle)
    # A path that was allowed a moving baseline leaves a trace of one, even where there is none.
    # A level path does not, and it cannot mistake less than half a step for a state.
    if 0 < np.ptp(shifts) < levels.step / 2:
        level = rough_path(kept, levels, np.full(shifts.size, middle))
        shifts *= _baseline(level, cut, ends, middle).any()
    # About the usual level, so that the states keep theirs.
    if held is None:
        shifts -= np.median(shifts[~cut])
    else:
        # The middle of the levels goes to that of the result; or the one level that is seen.
        share = 1 / 2 if path.jump_count > 1 else path.in_b[~cut].mean()
        shifts += np.nanmean((path.left - shifts)[~cut]) + (path.levels.step - step) * share - held
        # Where there are jumps, the emissions are learned afresh, which follows a small shift.
        shifts *= np.ptp(shifts) > 0 or abs(shifts[0]) > step / 4 or path.jump_count < ENOUGH_JUMPS
    stair = levels.step / _STAIRS
    return np.where(cut, np.nan, np.round(shifts / stair) * stair)


def _baseline(path: RoughPath, cut: Array, ends: Array, middle: float) -> Array:
    step, noise = path.levels.step, max(path.levels.noise, LEAST_NOISE * path.levels.step)
    posterior = np.stack([1 - path.in_b, path.in_b], axis=1)
    values = np.where(cut, np.nan, path.cells.values - middle)
    left = baseline.Residuals(values, posterior, np.array([0, step]), np.full(2, noise**2))
    old = np.where(np.isnan(values), 0.0, path.baseline - middle)
    return left.baseline(ends, baseline.block_for(path.levels.rate), old).shifts


def _usual_level(path: RoughPath) -> tuple[float, float] | None:
    """Where recordings open, from those that jump: any other could be in either state."""
    opens = path.cells.ends[:-1]
    sure = opens[(np.add.reduceat(path.jumps.sum(0), opens) > 1) & path.seen[opens]]
    if sure.size < course.ACCIDENTS:
        return None
    middle = float(np.median(path.baseline[sure]))
    return middle, DEVIATION * float(np.median(np.abs(path.baseline[sure] - middle)))
