"""A plot as a file of its own, or as a picture in a page."""

from __future__ import annotations

import base64
import functools
import html
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.report.tables import escaped


class Figure(NamedTuple):
    draw: functools.partial[Any]
    caption: str
    wide: bool = False


def write_figure(draw: Callable[..., Any], path: str) -> None:
    picture = image(draw, (8, 5), Path(path).suffix.lower()[1:])
    with whole_file(path) as file:
        file.write(picture)


def drawn(draw: Callable[..., Any], size: tuple[float, float]) -> Any:
    import matplotlib.figure

    figure = matplotlib.figure.Figure(size, layout="constrained")
    draw(ax=figure.add_subplot())
    return figure


def image(draw: Callable[..., Any], size: tuple[float, float], kind: str = "png") -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page still spells it out.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn(draw, size).savefig(
            file, format=kind, dpi=160, metadata={"Software": None} if kind == "png" else None
        )
    return file.getvalue()


def figure_html(draw: Callable[..., Any], caption: str, wide: bool = False) -> str:
    data = base64.b64encode(image(draw, (9.0, 4.5) if wide else (4.6, 3.5))).decode()
    title = html.escape(caption.partition(".")[0])
    return (
        f'<figure class="{"wide" * wide}"><img alt="{title}" src="data:image/png;base64,{data}">'
        f"<figcaption>{escaped(caption)}</figcaption></figure>"
    )
