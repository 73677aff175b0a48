"""The names and units of a table's columns, from all the lines above its first row."""

from __future__ import annotations

import itertools
import re

from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.labels import seconds_of, split_unit, time_label
from spectralrate_xp.data.time_axis import rises_evenly
from spectralrate_xp.data.units import seconds_in
from spectralrate_xp.io.text.fields import is_blank, is_comment, is_measured, number, split

_LINES = 6
"""Names, units, comments and rules take no more lines than this."""
_REMARKS = 100
_COUNTERS = ("frame", "step", "index")
_UNIT = re.compile(
    r"[fpnuµμmkM]?(?:N|m|V|A|S|W|Hz|J|Ω|[Oo]hms?)|Å|K|°C?|%|(?i:counts?|photons|cps|a\.?u\.?|arb\.?|"
    r"volts?|amps?|deg|rad|px|pixels?|frames?|bar|kj/mol|kcal/mol|-)"
)


def find_labels(
    above: list[str], separator: str | None, rows: list[list[str]]
) -> tuple[list[str], tuple[Caution, ...]]:
    """A label for each field of the first `rows`, and a note if a header does not fit them."""
    width, lines = len(rows[0]), [line for line in above if not is_blank(line)]
    lines = _without_remarks(lines[-_REMARKS:], separator, rows)[-_LINES:]
    found: list[list[str]] = []
    for line in reversed(lines):
        fields = _fitting(line, separator, rows)
        if fields is not None and not set("".join(fields)) <= set("-=_ "):
            found.append(fields)
        elif found or not (is_comment(line) or fields is not None):
            break
    if not found:
        return [""] * width, _misfit(lines, separator, width)
    labels = found[0]
    for units, names in itertools.pairwise(found[:3]):
        if _are_units(units, names) and (units is labels or not _has_time(labels)):
            pairs = zip(names, (unit.strip("()[]-") for unit in units), strict=True)
            labels = [f"{n} ({u})" if u and not split_unit(n)[1] else n for n, u in pairs]
            break
    unnamed = (
        not labels[-1] and any(row[-1] for row in rows) and len(split(lines[-1], separator)) < width
    )
    return labels, _misfit(
        lines, separator, width, "The names were given from the left"
    ) if unnamed else ()


def _without_remarks(lines: list[str], separator: str | None, rows: list[list[str]]) -> list[str]:
    """Less the comments below the names, which may have as many words as there are columns."""
    last_plain = max((k for k, line in enumerate(lines) if not is_comment(line)), default=0)
    fitting = {k: _fitting(lines[k], separator, rows) for k in range(last_plain, len(lines))}

    def like_names(k: int) -> tuple[bool, bool, int]:
        fields = fitting[k] or []
        stated = any(re.search(r"=|:$", field) for field in fields) or (
            is_comment(lines[k]) and len(fields) > 1 and is_measured(fields[-1], ".")
        )
        timed = any(_is_axis(field, [row[c] for row in rows]) for c, field in enumerate(fields))
        return timed, bool(fields) and not stated, k

    best = max(fitting, key=like_names, default=0)
    if not lines or not any(like_names(best)[:2]):
        return lines
    units = fitting.get(best + 1)
    return lines[: best + 1 + bool(units and _are_units(units, fitting[best] or []))]


def _is_axis(name: str, fields: list[str]) -> bool:
    named = time_label(name) or name.lower() in _COUNTERS
    return bool(named) and rises_evenly([number(f.replace(",", "."), ".") for f in fields])


def _has_time(labels: list[str]) -> bool:
    return any(time_label(label) for label in labels)


def _are_units(fields: list[str], names: list[str]) -> bool:
    filled = [field for field in fields if field]
    if all(field[0] in "([" or _UNIT.fullmatch(field) for field in filled):
        # Columns may be called A, N and K, under a title that has as many words.
        return len(fields) > 1 or not _UNIT.fullmatch(filled[0]) or " " not in names[0]
    if any(seconds_in(field.strip("()[]")) for field in fields[:2]):
        return True
    return not _has_time(fields) and len(set(filled)) < len(filled) <= len(set(names) - {""})


def _fitting(line: str, separator: str | None, rows: list[list[str]]) -> list[str] | None:
    """The line as one name for each column, if it can be read so."""
    width = len(rows[0])
    commented = is_comment(line) and not line.lstrip().startswith('"')
    whole = split(line, separator)
    # A column may be called "#".
    options = [whole] if commented and whole[0] == "#" and separator else []
    line = line.lstrip(" #%/!") if commented else line
    options.append(plain := split(line, separator))
    if separator is None or commented:
        words = re.findall(r"\S+(?:\s+(?:#(?!\S)|#\d+|[(\[][^)\]]{0,40}[)\]]))?", line)
        options += [re.split(r"\s{2,}|\t", line.strip()), words, split(line, ",")]
    if separator == "\t" and "\t" not in line:
        options.append(re.split(r"\s{2,}", line.strip()))
    options.append(split(re.split(r"\s#", line, maxsplit=1)[0], separator))
    if width == 1 and not commented:
        options.append([line.strip()])
    for fields in options:
        while len(fields) > width and not fields[-1]:
            fields = fields[:-1]
        if len(fields) == width:
            return fields
    if commented or not 0 < len(plain) == width - 1:
        return None
    if any(row[-1] for row in rows) and _has_row_names(plain, rows, '"' in line or bool(separator)):
        return ["", *plain]
    # A separator at the end of each row gives one more, empty, column.
    return [*plain, ""] if separator else None


def _has_row_names(names: list[str], rows: list[list[str]], surely_names: bool) -> bool:
    """Whether the first column is one that R writes with no heading."""
    first = [row[0] for row in rows]
    counted = all(name.isdecimal() and len(name) < 12 for name in first)
    if len(set(first)) < len(first) or any(
        re.fullmatch(r"[-+]?\d*[.,]\d+\S*", name) for name in first
    ):
        return False
    if not surely_names and (len(names) == 1 or not counted or first[0] != "1"):
        return False
    if time_label(names[0]) or seconds_of(names[0]) or names[0].lower() in _COUNTERS:
        try:
            return rises_evenly([float(row[1].replace(",", ".")) for row in rows])
        except ValueError:
            return ":" in rows[0][1]
    return not counted or list(map(int, first)) == sorted(map(int, first))


def _misfit(
    lines: list[str], separator: str | None, width: int, done: str = "It was not used"
) -> tuple[Caution, ...]:
    if not lines or separator is None or is_comment(lines[-1]):
        return ()
    count = sum(map(bool, split(lines[-1], separator)))
    message = (
        f"The line above the numbers, {lines[-1].strip()[:60]!r}, has {count} names for {width} "
        f"columns. {done}. Check the columns with `spectralrate info`, and choose by number."
    )
    return (Caution("ambiguous-file", message, "note"),) * (count > 1)
