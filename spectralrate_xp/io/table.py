"""From raw series that stand side by side to columns with a time axis. Every format ends here."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.labels import seconds_of, split_unit, time_label, whose_time
from spectralrate_xp.data.time_axis import (
    JITTER,
    TimeAxis,
    UnevenError,
    read_times,
    rises_evenly,
    row_name,
)
from spectralrate_xp.data.traces import uneven_times
from spectralrate_xp.data.units import time_text
from spectralrate_xp.io.columns import MOST_COLUMNS, Column, NoNumbersError

_COUNTERS = ("frame", "frames", "index", "sample", "#", "n", "i", "no", "nr")
_STAMP_JITTER = 0.2
"""A computer's clock stamps each frame when it gets round to it."""
_SIMULATED = 1e-9
"""Seconds. Beside a time in this unit or less, a wall clock is no axis."""


class Raw(NamedTuple):
    """A column as its file holds it."""

    label: str
    values: Array | None
    """None for text."""
    problem: str = ""
    """What is wrong with it. Only whoever asks for it, or needs its times, is told."""
    stamped: bool = False
    """Whether these are a clock's readings."""
    may_be_time: bool = True
    texts: Array = None
    spelled: Callable[[], Array] | None = None


def check_width(shape: tuple[int, ...], wide: bool = False) -> None:
    """A `wide` table, of molecules or of features, may have more of them than of frames."""
    rows, columns = shape
    if MOST_COLUMNS < columns <= rows:
        raise InputError(f"the table has {columns} columns; give at most {MOST_COLUMNS}")
    if columns > MOST_COLUMNS or (columns > rows and columns > 16 and not wide):
        raise InputError(
            f"the table has {rows} rows and {columns} columns, so it looks transposed; "
            f"save one row for each frame, with at most {MOST_COLUMNS} columns"
        )


def table_columns(raws: Sequence[Raw], place: Callable[[int], str] = row_name) -> list[Column]:
    """Columns of equal length, each on the axis that belongs to it."""
    numeric = {k: raw for k, raw in enumerate(raws) if raw.values is not None}
    if not numeric:
        problem = next((raw.problem for raw in raws if raw.problem), "")
        raise InputError(problem) if problem else NoNumbersError("it holds no numbers")
    times, rows = _time_columns(numeric), max(len(raw.values) for raw in numeric.values())  # type: ignore[arg-type]
    axis_of = functools.cache(lambda k: _on_axis(raws[k], place))
    signals, columns = [k for k in numeric if k not in times], []
    for k, raw in enumerate(raws):
        role = "text" if raw.values is None else "time" if k in times else "signal"
        unit = split_unit(raw.label)[1]
        column = Column(
            raw.label, [raw.values].copy, rows, unit=unit, role=role, problem=raw.problem
        )
        own_rows = raw.texts if raw.values is None else raw.values
        column = dataclasses.replace(column, rows=own_rows, fault=raw.problem, spelled=raw.spelled)
        if times:
            own = _own_time(k, times, signals, raws)
            # Another column that rises is this one's axis only if it is a better one, or a twin.
            if own != times[0] and not _twins(raws[own], raws[times[0]]):
                timed = axis_of(own)(column)
                own = times[0] if timed.problem or timed.time_unit != "s" else own
            column = dataclasses.replace(axis_of(own)(column), clock=raws[own])
        columns.append(column)
    return columns


def _time_columns(numeric: dict[int, Raw]) -> list[int]:
    """The columns of times, the likeliest axis first."""
    able = {k: raw for k, raw in numeric.items() if raw.may_be_time}
    rises = functools.cache(lambda k: rises_evenly(able[k].values))
    # "T" may be a temperature, and "t1" a torsion, so those must also look like a time.
    named = [
        k for k, raw in able.items() if time_label(raw.label) and (raw.label != "T" or rises(k))
    ]
    if len(numeric) == 1:
        return named
    stamped = [k for k, raw in able.items() if raw.stamped]
    alike = [k for k, raw in able.items() if whose_time(raw.label) is not None and rises(k)]
    steps = [k for k, raw in able.items() if raw.label.lower() == "step" and rises(k)]
    first = min(able, default=None)
    leading = [first] if first == min(numeric) and first is not None and rises(first) else []
    simulated = steps or any((seconds_of(able[k].label) or 1) <= _SIMULATED for k in named)

    def rank(k: int) -> tuple[bool, ...]:
        label = able[k].label
        wall = bool(simulated) and "elapsed" in label.lower()
        unitless = not (seconds_of(label) or k in stamped)
        return wall, unitless, k in stamped, k not in named, k not in alike

    return sorted(sorted({*named, *stamped, *alike, *steps, *leading}), key=rank)


def _own_time(k: int, times: list[int], signals: list[int], raws: Sequence[Raw]) -> int:
    """The best of the time columns that stand just before this one; or after, if all do."""
    if k in times:
        return k
    mine = [
        t
        for t in times
        if len(rest := whose_time(raws[t].label) or "") > 1 and rest in raws[k].label.lower()
    ]
    side = -1 if signals and signals[0] < min(times) and signals[-1] < max(times) else 1
    nearest = max((side * t for t in times if side * t < side * k), default=None)
    if mine or nearest is None or times[0] in _beside(side * nearest, signals, times):
        return (mine or times)[0]
    return _beside(side * nearest, signals, times)[0]


def _beside(k: int, signals: list[int], times: list[int]) -> list[int]:
    """The time columns with no signal between them and this one."""
    return [t for t in times if np.searchsorted(signals, t) == np.searchsorted(signals, k)]


def _twins(one: Raw, other: Raw) -> bool:
    words = [whose_time(raw.label) for raw in (one, other)]
    same_kind = one.stamped == other.stamped and bool(seconds_of(one.label)) == bool(
        seconds_of(other.label)
    )
    return None not in words and same_kind


def _on_axis(clock: Raw, place: Callable[[int], str]) -> Callable[[Column], Column]:
    """What puts a column on this column's times."""
    seconds = seconds_of(clock.label)
    try:
        if clock.problem:
            raise InputError(clock.problem)
        axis = read_times(clock.values, place, _STAMP_JITTER if clock.stamped else JITTER)
    except InputError as error:
        cause, settles = str(error), isinstance(error, UnevenError) and clock.stamped

        def refused(column: Column) -> Column:
            if column.problem or not settles:
                return dataclasses.replace(column, problem=column.problem or cause)
            untimed = dataclasses.replace(column, warnings=(uneven_times(cause),))
            problem = f"{cause}, or give --dt to take each row as one step"
            return dataclasses.replace(column, problem=problem, given_dt=untimed)

        return refused
    counts = axis.step == 1 and clock.label.lower() in _COUNTERS
    unit = "s" if seconds else "frame" if counts else "unknown"
    return functools.partial(_timed, axis, float(f"{axis.step * (seconds or 1):.15g}"), unit)


def _timed(axis: TimeAxis, dt: float, time_unit: str, column: Column) -> Column:
    return dataclasses.replace(
        column,
        load=functools.partial(axis.recordings, column.load()[0]),
        frames=axis.rows or column.frames,
        recordings=len(axis.starts) + 1,
        dt=dt,
        time_unit=time_unit,
        warnings=axis.warnings,
    )


def with_step(column: Column, step: tuple[float, str] | None) -> Column:
    """The column with a step from its file's header, unless its times gave a better one."""
    if step is None or column.time_unit == "s" or column.time_unit == step[1]:
        return column
    # Times with no unit may count samples, or be the very times that the header describes.
    if column.time_unit == "unknown" and not any(
        math.isclose(column.dt, same, rel_tol=1e-3) for same in (1, step[0], 1e3 * step[0])
    ):
        return column
    return dataclasses.replace(column, dt=step[0], time_unit=step[1])


def with_placeholder(column: Column) -> Column:
    """LabVIEW writes a step of 1 s where it knows none, so the user's step wins over that."""
    if column.dt != 1 or column.time_unit != "s":
        return column
    return dataclasses.replace(column, given_dt=dataclasses.replace(column, time_unit="unknown"))


def pooled(parts: Sequence[Column]) -> Column:
    """One column from the same column of each segment, cell or run of a file."""
    first = parts[0]
    problem = next((part.problem for part in parts if part.problem), "")
    if not problem and len({part.role for part in parts}) > 1:
        problem = "the column holds numbers in one part of the file, and times or text in another"
    steps = [(p.dt, p.time_unit) for p in parts if p.frames > 1] or [(first.dt, first.time_unit)]
    for step, unit in steps:
        if not problem and (
            unit != steps[0][1] or not math.isclose(step, steps[0][0], rel_tol=1e-3)
        ):
            problem = (
                f"its parts have steps of {time_text(*steps[0])} and {time_text(step, unit)}; "
                "save them in separate files, and estimate them apart"
            )
    return dataclasses.replace(
        first,
        load=lambda: [recording for part in parts for recording in part.load()],
        frames=sum(part.frames for part in parts),
        recordings=sum(part.recordings for part in parts),
        problem=problem,
        rows=None,
        dt=steps[0][0],
        time_unit=steps[0][1],
        warnings=tuple(dict.fromkeys(w for part in parts for w in part.warnings)),
        given_dt=pooled([p.given_dt for p in parts if p.given_dt])
        if all(p.given_dt for p in parts)
        else None,
    )
