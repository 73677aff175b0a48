"""LabVIEW's .tdms."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.units import seconds_in
from spectralrate_xp.io.columns import Contents, library
from spectralrate_xp.io.formats.variables import Variable, variable_columns
from spectralrate_xp.io.table import with_placeholder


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


def read(path: Path) -> Contents:
    nptdms = library("nptdms", "npTDMS")
    # Its log would repeat, on standard error, what is said below.
    library("nptdms.log", "npTDMS").log_manager.set_level(50)
    variables = []
    with nptdms.TdmsFile.open(path) as file:
        unfinished = file.file_status.incomplete_final_segment
        for group in file.groups():
            for channel in group.channels():
                if len(channel) and channel.dtype.kind in "biuf":
                    stored = TdmsChannel(path, group.name, channel.name, len(channel))
                    unit = str(channel.properties.get("unit_string", ""))
                    step = _step(channel.properties)
                    variables.append(Variable(group.name, channel.name, [stored], step, unit))
    if not variables:
        raise InputError("it is cut off, or has no channel of numbers")
    message = (
        "Its last segment was never closed, as when a recording is stopped or a copy is cut short. "
        "The answer uses what was written. Check that this is all of it."
    )
    columns = list(map(with_placeholder, variable_columns(variables, [], {})))
    return Contents(columns, (Caution("cut-off", message, "note"),) * unfinished)


def _step(about: dict[str, Any]) -> tuple[float, str] | None:
    step = float(about.get("wf_increment", 0))
    seconds = seconds_in(str(about.get("wf_xunit_string") or "s"))
    return (step * (seconds or 1), "s" if seconds else "unknown") if step > 0 else None
