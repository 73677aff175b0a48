"""Numbers rounded to their errors, and text for a terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence

from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.units import printable, rate_unit, to_digits
from spectralrate_xp.results.result import Result

LABELS = {
    "rate": "rate",
    "k_ab": "k_AB",
    "k_ba": "k_BA",
    "population_a": "population of A",
    "quality": "quality",
}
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


def measured(value: float, error: float) -> str:
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def number_text(result: Result, name: str) -> str:
    """One of the five numbers, with its error and its unit."""
    scale, unit = rate_unit(float(result.rate), result.time_unit)
    number = result._estimates()[name].at()
    if name in ("quality", "population_a"):
        return measured(*number[:2])
    return f"{measured(*number.scaled(scale)[:2])} {unit}"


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


def verdict_cells(result: Result) -> tuple[str, str]:
    return result.verdict or "", " ".join(dict.fromkeys(w.code for w in result.warnings))


def doubts_first(warnings: Iterable[Caution]) -> list[Caution]:
    return sorted(warnings, key=lambda warning: warning.severity)


def warning_lines(warnings: Iterable[Caution]) -> list[str]:
    texts = (f"warning [{w.code}]: ({w.severity}) {w.message}" for w in doubts_first(warnings))
    return [wrapped(text, "  ") for text in texts]
