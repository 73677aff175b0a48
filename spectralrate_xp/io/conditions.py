"""A table of files and the conditions under which they were recorded."""

from __future__ import annotations

import glob
import math
import os
import re
from pathlib import Path

import numpy as np

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import NoNumbersError
from spectralrate_xp.io.formats import excel
from spectralrate_xp.io.reading import expanded
from spectralrate_xp.io.table import Raw
from spectralrate_xp.io.text import delimited
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.text.rows import content
from spectralrate_xp.kinetics.conditions import converted, of_heading


def read_conditions(
    path: Path, quantity: str
) -> tuple[dict[float, list[str]], str | None, tuple[Caution, ...]]:
    """The files at each condition, and its unit. Names count from the table's own folder."""
    workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    text = next(excel.sheets(path))[1] if workbook else text_bytes(path)
    cure = f"give a row for each file, with its name and its {quantity} as a plain number"
    try:
        table = delimited.parse(text + b"\n")
    except NoNumbersError:
        raise InputError(f"it holds no table of conditions; {cure}") from None
    for at, line in content(text):
        # A first row with a fault in it would pass for the header.
        if at <= table.first_line and any(_files(path, f) for f in re.split(r'[,;\t|"]', line)):
            raise InputError(f"line {at} is {line.strip()[:60]!r}; {cure}")
    column, names = _names(path, table.raws)
    condition = _condition([raw for raw in table.raws if raw is not column], quantity, cure)
    values, unit = np.asarray(condition.values), of_heading(condition.label)[1] or None
    values, unit = converted(values, unit, quantity) if unit else (values, unit)
    files: dict[float, list[str]] = {}
    for row, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
        if not name or not math.isfinite(value):
            raise InputError(f"{table.place(row)} has no {quantity if name else 'file'}; {cure}")
        if not (found := _files(path, name)):
            raise InputError(
                f"{table.place(row)} names {name!r}, which is not in {path.parent.resolve()}; "
                "correct the name"
            )
        if twice := set(found).intersection(one for each in files.values() for one in each):
            raise InputError(f"{table.place(row)} names {twice.pop()} again; name each file once")
        files.setdefault(value, []).extend(found)
    return files, unit, table.warnings


def _files(table: Path, name: str) -> list[str]:
    own = table.parent / name.strip()
    pattern = own if os.path.exists(own) else Path(glob.escape(str(table.parent)), name.strip())
    try:
        return [one for one in expanded([pattern]) if os.path.isfile(one)]
    except InputError:
        return []


def _names(path: Path, raws: list[Raw]) -> tuple[Raw, list[str]]:
    """The column that names the most files; of those that name none, the first of text."""
    each = [(raw, raw.spelled().tolist()) for raw in raws if raw.spelled]
    return max(
        each,
        key=lambda own: (sum(bool(_files(path, name)) for name in own[1]), own[0].values is None),
    )


def _condition(raws: list[Raw], quantity: str, cure: str) -> Raw:
    numeric = [raw for raw in raws if raw.values is not None and np.isfinite(raw.values).any()]
    kinds = [of_heading(raw.label)[0] for raw in numeric]
    suited = [raw for raw, kind in zip(numeric, kinds, strict=True) if kind == quantity]
    if not suited and any(kinds):
        label, kind = next((r.label, k) for r, k in zip(numeric, kinds, strict=True) if k)
        raise InputError(
            f"its column {label!r} is a {kind}, and the law needs a {quantity}; "
            "give another --law, or correct the heading"
        )
    if len(suited := suited or numeric) != 1:
        labels = ", ".join(repr(raw.label) for raw in suited)
        raise InputError(
            f"it has the columns {labels} of numbers; head only the right one {quantity!r}"
            if suited
            else f"it has no column of numbers; {cure}"
        )
    return suited[0]
