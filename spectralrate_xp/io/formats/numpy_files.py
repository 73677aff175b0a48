"""NumPy's .npy and .npz. Nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Contents, check_unpacked
from spectralrate_xp.io.formats.variables import Variable, matrix_series, variable_columns
from spectralrate_xp.io.table import check_width, table_columns
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.records.traces import Stored

_READ_BYTES = 2**25


class NpyColumn(Stored):
    """Read with plain reads: the pages of a memory map would stay resident."""

    def __init__(self, path: Path, offset: int, rows: int, row: np.dtype[Any], key: Any) -> None:
        self.path, self.offset, self.row, self.key = path.resolve(), offset, row, key
        self.shape = (rows,)

    def frames(self, start: int, stop: int) -> Array:
        step = max(stop - start if self.key is None else _READ_BYTES // self.row.itemsize, 1)
        parts = []
        for first in range(start, max(stop, start + 1), step):
            count = min(step, stop - first)
            rows = np.fromfile(
                self.path, self.row, count, offset=self.offset + first * self.row.itemsize
            )
            if len(rows) != count:
                raise InputError(f"{self.path}: it became shorter while it was being read")
            parts.append(rows if self.key is None else rows[self.key].copy())
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version = npy.read_magic(file)
    reader = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = reader(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled objects, which are never loaded because they can run code; "
            "save plain numeric arrays instead"
        )
    if (needed := file.tell() + math.prod(shape) * dtype.itemsize) > size:
        raise InputError(
            f"it is cut off: its header promises {needed:,} bytes, and it has {size:,}"
        )
    return shape, fortran, dtype


def read_npy(path: Path) -> Contents:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file, path.stat().st_size)
        offset = file.tell()
    if not 1 <= len(shape) <= 2 - bool(dtype.names) or not math.prod(shape):
        raise InputError(f"its array has shape {shape}; save (frames,) or (frames, columns)")
    if dtype.names:
        named = [
            NpyColumn(path, offset, shape[0], dtype, name) if dtype[name].kind in "biuf" else None
            for name in dtype.names
        ]
        return Contents(table_columns(dtype.names, named))
    if dtype.kind not in "biuf":
        raise InputError(f"its values are of type {dtype}; save real numbers")
    rows, width = (max(shape), 1) if len(shape) == 1 or 1 in shape else shape
    check_width((rows, width))
    if fortran or width == 1:
        starts = [offset + k * rows * dtype.itemsize for k in range(width)]
        series = [NpyColumn(path, start, rows, dtype, None) for start in starts]
    else:
        row = np.dtype((dtype, (width,)))
        series = [NpyColumn(path, offset, rows, row, (slice(None), k)) for k in range(width)]
    return Contents(table_columns([""] * width, series))


def read_npz(path: Path) -> Contents:
    variables, scalars = [], {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        for member in members:
            with archive.open(member) as file:
                shape, _, dtype = _header(file, member.file_size)
                if dtype.kind not in "biuf" or len(shape) > 2 or not math.prod(shape):
                    continue
                file.seek(0)
                array, name = npy.read_array(file, allow_pickle=False), member.filename[:-4]
            if array.size == 1:
                scalars[name] = float(array.item())
            elif min(array.shape) <= 4096 or array.ndim == 1:
                variables.append(Variable(name, matrix_series(array)))
    return Contents(variable_columns(variables, [], scalars))
