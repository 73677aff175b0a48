"""The folders that the page may read, and what it opens in them."""

from __future__ import annotations

import collections
import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.reading import expanded

_NO_DATA = (".md", ".html", ".png", ".pdf", ".svg", ".py", ".toml", ".ipynb", ".log")
_MOST_LISTED = 20_000


class Folders:
    """Those that the app was started with: each that was named, or that holds a named file."""

    def __init__(self, given: Sequence[str], own: str) -> None:
        folders = [name if os.path.isdir(name) else os.path.dirname(name) or "." for name in given]
        self.roots = [*dict.fromkeys(map(os.path.normpath, folders or ["."]))]
        self.real, self.own = [Path(root).resolve() for root in self.roots], Path(own).resolve()

    def holds(self, name: str) -> bool:
        """Also where a link leads."""
        try:
            return any(map(Path(name).resolve().is_relative_to, self.real))
        except (OSError, ValueError, RuntimeError):
            return False

    def checked(self, name: str) -> str:
        if not self.holds(name):
            raise InputError(f"{name} is outside the app's folders; start it with that folder")
        if not (os.path.isfile(name) or os.path.isdir(name)):
            raise InputError(f"{name}: there is no such file; check the path")
        return os.path.normpath(name)

    def _within(self, folder: str) -> list[str]:
        try:
            names = sorted(name for name in os.listdir(self.checked(folder)) if name[0] != ".")
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}; check the path") from error
        paths = (os.path.normpath(os.path.join(folder, name)) for name in names[:_MOST_LISTED])
        return [path for path in paths if self.holds(path) and Path(path).resolve() != self.own]

    def listing(self, folder: str | None) -> dict[str, Any]:
        if folder is None and len(self.roots) > 1:
            return {"folder": None, "folders": self.roots, "files": []}
        folder = self.checked(folder or self.roots[0])
        names, above = self._within(folder), os.path.normpath(os.path.join(folder, ".."))
        return {
            "folder": folder,
            "above": above if self.holds(above) and above != folder else None,
            "folders": [*filter(os.path.isdir, names)],
            "files": [*filter(os.path.isfile, names)],
        }

    def files(self, names: Sequence[str]) -> list[str]:
        """A folder gives its files of the commonest kind."""
        found = []
        for name in map(self.checked, names):
            own = [*filter(os.path.isfile, self._within(name))] if os.path.isdir(name) else [name]
            kinds = collections.Counter(
                Path(each).suffix for each in own if not each.endswith(_NO_DATA)
            )
            if os.path.isdir(name) and not kinds:
                raise InputError(f"{name} holds no data files; choose a folder within it")
            found += [
                each
                for each in own
                if each == name or Path(each).suffix == kinds.most_common(1)[0][0]
            ]
        # A name that starts with a dash would be taken for an option.
        return [
            os.path.join(".", name) if name[0] == "-" else name for name in dict.fromkeys(found)
        ]


def as_typed(files: Sequence[str]) -> list[str]:
    """One pattern, where it gives just these files."""
    pattern = os.path.join(glob.escape(os.path.dirname(files[0])), "*" + Path(files[0]).suffix)
    return (
        [pattern]
        if len(files) > 2 and glob.glob(pattern) and expanded([pattern]) == [*files]
        else [*files]
    )
