"""The plots of an answer, as pictures and as their numbers."""

from __future__ import annotations

import csv
import functools
import io
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spectralrate_xp import plot
from spectralrate_xp.app.jobs import Answered
from spectralrate_xp.plots.style import FAINT, GREEN, PURPLE, RED, labelled
from spectralrate_xp.report import captions
from spectralrate_xp.report.figures import Figure, drawn, image
from spectralrate_xp.report.tables import inert
from spectralrate_xp.results.result import Result

_drawing = threading.Lock()
"""Matplotlib is for one thread at a time."""
_INKS = {"signal": FAINT, "path": RED, "donor": GREEN, "acceptor": PURPLE}


def figures_of(answer: Answered, label: str) -> dict[str, Figure]:
    result = answer.result
    figures = captions.of_states(result, answer.path, label)
    figures += captions.of_evidence(result, label, None) if isinstance(result, Result) else []
    caption = "The dwell times on a log axis. Lines are what the rates predict."
    figures.append(Figure(functools.partial(plot.dwell_histogram, answer.path, result), caption))
    return {figure.draw.func.__name__: figure for figure in figures}


def draw_view(view: dict[str, Any], ax: Any) -> None:
    """What the page shows of a recording. The dyes are in the upper part."""
    low, high = view["limits"]
    counts = ax.inset_axes((0, 0.6, 1, 0.4), sharex=ax) if "donor" in view["lines"] else ax
    for name, rows in view["lines"].items():
        values = np.array(rows, float).T
        times = (view["start"] + view["width"] * np.arange(len(values))) * view["step"]
        line = np.repeat(times, values.shape[1]), values.ravel()
        own = counts if name in ("donor", "acceptor") else ax
        own.plot(*line, color=_INKS[name], linewidth=0.5 + (name == "path") / 2, label=name)
    ax.set(xmargin=0, ylim=(low, high if counts is ax else low + (high - low) / 0.6))
    if counts is not ax:
        ax.set_yticks([0, 0.5, 1])
        counts.tick_params(labelbottom=False)
        counts.legend(frameon=False, fontsize="small", ncols=2, loc=(0, 1))
    labelled(ax, f"time ({view['unit']})", view["label"])


def exported(draw: Callable[..., Any], kind: str, wide: bool = False) -> bytes:
    with _drawing:
        if kind != "csv":
            return image(draw, (9.0, 4.0) if wide else (4.6, 3.5), kind)
        out, ax = io.StringIO(), drawn(draw, (4.6, 3.5)).axes[0]
        writer = csv.writer(out, lineterminator="\n")
        if getattr(draw, "func", None) is plot.scheme:
            network = draw.args[0]  # type: ignore[attr-defined]
            writer.writerow(["from", "to", "rate", "error", "low", "high"])
            rates = network._estimates()["rates"]
            writer.writerows([i, j, *rates.at(i, j)] for i, j in np.argwhere(network.rates))
        else:
            writer.writerow(["series", inert(ax.get_xlabel()), inert(ax.get_ylabel()), "count"])
            for name, rows in (series for each in (ax, *ax.child_axes) for series in _series(each)):
                writer.writerows(
                    [inert(name), *row] for row in rows.tolist() if np.isfinite(row).all()
                )
        return out.getvalue().encode()


def _series(ax: Any) -> Iterator[tuple[str, Any]]:
    """Whatever was drawn in the units of the data."""
    names = {part: own.get_label() for own in ax.containers for part in own.get_children()}
    for k, artist in enumerate([*ax.lines, *ax.collections, *ax.patches], 1):
        name = names.get(artist, artist.get_label())
        name = f"{ax.get_ylabel()}, curve {k}".replace("\n", " ") if name[:1] in "_" else name
        if hasattr(artist, "get_coordinates"):
            corners = artist.get_coordinates()
            middles = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
            yield "jumps", np.c_[middles, np.ma.filled(artist.get_array().ravel(), np.nan)]
        elif artist.get_transform() != ax.transData:
            continue
        elif hasattr(artist, "get_segments"):
            yield (
                f"{name}, ends of the bars",
                np.vstack([np.empty((0, 2)), *filter(len, artist.get_segments())]),
            )
        else:
            paths = artist.get_paths() if hasattr(artist, "get_paths") else [artist.get_path()]
            points = (
                artist.get_xydata()
                if artist in ax.lines
                else np.vstack([p.vertices for p in paths])
            )
            yield name, points
