"""LabVIEW's .tdms and .lvm."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Column, Contents, library
from spectralrate_xp.io.table import row_name
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.time_axis import read_times
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.records.traces import Stored
from spectralrate_xp.records.units import seconds_in


class TdmsChannel(Stored):
    def __init__(self, path: Path, group: str, name: str, rows: int) -> None:
        self.path, self.group, self.name = path.resolve(), group, name
        self.shape = (rows,)

    def frames(self, start: int, stop: int) -> Array:
        if stop == start:
            return np.empty(0)
        try:
            with library("nptdms", "npTDMS").TdmsFile.open(self.path) as file:
                return file[self.group][self.name].read_data(start, stop - start)
        except Exception as error:
            raise InputError(f"{self.path}: {self.name} cannot be read: {error}") from error


def read_tdms(path: Path) -> Contents:
    nptdms = library("nptdms", "npTDMS")
    # Its log would repeat, on standard error, what is raised below.
    library("nptdms.log", "npTDMS").log_manager.set_level(50)
    columns = []
    with nptdms.TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
            raise InputError("it is cut off: its last segment is incomplete; copy it again")
        for group in file.groups():
            for channel in group.channels():
                if not len(channel) or channel.dtype.kind not in "biuf":
                    continue
                about = channel.properties
                step = float(about.get("wf_increment", 0))
                seconds = seconds_in(str(about.get("wf_xunit_string") or "s"))
                stored = TdmsChannel(path, group.name, channel.name, len(channel))
                columns.append(
                    Column(
                        f"{group.name}/{channel.name}",
                        functools.partial(list, [stored]),
                        len(channel),
                        dt=step * (seconds or 1) if step > 0 else 1.0,
                        time_unit="frame" if not step > 0 else "s" if seconds else "unknown",
                        unit=str(about.get("unit_string", "")),
                    )
                )
    if not columns:
        raise InputError("it is cut off, or has no channel of numbers")
    return Contents(columns)


def read_lvm(path: Path) -> Contents:
    # lvm_read.read would unpickle a .pkl that lies beside the file.
    parsed = library("lvm_read", "lvm_read").read_str(text_bytes(path).decode())
    segments = [parsed[k] for k in range(parsed["Segments"]) if np.size(parsed[k].get("data", ()))]
    if not segments:
        raise InputError("it has a header but no numbers")
    first, layout = segments[0], parsed.get("X_Columns", "One")
    names = [name for name in first["Channel names"] if name != "Comment"]
    names = [name for name in names if name != "X_Value" or layout != "No"]
    columns = []
    for k, name in enumerate(names[: first["data"].shape[1]]):
        series = [segment["data"][:, k] for segment in segments]
        if name == "X_Value":
            times = series[0][np.isfinite(series[0])]
            own = read_times(times, row_name).step if times.size > 1 else 0.0
        # The header's lists have one entry for each channel, and none for a column of times.
        channel = sum(other != "X_Value" for other in names[:k])
        step = own if layout != "No" and own else float(_entry(first, "Delta_X", channel) or 0)
        timed = _entry(first, "X_Dimension", channel) in ("Time", "")
        columns.append(
            Column(
                name,
                functools.partial(list, series),
                sum(map(len, series)),
                len(series),
                dt=step or 1.0,
                time_unit="frame" if not step else "s" if timed else "unknown",
                unit=str(_entry(first, "Y_Unit_Label", channel)),
                role="time" if name == "X_Value" else "signal",
            )
        )
    return Contents(columns)


def _entry(segment: dict[str, Any], key: str, channel: int) -> Any:
    entries = [entry for entry in segment.get(key, ()) if entry == entry and entry != ""]
    return entries[channel] if channel < len(entries) else ""
