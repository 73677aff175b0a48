"""The rows of a page's table of recordings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import rate_unit, time_text
from spectralrate_xp.report import text
from spectralrate_xp.report.viewer import Cell
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Ranked, Result

Rows = tuple[list[str], list[list[Cell]]]
"""The head, and a row for each recording."""


def words(value: str) -> Cell:
    return value, math.nan


def _rate(value: float, error: float) -> Cell:
    return (text.measured(value, error) if math.isfinite(value) else "-"), value


def _start(traces: Traces, k: int) -> list[Cell]:
    time = traces.recordings[k].shape[0] * traces.dt
    return [words(traces.name_of(k)), (time_text(time, traces.time_unit), time)]


def _share(part: float, whole: float) -> Cell:
    return f"{part / (whole or 1):.0%}", part / (whole or 1)


def of_result(traces: Traces, result: Result, like: Result | None = None) -> Rows:
    """Rates are in the unit that suits `like`."""
    table, rows = result.recordings, []
    scale, unit = rate_unit(float((like or result).rate), result.time_unit)
    for k, recording in enumerate(traces.recordings):
        used, jumps = _share(table["frames"][k], recording.shape[0]), table["transitions"][k]
        rates = (
            _rate(table[n][k] * scale, table[f"{n}_error"][k] * scale) for n in ("k_ab", "k_ba")
        )
        remark = f"left out: {table['left_out'][k]}" if table["left_out"][k] else table["remark"][k]
        count = f"{jumps:,.0f}" if math.isfinite(jumps) else "-"
        rows.append([*_start(traces, k), used, (count, jumps), *rates, words(remark)])
    return [
        "recording",
        "length",
        "used",
        "transitions",
        f"k_AB ({unit})",
        f"k_BA ({unit})",
        "remark",
    ], rows


def of_entries(entries: Sequence[Ranked]) -> Rows:
    """What `--each` prints."""
    rows = []
    for entry in entries:
        if (result := entry.result) is None:
            rows.append(
                [
                    words(entry.name),
                    words(entry.refusal.partition(":")[0]),
                    *[words("-")] * len(text.LABELS),
                ]
            )
            continue
        numbers = [(text.number_text(result, n), float(getattr(result, n))) for n in text.LABELS]
        verdict, codes = text.verdict_cells(result)
        rows.append([words(entry.name), words(verdict + f" ({codes})" * bool(codes)), *numbers])
    return ["recording", "verdict", *text.LABELS.values()], rows


def of_network(traces: Traces, network: Network, path: Path) -> Rows:
    dwells, count, rows = path.dwells, len(traces.recordings), []
    times = np.zeros((count, network.states))
    np.add.at(times, (dwells["recording"], dwells["state"]), dwells["duration"])
    counts = np.bincount(dwells["recording"], minlength=count)
    for k, recording in enumerate(traces.recordings):
        used = _share(times[k].sum(), recording.shape[0] * path.dt)
        shares = (_share(time, times[k].sum()) for time in times[k])
        rows.append([*_start(traces, k), used, (f"{counts[k]:,}", counts[k]), *shares])
    return [
        "recording",
        "length",
        "used",
        "dwells",
        *(f"in {k}" for k in range(network.states)),
    ], rows
