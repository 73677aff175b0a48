"""From series that stand side by side to columns with a time step."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

from spectralrate_backends import Array
from spectralrate_xp.io.columns import MOST_COLUMNS, Column, split_unit
from spectralrate_xp.io.time_axis import TimeAxis, read_times, rises_evenly, time_label
from spectralrate_xp.records.errors import InputError

_COUNTERS = ("", "frame", "frames", "index", "sample", "#", "n", "i", "no", "nr")


def check_width(shape: tuple[int, ...]) -> None:
    rows, columns = shape
    if columns > MOST_COLUMNS or (columns > rows and columns > 16):
        raise InputError(
            f"the table has {rows} rows and {columns} columns, so it looks transposed; "
            f"save one row for each frame, with at most {MOST_COLUMNS} columns"
        )


def row_name(row: int) -> str:
    return f"row {row + 1}"


def table_columns(
    labels: Sequence[str],
    series: Sequence[Array | None],
    place: Callable[[int], str] = row_name,
) -> list[Column]:
    """Columns of equal length. None stands for a column of text."""
    numeric = {k: values for k, values in enumerate(series) if values is not None}
    if not numeric:
        raise InputError("it holds no numbers")
    named = [k for k in numeric if time_label(labels[k]) is not None]
    # "T" may be a temperature, so a capital needs its unit or the looks of a time.
    named = [k for k in named if labels[k] != "T" or rises_evenly(numeric[k])]
    first = min(numeric)
    leading = [first] if len(numeric) > 1 and rises_evenly(numeric[first]) else []
    axis, dt, time_unit = TimeAxis(1.0), 1.0, "frame"
    if times := named + leading:
        label = labels[times[0]]
        axis = read_times(numeric[times[0]], place)
        seconds = time_label(label) if named else _unit_of(label)
        if seconds is not None and math.isfinite(seconds):
            dt, time_unit = float(f"{axis.step * seconds:.15g}"), "s"
        elif named or axis.step != 1 or label.lower() not in _COUNTERS[1:]:
            dt, time_unit = axis.step, "unknown"
    rows = len(numeric[first])
    return [
        Column(
            name=label,
            load=functools.partial(axis.recordings, values),
            frames=rows,
            recordings=len(axis.starts) + 1,
            dt=dt,
            time_unit=time_unit,
            unit=split_unit(label)[1],
            role="text" if values is None else "time" if k in times else "signal",
        )
        for k, (label, values) in enumerate(zip(labels, series, strict=True))
    ]


def _unit_of(label: str) -> float | None:
    return time_label(f"time ({split_unit(label)[1] or label.rpartition('_')[2]})")
