"""Text tables, as people and instruments save them."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.labels import seconds_of, time_label
from spectralrate_xp.io.columns import MOST_COLUMNS, Contents
from spectralrate_xp.io.table import Raw, check_width, table_columns
from spectralrate_xp.io.text.clock import clock_seconds
from spectralrate_xp.io.text.fields import is_blank, is_comment, number, split, split_row
from spectralrate_xp.io.text.layout import Layout, find_layout
from spectralrate_xp.io.text.rows import content, read_rows

_BROKEN_NOTE = re.compile(
    rb'(?<![^,;\t|\n])"(?![,;\t|\n])(?:[^"\n]{0,500}\n){1,9}[^"\n]{0,500}"(?![^,;\t|\n])[^\n]*'
)
_BLANKS = " \t\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_HEAD = 2**18
_LONGEST_HEAD = 2**24
_ROWS = 20
"""The head is lengthened until it holds this many."""
_SPARSE = 0.5
"""A column with words in it, and with fewer numbers than this share of the rows, holds notes."""


class Table(NamedTuple):
    raws: list[Raw]
    warnings: tuple[Caution, ...]
    data: bytes
    first_line: int

    def place(self, row: int) -> str:
        """The line that holds a row."""
        lines = content(self.data, self.first_line)
        return next(
            (f"line {at}" for at, _ in itertools.islice(lines, row, None)), f"row {row + 1}"
        )


def from_bytes(data: bytes, decimal: str | None = None, wide: bool = False) -> Contents:
    table = parse(data, decimal=decimal, wide=wide)
    columns = table_columns(table.raws, table.place)
    if oscilloscope := _rigol_header(data, len(columns)):
        step, labels = oscilloscope
        pairs = zip(columns, labels, strict=True)
        timed = [
            dataclasses.replace(c, name=n, unit=u, dt=step, time_unit="s") for c, (n, u) in pairs
        ]
        return Contents(timed, tuple(w for w in table.warnings if w.code == "cut-off"))
    return Contents(columns, table.warnings)


def _rigol_header(data: bytes, width: int) -> tuple[float, list[tuple[str, str]]] | None:
    """The step, names and units, from two lines that are wider than the rows below them."""
    names, values, *_ = (
        split(line, ",") for line in [*data[:1024].decode(errors="ignore").split("\n", 2), ""]
    )
    if "Start" not in names or "Increment" not in names[: len(values)]:
        return None
    step, count = number(values[names.index("Increment")], "."), min(names.index("Start"), width)
    labels = [*zip(names[:count], values, strict=False), *[("", "")] * width][:width]
    return (step, labels) if step and 0 < step < np.inf else None


def parse(
    data: bytes, fixed_digits: bool = False, decimal: str | None = None, wide: bool = False
) -> Table:
    """The columns of a table. With `fixed_digits`, a last number that is short was cut off."""
    data = _on_one_line(data) if b'"' in data else data
    lines = _head(data)
    layout = find_layout(lines, decimal)
    if len(layout.numeric) > 16:
        check_width((data.count(b"\n") + 1, len(layout.numeric)), wide)
    start = sum(len(line.encode()) + 1 for line in lines[: layout.first_line])
    return parse_rows(data, start, layout, fixed_digits)


def parse_rows(data: bytes, start: int, layout: Layout, fixed_digits: bool = False) -> Table:
    data, cautions = _without_cut_line(data, start, layout, fixed_digits)
    series, faults = read_rows(data, start, layout)
    raws, cautions = [], layout.warnings + cautions
    for k, (label, values) in enumerate(zip(layout.labels, series, strict=True)):
        if not layout.numeric[k]:
            raws.append(_text_column(label, values, layout.first_line))
        elif k in faults and np.isfinite(values).mean() < _SPARSE and not time_label(label):
            raws.append(Raw(label, None, faults[k]))
        else:
            empty = np.isnan(values[:100]).all() and np.isnan(values).all()
            unused = empty and (not label or k >= layout.needed)
            raws.append(Raw(label, None if unused else values, faults.get(k, "")))
    raws = [
        raw._replace(spelled=functools.partial(_spelled, data, start, layout, k))
        for k, raw in enumerate(raws)
    ]
    timed = any(raw.values is not None and (raw.stamped or time_label(raw.label)) for raw in raws)
    for raw, values in zip(raws, series, strict=True):
        if raw.values is None and time_label(raw.label) and not timed and len(values):
            message = (
                f"The times, such as {str(values[0])[:40]!r}, could not be read, so the rows were "
                "taken to be evenly spaced. Give --dt, or write the times as plain numbers."
            )
            cautions += (Caution("ambiguous-file", message, "note"),)
    return Table(raws, cautions, data, layout.first_line)


def _spelled(data: bytes, start: int, layout: Layout, column: int) -> Array:
    """A column read again as text, so that 7 and 007 stay apart."""
    import pandas as pd

    numeric = [wanted and k != column for k, wanted in enumerate(layout.numeric)]
    texts = read_rows(data, start, layout._replace(numeric=numeric))[0][column]
    return pd.Series(texts, dtype=object).fillna("").str.strip(_BLANKS).to_numpy()


def _text_column(label: str, texts: Array, first_line: int) -> Raw:
    if clock := clock_seconds(texts):
        return Raw("time (s)" if clock[1] else "time", clock[0], stamped=True)
    if time_label(label) and seconds_of(label) and len(texts):
        problem = (
            f"line {first_line + 1} has {str(texts[0])[:40]!r} where a time belongs; "
            "write plain numbers there"
        )
        return Raw(label, np.zeros(len(texts)), problem)
    return Raw(label, None, texts=texts)


def _on_one_line(data: bytes) -> bytes:
    """With the line breaks inside quoted notes taken out. Blank lines keep the line numbers."""
    codes = np.frombuffer(data, np.uint8)
    quotes, ends = (np.flatnonzero(codes == ord(mark)) for mark in '"\n')
    if not (np.searchsorted(quotes, ends) % 2).any():
        return data
    return _BROKEN_NOTE.sub(lambda m: m[0].replace(b"\n", b" ") + b"\n" * m[0].count(b"\n"), data)


def _head(data: bytes) -> list[str]:
    """The first whole lines. One that is far too wide is refused before any work is done on it."""
    size = _HEAD
    while True:
        lines = data[:size].decode(errors="ignore").split("\n")
        for line in lines:
            if len(line) > 2 * MOST_COLUMNS and not is_comment(line):
                fields = 1 + max(*map(line.count, ",;|\t"), len(line.split(None, MOST_COLUMNS)) - 1)
                if fields > MOST_COLUMNS and not re.search(r"[a-df-z]{4}", line[-200:]):
                    _refuse_as_wide(data, line)
        rows = sum(not is_blank(line) and not is_comment(line) for line in lines[-1000:])
        if size >= len(data) or rows > _ROWS or size >= _LONGEST_HEAD:
            return lines if size >= len(data) else lines[:-1]
        size *= 8


def _refuse_as_wide(data: bytes, line: str) -> None:
    start = max(data.find(line[:100].encode()), 0)
    whole = data[start : data.find(b"\n", start) % (len(data) + 1)]
    marks = max(*(whole.count(mark) for mark in b";|\t"), 0) or whole.count(b",")
    blanks = np.frombuffer(b" " + whole, np.uint8) <= ord(" ")
    fields = marks + 1 if marks else int(np.count_nonzero(blanks[:-1] > blanks[1:]))
    check_width((data.count(b"\n") + (not data.endswith(b"\n")), fields))


def _without_cut_line(
    data: bytes, start: int, layout: Layout, fixed_digits: bool
) -> tuple[bytes, tuple[Caution, ...]]:
    end = len(data) - (data.endswith(b"\n") and fixed_digits)
    cut = data.rfind(b"\n", 0, end) + 1
    last = data[cut:end].decode(errors="ignore")
    if cut <= start or is_blank(last) or is_comment(last):
        return data, ()
    fields = split_row(last, layout.separator)
    above = split_row(
        data[data.rfind(b"\n", 0, cut - 1) + 1 : cut - 1].decode(errors="ignore"), layout.separator
    )
    if not fields:
        return data, ()
    short = len(fields) < layout.needed and number(fields[0], layout.decimal) is not None
    unfinished = fields[-1].endswith(("e", "E", "+", "-"))
    short |= unfinished and number(fields[-1].rstrip("eE+-"), layout.decimal) is not None
    if fixed_digits and end == len(data) and above:
        short |= len(fields[-1].partition(".")[2]) < len(above[-1].partition(".")[2])
    if not short:
        return data, ()
    message = (
        f"The last line, {last.strip()[:60]!r}, was cut off and has been dropped. "
        "The answer uses the rest. Check that the file was written to its end."
    )
    return data[:cut], (Caution("cut-off", message, "note"),)
