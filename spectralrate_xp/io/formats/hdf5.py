"""HDF5, with the layouts of LUMICKS Bluelake and of MATLAB v7.3."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import MOST_COLUMNS, Column, Contents, check_unpacked, library
from spectralrate_xp.io.formats.variables import (
    Variable,
    ragged_column,
    step_among,
    variable_columns,
)
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.records.traces import Stored

_BLUELAKE_UNITS = {"Force HF": "pN", "Force LF": "pN", "Distance": "µm"}


class Hdf5Series(Stored):
    """One series of a dataset. `key` indexes it, with None where the frames run."""

    def __init__(self, dataset: Any, key: tuple[Any, ...], rows: int) -> None:
        self.path, self.name, self.key = Path(dataset.file.filename).resolve(), dataset.name, key
        self.shape = (rows,)
        self.sizes = dataset.size * dataset.dtype.itemsize, self.path.stat().st_size

    def frames(self, start: int, stop: int) -> Array:
        try:
            check_unpacked(*self.sizes)
            with library("h5py", "h5py").File(self.path, "r") as file:
                key = tuple(slice(start, stop) if part is None else part for part in self.key)
                return file[self.name][key]
        except (OSError, InputError) as error:
            raise InputError(f"{self.path}: {self.name} cannot be read: {error}") from error


def read(path: Path) -> Contents:
    h5py = library("h5py", "h5py")
    variables: list[Variable] = []
    ragged: list[Column] = []
    with h5py.File(path, "r") as file:
        scalars = _scalars(file.attrs)

        def visit(name: str, item: Any) -> None:
            # Data that live in other files are not followed.
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                return
            kind = _text(item.attrs.get("MATLAB_class", "double"))
            if name.startswith("#") or kind == "char" or "MATLAB_empty" in item.attrs:
                return
            if "MATLAB_sparse" in item.parent.attrs or "MATLAB_object_decode" in item.attrs:
                return
            if kind == "cell":
                ragged.extend(_cell(name, item))
            elif item.dtype.names == ("Timestamp", "Value") and item.ndim == 1 and item.size > 1:
                variables.append(_bluelake_series(name, item))
            elif item.dtype.kind in "biuf" and item.size == 1:
                scalars[name] = float(np.ravel(item[()])[0])
            elif series := _series(item):
                step = step_among(_scalars(item.parent.attrs) | _scalars(item.attrs))
                unit = _text(item.attrs.get("unit", item.attrs.get("units", "")))
                unit = unit or _BLUELAKE_UNITS.get(name.partition("/")[0], "")
                variables.append(Variable(name, series, step, unit))

        file.visititems(visit)
    return Contents(variable_columns(variables, ragged, scalars))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _scalars(attributes: Any) -> dict[str, float]:
    values = {name: np.ravel(attributes[name]) for name in attributes if "MATLAB" not in name}
    return {k: float(v[0]) for k, v in values.items() if v.size == 1 and v.dtype.kind in "iuf"}


def _series(item: Any) -> list[Array]:
    if getattr(item, "shape", None) is None or item.dtype.kind not in "biuf" or not item.size:
        return []
    if item.ndim == 1:
        return [Hdf5Series(item, (None,), item.size)]
    if item.ndim != 2 or min(item.shape) > MOST_COLUMNS:
        return []
    # MATLAB stores a matrix transposed, so a square one runs the other way.
    down = item.shape[0] >= item.shape[1] + ("MATLAB_class" in item.attrs)
    keys = [(None, k) if down else (k, None) for k in range(min(item.shape))]
    return [Hdf5Series(item, key, max(item.shape)) for key in keys]


def _cell(name: str, item: Any) -> list[Column]:
    """A MATLAB cell array whose every cell is a vector, or empty."""
    check_unpacked(item.size * 64, Path(item.file.filename).stat().st_size)
    cells = [item.file[reference] for reference in item[()].flat]
    cells = [cell for cell in cells if "MATLAB_empty" not in cell.attrs]
    found = [[] if _text(c.attrs.get("MATLAB_class")) == "char" else _series(c) for c in cells]
    if not found or any(len(series) != 1 for series in found):
        return []
    vectors = [series[0] for series in found]
    return [ragged_column(name, vectors)]


def _bluelake_series(name: str, item: Any) -> Variable:
    """A low-frequency channel, which has a timestamp in nanoseconds on every value."""
    stamps = item[:4096, "Timestamp"]
    step = float(np.median(np.diff(stamps))) * 1e-9
    values = Hdf5Series(item, (None, "Value"), item.size)
    unit = _BLUELAKE_UNITS.get(name.partition("/")[0], "")
    span = float(item[item.size - 1, "Timestamp"] - stamps[0]) * 1e-9 / (item.size - 1)
    # With pauses the median is still the step; without, the mean is more exact.
    return Variable(name, [values], (span if abs(span - step) < 0.01 * step else step, "s"), unit)
