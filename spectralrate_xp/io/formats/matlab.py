"""MATLAB .mat up to v7, through SciPy. Version 7.3 is HDF5."""

from __future__ import annotations

import dataclasses
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_xp.io.columns import MOST_COLUMNS, Column, Contents, check_unpacked
from spectralrate_xp.io.formats.fret_files import of_molecules
from spectralrate_xp.io.formats.fret_text import smd_trace
from spectralrate_xp.io.formats.variables import (
    Variable,
    cell_columns,
    cube_columns,
    in_phase_and_quadrature,
    matrix_variable,
    variable_columns,
)
from spectralrate_xp.io.table import pooled

_COMPRESSED = 15


def is_version_4(head: bytes) -> bool:
    """It has no signature: it opens with its first matrix's type, size, and length of name."""
    headers = (struct.unpack(f"{order}5i", head.ljust(20)[:20]) for order in "<>")
    return any(
        0 <= kind < 2000 and imag in (0, 1) and 0 < name < 256 for kind, _, _, imag, name in headers
    )


def read(path: Path) -> Contents:
    variables: list[Variable] = []
    ragged: list[Column] = []
    scalars: dict[str, float] = {}

    def visit(group: str, name: str, value: Any) -> None:
        # The subclasses of arrays are handles to MATLAB's objects and functions.
        if type(value) is not np.ndarray or not value.size:
            return
        whole = f"{group}/{name}" if group else name
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(whole, field, value[field].item())
        elif value.dtype.names:
            ragged.extend(_struct_array(whole, value.ravel("F")))
        elif value.dtype == object:
            cells = [cell for cell in value.ravel("F") if np.size(cell)]
            if cells and all(_is_real(cell) and min(cell.shape) <= MOST_COLUMNS for cell in cells):
                ragged.extend(
                    cell_columns(whole, [matrix_variable("", "", cell) for cell in cells])
                )
        elif value.ndim == 3 and value.dtype.kind in "biuf":
            ragged.extend(cube_columns(whole, value))
        elif value.dtype.kind == "c" and 1 < value.size == max(value.shape):
            variables.extend(in_phase_and_quadrature(whole, value.ravel()))
        elif _is_real(value) and value.size == 1:
            scalars[whole] = float(value.item())
        elif _is_real(value) and min(value.shape) <= MOST_COLUMNS:
            variables.append(matrix_variable(group, name, value))

    loaded = _loaded(path)
    smd = _smd_columns(loaded.get("smd", loaded))
    for name, value in loaded.items():
        if not name.startswith("__") and not (smd and name == "data"):
            visit("", name, value)
    columns = variable_columns(variables, ragged + smd, scalars)
    return Contents(columns, channels=tuple(column.name for column in smd))


def _smd_columns(whole: Any) -> list[Column]:
    """Those of a single-molecule dataset, as ebFRET saves it; none for any other file."""
    if isinstance(whole, np.ndarray):
        whole = {name: whole[name].flat[0] for name in whole.dtype.names or ()}
    data = whole.get("data")
    if not {"id", "index", "values"} <= set(
        getattr(getattr(data, "dtype", None), "names", None) or ()
    ):
        return []
    names, traces = [str(np.ravel(name)[0]) for name in np.ravel(whole.get("columns", []))], []
    for trace in data.ravel("F"):
        values = trace["values"]
        values = (
            {name: values[name].item() for name in values.dtype.names}
            if values.dtype.names
            else values
        )
        traces.append(smd_trace({"index": trace["index"], "values": values}, names))
    return [dataclasses.replace(c, by_name_only=True) for c in of_molecules(traces).columns]


def _loaded(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        if not is_version_4(file.read(20)):
            _check_size(path)
    with warnings.catch_warnings():
        # SciPy warns of variables that it passes over.
        warnings.simplefilter("ignore")
        return loadmat(path, appendmat=False)


def _struct_array(name: str, elements: Any) -> list[Column]:
    """Each element is a recording, with its own times if it has them."""
    columns: dict[str, list[Column]] = {}
    for element in elements:
        fields = {n: element[n] for n in elements.dtype.names if _is_real(element[n])}
        own = [
            matrix_variable(name, n, v)
            for n, v in fields.items()
            if v.size > 1 and min(v.shape) <= MOST_COLUMNS
        ]
        scalars = {f"{name}/{n}": float(v.item()) for n, v in fields.items() if v.size == 1}
        for column in variable_columns(own, [], scalars) if own else ():
            columns.setdefault(column.name, []).append(column)
    return [dataclasses.replace(pooled(same), by_name_only=True) for same in columns.values()]


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 2


def _check_size(path: Path) -> None:
    """Add up the sizes that the compressed variables declare, without unpacking them."""
    size, total = path.stat().st_size, 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
        while len(raw := file.read(8)) == 8:
            kind, length = tag.unpack(raw)
            following = file.tell() + length
            if kind == _COMPRESSED:
                total += tag.unpack(zlib.decompressobj().decompress(file.read(4096), 8))[1]
            file.seek(following)
    check_unpacked(total, size)
