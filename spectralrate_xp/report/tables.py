"""Tables of results, as HTML, as text and as CSV."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Iterable, Sequence

from spectralrate_xp.data.errors import Caution, Status
from spectralrate_xp.data.units import printable
from spectralrate_xp.report import network_text, text
from spectralrate_xp.report.text import Table
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import NAMES, Ranked, Result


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


def answer(
    verdict: str, tables: Iterable[Table], notes: list[str], warnings: Iterable[Caution]
) -> str:
    """What `text.paragraphs` says, as HTML."""
    kind = "doubt" if any(w.severity == "doubt" for w in warnings) else "sound"
    cautions = (
        f'<p class="warning {escaped(w.severity)}"><strong>{escaped(w.severity.capitalize())} '
        f"({escaped(w.code)}):</strong> {escaped(w.message)}</p>"
        for w in text.doubts_first(warnings)
    )
    return "".join(
        [
            f'<p class="verdict {kind}"><strong>{escaped(verdict)}</strong></p>' * bool(verdict),
            *(f'<div class="scrolls">{html_table(table[1:], table[0])}</div>' for table in tables),
            f"<p>{escaped(' '.join(notes))}</p>",
            *cautions,
        ]
    )


def answer_html(result: Result) -> str:
    if getattr(result.rate, "ndim", 0) or int(result.status) != Status.OK:
        return f"<pre>{html.escape(str(result))}</pre>"
    tables = text.rates_table(result), text.states_table(result)
    verdict = text.verdict_text(result) * bool(result.verdict)
    return answer(verdict, tables, text.notes(result), result.warnings)


def network_html(network: Network) -> str:
    verdict, notes = network_text.verdict_text(network), network_text.notes(network)
    return answer(verdict, network_text.tables(network), notes, network.warnings)


def files_text(entries: Sequence[Ranked]) -> str:
    rows = [["file", *text.LABELS.values(), "verdict", "warnings"]]
    for entry in entries:
        if entry.result is None:
            rows.append([entry.name, entry.refusal])
            continue
        numbers = [" ".join(text.number_cells(entry.result, name)[:2]) for name in text.LABELS]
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
        parts = (result, result.error, result.low, result.high)
        values = [f"{float(getattr(part, name)):.6g}" for name in NAMES for part in parts]
        verdict, codes = text.verdict_cells(result)
        writer.writerow([inert(entry.name), result.time_unit, *values, codes, "", verdict])
    return out.getvalue()


def inert(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    cell = printable(cell)
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
