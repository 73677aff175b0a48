"""Igor Pro's binary waves, .ibw."""

from __future__ import annotations

import functools
import logging
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.units import seconds_in
from spectralrate_xp.io.columns import Column, Contents, library
from spectralrate_xp.io.table import check_width
from spectralrate_xp.io.text.decoding import as_utf8


def read(path: Path) -> Contents:
    logging.getLogger("igor2").setLevel(logging.CRITICAL)
    wave = library("igor2.binarywave", "igor2").load(str(path))["wave"]
    header, values = wave["wave_header"], np.asarray(wave["wData"])
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or not values.size:
        raise InputError(f"its wave is {values.dtype} of shape {values.shape}; save real numbers")
    values = values.reshape(len(values), -1)
    check_width(values.shape)
    # Version 5 has a scale and a unit for each dimension; older waves have one.
    step = float(header["sfA"][0] if "sfA" in header else header["hsA"])
    axis = _text(header["dimUnits"][0] if "dimUnits" in header else header["xUnits"])
    sizes = wave.get("bin_header", {}).get("dimEUnitsSize", [0])
    axis = _text(wave.get("dimension_units", b"")[: sizes[0]]) or axis
    seconds = seconds_in(axis)
    time_unit = "s" if seconds else "unknown" if axis or step != 1 else "frame"
    name, count = _text(header["bname"]), values.shape[1]
    return Contents(
        [
            Column(
                name if count == 1 else f"{name}[{k + 1}]",
                functools.partial(list, [values[:, k]]),
                len(values),
                dt=abs(step) * (seconds or 1),
                time_unit=time_unit,
                unit=_text(wave.get("data_units") or header["dataUnits"]),
            )
            for k in range(count)
        ]
    )


def _text(value: Any) -> str:
    raw = value if isinstance(value, bytes) else b"".join(value)
    return as_utf8(raw.partition(b"\0")[0]).decode()
