"""Text tables, as people and instruments save them. `layout` tells the parsers how."""

from __future__ import annotations

import io
import itertools
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Contents
from spectralrate_xp.io.table import check_width, table_columns
from spectralrate_xp.io.text import layout as layouts
from spectralrate_xp.io.text.layout import Layout, is_blank, is_comment, number, split
from spectralrate_xp.io.time_axis import time_label
from spectralrate_xp.records.errors import Caution, InputError

_HEAD = 2**18
_PART = 2**22


class Table(NamedTuple):
    labels: list[str]
    series: list[Array | None]
    warnings: tuple[Caution, ...]
    data: bytes
    first_line: int

    def place(self, row: int) -> str:
        """The line that holds a row."""
        lines = _content(self.data, self.first_line)
        return next((f"line {at}" for k, (at, _) in enumerate(lines) if k == row), f"row {row + 1}")


def from_bytes(data: bytes) -> Contents:
    table = parse(data)
    return Contents(table_columns(table.labels, table.series, table.place), table.warnings)


def parse(data: bytes, fixed_digits: bool = False) -> Table:
    """The columns of a table. With `fixed_digits`, a last number that is short was cut off."""
    size = _HEAD
    while size < len(data) and len([*itertools.islice(_content(data[:size], 0), 20)]) < 20:
        size *= 8
    lines = data[:size].decode(errors="ignore").split("\n")
    layout = layouts.find_layout(lines[:-1] if size < len(data) else lines)
    start = sum(len(line.encode()) + 1 for line in lines[: layout.first_line])
    if len(layout.numeric) > 16:
        check_width((data.count(b"\n") + 1, len(layout.numeric)))
    data, cautions = _without_cut_line(data, start, layout, fixed_digits)
    series = (
        _plainly(data, start, layout)
        or _quickly(data, start, layout)
        or _carefully(data, layout, lines)
    )
    labels = list(layout.labels)
    for k, values in enumerate(series):
        if not layout.numeric[k]:
            series[k] = _clock_times(values) if k == 0 or time_label(labels[k]) else None
            if series[k] is not None:
                labels[k] = "time (s)"
            elif (time_label(labels[k]) or 0) > 0:
                raise InputError(
                    f"line {layout.first_line + 1} has {str(values[0])[:40]!r} where a time "
                    "belongs; write plain numbers there"
                )
        elif not labels[k] and np.isnan(values[:100]).all() and np.isnan(values).all():
            series[k] = None
    return Table(labels, series, cautions, data, layout.first_line)


def _without_cut_line(
    data: bytes, start: int, layout: Layout, fixed_digits: bool
) -> tuple[bytes, tuple[Caution, ...]]:
    end = len(data) - (data.endswith(b"\n") and fixed_digits)
    cut = data.rfind(b"\n", 0, end) + 1
    last = data[cut:end].decode(errors="ignore")
    if cut <= start or is_blank(last) or is_comment(last):
        return data, ()
    fields = split(last, layout.separator)
    above = split(data[data.rfind(b"\n", 0, cut - 1) + 1 : cut - 1].decode(), layout.separator)
    short = len(fields) < len(layout.numeric) and number(fields[0], layout.decimal) is not None
    short |= number(fields[-1].rstrip("eE+-"), layout.decimal) is not None and fields[-1][-1:] in (
        *"eE+-",
    )
    if fixed_digits and end == len(data) and above:
        short |= len(fields[-1].partition(".")[2]) < len(above[-1].partition(".")[2])
    if not short:
        return data, ()
    message = (
        f"The last line, {last.strip()[:60]!r}, was cut off and has been dropped. "
        "The answer uses the rest. Check that the file was written to its end."
    )
    return data[:cut], (Caution("cut-off", message, "note"),)


def _plainly(data: bytes, start: int, layout: Layout) -> list[Any] | None:
    """A small table of nothing but numbers, which NumPy reads before pandas could load."""
    if len(data) > _PART or not all(layout.numeric) or layout.decimal != ".":
        return None
    try:
        rows = np.loadtxt(
            io.BytesIO(data[start:]), delimiter=layout.separator, comments=None, ndmin=2
        )
    except ValueError:
        return None
    return list(rows.T.copy()) if rows.shape[1] == len(layout.numeric) else None


def _quickly(data: bytes, start: int, layout: Layout) -> list[Any] | None:
    """The columns, or None if the table has anything that needs a closer look."""
    import pandas as pd

    if all(layout.numeric) and (data.find(b"D", start) > 0 or data.find(b"d", start) > 0):
        data = data.translate(bytes.maketrans(b"dD", b"ee"))
    # Only whole lines, or what follows a blank: a cell such as #DIV/0! is not a comment.
    commented = data.find(b"#", start) > 0 and not re.search(rb"[,;\t|]#|#(N/A|[A-Z/0]+[!?])", data)
    options = {
        "sep": layout.separator or r"\s+",
        "decimal": layout.decimal,
        "header": None,
        "comment": "#" if commented else None,
        "dtype": {k: np.float64 if wanted else str for k, wanted in enumerate(layout.numeric)},
    }

    def parse_part(span: tuple[int, int]) -> Any:
        return pd.read_csv(io.BytesIO(data[span[0] : span[1]]), **options)

    # The parser releases the GIL, so parts that end with a line are parsed side by side.
    cuts = [
        start,
        *(data.find(b"\n", at) + 1 or len(data) for at in range(start + _PART, len(data), _PART)),
    ]
    spans = [span for span in itertools.pairwise([*cuts, len(data)]) if span[1] > span[0]]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        parts = list(pool.map(parse_part, spans))
    except ValueError:
        return None
    finally:
        pool.shutdown(cancel_futures=True)
    if {part.shape[1] for part in parts} != {len(layout.numeric)}:
        return None
    frame = pd.concat(parts, ignore_index=True)
    # pandas pads a short row, and keeps a row of bare separators, without a word.
    if frame.iloc[:, -1].hasnans:
        missing = frame.isna().to_numpy()
        padded = layout.separator is None and len(layout.numeric) > 1
        if missing.all(axis=1).any() and (len(layout.numeric) > 1 or b'""' in data):
            return None
        if padded and missing.sum() != data[start:].lower().count(b"nan"):
            return None
        if layout.separator and not missing[:, -1].all():
            marks = data.count(layout.separator.encode(), start)
            if marks != missing.shape[0] * (missing.shape[1] - 1):
                return None
    return [frame[k].to_numpy() for k in frame]


def _content(data: bytes, first_line: int) -> Iterator[tuple[int, str]]:
    for at, raw in enumerate(io.BytesIO(data), 1):
        line = raw.decode(errors="ignore").rstrip("\n")
        if at > first_line and not is_blank(line) and not is_comment(line):
            yield at, line


def _carefully(data: bytes, layout: Layout, lines: list[str]) -> list[Any]:
    """Line by line: slow, but it reads odd spellings and can name a bad line."""
    width, header = len(layout.numeric), set(lines[: layout.first_line])
    columns: list[list[Any]] = [[] for _ in range(width)]
    spare = (
        layout.separator is not None and not split(lines[layout.first_line], layout.separator)[-1]
    )
    for at, line in _content(data, layout.first_line):
        if line in header:
            continue
        fields = split(line, layout.separator)
        while len(fields) > width and not fields[-1]:
            fields.pop()
        fields += [""] * (spare and len(fields) == width - 1)
        if len(fields) != width:
            raise InputError(
                f"line {at} has {len(fields)} fields where the others have {width}: "
                f"{line.strip()[:60]!r}; mend or remove it"
            )
        for column, field, wanted in zip(columns, fields, layout.numeric, strict=True):
            column.append(number(field, layout.decimal) if wanted else field)
            if column[-1] is None:
                raise InputError(
                    f"line {at} has {field[:40]!r} where a number belongs; "
                    "mend or remove it, or write NaN for a gap"
                )
    return [
        np.array(c, float if n else object) for c, n in zip(columns, layout.numeric, strict=True)
    ]


def _clock_times(values: Array) -> Array | None:
    """Seconds from times such as 12:00:00.001 or ISO dates; None for other text."""
    import pandas as pd

    if ":" not in str(values[0]):
        return None
    texts = pd.Series(values).str.replace(",", ".")
    try:
        dated = "-" in values[0]
        times = (
            pd.to_datetime(texts, format="ISO8601", utc=True) if dated else pd.to_timedelta(texts)
        )
    except ValueError:
        return None
    return ((times - times.iloc[0]) / pd.Timedelta(seconds=1)).to_numpy()
