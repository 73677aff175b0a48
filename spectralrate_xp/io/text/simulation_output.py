"""GROMACS .xvg and PLUMED COLVAR: text tables with headers of their own."""

from __future__ import annotations

import dataclasses
import math
import re

import numpy as np

from spectralrate_xp.io.columns import Contents, split_unit
from spectralrate_xp.io.table import row_name, table_columns
from spectralrate_xp.io.text import delimited
from spectralrate_xp.records.errors import InputError

_FIELDS = re.compile(rb"^#! FIELDS (.*)$", re.MULTILINE)
_LIMIT = re.compile(r"^#! SET (min|max)_(\S+)\s+(\S+)", re.MULTILINE)
_ANGLE = re.compile(r"([-+]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?")


def is_colvar(data: bytes) -> bool:
    return _FIELDS.search(data[:65536]) is not None


def is_xvg(data: bytes) -> bool:
    return re.search(rb"^@\s*(xaxis|title|TYPE)", data[:65536], re.MULTILINE) is not None


def read_xvg(data: bytes) -> Contents:
    table = delimited.parse(data, fixed_digits=True)
    head = data[:262144].decode(errors="ignore")
    axes = dict(re.findall(r'^@\s*([xy])axis\s+label\s+"(.*)"', head, re.MULTILINE))
    legends = dict(re.findall(r'^@\s*s(\d+)\s+legend\s+"(.*)"', head, re.MULTILINE))
    count, unit = len(table.series) - 1, split_unit(axes.get("y", ""))[1]
    names = [legends.get(str(k), axes.get("y", "") if count == 1 else "") for k in range(count)]
    labels = [axes.get("x", "").replace(r"\xm\f{}", "u"), *names]
    first, *others = table_columns(labels, table.series, table.place)
    others = [dataclasses.replace(column, unit=column.unit or unit) for column in others]
    return Contents([first, *others], table.warnings)


def read_colvar(data: bytes) -> Contents:
    headers = list(_FIELDS.finditer(data))
    labels = headers[0][1].decode().split()
    runs = []
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(data)], strict=True):
        line = data.count(b"\n", 0, header.start())
        if header[1].decode().split() != labels:
            raise InputError(f"the fields change at line {line + 1}; split the file there")
        if re.search(rb"^\s*[-\d]", data[header.start() : end], re.MULTILINE):
            # Blank lines in front keep the line numbers of any message true.
            runs.append(
                delimited.parse(b"\n" * line + data[header.start() : end], fixed_digits=True)
            )
    if not runs:
        raise InputError("it has a header but no numbers")
    if widths := {len(run.series) for run in runs} - {len(labels)}:
        raise InputError(f"the header names {len(labels)} fields, but rows have {widths.pop()}")
    if any(values is None for run in runs for values in run.series):
        raise InputError("a field holds text where numbers belong")
    series = [np.concatenate(parts) for parts in zip(*(run.series for run in runs), strict=True)]
    if len(runs) > 1 and labels[0] == "time":
        # After a restart, the later run replaces whatever it overlaps.
        times = [np.asarray(run.series[0]) for run in runs]
        limits = [min((t[0] for t in times[k + 1 :]), default=math.inf) for k in range(len(runs))]
        kept = np.concatenate([t < limit for t, limit in zip(times, limits, strict=True)])
        series = [values[kept] for values in series]
    columns = table_columns(labels, series, runs[0].place if len(runs) == 1 else row_name)
    found = _LIMIT.findall(data[:262144].decode(errors="ignore"))
    ends = {(name, side): _limit(value) for side, name, value in found}
    for k, name in enumerate(labels):
        if (name, "min") in ends and (name, "max") in ends:
            columns[k] = dataclasses.replace(
                columns[k], period=(ends[name, "min"], ends[name, "max"])
            )
    return Contents(columns, tuple(warning for run in runs for warning in run.warnings))


def _limit(value: str) -> float:
    if match := _ANGLE.fullmatch(value):
        return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
    return float(value)
