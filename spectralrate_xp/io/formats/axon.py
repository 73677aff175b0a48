"""Axon's .abf. Each sweep is a recording."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Column, Contents, check_complete, library


def read(path: Path) -> Contents:
    class Abf(library("pyabf", "pyabf").ABF):  # type: ignore[misc]
        def __setattr__(self, name: str, value: Any) -> None:
            # pyabf cuts its rate to whole hertz, and then divides by it.
            super().__setattr__(name, max(value, 1) if name == "dataRate" else value)

    abf = Abf(str(path), loadData=False)
    needed = abf.dataByteStart + abf.dataPointCount * abf.dataPointByteSize
    check_complete(needed, path.stat().st_size)
    return Contents(
        [
            Column(
                abf.adcNames[channel].strip("\0 "),
                functools.partial(_sweeps, abf, channel),
                abf.dataPointCount // abf.channelCount,
                abf.sweepCount,
                dt=_step(abf),
                time_unit="s",
                unit=abf.adcUnits[channel].strip("\0 "),
            )
            for channel in abf.channelList
        ]
    )


def _step(abf: Any) -> float:
    """From the header, in microseconds of 32 bits."""
    if abf.abfVersion["major"] == 1:
        interval = float(str(np.float32(abf._headerV1.fADCSampleInterval))) * abf.channelCount
    else:
        interval = float(str(np.float32(abf._protocolSection.fADCSequenceInterval)))
    return float(f"{interval * 1e-6:.12g}")


def _sweeps(abf: Any, channel: int) -> list[Array]:
    sweeps = []
    for sweep in abf.sweepList:
        abf.setSweep(sweep, channel)
        sweeps.append(abf.sweepY)
    return sweeps
