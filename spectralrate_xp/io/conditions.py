"""A table of files and the conditions under which they were recorded."""

from __future__ import annotations

import contextlib
import glob
import math
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.labels import split_unit
from spectralrate_xp.io.columns import NoNumbersError
from spectralrate_xp.io.formats import excel
from spectralrate_xp.io.reading import expanded
from spectralrate_xp.io.table import Raw
from spectralrate_xp.io.text import delimited
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.text.rows import content
from spectralrate_xp.kinetics.conditions import converted, of_heading
from spectralrate_xp.kinetics.scheme import spelled

_LETTERS = {"concentration": "cC", "force": "Ff", "voltage": "Vv", "temperature": "T"}
"""What a scheme may call a condition whose heading spells it out."""
_ONE_FORCE = r"err|uncert|±|nominal|measured|(?<![a-z])(?:sd|std|stdev|sem?|sigma|set|m(?:in|ax))"
"""Words by which two columns of force are about one and the same."""
_REPLICATE = r"rep|day|batch|trial|run|experiment|cell|patch|sample"


class _Rows(NamedTuple):
    table: delimited.Table
    columns: list[Raw]
    """All but that of the files."""
    files: list[list[str]]


def _rows(path: Path, cure: str) -> _Rows:
    """Names count from the table's own folder."""
    workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    text = next(excel.sheets(path))[1] if workbook else text_bytes(path)
    table = _parsed(path, text, cure)
    for at, line in content(text):
        # A first row with a fault in it would pass for the header.
        if at <= table.first_line and _names_a_file(path, line):
            raise InputError(f"line {at} is {line.strip()[:60]!r}; {cure}")
    column, names = _names(path, table.raws)
    files: list[list[str]] = []
    for row, name in enumerate(names):
        if not name:
            raise InputError(f"{table.place(row)} has no file; {cure}")
        if not (found := _files(path, name)):
            raise InputError(
                f"{table.place(row)} names {name!r}, which is not in {path.parent.resolve()}; "
                "correct the name"
            )
        if twice := set(found).intersection(one for each in files for one in each):
            raise InputError(f"{table.place(row)} names {twice.pop()} again; name each file once")
        files.append(found)
    return _Rows(table, [raw for raw in table.raws if raw is not column], files)


def _names_a_file(path: Path, line: str) -> bool:
    fields = [*re.split(r'[,;\t|"]', line), *line.split()[:1]]
    return any(_files(path, field) for field in fields)


def _parsed(path: Path, text: bytes, cure: str) -> delimited.Table:
    """The reader finds a table by its numbers, so one of words alone gets a column of them."""
    with contextlib.suppress(NoNumbersError):
        return delimited.parse(text + b"\n")
    lines = dict(content(text))
    if first := next((at for at, line in lines.items() if _names_a_file(path, line)), 0):
        mark = max(",;\t|", key=lines[first].count)
        head = max((at for at in lines if at < first), default=0)
        mark = mark if mark in lines[first] else " " if head and " " in lines[head].strip() else ","
        added = {at: "1" for at, line in lines.items() if at >= first and line.strip(mark + " ")}
        numbered = (
            f"{added.get(at, 'row')}{mark}{lines[at]}" if at in (head, *added) else ""
            for at in range(1, max(lines) + 1)
        )
        with contextlib.suppress(NoNumbersError):
            table = delimited.parse("\n".join(numbered).encode() + b"\n")
            return table._replace(raws=table.raws[1:])
    raise InputError(f"it holds no table of conditions; {cure}")


def _pooled(
    rows: _Rows, values: list[Array], what: str, cure: str
) -> dict[tuple[float, ...], list[str]]:
    files: dict[tuple[float, ...], list[str]] = {}
    for row, found in enumerate(rows.files):
        if not all(map(math.isfinite, at := tuple(float(own[row]) for own in values))):
            raise InputError(f"{rows.table.place(row)} has no {what}; {cure}")
        files.setdefault(at, []).extend(found)
    return files


def read_conditions(
    path: Path, quantity: str, states: Sequence[str] = ()
) -> tuple[dict[Any, list[str]], str | None, tuple[Caution, ...]]:
    """The files at each condition, and its unit. A force may be a pair, one for each state."""
    cure = f"give a row for each file, with its name and its {quantity} as a plain number"
    rows, values, unit = _rows(path, cure), [], None
    columns, notes = _conditions(rows.columns, quantity, cure), rows.table.warnings
    if len(columns) == 2:
        low, high = states or "AB"
        columns.sort(key=lambda raw: _mentions(raw, high) - _mentions(raw, low))
        words = f"The column {columns[0].label!r} was taken for the force in {low}, which has the "
        notes += (Caution("ambiguous-file", words + "lower signal.", "note"),)
    for raw in columns:
        own, unit = np.asarray(raw.values), of_heading(raw.label)[1] or None
        own, unit = converted(own, unit, quantity) if unit else (own, unit)
        values.append(own)
    files = _pooled(rows, values, quantity, cure).items()
    return {at if len(at) > 1 else at[0]: own for at, own in files}, unit, notes


def _mentions(raw: Raw, name: str) -> bool:
    return bool(re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", raw.label))


def read_experiments(
    path: Path, names: Collection[str]
) -> tuple[dict[str, Array], list[list[str]], tuple[Caution, ...]]:
    """The conditions that have these `names`, as they are written; and the files at each."""
    cure = "give a row for each file, with its name and a plain number under each condition's name"
    rows, columns, unused = _rows(path, cure), {}, []
    for raw in rows.columns:
        stem, (quantity, unit) = split_unit(raw.label)[0], of_heading(raw.label)
        spellings = [
            raw.label,
            stem,
            stem.removesuffix(unit).strip("_/, "),
            *_LETTERS.get(quantity, ""),
        ]
        name = next((own for own in map(spelled, spellings) if own in names), None)
        if name and (raw.values is None or name in columns):
            raise InputError(f"its column {raw.label!r} is not the only numbers for {name}; {cure}")
        if name:
            columns[name] = np.asarray(raw.values)
        elif raw.values is not None and np.ptp(raw.values) > 0 and not _is_replicate(raw):
            unused.append(raw.label or "with no heading")
    if unused and not columns:
        raise InputError(
            f"no rate depends on its column {unused[0]}; head it with the scheme's name for it, "
            f"one of {', '.join(sorted(names))}"
        )
    files = _pooled(rows, [*columns.values()], "condition", cure)
    pooled = [
        Caution(
            "ambiguous-file", f"No rate depends on the column {label}, so it was ignored.", "note"
        )
        for label in unused
    ]
    conditions = dict(zip(columns, np.transpose([*files]), strict=True))
    return conditions, [*files.values()], (*rows.table.warnings, *pooled)


def _is_replicate(raw: Raw) -> bool:
    return bool(re.match(_REPLICATE, raw.label.strip().casefold()))


def _folded(name: str) -> str:
    return spelled(name).casefold()


def read_groups(path: Path) -> tuple[dict[str, dict[str, list[str]]], tuple[Caution, ...]]:
    """The files of each replicate of each condition. With no such column, a row is a replicate."""
    cure = "give a row for each file, with its name, its condition and its replicate"
    rows = _rows(path, cure)
    words = [
        (raw, [w.strip() for w in raw.spelled().tolist()]) for raw in rows.columns if raw.spelled
    ]
    words = [(raw, own) for raw, own in words if any(own)]
    headed = [own for raw, own in words if raw.label.strip().casefold().startswith("cond")]
    if not (found := headed or [own for raw, own in words if not _is_replicate(raw)]):
        raise InputError(f"it has no column of conditions; head one 'condition', and {cure}")
    conditions = found[0]
    others = [
        own for raw, own in words if own is not conditions and (_is_replicate(raw) or not raw.label)
    ]
    replicates = others[0] if others else [str(row + 1) for row in range(len(rows.files))]
    groups: dict[str, dict[str, list[str]]] = {}
    for row, (condition, replicate) in enumerate(zip(conditions, replicates, strict=True)):
        if not condition or not replicate:
            raise InputError(f"{rows.table.place(row)} has an empty cell; {cure}")
        condition = next((n for n in groups if _folded(n) == _folded(condition)), condition)
        groups.setdefault(condition, {}).setdefault(_folded(replicate), []).extend(rows.files[row])
    return groups, rows.table.warnings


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


def _conditions(raws: list[Raw], quantity: str, cure: str) -> list[Raw]:
    numeric = [raw for raw in raws if raw.values is not None and np.isfinite(raw.values).any()]
    kinds = [of_heading(raw.label)[0] for raw in numeric]
    suited = [raw for raw, kind in zip(numeric, kinds, strict=True) if kind == quantity]
    if not suited and any(kinds):
        label, kind = next((r.label, k) for r, k in zip(numeric, kinds, strict=True) if k)
        raise InputError(
            f"its column {label!r} is a {kind}, and the law needs a {quantity}; "
            "give another --law, or correct the heading"
        )
    one = any(re.search(_ONE_FORCE, raw.label.casefold()) for raw in suited)
    if quantity == "force" and len(suited) == 2 and not one:
        return suited
    if len(suited := suited or numeric) != 1:
        labels = ", ".join(repr(raw.label) for raw in suited)
        raise InputError(
            f"it has the columns {labels} of numbers; head only the right one {quantity!r}"
            if suited
            else f"it has no column of numbers; {cure}"
        )
    return suited
