"""GROMACS .xvg, PLUMED COLVAR and Colvars: text tables with headers of their own."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.labels import split_unit
from spectralrate_xp.data.time_axis import row_name
from spectralrate_xp.io.columns import Column, Contents
from spectralrate_xp.io.table import Raw, pooled, table_columns
from spectralrate_xp.io.text import delimited
from spectralrate_xp.io.text.delimited import Table

_NUMBERS = re.compile(rb"^[ \t]*[-\d]", re.MULTILINE)
_STEP = re.compile(rb"^#[ \t]*step[ \t].*", re.MULTILINE)
_VECTOR = re.compile(rb"\([-+.,\deE \t]+\)")
_FIELDS = re.compile(rb"^#! FIELDS (.*)$", re.MULTILINE)
_LIMIT = re.compile(r"^#! SET (min|max)_(\S+)\s+(\S+)", re.MULTILINE)
_ANGLE = re.compile(r"([-+]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?")


def is_colvar(data: bytes) -> bool:
    return _FIELDS.search(data[:65536]) is not None


def is_xvg(data: bytes) -> bool:
    return re.search(rb"^@\s*(xaxis|title|TYPE)", data[:65536], re.MULTILINE) is not None


def is_colvars(data: bytes) -> bool:
    return _STEP.match(data) is not None


def _parts(data: bytes, starts: list[int]) -> list[Table]:
    """The tables that begin at these bytes."""
    spans = itertools.pairwise([*starts, len(data)])
    # Blank lines in front keep the line numbers of any message true.
    parts = [
        delimited.parse(b"\n" * data.count(b"\n", 0, a) + data[a:b], True, ".")
        for a, b in spans
        if _NUMBERS.search(data, a, b)
    ]
    if not parts:
        raise InputError("it has a header but no numbers")
    return parts


def _labelled(table: Table, labels: Sequence[str]) -> list[Raw]:
    """Only the first column of these formats can be time."""
    pairs = enumerate(zip(table.raws, labels, strict=True))
    return [raw._replace(label=label, may_be_time=not k) for k, (raw, label) in pairs]


def read_xvg(data: bytes) -> Contents:
    """Each set after an "&" has columns of its own, if the legends name them; else it is a run."""
    head = data[:262144].decode(errors="ignore")
    axes = dict(re.findall(r'^@\s*([xy])axis\s+label\s+"(.*)"', head, re.MULTILINE))
    found = re.findall(rb'^@[ \t]*s(\d+)\s+legend\s+"(.*)"', data, re.MULTILINE)
    legends = {int(number): name.decode(errors="ignore") for number, name in found}
    ends = re.finditer(rb"^&", data, re.MULTILINE) if b"&" in data else ()
    sets = _parts(data, [0, *(end.start() for end in ends)])
    widths = [len(table.raws) - 1 for table in sets]
    apart = len(legends) > widths[0] or len(set(widths)) > 1
    count, y = sum(widths) if apart else widths[0], axes.get("y", "")
    names = (legends.get(k, y if count == 1 else "") for k in itertools.cycle(range(count)))
    x = axes.get("x", "").replace(r"\xm\f{}", "u")
    each = [
        table_columns(_labelled(table, [x, *itertools.islice(names, width)]), table.place)
        for table, width in zip(sets, widths, strict=True)
    ]
    warnings = tuple(warning for table in sets for warning in table.warnings)
    if apart:
        first, *others = [each[0][0], *(column for columns in each for column in columns[1:])]
    else:
        first, *others = map(pooled, zip(*each, strict=True))
        message = (
            f"It has {len(sets)} data sets with no legends. They were taken as recordings of one "
            "system. If they are different quantities, give each a legend or a file of its own."
        )
        warnings += (Caution("ambiguous-file", message, "note"),) * (len(sets) > 1)
    return Contents([first, *_with_units(others, y)], warnings)


def _with_units(columns: list[Column], y: str) -> list[Column]:
    """The y label has one unit for all, or one for each. A legend's brackets may be part of it."""
    units = [split_unit(part)[1] for part in re.split(r"(?<=\)),\s*", y)]
    if not any(units):
        return columns
    if len(units) != len(columns):
        units = [units[0] if len(units) == 1 else ""] * len(columns)
    return [dataclasses.replace(c, unit=unit) for c, unit in zip(columns, units, strict=True)]


def read_colvars(data: bytes) -> Contents:
    """A vector, written "( x , y , z )", becomes a column for each part."""
    headers = {tuple(line.lstrip(b"#").split()) for line in _STEP.findall(data)}
    if len(headers) > 1:
        raise InputError("its columns change partway, at a later '# step' line; split it there")
    row = (
        data[first.start() :][:65536].partition(b"\n")[0]
        if (first := _NUMBERS.search(data))
        else b""
    )
    if not _VECTOR.search(row):
        return delimited.from_bytes(data)
    sizes = [field.count(b",") + 1 for field in re.findall(rb"\([^)]*\)|\S+", row)]
    names = [name.decode() for name in headers.pop()]
    names = names if len(names) == len(sizes) else [""] * len(sizes)
    labels = [
        name + f"[{k + 1}]" * (size > 1 and bool(name))
        for name, size in zip(names, sizes, strict=True)
        for k in range(size)
    ]
    table = delimited.parse(data.translate(bytes.maketrans(b"(),", b"   ")), True, ".")
    if len(table.raws) != len(labels):
        raise InputError("its rows differ in their number of fields; split it where they change")
    return Contents(table_columns(_labelled(table, labels), table.place), table.warnings)


def _restarted(runs: list[list[Raw]]) -> tuple[list[Raw], tuple[Caution, ...]]:
    """The runs end to end. A later one replaces what it overlaps, unless it starts all over."""
    times = [np.asarray(run[0].values) for run in runs]
    kept, anew = [np.ones(each.size, bool) for each in times], [0]
    for k in range(1, len(runs) if runs[0][0].label == "time" else 0):
        if times[k][0] <= times[anew[-1]][0] and sum(map(np.sum, kept[anew[-1] : k])) > 1:
            anew.append(k)
        for earlier in range(anew[-1], k):
            kept[earlier] &= times[earlier] < times[k][0]
    rows = np.concatenate(kept)
    raws = [
        same[0]._replace(
            values=None
            if any(raw.values is None for raw in same)
            else np.concatenate([np.asarray(raw.values) for raw in same])[rows],
            problem=next((raw.problem for raw in same if raw.problem), ""),
        )
        for same in zip(*runs, strict=True)
    ]
    warnings = []
    if not rows.all():
        message = (
            "A run was continued from an earlier time. The later rows were kept, and "
            f"{np.count_nonzero(~rows):,} dropped."
        )
        warnings.append(Caution("repeated-frames", message, "note"))
    if len(anew) > 1:
        message = (
            f"It holds {len(anew)} runs that each start over, and all were kept as recordings. "
            "If one repeats another, remove it, or the errors will be too small."
        )
        warnings.append(Caution("ambiguous-file", message, "note"))
    return raws, tuple(warnings)


def _biased(raws: list[Raw]) -> tuple[Caution, ...]:
    """A doubt for a bias that acts. A wall that is hardly ever touched does not."""
    for raw in raws:
        named = re.search(r"(^|[._])r?bias$", raw.label) and raw.values is not None
        if named and np.mean(np.abs(np.asarray(raw.values)) > 0) > 0.01:
            message = (
                f"The run was biased ({raw.label}), so its rates are not the system's own. "
                "Use an unbiased run, or a method that corrects for the bias."
            )
            return (Caution("biased", message),)
    return ()


def read_colvar(data: bytes) -> Contents:
    headers = list(_FIELDS.finditer(data))
    labels = headers[0][1].decode().split()
    for header in headers:
        if header[1].decode().split() != labels:
            line = data.count(b"\n", 0, header.start()) + 1
            raise InputError(f"the fields change at line {line}; split the file there")
    runs = _parts(data, [header.start() for header in headers])
    if widths := {len(run.raws) for run in runs} - {len(labels)}:
        raise InputError(f"the header names {len(labels)} fields, but rows have {widths.pop()}")
    if any(run.raws[0].values is None for run in runs):
        raise InputError("its first field holds text where numbers belong")
    raws, warnings = _restarted([_labelled(run, labels) for run in runs])
    warnings += _biased(raws)
    columns = table_columns(raws, runs[0].place if len(runs) == 1 else row_name)
    found = _LIMIT.findall(data[:262144].decode(errors="ignore"))
    ends = {(name, side): _limit(value) for side, name, value in found}
    for k, name in enumerate(labels):
        if (name, "min") in ends and (name, "max") in ends:
            columns[k] = dataclasses.replace(
                columns[k], period=(ends[name, "min"], ends[name, "max"])
            )
    return Contents(columns, (*(warning for run in runs for warning in run.warnings), *warnings))


def _limit(value: str) -> float:
    try:
        if match := _ANGLE.fullmatch(value):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return float(value)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"a SET line has {value[:40]!r} where a limit belongs; mend it") from None
