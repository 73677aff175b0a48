"""From a text file's bytes, packed or in any usual encoding, to UTF-8 with plain line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.columns import check_unpacked

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_bytes(path: Path) -> bytes:
    data = path.read_bytes()
    for magic, opener in _PACKERS.items():
        if data.startswith(magic):
            data = _unpacked(path, opener, len(data))
    if data.startswith(b"PK\x03\x04"):
        data = _unzipped(path)
    return as_utf8(data)


def _unzipped(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
        if len(members) != 1:
            raise InputError(
                f"it is a zip archive of {len(members)} files; unpack it, and name them"
            )
        check_unpacked(members[0].file_size, path.stat().st_size)
        data = archive.read(members[0])
    if b"\0\0" in data[:4096]:
        raise InputError(f"it is a zip archive, and {members[0].filename} is no text; unpack it")
    return data


def as_utf8(data: bytes) -> bytes:
    head = data[:4096]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if (
            not encoding
            and head[start::2].count(0) > 0.4 * len(head) > head[1 - start :: 2].count(0) * 8
        ):
            encoding = name
    if encoding:
        data = data.decode(encoding, "replace").encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            # Only labels can differ between code pages; the numbers cannot.
            data = data.decode("cp1252", "replace").encode()
    if b"\0" in data:
        raise InputError(
            "it is not text, nor a format that is known; export it as a text table, or give "
            "--dtype, such as float64, if it holds bare numbers"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _unpacked(path: Path, opener: Callable[..., Any], packed: int) -> bytes:
    # Measured first, so that an absurd file takes no memory.
    with opener(path) as file:
        size = 0
        while part := file.read(2**24):
            size += len(part)
            check_unpacked(size, packed)
        file.seek(0)
        return file.read()
