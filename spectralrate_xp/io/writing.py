"""Output that is written whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import io
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from spectralrate_xp.data.errors import InputError

Name = str | os.PathLike[str]
FORMULA = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that starts so."""
_drafts: set[Path] = set()


def check_output(path: Name, inputs: Iterable[str] = ()) -> None:
    """Fail before the work, not after it."""
    target = Path(path)
    with _naming(path):
        if target.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if not target.resolve().parent.is_dir():
            raise InputError(
                f"cannot write {path}: there is no folder {target.parent}; make it first"
            )
        if target.exists() and any(os.path.exists(one) and target.samefile(one) for one in inputs):
            raise InputError(f"{path} is one of the inputs; choose another name to write to")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name")
        if not _is_stream(target):
            with _draft(target) as draft:
                draft.touch()


def check_outputs(paths: Iterable[str], inputs: Sequence[str]) -> None:
    targets = set()
    for path in paths:
        check_output(path, inputs)
        if Path(path).resolve() in targets:
            raise InputError(f"{path} is named for two outputs; give each its own name")
        targets.add(Path(path).resolve())


@contextlib.contextmanager
def whole_file(path: Name) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only once it is complete."""
    check_output(path)
    target = Path(path)
    if _is_stream(target):
        with _naming(path), _Output(target, path) as file:
            yield file
        return
    with _naming(path), _draft(target) as draft:
        with _Output(draft, path) as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target.resolve())


def _is_stream(target: Path) -> bool:
    """A pipe or a device cannot be replaced."""
    return target.exists() and not target.is_file()


class _Output(io.BufferedWriter):
    """It names itself when a write fails, for several may be open."""

    def __init__(self, opened: Path, shown: Name) -> None:
        super().__init__(io.FileIO(opened, "wb"))
        self.shown = shown

    def write(self, data: Any) -> int:
        with _naming(self.shown):
            return super().write(data)


@contextlib.contextmanager
def _naming(path: Name) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextlib.contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """A name beside the target. Its file is gone afterwards, even if the process is told to end."""
    draft = target.resolve().with_name(f".{secrets.token_hex(8)}.part")
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    main = threading.current_thread() is threading.main_thread()
    caught = [ending for ending in endings if main and signal.getsignal(ending) is signal.SIG_DFL]
    _drafts.add(draft)
    for ending in caught:
        signal.signal(ending, _end)
    try:
        yield draft
    finally:
        _remove(draft)
        for ending in caught:
            signal.signal(ending, signal.SIG_DFL)


def _remove(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
    _drafts.discard(draft)


def _end(ending: int, frame: object) -> None:
    for draft in list(_drafts):
        _remove(draft)
    signal.signal(ending, signal.SIG_DFL)
    signal.raise_signal(ending)
