"""NumPy's .npy and .npz, and files of bare numbers. Nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spectralrate_backends import Array
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.columns import MOST_COLUMNS, Contents, check_complete, check_unpacked
from spectralrate_xp.io.formats.variables import (
    cube_columns,
    field_columns,
    matrix_variable,
    variable_columns,
)
from spectralrate_xp.io.table import Raw, check_width, table_columns

_READ_BYTES = 2**25
_PICKLED = (
    "it holds pickled objects, which are never loaded because they can run code; "
    "save plain numeric arrays instead"
)
_ABSURD = 1e30
"""No instrument gives values beyond this or its inverse, but bytes of another type do."""


class NpyColumn(Stored):
    """Read with plain reads: the pages of a memory map would stay resident."""

    def __init__(self, path: Path, offset: int, rows: int, row: np.dtype[Any], key: Any) -> None:
        self.path, self.offset, self.row, self.key = path.resolve(), offset, row, key
        self.shape = (rows,)

    def together(self, series: Sequence[Any]) -> Stored | None:
        place = self.path, self.offset, self.shape
        if not all(
            type(own) is NpyColumn
            and type(own.key) is tuple
            and (own.path, own.offset, own.shape) == place
            for own in series
        ):
            return None
        key = slice(None), [own.key[1] for own in series]
        return NpyColumn(self.path, self.offset, len(self), self.row, key)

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
    if not dtype.hasobject:
        check_complete(file.tell() + math.prod(shape) * dtype.itemsize, size)
    return shape, fortran, dtype


def read_npy(path: Path, wide: bool = False) -> Contents:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file, path.stat().st_size)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(_PICKLED)
    cube = len(shape) == 3 and dtype.kind in "biuf" and 0 not in shape
    if cube and (columns := cube_columns("channel", np.load(path, mmap_mode="r"))):
        return Contents(columns)
    if not 1 <= len(shape) <= 2 - bool(dtype.names) or not math.prod(shape):
        raise InputError(f"its array has shape {shape}; save (frames,) or (frames, columns)")
    if dtype.names:
        named = [
            NpyColumn(path, offset, shape[0], dtype, name) if dtype[name].kind in "biuf" else None
            for name in dtype.names
        ]
        return Contents(table_columns(list(map(Raw, dtype.names, named))))
    if dtype.kind == "c" and max(shape) == math.prod(shape):
        return _interleaved(path, offset, max(shape), dtype)
    if dtype.kind not in "biuf":
        raise InputError(f"its values are of type {dtype}; save real numbers")
    rows, width = (max(shape), 1) if len(shape) == 1 or 1 in shape else shape
    check_width((rows, width), wide)
    if not fortran and width > 1:
        return _interleaved(path, offset, rows, np.dtype((dtype, (width,))))
    starts = [offset + k * rows * dtype.itemsize for k in range(width)]
    return Contents(table_columns([Raw("", NpyColumn(path, s, rows, dtype, None)) for s in starts]))


def _interleaved(path: Path, offset: int, rows: int, row: np.dtype[Any]) -> Contents:
    """Rows of several numbers. A complex one is two: I and Q."""
    names = ["I", "Q"] if row.kind == "c" else [""] * math.prod(row.shape)
    part = np.dtype(f"{row.byteorder}f{row.itemsize // 2}") if row.kind == "c" else row.base
    row = np.dtype((part, (len(names),)))
    series = (NpyColumn(path, offset, rows, row, (slice(None), k)) for k in range(len(names)))
    return Contents(table_columns(list(map(Raw, names, series))))


def bare_type(given: Any) -> np.dtype[Any]:
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        kind = np.dtype(given)
        numeric = kind.base.kind in "biuf" or kind.kind == "c"
        if numeric and 0 < math.prod(kind.shape) <= MOST_COLUMNS:
            return kind
    raise InputError(f"dtype is {given!r}; give a type of number, such as float64, >i2 or 2f4")


def read_bare(path: Path, row: np.dtype[Any]) -> Contents:
    rows, left = divmod(size := path.stat().st_size, row.itemsize)
    if left or not rows:
        raise InputError(f"its {size:,} bytes are no multiple of {row.itemsize}; check --dtype")
    with path.open("rb") as file:
        head = file.read(4096 * row.itemsize)
    if (
        len(head) > 64
        and head.isascii()
        and head.decode().replace("\n", "").replace("\r", "").replace("\t", "").isprintable()
        and b"\n" in head
    ):
        raise InputError("it is text, not bare numbers; leave --dtype out")
    with np.errstate(all="ignore"):
        sizes = np.abs(np.frombuffer(head, row).astype(complex))
    if np.mean((sizes > _ABSURD) | ((sizes > 0) & (sizes < 1 / _ABSURD))) > 0.05:
        raise InputError(f"as {row.base}, its values are absurd; check --dtype, and its byte order")
    return _interleaved(path, 0, rows, row)


def read_npz(path: Path) -> Contents:
    variables, tables, scalars, pickled = [], [], {}, False
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        for member in members:
            with archive.open(member) as file:
                shape, _, dtype = _header(file, member.file_size)
                pickled |= dtype.hasobject
                usable = dtype.kind in "biufc" or (dtype.names and len(shape) == 1)
                if dtype.hasobject or not usable or len(shape) > 3 or not math.prod(shape):
                    continue
                file.seek(0)
                array, name = npy.read_array(file, allow_pickle=False), member.filename[:-4]
            if dtype.names:
                tables += field_columns(
                    name,
                    [Raw(n, array[n] if dtype[n].kind in "biuf" else None) for n in dtype.names],
                )
            elif array.ndim == 3:
                tables += cube_columns(name, array) if dtype.kind != "c" else []
            elif dtype.kind == "c":
                parts = [Raw("I", array.real), Raw("Q", array.imag)] * (array.ndim == 1)
                tables += field_columns(name, parts)
            elif array.size == 1:
                scalars[name] = float(array.item())
            elif min(array.shape) <= MOST_COLUMNS or array.ndim == 1:
                variables.append(matrix_variable("", name, array))
    if pickled and not variables and not tables:
        raise InputError(_PICKLED)
    return Contents(variable_columns(variables, tables, scalars))
