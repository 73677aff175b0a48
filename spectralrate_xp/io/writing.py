"""Output that is written whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from spectralrate_xp.data.errors import InputError


def check_output(path: str | os.PathLike[str], inputs: Iterable[str] = ()) -> None:
    """Fail before the work, not after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not target.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}; make it first")
    if target.exists() and any(os.path.exists(one) and target.samefile(one) for one in inputs):
        raise InputError(f"{path} is one of the inputs; choose another name to write to")


def check_outputs(paths: Iterable[str], inputs: Sequence[str]) -> None:
    targets = set()
    for path in paths:
        check_output(path, inputs)
        if Path(path).resolve() in targets:
            raise InputError(f"{path} is named for two outputs; give each its own name")
        targets.add(Path(path).resolve())


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only once it is complete."""
    check_output(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device cannot be replaced.
            with Path(path).open("wb") as stream:
                yield stream
            return
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
