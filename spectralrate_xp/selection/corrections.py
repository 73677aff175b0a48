"""Corrections: the baseline under the hopping, and the stretches that hold no hopping."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.cpu import series, smoothing
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import Cells, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.two_levels import RoughPath, sweep_cells
from spectralrate_xp.instrument.course import NOTCHES, STRIDE, Course, follow_course
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.scales import Hopping

_GLANCE = 2**15
"""Cells. Longer data are left as they are if a sample of this many needs no correction."""
_MOST_CELLS = 2**21
"""For the memory's sake. Beyond it, only the floor of the fit allows for a baseline."""
_ACCIDENTS = 5
"""A pause at a state's level that comes this often is a third state, which is not cut."""
_JUMPS_A_BREAK = 20
"""With fewer jumps between them, leaps and pauses are part of the hopping, not of a baseline."""
_BRIEF = 4 * STRIDE
"""Cells: about two relaxation times, which is an ordinary dwell."""
_BLOCK = 2.0
"""Relaxation times in a block of the baseline, so that blocks have independent errors."""
_Z_BASELINE = 4.0
"""By which a baseline must improve the prediction of blocks that it has not seen."""
_STAIRS = 32
"""In a step. What is smaller leaves a thousandth of the step's square, which no fit can feel."""


def choose_corrections(frames: Frames, hopping: Hopping, whole: bool, shift: bool) -> Corrections:
    """With `whole`, no sample is tried first. Without `shift`, frames are only cut."""
    view, width = hopping.view, hopping.fit.path.cells.width
    if hopping.jumps < ENOUGH_JUMPS or frames.total > _MOST_CELLS * width:
        return Corrections()
    if frames.total > 2 * _GLANCE * width and not whole:
        sample = read_cells(frames, view, width, excerpts(frames.total, _GLANCE * width))
        if not _shifts(sample, hopping.fit.path).any():
            return Corrections()
    cells = read_cells(frames, view, width, excerpts(frames.total, math.inf))
    shifts = _shifts(cells, hopping.fit.path) * (view.span if shift else 0.0)
    if not shifts.any():
        return Corrections()
    cut = np.isnan(shifts)
    opens = _run_starts(np.where(cut, np.inf, shifts))
    stairs = {"starts": cells.first[opens].tolist(), "shifts": shifts[opens].tolist()}
    probes = frames.own_backend.to_host(frames.probe_values()).tolist()
    return Corrections.of({"lengths": frames.lengths.tolist(), "probes": probes, **stairs})


def _shifts(cells: Cells, rough: RoughPath) -> Array:
    """What to take off each cell; NaN to cut it."""
    levels, usual, none = rough.levels, None, np.zeros(cells.values.size)
    for _ in range(2):
        course = follow_course(cells, levels, usual)
        if course is None or not course.hops.any():
            return none
        kept = cells._replace(values=np.where(course.hops, cells.values, np.nan))
        path = sweep_cells(kept, levels, np.nan_to_num(course.level))
        levels, usual = path.levels, _usual_level(path)
    assert course is not None
    cut, leaps, breaks = _breaks(cells, course, levels.step)
    if breaks > max(ENOUGH_JUMPS, path.jump_count / _JUMPS_A_BREAK):
        return none
    edges = np.flatnonzero(np.diff(cut, prepend=False, append=False)).reshape(-1, 2)
    # A brief cut spares two false jumps at most, and a few of those are lost in the error.
    if np.all(np.diff(edges) <= _BRIEF) and 2 * len(edges) < math.sqrt(path.jump_count) / 2:
        cut[:] = False
    left = np.where(cut, np.nan, path.left)
    if np.isnan(left).all():
        return none
    ends, block = np.union1d(cells.ends, leaps), round(_BLOCK / levels.rate) or 1
    baseline = _smoothed(left, ends, block)
    # Where the step fades or differs, what is left holds some hopping, which is no baseline.
    swing = path.in_b - path.in_b[np.isfinite(left)].mean()
    spread = np.mean(swing[np.isfinite(left)] ** 2) or 1.0
    rest = left - baseline - np.nanmean(left)
    if (gain := _smoothed(rest * swing / spread, ends, block)).any():
        baseline = _smoothed(left - gain * swing, ends, block)
    # A path that was allowed a moving baseline leaves a trace of one, even where there is none.
    # A level path does not, and it cannot mistake less than half a step for a state.
    if 0 < np.ptp(baseline) < levels.step / 2:
        level = sweep_cells(kept, levels, np.full(left.size, np.median(path.baseline[~cut])))
        baseline *= _smoothed(np.where(cut, np.nan, level.left), ends, block).any()
    stair = levels.step / _STAIRS
    # About the usual level, so that the states keep theirs.
    baseline = np.round((baseline - np.median(baseline[~cut])) / stair) * stair
    return np.where(cut, np.nan, baseline)


def _usual_level(path: RoughPath) -> tuple[float, float] | None:
    """Where recordings open, from those that jump: any other could be in either state."""
    opens = path.cells.ends[:-1]
    sure = opens[(np.add.reduceat(path.jumps.sum(0), opens) > 1) & path.seen[opens]]
    if sure.size < _ACCIDENTS:
        return None
    middle = float(np.median(path.baseline[sure]))
    return middle, DEVIATION * float(np.median(np.abs(path.baseline[sure] - middle)))


def _run_starts(values: Array) -> Array:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


def _breaks(cells: Cells, course: Course, step: float) -> tuple[Array, Array, int]:
    """The cells to cut; where the baseline may leap; and how often the hopping is broken."""
    size, level = cells.values.size, course.level
    starts = np.union1d(_run_starts(course.hops), cells.ends[:-1])
    rests = np.array([starts, np.append(starts[1:], size)]).T[~course.hops[starts]]
    after, before = ~np.isin(rests, cells.ends).T
    beside = level[np.where(after, rests[:, 0] - 1, np.minimum(rests[:, 1], size - 1))]
    height = np.array([np.median(level[a:b]) for a, b in rests.tolist()]) - beside
    # A quarter of a step from either level, a pause is still that state's.
    pauses = (np.abs(np.abs(height / step - 1 / 2) - 1 / 2) < 1 / 4) & (after | before)
    kept = pauses & (np.count_nonzero(pauses & after & before) >= _ACCIDENTS)
    leaps = rests[~kept & after & before, 1]
    both = course.hops[1:] & course.hops[:-1]
    both[cells.ends[1:-1] - 1] = False
    moves = np.where(both, np.abs(np.diff(level)) / step, 0)
    small, large = (np.flatnonzero(moves > least) + 1 for least in (1.5 / NOTCHES, 1 / 2))
    # A change is placed only to within a stride, so that much goes on either side of it.
    stretch = np.searchsorted(cells.ends, np.append(rests[~kept, 0], large), side="right")
    low = np.maximum(np.append(rests[~kept, 0], large) - STRIDE, cells.ends[stretch - 1])
    high = np.minimum(np.append(rests[~kept, 1], large) + STRIDE, cells.ends[stretch])
    cut = np.cumsum(np.bincount(low, minlength=size + 1) - np.bincount(high, minlength=size + 1))
    breaks = large.size + np.count_nonzero(after & before & ~pauses)
    return cut[:-1] > 0, np.union1d(small, leaps), int(breaks)


def _smoothed(left: Array, ends: Array, block: int) -> Array:
    """The moving mean, between `ends`, that best predicts each block from the others."""
    seen = np.isfinite(left)
    (sums, counts), first, parts = series.grouped(
        left - left[seen].mean(), ends[:-1], ends[1:], block
    )
    reach = smoothing.best_reach(sums, counts, parts, _Z_BASELINE)
    if not reach:
        return np.zeros(left.size)
    total, count = (smoothing.moving_sums(each, parts, reach) for each in (sums, counts))
    best = _carried(total / np.maximum(count, 1), count > 0)
    return np.repeat(best, np.diff(first, append=left.size))


def _carried(values: Array, known: Array) -> Array:
    """Each unknown value replaced by the last known one."""
    return values[np.maximum.accumulate(np.where(known, np.arange(values.size), known.argmax()))]
