"""The rows of a table whose layout is known: quickly where they are clean, else line by line."""

from __future__ import annotations

import io
import itertools
import math
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.text.fields import COMMENTS, is_blank, is_comment, number, split_row
from spectralrate_xp.io.text.layout import Layout

PART = 2**22
_FEW_PARTS = 4
"""pandas reads so many before Numba could load."""
_GAPS = ["", "nan", "-nan", "NaN", "-NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"]
_COMMENT_LINE = re.compile(rb'^[ \t"]*(?:[%@&!]|//|#(?!N/A|[A-Z/0]+[!?]|NAME)).*\n?', re.MULTILINE)


def content(data: bytes, first_line: int = 0) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that is neither blank nor a comment."""
    for at, raw in enumerate(io.BytesIO(data), 1):
        line = raw.decode(errors="ignore").rstrip("\n")
        if at > first_line and not is_blank(line) and not is_comment(line):
            yield at, line


def read_rows(data: bytes, start: int, layout: Layout) -> tuple[list[Array], dict[int, str]]:
    """The columns from byte `start` on, and the first fault of each. A bad field is NaN."""
    if (plain := _plainly(data, start, layout)) is not None:
        return plain, {}
    cuts = [data.find(b"\n", at) + 1 or len(data) for at in range(start + PART, len(data), PART)]
    spans = [span for span in itertools.pairwise([start, *cuts, len(data)]) if span[1] > span[0]]
    if len(spans) > _FEW_PARTS and (clean := _cleanly(data, spans, layout)) is not None:
        return clean, {}
    header = set(data[:start].decode(errors="ignore").split("\n"))
    parts, faults = [], {}  # type: ignore[var-annotated]
    # The parser releases the GIL, so parts that end with a line are parsed side by side.
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        quick = pool.map(lambda span: _quickly(data[span[0] : span[1]], layout), spans)
        for (low, high), part in zip(spans, quick, strict=True):
            before = 0 if part else data.count(b"\n", 0, low)
            parts.append(part or _carefully(data[low:high], layout, header, before, faults))
    finally:
        pool.shutdown(cancel_futures=True)
    if not parts:
        raise InputError("it has a header but no numbers")
    return [np.concatenate(column) for column in zip(*parts, strict=True)], faults


def _plainly(data: bytes, start: int, layout: Layout) -> list[Any] | None:
    """A small table of nothing but numbers, which NumPy reads before pandas could load."""
    if not start < len(data) <= PART or not all(layout.numeric) or layout.decimal != ".":
        return None
    if not data[start:].strip() or b"_" in data[start:]:
        return None
    try:
        rows = np.loadtxt(
            io.BytesIO(data[start:]), delimiter=layout.separator, comments=None, ndmin=2
        )
    except ValueError:
        return None
    return list(rows.T.copy()) if rows.shape[1] == len(layout.numeric) else None


def _cleanly(data: bytes, spans: list[tuple[int, int]], layout: Layout) -> list[Any] | None:
    """A large table of nothing but plain numbers, straight into its columns."""
    from spectralrate_backends.host import read_lines, run_all, thread_count

    if not (all(layout.numeric) and data.endswith(b"\n")):
        return None
    text, marks = np.frombuffer(data, np.uint8), (ord(layout.separator or " "), ord(layout.decimal))
    firsts = np.cumsum([0, *(np.count_nonzero(text[a:b] == ord("\n")) for a, b in spans)])
    columns, threads = np.empty((len(layout.numeric), firsts[-1])), thread_count(len(data))

    def read(thread: int) -> bool:
        own = range(thread, len(spans), threads)
        return all(read_lines(text[slice(*spans[k])], *marks, columns, firsts[k]) > 0 for k in own)

    return list(columns) if all(run_all(read, range(threads))) else None


def _quickly(data: bytes, layout: Layout) -> list[Any] | None:
    """The columns, or None if these lines have anything that needs a closer look."""
    import pandas as pd

    if any(mark[:1].encode() in data for mark in COMMENTS):
        data = _COMMENT_LINE.sub(b"", data)
    if all(layout.numeric) and (b"D" in data or b"d" in data):
        data = data.translate(bytes.maketrans(b"dD", b"ee"))
    kinds = {k: np.float64 if wanted else str for k, wanted in enumerate(layout.numeric)}
    options = {"sep": layout.separator or r"\s+", "decimal": layout.decimal, "dtype": kinds}
    gaps = {k: _GAPS if wanted else [""] for k, wanted in enumerate(layout.numeric)}
    try:
        frame = pd.read_csv(
            io.BytesIO(data), header=None, na_values=gaps, keep_default_na=False, **options
        )
    except (ValueError, LookupError, OverflowError, TypeError):
        return None
    if frame.shape[1] != len(kinds):
        return None
    # A stray quote would swallow lines.
    if b'"' in data and len(frame) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    columns = [frame[k].to_numpy() for k in frame]
    # pandas pads a short row, and keeps a row of bare separators, without a word.
    if frame.iloc[:, layout.needed - 1].hasnans:
        missing = frame.isna().to_numpy()
        if missing.all(axis=1).any() and (len(kinds) > 1 or b'""' in data):
            return None
        if layout.separator is None:
            return columns if missing.sum() == data.lower().count(b"nan") else None
        if data.count(layout.separator.encode()) != missing.shape[0] * (missing.shape[1] - 1):
            return None
    return columns


def _carefully(
    data: bytes, layout: Layout, header: set[str], before: int, faults: dict[int, str]
) -> list[Any]:
    """Line by line: slow, but it reads odd spellings and can name a bad line."""
    width = len(layout.numeric)
    columns: list[list[Any]] = [[] for _ in range(width)]
    for at, line in content(data):
        fields = split_row(line, layout.separator)
        if line in header and any(number(field, layout.decimal) is None for field in fields):
            continue
        # What follows the last column is a note, unless a number there shows that they moved.
        extra = fields[width : width + 1 if layout.separator is None else None]
        if len(fields) < layout.needed or any(
            f and number(f, layout.decimal) is not None for f in extra
        ):
            raise InputError(
                f"line {before + at} has {len(fields)} fields where the others have {width}: "
                f"{line.strip()[:60]!r}; mend or remove it"
            )
        fields += [""] * (width - len(fields))
        for k, (field, wanted) in enumerate(zip(fields, layout.numeric, strict=False)):
            value = number(field, layout.decimal) if wanted else field
            columns[k].append(math.nan if value is None else value)
            if value is None and k not in faults:
                faults[k] = (
                    f"line {before + at} has {field[:40]!r} where a number belongs; "
                    "mend or remove it, or write NaN for a gap"
                )
    return [
        np.array(c, float if n else object) for c, n in zip(columns, layout.numeric, strict=True)
    ]
