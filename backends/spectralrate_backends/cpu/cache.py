"""Where compiled kernels are kept, and whether what is there can be trusted.

Numba keys a function by its own file alone, and would run a damaged entry. So the folder is named
for the source of all the kernels, and each entry has a checksum.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba

_HERE = Path(__file__).parent


@functools.cache
def folder() -> Path | None:
    """The first that can be written to; with none, each process compiles for itself."""
    source = b"".join(file.read_bytes() for file in sorted(_HERE.glob("*.py")))
    name, own = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}", _HERE / "__pycache__"
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (numba.config.CACHE_DIR, own, Path(users, "spectralrate"))):
        with contextlib.suppress(OSError):
            Path(root, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, name)).close()
            for earlier in {*own.glob("kernels-*")} - {own / name}:
                shutil.rmtree(earlier, ignore_errors=True)
            return Path(root, name)
    return None


def _entries(stem: str) -> Iterator[tuple[Path, Path]]:
    """A kernel's index and data files, each with the file of its checksum."""
    for file in root.glob(f"*/{stem}-*.nb[ic]") if (root := folder()) else ():
        yield file, file.with_name(file.name + ".sum")


def holds(stem: str) -> bool:
    return any(_entries(stem))


def seal(stem: str) -> None:
    with contextlib.suppress(OSError):
        for file, checksum in _entries(stem):
            checksum.write_bytes(hashlib.sha256(file.read_bytes()).digest())


def drop_damaged(stem: str) -> bool:
    """Remove the entries that are not as they were written. False if one has to stay."""
    for file, checksum in _entries(stem):
        with contextlib.suppress(OSError):
            if checksum.read_bytes() == hashlib.sha256(file.read_bytes()).digest():
                continue
        try:
            file.unlink(missing_ok=True)
        except OSError:
            return False
    return True
