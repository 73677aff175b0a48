"""What the plots share. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.units import printable

ORANGE, BLUE, GREEN, PURPLE, SKY, RED = (
    "#e69f00",
    "#0072b2",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)
DATA, FAINT = "#333333", "#aaaaaa"
_STATES = (ORANGE, BLUE, GREEN, PURPLE, SKY, RED, "#b8ad1c", "#000000", "#882255", "#777777")


def colour(state: int) -> str:
    return _STATES[state % len(_STATES)]


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def as_text(name: str) -> str:
    """For a legend, which would read what stands between dollar signs as mathematics."""
    return printable(name).replace("$", r"\$")


def labelled(ax: Any, across: str, up: str) -> Any:
    ax.set_xlabel(printable(across), parse_math=False)
    ax.set_ylabel(printable(up), parse_math=False)
    return ax


def mark_clipped(ax: Any, x: Array, y: Array, limits: tuple[float, float], **style: Any) -> None:
    """A triangle on the edge for each point that lies beyond it."""
    for beyond, edge, marker in ((y < limits[0], limits[0], "v"), (y > limits[1], limits[1], "^")):
        if beyond.any():
            at = x[beyond]
            ax.plot(at, np.full(at.size, edge), marker, markersize=4, clip_on=False, **style)


def plain_ticks(axis: Any) -> None:
    """Over a narrow range of a log axis, plain numbers read better than powers of ten."""
    if np.divide(*axis.get_view_interval()) > 1 / 60:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "235"))
