"""A plot as a file of its own."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.records.errors import InputError


def figure_kind(path: str | None) -> str:
    kind = Path(path or "a.png").suffix.lower()[1:]
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"--plot is {path}; end it in .png, .pdf or .svg")
    return kind


def write_figure(draw: Callable[..., Any], path: str, kind: str) -> None:
    from spectralrate_xp.report.page import image

    picture = image(draw, (8, 5), kind)
    with whole_file(path) as file:
        file.write(picture)
