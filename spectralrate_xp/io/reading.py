"""From files to `Traces`."""

from __future__ import annotations

import contextlib
import dataclasses
import glob
import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.fret import fret as to_efficiency
from spectralrate_xp.data.arrays import LOADED_VALUES, Stored
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.stored import Combined, part
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.traces import Traces, in_frames, resolve_step
from spectralrate_xp.data.units import parse_step, time_text
from spectralrate_xp.dyes.factors import Factors
from spectralrate_xp.io.columns import Contents
from spectralrate_xp.io.contents import contents, naming
from spectralrate_xp.io.molecules import look_paired, without_trailing_gaps
from spectralrate_xp.io.picking import Key, Picked, choose, is_pattern
from spectralrate_xp.io.selection import Selection, is_of, key_of, read_selection, selected

Path = str | os.PathLike[str]


def read(
    path: Path | Sequence[Path],
    column: Key | Sequence[Key] | None = None,
    *,
    dt: Any = None,
    fret: Sequence[Key] | bool | None = None,
    start: Any = None,
    stop: Any = None,
    molecules: bool = False,
    group: Key | None = None,
    crop: bool = True,
    dtype: Any = None,
    decimal: str | None = None,
    selection: Path | None = None,
) -> Traces:
    """Read the recordings in a file, or in several files of one system.

    Args:
        path: A file, a pattern such as "run-*.txt", or a list of them.
        column: A name or a number from 1, or several for several channels. It is needed where a
            file has more than one signal. A pattern such as "d_*" gives all that match.
        dt: The time step, such as "20 us", where the file has none or has no unit for it.
            Photons are counted in bins of this length.
        fret: The columns of the donor, the acceptor, and the directly excited acceptor if there
            is one; or True to find them by name. The signal is then the efficiency, as from
            `fret`.
        start, stop: The part of each recording to keep, in time from its first frame.
        molecules: Each column is a molecule. With `fret`, give the first molecule's columns.
        group: The column that says which molecule each row is of.
        crop: False keeps the frames in which a dye is dark.
        dtype: That of a file of bare numbers, such as "float64" or ">i2"; "2f4" for two
            channels.
        decimal: "." or ",", where a text file does not show which is its decimal mark.
        selection: A CSV that rejects or crops recordings, as `spectralrate app` writes it.

    Returns:
        `Traces`, which every analysis takes. Their step is in seconds if it has a unit.

    Example:
        >>> np.savetxt("trace.txt", sr.simulate.two_state(1000).signal)
        >>> traces = sr.read("trace.txt", dt="20 us")
        >>> traces.frames, traces.time_unit
        (1000, 's')
    """
    options = dt, fret, start, stop, molecules, group, dtype, decimal
    chosen = {} if selection is None else read_selection(selection)
    return opened(path, column, *options)._replace(crop=crop).chosen(chosen).finished()


class Opened(NamedTuple):
    """Files as they were read, before any selection, and with any dyes still as counts."""

    traces: Traces
    paths: list[str]
    are_dyes: bool
    in_part: bool
    crop: bool = True
    factors: Factors = Factors()

    def chosen(self, selection: Selection) -> Opened:
        if not selection:
            return self
        known, files = {*map(key_of, self.traces.names)}, {*map(key_of, self.paths)}
        for name in selection.keys() - known:
            if is_of(name, files) and (name in files or not os.path.exists(name)):
                raise InputError(
                    f"the selection names {name!r}, but the recordings have names like "
                    f"{self.traces.names[0]!r}; read the files as when it was made"
                )
        if self.in_part and any(own.start or own.stop for own in selection.values()):
            raise InputError("the selection crops recordings, and so do start and stop; give one")
        return self._replace(traces=selected(self.traces, selection))

    def finished(self, crop: bool = True) -> Traces:
        if not self.are_dyes and self.factors != Factors():
            raise InputError("--gamma, --leak and --direct-excitation are for dyes; give --fret")
        if not self.are_dyes:
            return self.traces
        with naming(self.paths[0]) if len(self.paths) == 1 else contextlib.nullcontext():
            return to_efficiency(self.traces, crop=crop and self.crop, **self.factors._asdict())


def opened(
    path: Path | Sequence[Path],
    column: Any,
    dt: Any,
    fret: Any,
    start: Any,
    stop: Any,
    molecules: bool,
    group: Key | None,
    dtype: Any,
    decimal: str | None,
) -> Opened:
    paths = expanded([path] if isinstance(path, (str, os.PathLike)) else list(path))
    if not paths:
        raise InputError("no file is named; give a path, or a list of them")
    keys = _keys(column, fret, molecules and group is not None)
    each, dyes, wide = [], set(), len(paths) > 1 and any(map(is_pattern, keys))
    for one in watched(paths, len(paths)):
        found = contents(one, dtype, decimal, molecules or wide)
        with naming(one):
            picked = choose(found, keys, bool(fret), molecules, group)
            each.append(part_of(_traces_of(picked, found, one, dt, molecules), start, stop))
        dyes.add(picked.are_dyes)
    if len(dyes) > 1:
        raise InputError("only some of the files are of FRET pairs; give --fret, or --column")
    traces = joined(each, paths)
    if traces.frames * traces.n_channels <= LOADED_VALUES:
        traces = dataclasses.replace(traces, recordings=tuple(map(np.asarray, traces.recordings)))
    return Opened(traces, paths, dyes.pop(), start is not None or stop is not None)


def _keys(column: Any, fret: Any, both_layouts: bool) -> list[Key]:
    if both_layouts:
        raise InputError("molecules stand side by side or are stacked; give molecules or group")
    keys: list[Any] = (
        [column]
        if isinstance(column, (str, int, np.integer))
        else list(() if column is None else column)
    )
    if fret and (
        keys or (fret is not True and (isinstance(fret, (str, int)) or len(fret) not in (2, 3)))
    ):
        raise InputError("fret takes two columns, donor and acceptor, in place of column")
    return list(fret) if fret and fret is not True else keys


def expanded(patterns: Sequence[Path]) -> list[str]:
    """The files that each pattern matches, in order. A file of that very name comes first."""
    names = []
    for name in (os.fspath(pattern) for pattern in patterns):
        pattern = not os.path.exists(name) and glob.has_magic(name)
        if not (found := sorted(glob.glob(name)) if pattern else [name]):
            raise InputError(f"{name}: no file matches this pattern; check the path")
        names += found
    return names


def _traces_of(picked: Picked, found: Contents, path: str, dt: Any, apart: bool) -> Traces:
    chosen = picked.columns
    if dt is not None:
        chosen = [c.in_bins(parse_step(dt)[0]) if c.in_bins else c.given_dt or c for c in chosen]
    if problem := next((c.problem for c in chosen if c.problem), ""):
        raise InputError(problem)
    if len({(c.frames, c.recordings, c.dt) for c in chosen}) > 1:
        sizes = ", ".join(f"{c.name}: {c.frames} frames at {c.dt:g}" for c in chosen)
        raise InputError(f"the columns were not sampled together ({sizes}); choose ones that were")
    recordings = [_side_by_side(one) for one in zip(*(c.load() for c in chosen), strict=True)]
    warnings = [*found.warnings, *(w for c in chosen for w in c.warnings), *picked.warnings]
    if apart:
        recordings = list(map(without_trailing_gaps, recordings))
        warnings += () if picked.are_dyes else look_paired(recordings)
    names = picked.names or [f"#{k + 1}" for k in range(len(recordings))]
    return Traces(
        tuple(recordings),
        *resolve_step(chosen[0].dt, chosen[0].time_unit, dt),
        channels=tuple("" if apart and len(chosen) == 1 else c.name for c in chosen),
        units=tuple(column.unit for column in chosen),
        periods=tuple(column.period for column in chosen),
        names=tuple(f"{path} {name}" for name in names) if len(names) > 1 else (path,),
        warnings=tuple(
            dataclasses.replace(w, message=f"{path}: {w.message}") for w in dict.fromkeys(warnings)
        ),
    )


def _side_by_side(series: Sequence[Array]) -> Array:
    for one in series:
        # Reading nothing makes a stored series run its checks now, not halfway through a fit.
        one[:0]
    if len(series) == 1:
        return series[0]
    if len(lengths := {len(one) for one in series}) > 1:
        raise InputError(
            f"the columns span {sorted(lengths)} frames; choose ones that were sampled together"
        )
    combined = Combined(series, None)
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
        if traces.n_channels != first.n_channels:
            raise InputError(
                f"{paths[0]} has {first.n_channels} channels, but {path} has "
                f"{traces.n_channels}; choose the same in each"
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
        left_out=tuple(reason for traces in each for reason in traces.left_out),
        warnings=tuple(warning for traces in each for warning in traces.warnings),
    )
