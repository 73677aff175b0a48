"""The binary files of single-molecule FRET programs. Each molecule is a recording."""

from __future__ import annotations

import dataclasses
import itertools
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import Column, Contents, check_complete
from spectralrate_xp.io.table import Raw, pooled, table_columns

_SPARTAN = struct.Struct("<I4sHBBII")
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
    return Contents(columns, channels=tuple(parts))


def channel(label: str, values: Any) -> Raw:
    return Raw(label, np.array(values, float).ravel(), may_be_time=False)


def read_traces(path: Path) -> Contents:
    data = path.read_bytes()
    return _spartan(data) if data[4:8] == b"TRCS" else _ha_laboratory(data)


def _spartan(data: bytes) -> Contents:
    """Format 4 added the channels' names, and format 5 changed only what follows the frames."""
    _, _, version, kind, channels, molecules, frames = _SPARTAN.unpack_from(data)
    if version not in (3, 4, 5):
        raise InputError(f"it is in SPARTAN's format {version}; save it in format 3, 4 or 5")
    start, names = _SPARTAN.size, ["donor", "acceptor", "fret"]
    if version > 3:
        start += 4 + struct.unpack_from("<I", data, start)[0]
        listed = data[_SPARTAN.size + 4 : start].decode(errors="replace").split("\x1f")
        names = [name for padded in listed if (name := padded.strip("\0 "))]
    if len(names) != channels:
        raise InputError(f"it is damaged: it has {channels} channels, and names {len(names)}")
    dtype, count = np.dtype(f"<{_SPARTAN_TYPES[kind]}"), frames * (1 + channels * molecules)
    check_complete(start + count * dtype.itemsize, len(data))
    values = np.frombuffer(data, dtype, count, start)
    times, counts = values[:frames], values[frames:].reshape(channels, frames, molecules)
    # Times are in milliseconds from 0; where the step was never set, frames from 1.
    step = float(f"{(times[-1] - times[0]) / max(frames - 1, 1):.6g}") * 1e-3
    return _of_cube(counts.T, names, (step, "s") if times[0] != 1 and step > 0 else None)


def _ha_laboratory(data: bytes) -> Contents:
    """The frames and a count, and then each frame's donors and acceptors in turn.

    The IDL scripts count spots, and the ImageJ plugin pairs of them. Some number each frame.
    """
    for form, per_count, numbered in itertools.product(("<ih", "<ii"), (1, 2), (0, 1)):
        frames, count = struct.unpack_from(form, data.ljust(8))
        start, spots = struct.calcsize(form), per_count * count
        fits = len(data) == start + 2 * frames * (spots + numbered)
        if fits and min(frames, spots) > 0 and spots % 2 == 0:
            break
    else:
        raise InputError("it is cut off, or is no .traces file of SPARTAN or the Ha laboratory")
    rows = np.frombuffer(data, "<i2", offset=start).reshape(frames, -1)
    cube = rows[:, numbered:].reshape(frames, -1, 2).swapaxes(0, 1)
    if not numbered:
        return _of_cube(cube, ["donor", "acceptor"])
    message = (
        "Its frames are numbered, and programs that do so differ in which dye comes first. "
        "It was taken for the donor; if it is not, give --fret 2 1."
    )
    dyes, note = ("first dye", "second dye"), Caution("ambiguous-file", message, "note")
    return _of_cube(cube, dyes)._replace(warnings=(note,), dyes=dyes)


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
    colours = [f"colour {k + 1}" for k in range(cube.shape[2])]
    names = ["donor", "acceptor"] if len(colours) == 2 else colours
    return _of_cube(np.where(kept[..., None], cube, np.nan), names).columns
