"""One time axis for every source: its step, holes, restarts, repeated frames and rounding."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError

JITTER = 0.05
"""How far, as a share of the step, a time may be off beyond its rounding."""
_RARE = 0.01
"""Of the rows. What happens more often is the rule of this axis, and no accident."""


class UnevenError(InputError):
    """The times rise by no steady step."""


def row_name(row: int) -> str:
    return f"row {row + 1}"


def rises_evenly(values: Array) -> bool:
    """Whether the start of a column looks like time."""
    head = np.asarray(values[:2000], np.float64)
    head = head[: _filled(head)]
    with np.errstate(all="ignore"):
        steps = np.diff(head)
        if steps.size < 2 or not np.isfinite(steps).all() or not (step := np.median(steps)) > 0:
            return False
        line = np.linspace(head[0], head[-1], head.size)
        on_line = steps.size > 20 and steps.min() >= 0 and np.abs(head - line).max() <= 1.01 * step
        if on_line or np.mean(np.abs(steps - step) <= 0.35 * step) >= 0.8:
            return True
        # Coarsely rounded, or with many holes: it still all but never falls, by few sizes of step.
        whole = np.abs(steps / steps[steps > 0].min() % 1 - 0.5) > 0.49
        return bool(steps.size > 100 and np.mean((steps > 0) & whole & (steps < 4 * step)) > 0.95)


class TimeAxis(NamedTuple):
    step: float
    frames: Array | None = None
    """The frame of each row, where there are holes or repeats."""
    starts: tuple[int, ...] = ()
    """The rows at which a new recording starts."""
    rows: int | None = None
    """How many rows have a time, where the last have none."""
    warnings: tuple[Caution, ...] = ()

    def recordings(self, values: Array) -> list[Array]:
        if self.rows is not None:
            if not np.isnan(np.asarray(values[self.rows :], float)).all():
                raise InputError(f"the times end after {self.rows:,} rows, but the values go on")
            values = values[: self.rows]
        if self.frames is None and not self.starts:
            return [values]
        ends = zip((0, *self.starts), (*self.starts, len(values)), strict=True)
        if self.frames is None:
            return [values[start:stop] for start, stop in ends]
        return [_spread(values[start:stop], self.frames[start:stop]) for start, stop in ends]


def _spread(values: Array, frames: Array) -> Array:
    """Each row at its frame, the last of any that share one. It leaves a Dask array lazy."""
    every = np.arange(frames[0], frames[-1] + 1)
    rows = np.searchsorted(frames, every, side="right") - 1
    seen = (frames[rows] == every).reshape(-1, *[1] * (values.ndim - 1))
    return values[rows] * np.where(seen, 1.0, np.nan)


def read_times(
    column: Array, place: Callable[[int], str] = row_name, jitter: float = JITTER
) -> TimeAxis:
    """The axis of a time column. `place` names a row for an error."""
    if len(column) > 2**23 and not isinstance(column, np.ndarray):
        head, last = np.asarray(column[:4096], float), float(column[len(column) - 1 :][0])
        step = (last - head[0]) / (len(column) - 1)
        if step > 0 and np.abs(head - head[0] - step * np.arange(4096)).max() < 1e-6 * step:
            return TimeAxis(_shortest(step, step * 1e-12))
    times = np.asarray(column)
    # Nanoseconds since 1970 have more digits than a float.
    times = (times - times[:1]).astype(np.int64) if times.dtype.str[1:] in ("i8", "u8") else times
    rows = _filled(times := np.asarray(times, np.float64))
    with np.errstate(all="ignore"):
        axis = _axis(times[:rows], place, jitter)
    return axis._replace(rows=rows) if rows < times.size else axis


def _filled(times: Array) -> int:
    """The rows up to the last that has a time."""
    if not times.size or not np.isnan(times[-1]):
        return times.size
    return times.size - int(np.isnan(times[::-1]).argmin())


def _axis(times: Array, place: Callable[[int], str], jitter: float) -> TimeAxis:
    if times.size < 2:
        raise InputError("there is only one row of numbers; give a whole recording")
    whole = (times[-1] - times[0]) / (times.size - 1)
    off = _off_line(times, whole)
    if not math.isfinite(off):
        raise InputError(f"{place(int(np.isfinite(times).argmin()))} has no time; fill it in")
    slack = max(off, whole * 1e-10) * 2 / (times.size - 1)
    even = TimeAxis(_shortest(whole, slack)) if whole > 0 else None
    if even and off <= jitter * whole:
        return even
    steps, digit = np.diff(times), _last_digit(times)
    usual = float(np.median(steps[:: max(times.size // 20_000, 1) | 1]))
    # Where the last digit is as large as the step, rounding is common and a hole is rare.
    coarse = digit >= 0.45 * usual
    odd = np.count_nonzero(np.abs(steps - usual) > 0.25 * digit)
    rounded = not coarse or odd > max(_RARE * steps.size, 2)
    if even and rounded and off <= 1.001 * digit + jitter * whole and steps.min() >= 0:
        return even
    if coarse and not (rounded and _only_rounded(steps, usual, digit)):
        digit = 0.0
    if not usual + digit > 0 or usual < 0:
        raise UnevenError(
            f"the times do not rise ({', '.join(f'{t:g}' for t in times[:3])}, ...); "
            "save them in order and with more digits, or remove the time column and give dt"
        )
    return _broken_axis(times, steps, usual, digit, jitter, place)


def _only_rounded(steps: Array, usual: float, digit: float) -> bool:
    """Whether the times keep to a line between their few breaks, as frames that drop out do not."""
    single = (np.abs(steps - usual) <= 1.001 * digit) & (steps >= 0)
    runs = 1 + np.count_nonzero(~single)
    if runs > 1 + max(_RARE * steps.size, 1) or not steps[single].sum() > 0:
        return False
    off = np.cumsum(np.where(single, steps - steps[single].mean(), 0))
    starts = np.append(0, np.flatnonzero(~single))
    spread = np.maximum.reduceat(off, starts) - np.minimum.reduceat(off, starts)
    unsure = runs * np.diff(starts, append=steps.size) / steps.size
    return bool(np.all(spread <= digit * (1.001 + unsure)))


def _off_line(times: Array, step: float) -> float:
    """How far the times stray from even steps; in parts, which stay in the cache."""
    line, ends = np.arange(2**15) * step, []
    for start in range(0, times.size, line.size):
        off = times[start : start + line.size] - line[: times.size - start]
        ends.append(np.array([off.min(), off.max()]) - (times[0] + start * step))
    return float(np.abs(ends).max())


def _broken_axis(
    times: Array,
    steps: Array,
    usual: float,
    digit: float,
    jitter: float,
    place: Callable[[int], str],
) -> TimeAxis:
    single = (np.abs(steps - usual) <= 1.001 * digit + 2 * jitter * usual) & (steps >= 0)
    step = float(steps[single].mean()) if single.any() else usual
    counts = np.where(single, 1, np.rint(steps / step))
    hole, back = counts >= 2, steps < -max(1.5 * step, digit)
    on_grid = np.abs(steps - counts * step) <= digit + 2 * jitter * step
    accidents = max(_RARE * steps.size, 1)
    # A run that is continued writes its last frame again.
    repeat = (counts == 0) & on_grid & (np.count_nonzero(counts == 0) <= accidents)
    rare = np.count_nonzero(~single) <= accidents
    if not (fine := single | back | repeat | (hole & (on_grid | rare))).all():
        row = int(fine.argmin())
        raise UnevenError(
            f"the times are uneven: {place(row + 1)} has {times[row + 1]:.10g} after "
            f"{times[row]:.10g}, where the usual step is {step:.6g}; resample the signal evenly"
        )
    # A hole far longer than the data is a pause, and filling it would only take memory.
    pause = hole & (counts * np.count_nonzero(hole) > 4 * times.size)
    starts = back | pause
    frames = np.cumsum(np.append(0, np.where(starts, 1, counts)).astype(np.int64))
    runs = 1 + np.count_nonzero(~single)
    step = _shortest(step, max(digit * runs / steps.size, step * 1e-9))
    rows = tuple((np.flatnonzero(starts) + 1).tolist())
    axis = TimeAxis(step, frames if ((hole & ~pause) | repeat).any() else None, rows)
    if not repeat.any():
        return axis
    message = (
        f"A time is repeated, first at {place(int(repeat.argmax()) + 1)}, as when a run is "
        f"continued. The later row was kept each time, and {np.count_nonzero(repeat):,} dropped."
    )
    return axis._replace(warnings=(Caution("repeated-frames", message, "note"),))


def _last_digit(times: Array) -> float:
    """How coarsely the largest times were rounded, in decimal or to 32 bits."""
    end = int(np.abs(times).argmax()) + 1
    tail = times[max(end - 1000, 0) : max(end, 1000)]
    top = float(np.abs(tail).max())
    if not 1e-30 < top < 1e38:
        return float(np.spacing(top))
    digit = 0.0
    for power in range(math.floor(math.log10(top)), math.floor(math.log10(top)) - 12, -1):
        scaled = tail / 10.0**power
        if np.abs(scaled - np.rint(scaled)).max() < 1e-3:
            digit = 10.0**power
            break
    # Times that were kept in 32 bits may have been scaled, and printed with more digits.
    narrow = np.abs(tail.astype(np.float32) - tail).max() <= 0.501 * digit
    return max(digit, float(2 * np.spacing(np.float32(top)) if narrow else np.spacing(top)))


def _shortest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= max(slack, value * 1e-13))
