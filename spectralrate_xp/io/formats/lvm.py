"""LabVIEW's .lvm: segments of text, each under a header of its own."""

from __future__ import annotations

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import Column, Contents
from spectralrate_xp.io.table import pooled, table_columns, with_placeholder
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.text.delimited import Table, parse_rows
from spectralrate_xp.io.text.fields import number, split
from spectralrate_xp.io.text.layout import Layout

_SPECIAL = re.compile(rb"^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*[^\n]*", re.M | re.S)
_NAMES = re.compile(rb"^X_Value[\t,].*\n?", re.MULTILINE)
_HEADER = re.compile(rb"^[A-Z*](?!aN|nf)", re.MULTILINE)
Header = dict[str, list[str]]


def read(path: Path) -> Contents:
    # Blank lines in their place keep the line numbers of any message true.
    data = _SPECIAL.sub(lambda block: b"\n" * block[0].count(b"\n"), text_bytes(path))
    separator = "," if re.search(rb"^Separator.Comma", data[:4096], re.MULTILINE) else "\t"
    header: Header = {}
    warnings: list[Caution] = []
    segments, done, line = [], 0, 0
    for names in _NAMES.finditer(data):
        rows = (split(text, separator) for text in data[done : names.start()].decode().split("\n"))
        header |= {row[0]: row[1:] for row in rows}
        line += data.count(b"\n", done, names.end())
        following = _HEADER.search(data, names.end())
        done = following.start() if following else len(data)
        body = data[names.end() : done]
        if re.search(rb"\d", body):
            labels = split(names[0].decode(), separator)
            table = _table(b"\n" * line + body, line, labels, separator, header)
            segments.append(_columns(table, header))
            warnings += table.warnings
        line += body.count(b"\n")
    if not segments:
        raise InputError("it has a header but no numbers")
    # A channel that only some segments have is a column of those.
    channels: dict[tuple[int, str], list[Column]] = {}
    for k, column in itertools.chain.from_iterable(map(enumerate, segments)):
        channels.setdefault((k, column.name), []).append(column)
    return Contents(list(map(pooled, channels.values())), tuple(warnings))


def _table(data: bytes, start: int, labels: list[str], separator: str, header: Header) -> Table:
    while labels[-1] in ("", "Comment"):
        labels = labels[:-1]
    guess = "," if separator == "\t" and re.search(rb"\d,\d", data[start : start + 200]) else "."
    decimal = "".join(header.get("Decimal_Separator", [])) or guess
    # The comment is a last column of text, and channels that have ended leave their fields off.
    layout = Layout(separator, decimal, [True] * len(labels), labels, start, 2)
    return parse_rows(data, start, layout)


def _columns(table: Table, header: Header) -> list[Column]:
    """The header's lists have an entry for each channel, and none for a column of times."""

    def entry(key: str, channel: int) -> str:
        entries = header.get(key, [])
        entries = entries[:: 2 if multiple and not any(entries[1::2]) else 1]
        return entries[channel] if channel < len(entries) else ""

    def delta(channel: int) -> float:
        step = number(entry("Delta_X", channel).replace(",", "."), ".") or 0.0
        return step if step > 0 else 0.0

    layout = "".join(header.get("X_Columns", ["One"]))
    multiple, columns, channel, times = layout == "Multi", [], 0, None
    for raw in table.raws:
        timed = entry("X_Dimension", channel) in ("Time", "")
        if raw.label == "X_Value":
            blank = raw.values is None or layout == "No" or np.isnan(raw.values).all()
            times = None if blank else raw._replace(label="time (s)" if timed else "time")
            if layout != "No":
                columns.append(Column("X_Value", list, 0, role="time"))
            continue
        step, raw = delta(channel), raw._replace(may_be_time=False)
        if raw.values is None:
            column = Column(raw.label, list, 0, role="text", problem=raw.problem)
        elif times and (multiple or step == delta(0)):
            column = table_columns([times, raw], table.place)[1]
        else:
            column = table_columns([raw])[0]
            unit = "frame" if not step else "s" if timed else "unknown"
            column = dataclasses.replace(column, dt=step or 1.0, time_unit=unit)
        columns.append(
            with_placeholder(dataclasses.replace(column, unit=entry("Y_Unit_Label", channel)))
        )
        channel += 1
    return columns
