"""Short text for a terminal, rounded to the error. A page shows the same tables."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence

from spectralrate_backends import backend_for
from spectralrate_xp.data.errors import Caution, Status
from spectralrate_xp.data.units import fitting_unit, printable, rate_unit, time_text, to_digits
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.trend import Trend

Table = list[tuple[str, ...]]
"""Its head, and then its rows."""

LABELS = {
    "rate": "rate",
    "k_ab": "k_AB",
    "k_ba": "k_BA",
    "population_a": "population of A",
    "quality": "quality",
}
_RATES = {"rate": "rate (k_AB + k_BA)", "k_ab": "k_AB (from A to B)", "k_ba": "k_BA (from B to A)"}
_WIDTH = 88


def rounded(value: float, error: float) -> str:
    """A value to the second digit of its error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(to_digits(error, 2)))
    if not -4 <= places <= 7:
        digits = math.floor(math.log10(abs(value) or error)) + places
        return f"{value:.{max(digits, 0)}e}"
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def measured(value: float, error: float, *ends: float) -> tuple[str, str]:
    """Value ± error, and the interval."""
    shown = f"{rounded(value, error)} ± {rounded(error, error)}"
    return shown, " to ".join(rounded(end, error) for end in ends)


def lifetime(value: float, error: float, time_unit: str) -> str:
    size, name = fitting_unit(value, time_unit)
    return f"{measured(value / size, error / size)[0]} {name}{'s' * (time_unit != 's')}"


def energy(share: float, error: float, first: float, first_error: float) -> str:
    """Above the first state, in kT. What one population gains the other may lose, so errors add."""
    if not share > 0 < first:
        return ""
    return measured(math.log(first / share), error / share + first_error / first)[0]


def number_cells(result: Result, name: str) -> tuple[str, str, str]:
    """One of the five numbers as value ± error, its unit, and its interval."""
    scale, unit = rate_unit(float(result.rate), result.time_unit)
    if name in ("quality", "population_a"):
        scale, unit = 1.0, ""
    parts = (result, result.error, result.low, result.high)
    shown, interval = measured(*(float(getattr(part, name)) * scale for part in parts))
    return shown, unit, interval


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns padded to line up. The last cell of a short row may run on."""
    rows = [[printable(cell) for cell in row] for row in rows]
    count = max(map(len, rows))
    widths = [
        max(len(row[k]) for row in rows if k < len(row) - (len(row) < count)) for k in range(count)
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def wrapped(text: str, indent: str = "") -> str:
    options = {"break_on_hyphens": False, "break_long_words": False}
    return textwrap.fill(printable(text), _WIDTH, subsequent_indent=indent, **options)  # type: ignore[arg-type]


def size_text(result: Result | Network, transitions: float | None, used: float = 1.0) -> str:
    step = "" if result.time_unit == "frame" else f" of {time_text(result.dt, result.time_unit)}"
    size = f"{result.frames:,} frames{step}" + f" in {result.traces:,} recordings" * (
        result.traces > 1
    )
    if transitions is None:
        return size
    size += f" ({used:.0%} used)" if used < 0.98 else ""
    return f"{size}, with about {to_digits(transitions, 2):,.0f} transitions"


def data_text(result: Result) -> str:
    if (evidence := result.evidence) is None:
        return size_text(result, None)
    return size_text(result, evidence.transitions, evidence.used)


def rates_table(result: Result) -> Table:
    cells = {label: number_cells(result, name) for name, label in _RATES.items()}
    rows = [
        (label, f"{shown} {unit}", interval) for label, (shown, unit, interval) in cells.items()
    ]
    return [("", "value ± error", "95% interval"), *rows]


def states_table(result: Result) -> Table:
    unit = result.evidence.signal_unit if result.evidence else ""
    levels = [math.nan] * 2 if result.levels is None else result.levels.tolist()
    in_a, error = float(result.population_a), float(result.error.population_a)
    rows: Table = [
        ("state", "level" + f" ({unit})" * bool(unit), "lifetime", "population", "ΔG (kT)")
    ]
    for name, level, way, share in zip(
        "AB", levels, ("k_ab", "k_ba"), (in_a, 1 - in_a), strict=True
    ):
        rate, its_error = (float(getattr(part, way)) for part in (result, result.error))
        place = rounded(level, abs(levels[1] - levels[0]) / 10) if math.isfinite(level) else "-"
        lasts = lifetime(1 / rate, its_error / rate**2, result.time_unit)
        above = "0" if name == "A" else energy(share, error, in_a, error)
        rows.append((name, place, lasts, measured(share, error)[0], above))
    return rows


def notes(result: Result) -> list[str]:
    """The data, and how well the signal shows the states."""
    settings, evidence = result.settings, result.evidence
    lines = [
        f"The data are {data_text(result)}.",
        f"The signal's quality is {number_cells(result, 'quality')[0]}: at 1, a single frame tells "
        "the state for certain, and at 0 it tells nothing.",
    ]
    if float(result.low.quality) > 1:
        lines.append("It passes 1 where the jumps are smoothed, as by a camera or a filter.")
    if settings.filter_frames > 1 and evidence is not None:
        width = time_text(settings.filter_frames * result.dt, result.time_unit)
        lines.append(f"Without the filter of {width} it is {evidence.unfiltered_quality:.2f}.")
    if settings.weights:
        weights = ", ".join(f"{w:.3g}" for w in settings.weights)
        lines.append(f"The channels were added up with the weights {weights}.")
    return lines


def verdict_text(result: Result | Network | Trend, about: str = "these rates") -> str:
    doubts = sum(warning.severity == "doubt" for warning in result.warnings)
    if not doubts:
        return f"Verdict: sound. No check found a reason to doubt {about}."
    which = "doubts" if doubts > 1 else "doubt"
    return f"Verdict: doubtful. Do not publish {about} before you have settled the {which} below."


def verdict_cells(result: Result) -> tuple[str, str]:
    return result.verdict or "", " ".join(dict.fromkeys(w.code for w in result.warnings))


def doubts_first(warnings: Iterable[Caution]) -> list[Caution]:
    return sorted(warnings, key=lambda warning: warning.severity)


def warning_lines(warnings: Iterable[Caution]) -> list[str]:
    texts = (f"warning [{w.code}]: ({w.severity}) {w.message}" for w in doubts_first(warnings))
    return [wrapped(text, "  ") for text in texts]


def paragraphs(
    verdict: str, tables: Iterable[Table], more: list[str], warnings: Iterable[Caution]
) -> str:
    parts = (
        wrapped(verdict),
        *map(aligned, tables),
        wrapped(" ".join(more)),
        "\n".join(warning_lines(warnings)),
    )
    return "\n\n".join(filter(None, parts))


def summary(result: Result) -> str:
    if getattr(result.rate, "ndim", 0) or not backend_for(result.rate).is_known(result.rate):
        return repr(result)
    if int(result.status) != Status.OK:
        return f"{data_text(result)}: no rate ({Status(int(result.status)).name.lower()})"
    verdict, tables = verdict_text(result) * bool(result.verdict), (rates_table, states_table)
    return paragraphs(verdict, (table(result) for table in tables), notes(result), result.warnings)
