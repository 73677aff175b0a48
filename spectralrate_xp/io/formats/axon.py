"""Axon's .abf. Each sweep is a recording."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Column, Contents, library
from spectralrate_xp.records.errors import InputError


def read(path: Path) -> Contents:
    abf = library("pyabf", "pyabf").ABF(str(path), loadData=False)
    needed = abf.dataByteStart + abf.dataPointCount * abf.dataPointByteSize
    if needed > (size := path.stat().st_size):
        raise InputError(
            f"it is cut off: its header promises {needed:,} bytes, and it has {size:,}"
        )
    return Contents(
        [
            Column(
                abf.adcNames[channel].strip("\0 "),
                functools.partial(_sweeps, abf, channel),
                abf.dataPointCount // abf.channelCount,
                abf.sweepCount,
                dt=abf.dataSecPerPoint,
                time_unit="s",
                unit=abf.adcUnits[channel].strip("\0 "),
            )
            for channel in abf.channelList
        ]
    )


def _sweeps(abf: Any, channel: int) -> list[Array]:
    sweeps = []
    for sweep in abf.sweepList:
        abf.setSweep(sweep, channel)
        sweeps.append(abf.sweepY)
    return sweeps
