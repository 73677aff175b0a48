"""Several results as text: other estimators, ranked observables, and recordings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.data.units import printable, rate_unit, time_text
from spectralrate_xp.io.columns import Column
from spectralrate_xp.report.text import (
    LABELS,
    aligned,
    measured,
    number_text,
    verdict_cells,
    warning_lines,
)
from spectralrate_xp.results.result import NAMES, Comparison, Ranking, Result


def comparison_table(comparison: Comparison) -> str:
    result = comparison.result
    scale, unit = rate_unit(float(result.rate), result.time_unit)
    top = max(round(math.log2(1 / (float(result.rate) * result.dt))), 1)
    lags = sorted({2 ** round(top * share) for share in (0, 0.4, 0.7, 1)})
    rows = [
        ["way", "trial function", *(time_text(lag * result.dt, result.time_unit) for lag in lags)]
    ]
    for series in comparison.series:
        at, rates, errors = (
            backend_for(x).to_host(x) for x in (series.lags, series.rate, series.error)
        )
        cells = []
        for lag in lags:
            near = np.flatnonzero(
                (np.abs(np.log(at / (1.1 * lag * result.dt))) < 0.45) & np.isfinite(errors)
            )
            k = near[np.argmin(np.abs(at[near] - 1.01 * lag * result.dt))] if near.size else None
            value, error = (
                (rates[k] * scale, errors[k] * scale) if k is not None else (math.nan,) * 2
            )
            cells.append("-" if k is None else measured(value, error))
        rows.append([series.way, series.trial, *cells])
    head = [
        f"Spectral rate: {number_text(result, 'rate')}",
        f"Other estimates ({unit}) by lag, with the dividing surface at {comparison.surface:.4g}:",
    ]
    return "\n".join([*head, "", aligned(rows), *warning_lines(result.warnings)])


def ranking_table(ranking: Ranking) -> str:
    rows = [["observable", "quality", "rate", "verdict", "warnings"]]
    for entry in ranking.entries:
        if entry.result is None:
            rows.append([entry.name, entry.refusal.partition(":")[0]])
            continue
        quality, rate = (number_text(entry.result, name) for name in NAMES[1::-1])
        rows.append([entry.name, quality, rate, *verdict_cells(entry.result)])
    return "\n".join([aligned(rows), *warning_lines(ranking.warnings)])


def recordings_lines(pooled: Result) -> list[str]:
    """Whether the recordings share their rates, and which stand out."""
    table, spread = pooled.recordings, pooled.evidence.rate_spread if pooled.evidence else math.nan
    rates = (f"{LABELS[n]} {number_text(pooled, n)}" for n in ("rate", "k_ab", "k_ba"))
    lines = [f"All together ({pooled.verdict}): {', '.join(rates)}."]
    if spread == 0:
        lines.append("The recordings share their rates, within their errors.")
    elif spread > 0:
        lines.append(f"The recordings' rates differ, by about {spread:.0%} beyond their errors.")
    for remark, words in (("odd", "Unlike the others"), ("never moves", "These never move")):
        names = table["recording"][(table["remark"] == remark) | (table["left_out"] == remark)]
        if names.size:
            lines.append(printable(f"{words}: {', '.join(names.tolist())}."))
    return lines


def column_rows(columns: Sequence[Column]) -> list[list[str]]:
    rows = [["column", "name", "unit", "frames", "recordings", "step", "duration", ""]]
    for k, column in enumerate(columns, 1):
        timed = column.time_unit != "frame"
        times = [
            time_text(n * column.dt, column.time_unit) if timed else "-" for n in (1, column.frames)
        ]
        kind = "periodic" if column.period else column.role.replace("signal", "")
        kind = column.problem if column.problem and column.role == "signal" else kind
        sizes = [f"{column.frames:,}", str(column.recordings)]
        rows.append([str(k), column.name or "-", column.unit or "-", *sizes, *times, kind])
    return rows
