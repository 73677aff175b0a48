"""From files to `Traces`."""

from __future__ import annotations

import dataclasses
import glob
import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Column
from spectralrate_xp.io.contents import contents, naming
from spectralrate_xp.passes.chunks import watched
from spectralrate_xp.passes.stored import Combined, part
from spectralrate_xp.records.arrays import LOADED_VALUES, Stored
from spectralrate_xp.records.errors import Caution, InputError
from spectralrate_xp.records.labels import split_unit
from spectralrate_xp.records.traces import Traces, fret_efficiency, in_frames, resolve_step
from spectralrate_xp.records.units import time_text

Path = str | os.PathLike[str]
Key = str | int


def read(
    path: Path | Sequence[Path],
    column: Key | Sequence[Key] | None = None,
    *,
    dt: Any = None,
    fret: tuple[Key, Key] | None = None,
    start: Any = None,
    stop: Any = None,
    dtype: Any = None,
    decimal: str | None = None,
) -> Traces:
    """The recordings in a file, or in several files of one system.

    path: a file, a pattern such as "run-*.txt", or a list of them.
    column: a name or a number from 1, or several for several channels. It is needed where a
        file has more than one signal.
    dt: the time step, where the file has none or has no unit for it.
    fret: the donor's and the acceptor's column; the signal is then the efficiency.
    start, stop: the part of each recording to keep, in time from its first frame.
    dtype: that of a file of bare numbers, such as "float64" or ">i2"; "2f4" for two channels.
    decimal: "." or ",", where a text file does not show which is its decimal mark.
    """
    paths = expanded([path] if isinstance(path, (str, os.PathLike)) else list(path))
    if not paths:
        raise InputError("no file is named; give a path, or a list of them")
    options = {
        "dt": dt,
        "fret": fret,
        "start": start,
        "stop": stop,
        "dtype": dtype,
        "decimal": decimal,
    }
    each = [read_one(one, column, **options) for one in watched(paths, len(paths))]
    traces = joined(each, paths)
    if traces.frames * traces.n_channels > LOADED_VALUES:
        return traces
    return dataclasses.replace(traces, recordings=tuple(map(np.asarray, traces.recordings)))


def expanded(patterns: Sequence[Path]) -> list[str]:
    """The files that each pattern matches, in order. A file of that very name comes first."""
    names = []
    for name in (os.fspath(pattern) for pattern in patterns):
        pattern = not os.path.exists(name) and glob.has_magic(name)
        if not (found := sorted(glob.glob(name)) if pattern else [name]):
            raise InputError(f"{name}: no file matches this pattern; check the path")
        names += found
    return names


def read_one(
    path: Path,
    column: Key | Sequence[Key] | None,
    dt: Any = None,
    fret: tuple[Key, Key] | None = None,
    start: Any = None,
    stop: Any = None,
    dtype: Any = None,
    decimal: str | None = None,
) -> Traces:
    if fret is not None and (column not in (None, [], ()) or len(fret) != 2):
        raise InputError("fret takes two columns, donor and acceptor, in place of column")
    found = contents(path, dtype, decimal)
    with naming(path):
        keys = fret or ([column] if isinstance(column, (str, int, np.integer)) else column)
        chosen = [pick(found.columns, key) for key in keys] if keys else [_only(found.columns)]
        chosen = [c.full() for c in chosen]
        chosen = [c.given_dt if c.given_dt and dt is not None else c for c in chosen]
        if problem := next((c.problem for c in chosen if c.problem), ""):
            raise InputError(problem)
        traces = traces_of(chosen, str(path), dt, fret is not None)
        warnings = [*found.warnings, *(w for c in chosen for w in c.warnings)]
        warnings += _numbers_that_are_names(found.columns, keys or ())
        named = (dataclasses.replace(w, message=f"{path}: {w.message}") for w in warnings)
        traces = dataclasses.replace(traces, warnings=tuple(dict.fromkeys(named)))
        return part_of(traces, start, stop)


def label_of(columns: Sequence[Column], column: Column) -> str:
    number = next(k for k, other in enumerate(columns, 1) if other is column)
    return f"{number} ({column.name})" if column.name else str(number)


def _listing(columns: Sequence[Column]) -> str:
    signals = [column for column in columns if column.role == "signal"]
    more = f" and {len(signals) - 30} more" * (len(signals) > 30)
    return ", ".join(label_of(columns, column) for column in signals[:30]) + more


def _only(columns: Sequence[Column]) -> Column:
    signals = [column for column in columns if column.role == "signal"]
    signals = [column for column in signals if not column.by_name_only] or signals
    if len(signals) > 1:
        raise InputError(f"it has several signals; choose with --column from {_listing(columns)}")
    return signals[0]


def pick(columns: Sequence[Column], key: Key) -> Column:
    """A column by its number from 1, its name, or its name without unit, case or group."""
    wanted = str(key).strip()
    named = any(column.name == wanted for column in columns)
    if re.fullmatch(r"-?\d+", wanted) and not (named and not 1 <= int(wanted) <= len(columns)):
        if not 1 <= int(wanted) <= len(columns):
            raise InputError(f"it has no column {wanted}; choose from {_listing(columns)}")
        matches = [columns[int(wanted) - 1]]
    else:
        spellings = [
            lambda name: name,
            lambda name: name.casefold(),
            lambda name: split_unit(name)[0].casefold(),
            lambda name: name.partition("/")[2].casefold(),
            lambda name: split_unit(name)[0].partition("/")[2].casefold(),
            lambda name: split_unit(name)[0].rpartition("/")[2].casefold(),
            lambda name: name.rpartition("_")[0].casefold(),
        ]
        for k, spell in enumerate(spellings):
            target = (wanted.casefold() if k else wanted).removeprefix("/")
            if matches := [column for column in columns if target and spell(column.name) == target]:
                break
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise InputError(f"it has {problem} named {wanted!r}; choose from {_listing(columns)}")
    if matches[0].role != "signal":
        cause = matches[0].problem if matches[0].role == "text" else ""
        raise InputError(
            cause or f"column {wanted} is {matches[0].role}; choose from {_listing(columns)}"
        )
    return matches[0]


def _numbers_that_are_names(columns: Sequence[Column], keys: Sequence[Key]) -> list[Caution]:
    return [
        Caution(
            "ambiguous-file",
            f"Column {key} was taken by its number. "
            f"The one that is named {column.name!r} has the number {k}.",
            "note",
        )
        for key in keys
        for k, column in enumerate(columns, 1)
        if column.name == str(key).strip() and column is not pick(columns, key)
    ]


def traces_of(chosen: Sequence[Column], name: str, dt: Any, fret: bool = False) -> Traces:
    first = chosen[0]
    if len({(c.frames, c.recordings, c.dt) for c in chosen}) > 1:
        sizes = ", ".join(f"{c.name}: {c.frames} frames at {c.dt:g}" for c in chosen)
        raise InputError(f"the columns were not sampled together ({sizes}); choose ones that were")
    step, time_unit = resolve_step(first.dt, first.time_unit, dt)
    recordings = [
        _side_by_side(series, fret) for series in zip(*(c.load() for c in chosen), strict=True)
    ]
    names = [f"{name} #{k + 1}" for k in range(len(recordings))] if len(recordings) > 1 else [name]
    return Traces(
        tuple(recordings),
        step,
        time_unit,
        channels=("FRET efficiency",) if fret else tuple(column.name for column in chosen),
        units=("",) if fret else tuple(column.unit for column in chosen),
        periods=() if fret else tuple(column.period for column in chosen),
        names=tuple(names),
    )


def _side_by_side(series: Sequence[Array], fret: bool) -> Array:
    for one in series:
        # Reading nothing makes a stored series run its checks now, not halfway through a fit.
        one[:0]
    if len(series) == 1:
        return series[0]
    if len(lengths := {len(one) for one in series}) > 1:
        raise InputError(
            f"the columns span {sorted(lengths)} frames; choose ones that were sampled together"
        )
    combined = Combined(series, fret_efficiency if fret else None)
    return combined if any(isinstance(one, Stored) for one in series) else combined[:]


def part_of(traces: Traces, start: Any, stop: Any) -> Traces:
    if start is None and stop is None:
        return traces
    longest = max(map(len, traces.recordings))
    first, last = (
        default if time is None else math.ceil(in_frames(time, traces, name) - 1e-6)
        for time, name, default in ((start, "start", 0), (stop, "stop", longest))
    )
    if first >= min(last, longest):
        raise InputError(
            f"nothing lies between start ({start}) and stop ({stop}); the recording lasts "
            f"{time_text(longest * traces.dt, traces.time_unit)}"
        )
    parts = [part(recording, first, last) for recording in traces.recordings]
    return dataclasses.replace(traces, recordings=tuple(parts))


def joined(each: Sequence[Traces], paths: Sequence[Path]) -> Traces:
    """The recordings of several files as one system."""
    first = each[0]
    for traces, path in zip(each, paths, strict=True):
        if traces.time_unit != first.time_unit or not math.isclose(
            traces.dt, first.dt, rel_tol=1e-3
        ):
            steps = [time_text(t.dt, t.time_unit) for t in (first, traces)]
            raise InputError(
                f"{paths[0]} has a step of {steps[0]}, but {path} has {steps[1]}; "
                "estimate them apart"
            )
        units = [
            (a, b) for a, b in zip(first.units, traces.units, strict=True) if a and b and a != b
        ]
        if units:
            raise InputError(
                f"{paths[0]} is in {units[0][0]}, but {path} is in {units[0][1]}; "
                "estimate them apart"
            )
    real = [os.path.realpath(path) for path in paths]
    if len(set(real)) < len(real):
        twice = next(path for path, own in zip(paths, real, strict=True) if real.count(own) > 1)
        raise InputError(f"{twice} is named twice, which would shrink the errors; name it once")
    return dataclasses.replace(
        first,
        recordings=tuple(recording for traces in each for recording in traces.recordings),
        names=tuple(name for traces in each for name in traces.names),
        warnings=tuple(warning for traces in each for warning in traces.warnings),
    )
