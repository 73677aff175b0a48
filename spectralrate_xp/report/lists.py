"""Several results as text: other estimators, ranked observables, recordings, and a trend."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.data.units import printable, rate_unit, time_text, to_digits
from spectralrate_xp.report.text import (
    LABELS,
    Table,
    aligned,
    measured,
    number_cells,
    paragraphs,
    rounded,
    verdict_cells,
    verdict_text,
    warning_lines,
)
from spectralrate_xp.results.result import NAMES, Comparison, Ranking, Result
from spectralrate_xp.results.trend import Trend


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
            cells.append("-" if k is None else f"{rounded(value, error)} ± {rounded(error, error)}")
        rows.append([series.way, series.trial, *cells])
    head = [
        f"Spectral rate: {' '.join(number_cells(result, 'rate')[:2])}",
        f"Other estimates ({unit}) by lag, with the dividing surface at {comparison.surface:.4g}:",
    ]
    return "\n".join([*head, "", aligned(rows), *warning_lines(result.warnings)])


def ranking_table(ranking: Ranking) -> str:
    rows = [["observable", "quality", "rate", "verdict", "warnings"]]
    for entry in ranking.entries:
        if entry.result is None:
            rows.append([entry.name, entry.refusal.partition(":")[0]])
            continue
        quality, rate = (" ".join(number_cells(entry.result, name)[:2]) for name in NAMES[1::-1])
        rows.append([entry.name, quality, rate, *verdict_cells(entry.result)])
    return "\n".join([aligned(rows), *warning_lines(ranking.warnings)])


def recordings_lines(pooled: Result) -> list[str]:
    """Whether the recordings share their rates, and which stand out."""
    table, spread = pooled.recordings, pooled.evidence.rate_spread if pooled.evidence else math.nan
    rates = (
        f"{LABELS[n]} {' '.join(number_cells(pooled, n)[:2])}" for n in ("rate", "k_ab", "k_ba")
    )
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


def trend_tables(trend: Trend) -> list[Table]:
    """The law's parameters, and the rates at each condition."""
    rows: Table = [("", "value ± error", "95% interval")]
    for name, value in trend.parameters.items():
        error, ends = trend.error[name], (trend.low[name], trend.high[name])
        # An interval on the log scale may span more digits than its error.
        wide = error > abs(value) / 3
        spelled = (f"{to_digits(x, 2):g}" if wide else rounded(x, error) for x in ends)
        rows.append(
            (name, f"{measured(value, error)[0]} {trend.units[name]}", " to ".join(spelled))
        )
    scale, per = rate_unit(float(np.median(trend.points["k_ab"])), trend.time_unit)
    points: Table = [(f"{trend.condition} ({trend.unit})", f"k_AB ({per})", f"k_BA ({per})", "")]
    for k, at in enumerate(trend.points["at"].tolist()):
        rates = (
            measured(trend.points[n][k] * scale, trend.points[f"{n}_error"][k] * scale)[0]
            for n in ("k_ab", "k_ba")
        )
        points.append((f"{at:g}", *rates, "doubtful" * bool(trend.points["doubtful"][k])))
    return [rows, points]


def trend_verdict(trend: Trend) -> str:
    return verdict_text(trend, "these parameters")


def trend_notes(trend: Trend) -> list[str]:
    tested = (
        f"The chance that it would leave the points this far off is p = {trend.p_value:.2g}."
        if trend.p_value >= 0
        else "No point is spare to test it."
    )
    return [f"The law is {trend.law}.", tested, "A is the state with the lower signal."]


def trend_summary(trend: Trend) -> str:
    return paragraphs(trend_verdict(trend), trend_tables(trend), trend_notes(trend), trend.warnings)
