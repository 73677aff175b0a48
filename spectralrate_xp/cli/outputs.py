"""The files that a command writes, other than the path's."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.writing import check_outputs, whole_file

_ENDINGS = {
    "report": (".html", ".htm"),
    "path": (".csv", ".txt", ".dat"),
    "dwells": (".csv", ".txt", ".dat"),
    "plot": (".png", ".pdf", ".svg"),
}


def check(arguments: Namespace, inputs: Sequence[str]) -> None:
    """Fail before the work, not after it. A name with no ending may be a pipe or a device."""
    given = {
        name: path for name in _ENDINGS if (path := getattr(arguments, name, None)) is not None
    }
    check_outputs(given.values(), [*inputs, *filter(None, [vars(arguments).get("selection")])])
    for name, path in given.items():
        ending, (usual, *_) = Path(path).suffix.lower(), _ENDINGS[name]
        if ending not in _ENDINGS[name] and (ending[1:2].isalpha() or name == "plot"):
            cure = ".png, .pdf or .svg" if name == "plot" else usual
            raise InputError(
                f"--{name} is {path}, but it is not written as {ending or 'that'}; end it in {cure}"
            )


def write_report(arguments: Namespace, page: Callable[[str], str]) -> None:
    """`page` takes the command that repeats it."""
    html = page(shlex.join(["spectralrate", *arguments.argv]))
    with whole_file(arguments.report) as file:
        file.write(html.encode())
