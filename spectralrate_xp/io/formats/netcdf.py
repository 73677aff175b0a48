"""netCDF's conventions for missing and packed values, and its classic format. Version 4 is HDF5."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.stored import Combined
from spectralrate_xp.io.columns import MOST_COLUMNS, Contents
from spectralrate_xp.io.formats.variables import Variable, matrix_variable, variable_columns

_UNWRITTEN = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "f4": 15 * 2.0**119},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2, "f8": 15 * 2.0**119},
}
"""The library's own marks for a value that was never written. Bytes have none."""
_MARKS = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")


def unpacking(attributes: Mapping[str, Any]) -> Callable[[Array], Array]:
    """What gives stored values NaN where they are missing, and their scale and offset."""
    names = (*_MARKS, "scale_factor", "add_offset", "_Unsigned")
    return functools.partial(
        _values, {n: np.ravel(attributes[n]) for n in names if n in attributes}
    )


def unpacked(variable: Variable, attributes: Mapping[str, Any]) -> Variable:
    unpack = unpacking(attributes)
    both = ([Combined([s], unpack) for s in way] for way in (variable.series, variable.turned))
    return variable._replace(series=next(both), turned=next(both))


def _values(attributes: dict[str, Array], stored: Array) -> Array:
    own, given = stored.dtype.newbyteorder("="), {}
    for name, value in attributes.items():
        with contextlib.suppress(ValueError):
            given[name] = value if value.dtype.kind in "iuf" else value.astype(str).astype(float)
    default = [_UNWRITTEN[own.str[1:]]] if own.itemsize > 1 else []
    given.setdefault("_FillValue", np.array(default, own))
    # The classic format has no unsigned types. An attribute, or a range past the type's, says so.
    top = next((given[n][-1] for n in ("valid_range", "valid_max") if n in given), np.int64(0))
    declared = "true" in str(attributes.get("_Unsigned")).lower()
    signed = own.kind == "i" and own.itemsize <= 2 and top.dtype.kind in "iu"
    wraps = signed and np.iinfo(own).max < top < 2 ** (8 * own.itemsize)
    meant = np.dtype(f"u{own.itemsize}") if own.kind == "i" and (declared or wraps) else own
    for name in given.keys() & set(_MARKS):
        if own.kind == "f" or given[name].dtype.str[1:] == own.str[1:]:
            given[name] = given[name].astype(meant)
    packed = stored.astype(meant)
    values = packed.astype(float) * given.get("scale_factor", [1])[0]
    values += given.get("add_offset", [0])[0]
    missing = np.isin(packed, given["_FillValue"]) | np.isin(packed, given.get("missing_value", []))
    limits = given.get("valid_range", [None, None])
    for name, limit, beyond in ("min", limits[0], np.less), ("max", limits[-1], np.greater):
        if (limit := given.get(f"valid_{name}", [limit])[0]) is not None:
            # A limit of another kind than the stored integers is one of the unpacked values.
            missing |= beyond(values if own.kind != "f" == limit.dtype.kind else packed, limit)
    return np.where(missing, np.nan, values)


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
