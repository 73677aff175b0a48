"""The one model of what a result shows, as text and as HTML; and tables of files."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.units import printable
from spectralrate_xp.io.writing import FORMULA
from spectralrate_xp.report import text
from spectralrate_xp.results.result import NAMES, Ranked

Table = list[tuple[str, ...]]
"""Its head, and then its rows."""


def escaped(value: object) -> str:
    # A notebook would read what stands between dollar signs as mathematics.
    return html.escape(printable(str(value))).replace("$", "<span>$</span>")


def html_table(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    top = "".join(f'<th scope="col">{escaped(cell)}</th>' for cell in head)
    body = "".join(
        f'<tr><th scope="row">{escaped(first)}</th>'
        + "".join(f"<td>{escaped(cell)}</td>" for cell in rest)
        + "</tr>"
        for first, *rest in rows
    )
    return f"<table>{f'<thead><tr>{top}</tr></thead>' * bool(head)}<tbody>{body}</tbody></table>"


class Summary(NamedTuple):
    verdict: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    then: Summary | None = None
    """A second part, with a verdict of its own."""

    def text(self) -> str:
        parts = (
            text.wrapped(self.verdict) if self.tables else self.verdict,
            *map(text.aligned, self.tables),
            text.wrapped(" ".join(self.notes)),
            "\n".join(text.warning_lines(self.warnings)),
            self.then.text() if self.then else "",
        )
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        kind = "doubt" if ": doubtful" in self.verdict else "sound"
        verdict = f'<p class="verdict {kind}"><strong>{escaped(self.verdict)}</strong></p>'
        cautions = (
            f'<p class="warning {escaped(w.severity)}"><strong>{escaped(w.severity.capitalize())} '
            f"({escaped(w.code)}):</strong> {escaped(w.message)}</p>"
            for w in text.doubts_first(self.warnings)
        )
        tables = (f'<div class="scrolls">{html_table(t[1:], t[0])}</div>' for t in self.tables)
        notes = f"<p>{escaped(' '.join(self.notes))}</p>"
        then = self.then.html() if self.then else ""
        return "".join([verdict * bool(self.verdict), *tables, notes, *cautions, then])


def files_text(entries: Sequence[Ranked]) -> str:
    rows = [["file", *text.LABELS.values(), "verdict", "warnings"]]
    for entry in entries:
        if entry.result is None:
            rows.append([entry.name, entry.refusal])
            continue
        numbers = [text.number_text(entry.result, name) for name in text.LABELS]
        rows.append([entry.name, *numbers, *text.verdict_cells(entry.result)])
    return text.aligned(rows)


def files_csv(entries: Sequence[Ranked]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    numbers = [name + part for name in NAMES for part in ("", "_error", "_low", "_high")]
    writer.writerow(["file", "time_unit", *numbers, "warnings", "problem", "verdict"])
    for entry in entries:
        result = entry.result
        if result is None:
            writer.writerow(
                [inert(entry.name), *[""] * (len(numbers) + 2), inert(entry.refusal), ""]
            )
            continue
        values = [f"{part:.6g}" for each in result._estimates().values() for part in each.at()]
        verdict, codes = text.verdict_cells(result)
        writer.writerow([inert(entry.name), result.time_unit, *values, codes, "", verdict])
    return out.getvalue()


def inert(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    cell = printable(cell)
    return "'" + cell if cell.lstrip().startswith(FORMULA) else cell
