"""From a text file's bytes, packed or in any usual encoding, to UTF-8 with plain line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spectralrate_xp.io.columns import check_unpacked
from spectralrate_xp.records.errors import InputError

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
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
    head = data[:4096]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if (
            not encoding
            and head[start::2].count(0) > 0.4 * len(head) > head[1 - start :: 2].count(0) * 8
        ):
            encoding = name
    if encoding:
        data = data.decode(encoding).encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            # Only labels can differ between code pages; the numbers cannot.
            data = data.decode("cp1252", "replace").encode()
    if b"\0" in data:
        raise InputError("it is not text, nor a format that is known; export it as a text table")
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
