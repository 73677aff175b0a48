"""What the worker does: the command's own steps, on traces that were read once."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.contrast import contrast
from spectralrate_xp.analyses.decode import observable_of, pieces
from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.analyses.network import network
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.dwells import Dwells
from spectralrate_xp.io.reading import Opened
from spectralrate_xp.io.selection import Choice, Selection, key_of
from spectralrate_xp.report import page
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Result


class Recipe(NamedTuple):
    opened: Opened
    kind: str
    """"estimate" or "network"."""
    options: dict[str, Any]
    selection: Selection

    def traces(self) -> Traces:
        return self.opened.chosen(self.selection).finished()

    def result(self, traces: Traces) -> Result | Network:
        return (network if self.kind == "network" else estimate)(traces, **self.options)


class Answered(NamedTuple):
    recipe: Recipe
    result: Result | Network
    path: Path
    """Its dwells alone."""
    heights: Array
    """At which each dwell is drawn: its state's level, on the baseline."""
    dark: list[Array]
    """For each molecule, the spans in which a dye is dark."""
    left_out: list[str]
    signal_to_noise: Array


def analyse(recipe: Recipe) -> Answered:
    traces = recipe.traces()
    result, frames = recipe.result(traces), Frames(traces.recordings)
    levels, observable = np.append(result.levels, np.nan), observable_of(result)
    place = {number: k for k, number in enumerate(frames.numbers)}
    dwells, drawn, sums = Dwells(), Dwells(), np.zeros((len(traces), 2))
    for piece in pieces(traces, result):
        stop, level = piece.start + piece.states.size, levels[piece.states]
        raw = frames.stretch(place[piece.recording], piece.start, stop, observable)
        dwells.add(piece)
        drawn.add(piece._replace(signal=level + np.nan_to_num(raw - piece.signal)))
        left = (piece.signal - level)[piece.states >= 0]
        sums[piece.recording] += left @ left, left.size
    path, heights = (each.path([], [], result.dt, result.time_unit) for each in (dwells, drawn))
    distinct = np.unique(result.levels)
    with np.errstate(all="ignore"):
        clarity = np.ptp(distinct) / (distinct.size - 1) / np.sqrt(sums[:, 0] / sums[:, 1])
    dark = [runs(np.isnan(own)) for own in traces.recordings] if traces.left_out else []
    reasons = getattr(result, "recordings", {}).get(
        "left_out", traces.left_out or [""] * len(traces)
    )
    # The frames need not travel back.
    recipe = recipe._replace(opened=None)  # type: ignore[arg-type]
    return Answered(recipe, result, path, heights.dwell_levels, dark, [*map(str, reasons)], clarity)


def compare(recipe: Recipe, labels: tuple[str, str]) -> Contrast:
    """Between the kept recordings of two labels."""
    traces, results = recipe.opened.traces, []
    for label in labels:
        each = {key_of(name): recipe.selection.get(key_of(name), Choice()) for name in traces.names}
        own = {name: c._replace(keep=c.keep and c.label == label) for name, c in each.items()}
        try:
            chosen = recipe._replace(selection=own).traces()
            kept = tuple(each for each in chosen.warnings if each.code != "selection")
            results.append(recipe.result(dataclasses.replace(chosen, warnings=kept)))
        except (InputError, NoRateError) as error:
            raise type(error)(f"with the label {label}: {error}") from None
    return contrast(*results, names=labels)


def report(recipe: Recipe, result: Result | Network, command: str) -> str:
    chosen = recipe.opened.chosen(recipe.selection)
    source = page.source_of(chosen, chosen.finished(), result)
    return (page.of_network if isinstance(result, Network) else page.of_result)(source, command)
