"""Short text for a terminal, rounded to the error."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.records.errors import Caution, Status
from spectralrate_xp.records.result import NAMES, Comparison, Ranking, Result
from spectralrate_xp.records.trend import Trend
from spectralrate_xp.records.units import printable, rate_unit, time_text

LABELS = {
    "rate": "rate",
    "k_ab": "k_AB",
    "k_ba": "k_BA",
    "population_a": "population of A",
    "quality": "quality",
}


def rounded(value: float, error: float) -> str:
    """A value to the second digit of its error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    if not -4 <= places <= 9:
        digits = math.floor(math.log10(abs(value) or error)) + places
        return f"{value:.{max(digits, 0)}e}"
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def number_cells(result: Result, name: str) -> tuple[str, str, str]:
    """One of the five numbers as value ± error, its unit, and its interval."""
    scale, unit = rate_unit(float(result.rate), result.time_unit)
    if name in ("quality", "population_a"):
        scale, unit = 1.0, ""
    parts = (result, result.error, result.low, result.high)
    value, error, low, high = (float(getattr(part, name)) * scale for part in parts)
    shown = f"{rounded(value, error)} ± {rounded(error, error)}"
    return shown, unit, f"{rounded(low, error)} to {rounded(high, error)}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns padded to line up. The last cell of a short row may run on."""
    rows = [[printable(cell) for cell in row] for row in rows]
    count = max(map(len, rows))
    widths = [
        max(len(row[k]) for row in rows if k < len(row) - (len(row) < count)) for k in range(count)
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def data_text(result: Result) -> str:
    step = "" if result.time_unit == "frame" else f" of {time_text(result.dt, result.time_unit)}"
    recordings = f" in {result.traces:,} recordings" * (result.traces > 1)
    evidence = result.evidence
    if evidence is None:
        return f"{result.frames:,} frames{step}{recordings}"
    used = f" ({evidence.used:.0%} used)" * (evidence.used < 0.98)
    transitions = float(f"{evidence.transitions:.2g}")
    return f"{result.frames:,} frames{step}{recordings}{used}, about {transitions:,.0f} transitions"


def notes(result: Result) -> list[str]:
    """What was chosen, and what else was seen."""
    settings, evidence = result.settings, result.evidence

    def time(frames: float) -> str:
        return time_text(frames * result.dt, result.time_unit)

    floor = f", over a floor of {float(result.floor):.2g}" * settings.floor
    lines = [f"Fitted from {time(settings.lags[0])} to {time(settings.lags[-1])}{floor}."]
    if settings.memory:
        first, *_, last = map(time, settings.memory.separations)
        raised = f", with a quality of {evidence.quality_with_memory:.2f}" if evidence else ""
        lines.append(f"The rate is from ψ with memory, fitted from {first} to {last}{raised}.")
    if settings.weights:
        lines.append(f"Channel weights: {', '.join(f'{w:.3g}' for w in settings.weights)}.")
    if evidence is None:
        return lines
    if settings.filter_frames > 1:
        lines.append(
            f"The filter of {time(settings.filter_frames)} takes the quality from "
            f"{evidence.unfiltered_quality:.2f} to {float(result.quality):.2f}."
        )
    others = sorted(
        evidence.processes.tolist(), key=lambda p: abs(math.log(p[1] / float(result.rate)))
    )
    seen = [
        f"{time(float(f'{1 / (k * result.dt):.2g}'))} (amplitude {a:.2g})"
        for a, k in others[1:]
        if a > 0.01 and k * evidence.lags[-1] > 1
    ]
    return lines + ([f"Other processes relax in {', '.join(seen)}."] if seen else [])


def state_lines(result: Result) -> list[str]:
    """What the two states are."""
    if int(result.status) != Status.OK:
        return []
    lines, levels = [], [math.nan] * 2 if result.levels is None else result.levels.tolist()
    for name, level, lifetime in zip("AB", levels, result.lifetimes.tolist(), strict=True):
        place = rounded(level, abs(levels[1] - levels[0]) / 10)
        where = f" lies at {place}, and" * math.isfinite(level)
        lasts = time_text(float(f"{lifetime:.3g}"), result.time_unit)
        lines.append(f"State {name}{where} lasts {lasts} on average.")
    return lines


def verdict_text(result: Result) -> str:
    if result.verdict == "sound":
        return "Verdict: sound. No check found a reason to doubt the rates or their intervals."
    return "Verdict: doubtful. The rates or their intervals may not hold; see the doubts below."


def verdict_cells(result: Result) -> tuple[str, str]:
    return result.verdict or "", " ".join(dict.fromkeys(w.code for w in result.warnings))


def warning_lines(warnings: Iterable[Caution]) -> list[str]:
    texts = (printable(f"warning [{w.code}]: ({w.severity}) {w.message}") for w in warnings)
    options = {"subsequent_indent": "  ", "break_on_hyphens": False, "break_long_words": False}
    return [textwrap.fill(text, 88, **options) for text in texts]  # type: ignore[arg-type]


def summary(result: Result) -> str:
    if getattr(result.rate, "ndim", 0) or not backend_for(result.rate).is_known(result.rate):
        return repr(result)
    if int(result.status) != Status.OK:
        return f"{data_text(result)}: no rate ({Status(int(result.status)).name.lower()})"
    rows = [("", "value ± error", "95% interval")]
    for name, label in LABELS.items():
        shown, unit, interval = number_cells(result, name)
        rows.append((label, f"{shown} {unit}", interval))
    verdict = [verdict_text(result)] * bool(result.verdict)
    details = map(printable, [*state_lines(result), *notes(result)])
    body = [data_text(result), *verdict, "", aligned(rows), "", *details]
    return "\n".join(body + ["", *warning_lines(result.warnings)] * bool(result.warnings))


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
    return [*lines, *warning_lines(pooled.warnings)]


def trend_summary(trend: Trend) -> str:
    rows = [("", "value ± error", "95% interval")]
    for name, value in trend.parameters.items():
        error, ends = trend.error[name], (trend.low[name], trend.high[name])
        shown = f"{rounded(value, error)} ± {rounded(error, error)} {trend.units[name]}"
        # An interval on the log scale may span more digits than its error.
        spelled = (f"{x:.2g}" if error > abs(value) / 3 else rounded(x, error) for x in ends)
        rows.append((name, shown, " to ".join(spelled)))
    scale, per = rate_unit(float(np.median(trend.points["k_ab"])), trend.time_unit)
    points = [(f"{trend.condition} ({trend.unit})", f"k_AB ({per})", f"k_BA ({per})", "")]
    for k, at in enumerate(trend.points["at"].tolist()):
        pairs = (
            (trend.points[n][k] * scale, trend.points[f"{n}_error"][k] * scale)
            for n in ("k_ab", "k_ba")
        )
        one, other = (
            f"{rounded(value, error)} ± {rounded(error, error)}" for value, error in pairs
        )
        points.append((f"{at:g}", one, other, "doubtful" * bool(trend.points["doubtful"][k])))
    tested = (
        f"Test of the fit: p = {trend.p_value:.2g}."
        if trend.p_value >= 0
        else "No point is spare to test the fit."
    )
    head = f"Law: {trend.law}. Verdict: {trend.verdict}. {tested}"
    return "\n".join(
        [
            head,
            "",
            aligned(rows),
            "",
            aligned(points),
            *[""] * bool(trend.warnings),
            *warning_lines(trend.warnings),
        ]
    )
