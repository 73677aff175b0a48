"""A column of times: its unit, its step, its holes and its restarts."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import split_unit
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.records.units import seconds_in

_NAMES = ("t", "time", "times", "timestamp", "time stamp", "elapsed time", "zeit", "temps")
_SUFFIX = re.compile(r"(.*?)\s*(?:[_/,\s]|\sin\s)\s*([^\s_/]+)")
_JITTER = 0.05
"""How far, as a share of the step, a time may be off beyond its rounding."""


def time_label(label: str) -> float | None:
    """The unit of a time column in seconds, NaN if it has none, and None for other labels."""
    name, unit = split_unit(label.rpartition("/")[2] if label.startswith("/") else label)
    if not unit and (match := _SUFFIX.fullmatch(name)) and seconds_in(match[2]):
        name, unit = match[1], match[2]
    name = name.lower().replace("_", " ")
    if name not in _NAMES or (name == "t" and unit and not seconds_in(unit)):
        return None
    return seconds_in(unit) or math.nan


def rises_evenly(values: Array) -> bool:
    """Whether the start of a column looks like time."""
    head = np.asarray(values[:2000], np.float64)
    steps = np.diff(head)
    if steps.size < 2 or not np.isfinite(steps).all() or not (step := np.median(steps)) > 0:
        return False
    line = np.linspace(head[0], head[-1], head.size)
    on_line = steps.size > 20 and steps.min() >= 0 and np.abs(head - line).max() <= 1.01 * step
    return bool(on_line or np.mean(np.abs(steps - step) <= 0.35 * step) >= 0.8)


class TimeAxis(NamedTuple):
    step: float
    frames: Array | None = None
    """The frame of each row, where there are holes."""
    starts: tuple[int, ...] = ()
    """The rows at which a new recording starts."""

    def recordings(self, values: Array) -> list[Array]:
        if self.frames is None and not self.starts:
            return [values]
        parts = np.split(np.asarray(values), self.starts)
        if self.frames is None:
            return parts
        filled = []
        for part, frames in zip(parts, np.split(self.frames, self.starts), strict=True):
            filled.append(np.full(frames[-1] - frames[0] + 1, np.nan))
            filled[-1][frames - frames[0]] = part
        return filled


def read_times(column: Array, place: Callable[[int], str]) -> TimeAxis:
    """The axis of a time column. `place` names a row for an error."""
    if len(column) > 2**23 and not isinstance(column, np.ndarray):
        head, last = np.asarray(column[:4096], float), float(column[len(column) - 1 :][0])
        step = (last - head[0]) / (len(column) - 1)
        if step > 0 and np.abs(head - head[0] - step * np.arange(4096)).max() < 1e-6 * step:
            return TimeAxis(_shortest(step, step * 1e-12))
    times = np.asarray(column, np.float64)
    if times.size < 2:
        raise InputError("there is only one row of numbers; give a whole recording")
    whole = (times[-1] - times[0]) / (times.size - 1)
    off = _off_line(times, whole)
    if not math.isfinite(off):
        raise InputError(f"{place(int(np.isfinite(times).argmin()))} has no time; fill it in")
    even = (
        TimeAxis(_shortest(whole, max(off, whole * 1e-10) * 2 / (times.size - 1)))
        if whole > 0
        else None
    )
    if even and off <= _JITTER * whole:
        return even
    stride = max(times.size // 20_000, 1) | 1
    some = times[1::stride] - times[:-1:stride]
    usual, digit = float(np.median(some)), _last_digit(times)
    # Where the last digit is as large as the step, rounding is common and a hole is rare.
    coarse = digit >= 0.45 * usual
    rounded = not coarse or np.mean(np.abs(some - usual) > 0.25 * digit) > 0.01
    if even and rounded and off <= 1.001 * digit + _JITTER * whole and some.min() >= 0:
        return even
    if not usual > 0:
        raise InputError(
            f"the times do not rise ({', '.join(f'{t:g}' for t in times[:3])}, ...); "
            "save them in order and with more digits, or remove the time column and give dt"
        )
    return _broken_axis(times, np.diff(times), usual, 0.0 if coarse else digit, place)


def _off_line(times: Array, step: float) -> float:
    """How far the times stray from even steps; in parts, which stay in the cache."""
    line = np.arange(2**15) * step
    with np.errstate(invalid="ignore"):
        return float(
            np.max(
                [
                    np.abs(part - line[: part.size] - (times[0] + start * step)).max()
                    for start in range(0, times.size, line.size)
                    for part in [times[start : start + line.size]]
                ]
            )
        )


def _broken_axis(
    times: Array, steps: Array, usual: float, digit: float, place: Callable[[int], str]
) -> TimeAxis:
    single = np.abs(steps - usual) <= 1.001 * digit + 2 * _JITTER * usual
    step = float(steps[single].mean()) if single.any() else usual
    counts = np.rint(steps / step)
    hole, back = counts >= 2, steps < -1.5 * step
    on_grid = np.abs(steps - counts * step) <= digit + 2 * _JITTER * step
    rare = np.count_nonzero(~single) <= max(steps.size // 100, 1)
    if not (fine := single | back | (hole & (on_grid | rare))).all():
        row = int(fine.argmin())
        raise InputError(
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
    return TimeAxis(step, frames if (hole & ~pause).any() else None, rows)


def _last_digit(times: Array) -> float:
    """How coarsely the latest times were rounded, in decimal or to 32 bits."""
    tail = times[-1000:]
    top = float(np.abs(tail).max()) or 1.0
    digit = 0.0
    for power in range(math.floor(math.log10(top)), math.floor(math.log10(top)) - 12, -1):
        scaled = tail / 10.0**power
        if np.abs(scaled - np.rint(scaled)).max() < 1e-3:
            digit = 10.0**power
            break
    narrow = top < 1e38 and np.array_equal(tail.astype(np.float32), tail)
    return max(digit, float(np.spacing(np.float32(top) if narrow else top)))


def _shortest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= max(slack, value * 1e-13))
