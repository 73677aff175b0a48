"""HDF5, with the layouts of LUMICKS Bluelake, MATLAB v7.3 and netCDF-4."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.stored import Combined
from spectralrate_xp.io.columns import (
    ALWAYS_UNPACKED,
    MOST_COLUMNS,
    Column,
    Contents,
    check_unpacked,
    library,
)
from spectralrate_xp.io.formats import netcdf, photons
from spectralrate_xp.io.formats.fret_files import tmaven_columns
from spectralrate_xp.io.formats.variables import (
    MOST_DYES,
    Variable,
    cell_columns,
    cube_columns,
    field_columns,
    in_phase_and_quadrature,
    step_among,
    variable_columns,
)
from spectralrate_xp.io.table import Raw, table_columns
from spectralrate_xp.io.text.decoding import as_utf8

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
    others: list[Column] = []
    smd: dict[str, list[Column]] = {}
    stamped: dict[str, Column] = {}
    with h5py.File(path, "r") as file:
        if spots := photons.spots_of(file):
            return photons.read(spots, path.stat().st_size)
        scalars = _scalars(file)
        is_netcdf = path.suffix.startswith(".nc") or "_NCProperties" in file.attrs

        def visit(name: str, item: Any) -> None:
            if not isinstance(item, h5py.Dataset):
                if _attribute(item, "format") == "SMD" and "data/raw" in item:
                    check_unpacked(item["data/raw"].nbytes, path.stat().st_size)
                    smd[name] = [
                        dataclasses.replace(c, name=f"{name}/{c.name}", by_name_only=True)
                        for c in tmaven_columns(item)
                    ]
                    others.extend(smd[name])
                scalars.update({f"{name}/{key}": value for key, value in _scalars(item).items()})
                return
            kind = _attribute(item, "MATLAB_class")
            if not _holds_data(name, item) or kind == "char":
                return
            if kind == "cell":
                others.extend(_cell(name, item))
            elif item.dtype.names == ("Timestamp", "Value") and item.ndim == 1 and item.size > 1:
                stamped[name] = _bluelake_column(name, item)
                # It stands in for the column, to keep its place.
                variables.append(Variable("", name, [np.zeros(1)]))
            elif item.dtype.names and item.ndim == 1 and item.size > 1:
                others.extend(
                    field_columns(name, [_field(item, field) for field in item.dtype.names])
                )
            elif item.dtype.kind in "biuf" and item.size == 1:
                scalars[name] = float(np.ravel(item[()])[0])
            elif item.dtype.kind in "biuf" and item.ndim == 3:
                own = not name.startswith(tuple(f"{group}/" for group in smd))
                if own and 0 < item.nbytes <= ALWAYS_UNPACKED and min(item.shape) <= MOST_DYES:
                    cube = netcdf.unpacking(item.attrs)(item[()]) if is_netcdf else item[()]
                    others.extend(cube_columns(name, cube.T if kind else cube))
            elif item.dtype.kind == "c" and item.ndim == 1 and item.size > 1:
                parts = in_phase_and_quadrature(name, Hdf5Series(item, (None,), item.size))
                variables.extend(part._replace(step=step_among(_scalars(item))) for part in parts)
            elif variable := _variable(name, item):
                variables.append(netcdf.unpacked(variable, item.attrs) if is_netcdf else variable)

        def guarded(name: str, item: Any) -> None:
            try:
                visit(name, item)
            except (OSError, TypeError, ValueError, KeyError) as error:
                problem = f"{name} cannot be read: {error}"
                others.append(Column(name, list, 0, problem=problem, by_name_only=True))

        file.visititems(guarded)
    columns = variable_columns(variables, others, scalars)
    channels = tuple(column.name for own in smd.values() for column in own)
    return Contents([stamped.get(column.name, column) for column in columns], (), channels)


def _holds_data(name: str, item: Any) -> bool:
    # Data that live in other files are not followed.
    if item.external or item.is_virtual or name.startswith("#"):
        return False
    if _attribute(item, "NAME").startswith("This is a netCDF dimension but not"):
        return False
    marks = {"MATLAB_empty", "MATLAB_object_decode"}
    return not marks.intersection(item.attrs) and "MATLAB_sparse" not in item.parent.attrs


def _attribute(item: Any, name: str) -> str:
    value = next(iter(np.ravel(item.attrs.get(name, ""))), "")
    return as_utf8(value.rstrip(b"\0")).decode() if isinstance(value, bytes) else str(value)


def _scalars(item: Any) -> dict[str, float]:
    values = {name: np.ravel(item.attrs[name]) for name in item.attrs if step_among({name: 1.0})}
    return {k: float(v[0]) for k, v in values.items() if v.size == 1 and v.dtype.kind in "iuf"}


def _field(item: Any, name: str) -> Raw:
    real = item.dtype[name].kind in "biuf"
    return Raw(name, Hdf5Series(item, (None, name), item.size) if real else None)


def _variable(name: str, item: Any) -> Variable | None:
    if getattr(item, "shape", None) is None or item.dtype.kind not in "biuf" or not item.size:
        return None
    if item.ndim == 1:
        ways = [[Hdf5Series(item, (None,), item.size)], []]
    elif item.ndim == 2 and min(item.shape) <= MOST_COLUMNS:
        rows, columns = item.shape
        ways = [
            [
                Hdf5Series(item, (None, k), rows)
                for k in range(columns * (columns <= MOST_COLUMNS and rows > 1))
            ],
            [
                Hdf5Series(item, (k, None), columns)
                for k in range(rows * (rows <= MOST_COLUMNS and (columns > 1 or rows == 1)))
            ],
        ]
        # MATLAB stores a matrix transposed, so a square one runs the other way.
        ways = ways if rows >= columns + ("MATLAB_class" in item.attrs) and ways[0] else ways[::-1]
    else:
        return None
    unit = _attribute(item, "unit") or _attribute(item, "units") or _attribute(item, "Units")
    unit = unit or _BLUELAKE_UNITS.get(name.partition("/")[0], "")
    group, _, leaf = name.rpartition("/")
    return Variable(group, leaf, ways[0], step_among(_scalars(item)), unit, ways[1])


def _cell(name: str, item: Any) -> list[Column]:
    """A MATLAB cell array whose every cell is a vector or a matrix, or empty."""
    check_unpacked(item.size * 64, Path(item.file.filename).stat().st_size)
    cells = [item.file[reference] for reference in item[()].flat]
    cells = [cell for cell in cells if "MATLAB_empty" not in cell.attrs]
    found = [_variable("", cell) for cell in cells if _attribute(cell, "MATLAB_class") != "char"]
    usable = [variable for variable in found if variable]
    return cell_columns(name, usable) if 0 < len(usable) == len(cells) else []


def _bluelake_column(name: str, item: Any) -> Column:
    """A low-frequency channel, which has a timestamp in nanoseconds on every value."""
    stamps = _field(item, "Timestamp")._replace(label="time (ns)", stamped=True)
    values = _field(item, "Value")._replace(label=name, may_be_time=False)
    unit = _BLUELAKE_UNITS.get(name.partition("/")[0], "")
    if name.startswith("Distance/"):
        values = values._replace(values=Combined([values.values], _tracked))

    def with_times() -> Column:
        return dataclasses.replace(table_columns([stamps, values])[1], unit=unit)

    return Column(name, list, item.size, with_times=with_times)


def _tracked(distances: Array) -> Array:
    """Bluelake writes 0 where it lost a bead."""
    return np.where(distances == 0, np.nan, distances)
