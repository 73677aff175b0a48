"""The files of single-molecule FRET programs. Each molecule is a recording."""

from __future__ import annotations

import dataclasses
import json
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import Column, Contents
from spectralrate_xp.io.table import Raw, pooled, table_columns

_SPARTAN = struct.Struct("<I4sHBBIII")
_SPARTAN_TYPES = (None, "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8")
Step = tuple[float, str]


def of_molecules(molecules: Iterable[Sequence[Raw]], step: Step | None = None) -> Contents:
    """A column for each label. The user's own step wins over `step`, which may be an exposure."""
    parts: dict[str, list[Column]] = {}
    for raws in molecules:
        for column in table_columns(raws):
            parts.setdefault(column.name, []).append(column)
    if not parts:
        raise InputError("it holds no molecules")
    columns = list(map(pooled, parts.values()))
    if step:
        columns = [
            dataclasses.replace(c, dt=step[0], time_unit=step[1], given_dt=c) for c in columns
        ]
    return Contents(columns, is_fret=True)


def channel(label: str, values: Any) -> Raw:
    return Raw(label, np.array(values, float).ravel(), may_be_time=False)


def read_json(data: bytes) -> Contents:
    try:
        whole = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it starts as JSON does, but is damaged or cut off ({error})") from None
    try:
        if "traces" in whole:
            return _openfret(whole["traces"])
        traces = whole["data"] if isinstance(whole["data"], list) else [whole["data"]]
        return of_molecules(smd_trace(trace, whole.get("columns")) for trace in traces)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"it is JSON, but neither SMD nor OpenFRET ({error!r:.60})") from None


def smd_trace(trace: dict[str, Any], columns: list[str] | None) -> list[Raw]:
    values = trace["values"]
    if not isinstance(values, dict):
        rows = np.array(values, float).reshape(-1, len(columns or ()))
        values = dict(zip(columns or (), rows.T, strict=True))
    raws = [channel(str(name), series) for name, series in values.items()]
    index = np.array(trace.get("index", ()), float).ravel()
    if len({len(raw.values) for raw in raws}) > 1:  # type: ignore[arg-type]
        raise InputError("the channels of a molecule differ in length")
    # The index is a time only where it does more than count.
    return [Raw("time", index)] * bool(np.any(np.diff(index) != 1)) + raws


def _openfret(traces: list[dict[str, Any]]) -> Contents:
    def named(channels: list[dict[str, Any]]) -> list[Raw]:
        first = min(own.get("excitation_wavelength") or 0 for own in channels)
        raws = []
        for own in channels:
            label = str(own["channel_type"])
            twice = sum(other["channel_type"] == label for other in channels) > 1
            if twice and (own.get("excitation_wavelength") or 0) > first:
                label = "direct" if "acceptor" in label.lower() else "unused"
            raws.append(channel(label, own["data"]))
        return raws

    exposures = {own.get("exposure_time") for trace in traces for own in trace["channels"]} - {None}
    if len(exposures) > 1:
        raise InputError(f"its exposures differ, {sorted(exposures)}; save them in separate files")
    step = (float(exposures.pop()), "s") if exposures else None
    return of_molecules((named(trace["channels"]) for trace in traces), step)


def read_traces(path: Path) -> Contents:
    data = path.read_bytes()
    return _spartan(data) if data[4:8] == b"TRCS" else _ha_laboratory(data)


def _spartan(data: bytes) -> Contents:
    _, _, version, kind, channels, molecules, frames, size = _SPARTAN.unpack_from(data)
    if version < 5:
        raise InputError(f"it is in SPARTAN's old format {version}; open and save it there again")
    start, dtype = _SPARTAN.size + size, np.dtype(f"<{_SPARTAN_TYPES[kind]}")
    names = data[_SPARTAN.size : start].decode(errors="replace").split("\x1f")
    count = frames * (1 + channels * molecules)
    if (needed := start + count * dtype.itemsize) > len(data):
        raise InputError(
            f"it is cut off: its header promises {needed:,} bytes, and it has {len(data):,}"
        )
    values = np.frombuffer(data, dtype, count, start)
    times, counts = values[:frames], values[frames:].reshape(channels, frames, molecules)
    # Times are in milliseconds from 0; where the step was never set, frames from 1.
    step = float(f"{(times[-1] - times[0]) / max(frames - 1, 1):.6g}") * 1e-3
    return _of_cube(counts.T, names, (step, "s") if times[0] != 1 and step > 0 else None)


def _ha_laboratory(data: bytes) -> Contents:
    """The frames and the spots, and then each frame's donors and acceptors in turn."""
    for header in (struct.Struct("<ih"), struct.Struct("<ii")):
        frames, spots = header.unpack_from(data.ljust(8))
        for counter in (0, 1):
            if min(frames, spots) > 0 and len(data) == header.size + 2 * frames * (spots + counter):
                if spots % 2:
                    raise InputError(f"it has {spots} spots, which are not pairs of dyes")
                rows = np.frombuffer(data, "<i2", offset=header.size).reshape(frames, -1)
                cube = rows[:, counter:].reshape(frames, -1, 2).swapaxes(0, 1)
                message = (
                    "Its frames are numbered, and programs that do so differ in which dye comes "
                    "first. It was taken for the donor; if it is not, give --fret 2 1."
                )
                note = (Caution("ambiguous-file", message, "note"),) * counter
                return _of_cube(
                    cube, ["first dye", "second dye"] if counter else ["donor", "acceptor"]
                )._replace(warnings=note)
    raise InputError("it is cut off, or is no .traces file of SPARTAN or the Ha laboratory")


def _of_cube(cube: Array, names: Sequence[str], step: Step | None = None) -> Contents:
    return of_molecules((list(map(channel, names, molecule.T)) for molecule in cube), step)


def tmaven_columns(group: Any) -> list[Column]:
    """Those of an SMD group in HDF5, with the frames that tMAVEN's user kept."""
    cube = group["data/raw"][()]
    first, stop = np.zeros(len(cube), int), np.full(len(cube), cube.shape[1])
    if "tMAVEN/pre_list" in group:
        first, stop = group["tMAVEN/pre_list"][()], group["tMAVEN/post_list"][()]
    at = np.arange(cube.shape[1])
    kept = (at >= first[:, None]) & (at < stop[:, None])
    names = (
        ["donor", "acceptor"]
        if cube.shape[2] == 2
        else [f"colour {k + 1}" for k in range(cube.shape[2])]
    )
    return _of_cube(np.where(kept[..., None], cube, np.nan), names).columns


def with_dyes(found: Contents, head: bytes) -> Contents:
    """The text of iSMS as it is; that of DeepFRET with each channel less its background."""
    if head.startswith(b"Exported by iSMS"):
        return found._replace(is_fret=True)
    named = {column.name: column for column in found.columns}
    more = []
    for dye, stem in (("donor", "D-Dexc"), ("acceptor", "A-Dexc"), ("direct", "A-Aexc")):
        raw, background = named.get(f"{stem}-rw"), named.get(f"{stem}-bg")
        if raw and background and raw.role == background.role == "signal":
            less = [a - b for a, b in zip(raw.load(), background.load(), strict=True)]
            problem = raw.problem or background.problem
            more.append(
                dataclasses.replace(raw, name=dye, load=less.copy, problem=problem, rows=None)
            )
    return found._replace(columns=found.columns + more, is_fret=True) if more else found
