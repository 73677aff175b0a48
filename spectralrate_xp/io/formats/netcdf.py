"""netCDF's conventions for missing and packed values, and its classic format. Version 4 is HDF5."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.stored import Combined
from spectralrate_xp.io.columns import MOST_COLUMNS, Contents
from spectralrate_xp.io.formats.variables import Variable, matrix_variable, variable_columns

_UNWRITTEN = 9.969209968386869e36
"""The library's own mark for a float that was never written."""


def unpacked(variable: Variable, attributes: Mapping[str, Any]) -> Variable:
    """With NaN for its missing values, and with its scale and offset."""

    def first(name: str, default: float) -> float:
        return float(np.ravel(attributes[name])[0]) if name in attributes else default

    missing = [_UNWRITTEN, first("_FillValue", np.nan), first("missing_value", np.nan)]
    scale = first("scale_factor", 1.0), first("add_offset", 0.0)
    unpack = functools.partial(_values, missing=missing, scale=scale)
    both = ([Combined([s], unpack) for s in way] for way in (variable.series, variable.turned))
    return variable._replace(series=next(both), turned=next(both))


def _values(stored: Array, missing: list[float], scale: tuple[float, float]) -> Array:
    return np.where(np.isin(stored, missing), np.nan, stored.astype(float) * scale[0] + scale[1])


def read(path: Path) -> Contents:
    from scipy.io import netcdf_file

    variables = []
    with path.open("rb") as opened, netcdf_file(opened, mmap=False) as file:
        numbers = {n: np.ravel(v) for n, v in file._attributes.items() if not isinstance(v, bytes)}
        for name, item in file.variables.items():
            if item.data.dtype.kind not in "iuf" or item.data.ndim > 2:
                continue
            if item.data.size <= 1:
                numbers[name] = np.ravel(item.data)
            elif item.data.ndim == 1 or min(item.data.shape) <= MOST_COLUMNS:
                unit = getattr(item, "units", b"").decode(errors="replace")
                variable = matrix_variable("", name, item.data)._replace(unit=unit)
                variables.append(unpacked(variable, item._attributes))
    scalars = {name: float(values[0]) for name, values in numbers.items() if values.size == 1}
    return Contents(variable_columns(variables, [], scalars))
