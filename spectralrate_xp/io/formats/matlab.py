"""MATLAB .mat up to v7, through SciPy. Version 7.3 is HDF5."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from spectralrate_xp.io.columns import MOST_COLUMNS, Column, Contents, check_unpacked
from spectralrate_xp.io.formats.variables import (
    Variable,
    matrix_series,
    ragged_column,
    variable_columns,
)

_COMPRESSED = 15


def read(path: Path) -> Contents:
    from scipy.io import loadmat

    _check_size(path)
    variables: list[Variable] = []
    ragged: list[Column] = []
    scalars: dict[str, float] = {}

    def visit(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray) or not value.size:
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}/{field}", value[field].item())
        elif value.dtype == object:
            cells = [cell for cell in value.ravel("F") if np.size(cell)]
            if cells and all(_is_real(cell) and min(cell.shape) == 1 for cell in cells):
                vectors = [cell.ravel() for cell in cells]
                ragged.append(ragged_column(name, vectors))
        elif _is_real(value) and value.size == 1:
            scalars[name] = float(value.item())
        elif _is_real(value) and min(value.shape) <= MOST_COLUMNS:
            variables.append(Variable(name, matrix_series(value)))

    for name, value in loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            visit(name, value)
    return Contents(variable_columns(variables, ragged, scalars))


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
