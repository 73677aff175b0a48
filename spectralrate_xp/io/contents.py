"""Which format a file has, and one line for whatever is wrong with it."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.columns import Contents
from spectralrate_xp.io.formats import (
    axon,
    excel,
    fret_files,
    fret_text,
    hdf5,
    igor,
    lvm,
    matlab,
    netcdf,
    numpy_files,
    tdms,
)
from spectralrate_xp.io.text import delimited, simulation_output
from spectralrate_xp.io.text.decoding import text_bytes


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    magic: tuple[bytes, ...]
    read: Callable[[Path], Contents]


_FORMATS = (
    Format("NumPy", (".npy",), (b"\x93NUMPY",), numpy_files.read_npy),
    Format("zipped NumPy", (".npz",), (b"PK\x03\x04",), numpy_files.read_npz),
    Format("Excel", (".xlsx", ".xlsm"), (b"PK\x03\x04",), excel.read),
    Format("HDF5", (".h5", ".hdf5", ".hdf", ".mat", ".nc", ".nc4"), (b"\x89HDF",), hdf5.read),
    Format("netCDF", (".nc",), (b"CDF\1", b"CDF\2"), netcdf.read),
    Format("MATLAB v7.3", (".mat", ".h5", ".hdf5"), (b"MATLAB 7.3",), hdf5.read),
    Format("MATLAB", (".mat",), (b"MATLAB 5",), matlab.read),
    Format("TDMS", (".tdms",), (b"TDSm",), tdms.read),
    Format(
        "LabVIEW text",
        (".lvm", ".txt"),
        (b"LabVIEW Meas", b"\xef\xbb\xbfLabVIEW"),
        lvm.read,
    ),
    Format("Axon", (".abf",), (b"ABF ", b"ABF2"), axon.read),
    Format("Igor", (".ibw",), (b"\2\0", b"\3\0", b"\5\0", b"\0\2", b"\0\3", b"\0\5"), igor.read),
)
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".xvg", ".gz")


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a reader raises into one line that names the file."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(Path(path).resolve())):
            raise
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit in memory; save it as .npy or HDF5") from error
    except Exception as error:
        # Each library has errors of its own, down to IndexError, for a damaged file.
        if isinstance(error, OSError) and error.errno and error.filename:
            raise InputError(f"{path}: {error.strerror}; check the path") from error
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(f"{path}: it is damaged or cut off ({cause})") from error


def contents(
    path: str | os.PathLike[str], dtype: Any = None, decimal: str | None = None, wide: bool = False
) -> Contents:
    """The columns of any file that can be read."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}; give '.' or ','")
    kind = None if dtype is None else numpy_files.bare_type(dtype)
    with naming(path):
        reader = _reader(Path(path), kind is not None)
        if reader is numpy_files.read_npy:
            found = numpy_files.read_npy(Path(path), wide)
        elif reader is not None:
            found = reader(Path(path))
        elif kind is not None:
            found = numpy_files.read_bare(Path(path), kind)
        else:
            found = read_text(text_bytes(Path(path)), ".xvg" in Path(path).suffixes, decimal, wide)
        if not any(column.role == "signal" for column in found.columns):
            cause = next((column.problem for column in found.columns if column.problem), "")
            raise InputError("it holds no signal, only times or text" + f" ({cause})" * bool(cause))
        return found


def _reader(path: Path, bare: bool) -> Callable[[Path], Contents] | None:
    """None for text, and for bare numbers."""
    if path.is_dir():
        raise InputError(f"it is a folder; name its files, as in {path / '*.txt'}")
    if not path.is_file() and path.exists():
        return None
    with path.open("rb") as file:
        head = file.read(20)
    if not head:
        raise InputError("it is empty")
    suffix = path.suffix.lower()
    looks = [kind for kind in _FORMATS if head.startswith(kind.magic)]
    for kind in looks:
        if suffix in kind.suffixes:
            return kind.read
    if suffix == ".mat" and matlab.is_version_4(head):
        return matlab.read
    if suffix in (".traces", ".rawtraces") and not bare and b"\0" in head:
        return fret_files.read_traces
    if suffix == ".zip" or bare:
        return None
    claimed = suffix not in _TEXT_SUFFIXES and any(suffix in kind.suffixes for kind in _FORMATS)
    if looks and (claimed or suffix in _TEXT_SUFFIXES or len(looks) > 1):
        names = " or ".join(f"{kind.name} ({kind.suffixes[0]})" for kind in looks)
        raise InputError(f"it is misnamed: it starts as {names} does; correct its ending")
    if claimed:
        raise InputError(f"it is misnamed or damaged: it does not start as a {suffix} file does")
    return looks[0].read if looks else None


def read_text(
    data: bytes, xvg: bool = False, decimal: str | None = None, wide: bool = False
) -> Contents:
    if re.match(rb'\s*\{\s*"', data[:256]) and not re.search(rb"\n[-\d]", data[:4096]):
        return fret_text.read_json(data)
    if data.startswith(b"Exported by iSMS"):
        return fret_text.read_isms(data)
    if simulation_output.is_colvar(data):
        return simulation_output.read_colvar(data)
    if simulation_output.is_xvg(data) or xvg:
        return simulation_output.read_xvg(data)
    if simulation_output.is_colvars(data) and decimal is None:
        return simulation_output.read_colvars(data)
    return fret_text.less_backgrounds(delimited.from_bytes(data, decimal, wide))
