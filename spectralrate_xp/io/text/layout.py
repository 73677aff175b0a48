"""Finding the layout of a text table: its separator, its numbers, its header."""

from __future__ import annotations

import collections
import csv
import math
import re
from typing import NamedTuple

from spectralrate_xp.io.columns import split_unit
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.records.units import seconds_in

COMMENTS = ("#", "%", "@", "//", "&", "!")
MISSING = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "nan(ind)")
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:inf(?:inity)?)")
_WITH_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eEdD][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\ufeff": ""})
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
_BODY_LINES = 300


class Layout(NamedTuple):
    separator: str | None
    """None for runs of blanks."""
    decimal: str
    numeric: list[bool]
    labels: list[str]
    first_line: int


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not start.upper().startswith(_SPREADSHEET_ERRORS)


def split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        line = (
            re.split(r"\s#(?!N/A|[A-Z/0]+[!?])", line, maxsplit=1)[0] if "#" in line[1:] else line
        )
        return [field.strip() for field in line.split(separator)]
    line = line if separator else line.replace("\t", " ").strip()
    fields = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    return [field.strip() for field in fields]


def number(field: str, decimal: str) -> float | None:
    """The value of a field: NaN if it is marked as missing, and None if it is not a number."""
    if decimal == "." and _PLAIN.fullmatch(field):
        return float(field)
    field = field.translate(_TIDY).strip().lstrip("'")
    if field.lower() in MISSING:
        return math.nan
    if _GROUPED[decimal].fullmatch(field):
        field = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", field)
    elif decimal == "," and "." in field:
        return None
    field = _FORTRAN.sub("e", field.replace(decimal, "."))
    return (
        float(field) if _PLAIN.fullmatch(field) else {"true": 1.0, "false": 0.0}.get(field.lower())
    )


def find_layout(lines: list[str]) -> Layout:
    """The layout of a table from its first lines."""
    content = [k for k, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    digits = [k for k in content if re.search(r"\d|(?i:nan|true|false)", lines[k])]
    if not digits:
        raise InputError("it holds no numbers; give a table with one row for each frame")
    # The later lines, since a title or a header may come first.
    later = digits[len(digits) // 3 :]
    body = [lines[k].translate(_TIDY) for k in later[:: len(later) // _BODY_LINES + 1]]
    separator = _separator(body)
    if separator == "," and all(_WITH_COMMA.fullmatch(line.strip()) for line in body):
        separator = _comma_or_decimal(lines, content, body)
    rows = [split(line, separator) for line in body]
    width = collections.Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    decimal = _decimal([field for row in rows for field in row])
    numeric = [
        2 * sum(number(row[k], decimal) is not None for row in rows) > len(rows)
        for k in range(width)
    ]

    def is_data(line: str) -> bool:
        fields = split(line, separator)
        values = [number(f, decimal) for f, wanted in zip(fields, numeric, strict=False) if wanted]
        whole = len(fields) >= width - (separator is not None and not rows[0][-1])
        filled = any(f for f, wanted in zip(fields, numeric, strict=False) if wanted)
        return whole and filled and None not in values

    data = [k for k in content[:400] if is_data(lines[k])] or [
        k for k in content if is_data(lines[k])
    ]
    if not any(numeric) or not data:
        raise InputError("it holds no table of numbers; give one row for each frame")
    first = _after_preamble(lines, content, data, separator, decimal)
    if above := content[: content.index(first)]:
        # A first row with one bad field must be reported, not taken for the header.
        fields = split(lines[above[-1]], separator)
        measured = [f for f in fields if decimal in f and number(f, decimal) is not None]
        if len(fields) == width and 2 * len(measured) >= width - 1 > 0 and len(above) > 1:
            first = above[-1]
    return Layout(separator, decimal, numeric, _labels(lines[:first], separator, width), first)


def _after_preamble(
    lines: list[str], content: list[int], data: list[int], separator: str | None, decimal: str
) -> int:
    """The first row, past a lone number among the title lines."""
    rows = set(data)
    for at in data:
        following = content[content.index(at) + 1 :][:1]
        if not following or following[0] in rows:
            return at
        if any(
            number(field, decimal) is not None for field in split(lines[following[0]], separator)
        ):
            return at
    return data[0]


def _separator(body: list[str]) -> str | None:
    def in_most(mark: str) -> bool:
        return 2 * sum(mark in re.sub(r'"[^"]*"', "", line) for line in body) > len(body)

    for mark in ";|":
        if in_most(mark):
            return mark
    if in_most("\t"):
        fields = [field for line in body for field in split(line, "\t")]
        # Blanks between numbers, or tabs that only line the columns up, make it all white space.
        spaced = any(
            len(parts := field.split()) > 1
            and all(_PLAIN.fullmatch(part) for part in parts)
            and not _GROUPED["."].fullmatch(field)
            for field in fields
        )
        if not any(field.endswith(",") for field in fields):
            ragged = len({line.count("\t") for line in body[:-1]}) > 1
            return (
                None
                if spaced or (ragged and len({len(line.split()) for line in body}) == 1)
                else "\t"
            )
    if not in_most(","):
        return None
    blanks = [line.split() for line in body]
    commas_within = all(
        len(parts) > 1 and all(number(part, ",") is not None for part in parts) for parts in blanks
    )
    return None if commas_within and not any(", " in line or " ," in line for line in body) else ","


def _comma_or_decimal(lines: list[str], content: list[int], body: list[str]) -> str | None:
    """Rows such as "12,5" are two whole numbers, or one with a decimal comma."""
    first = next(k for k in content if _WITH_COMMA.fullmatch(lines[k].translate(_TIDY).strip()))
    before, after = zip(*(line.strip().split(",") for line in body), strict=True)
    if "-0" in before or "" in before or any(re.match(r"0\d", digits) for digits in after):
        return ";"
    header = next((line for line in reversed(lines[:first]) if not is_blank(line)), None)
    if header is not None and (not is_comment(header) or len(split(header, ",")) == 2):
        return "," if len(split(header, ",")) == 2 else ";"
    rising = len(before) > 2 and sorted(set(map(int, before))) == list(map(int, before))
    if rising or sum(len(digits) > 1 for digits in after) > 100:
        return ","
    raise InputError(
        f"line {first + 1} is {lines[first].strip()!r}, which could be two columns or one with a "
        "decimal comma; add a first line that names the column, or both columns"
    )


def _decimal(fields: list[str]) -> str:
    def only(decimal: str, other: str) -> int:
        return sum(number(f, decimal) is not None and number(f, other) is None for f in fields)

    commas, points = only(",", "."), only(".", ",")
    if commas == points:
        return "," if any("," in f and number(f, ",") is not None for f in fields) else "."
    return "," if commas > points else "."


def _labels(above: list[str], separator: str | None, width: int) -> list[str]:
    found: list[list[str]] = []
    for line in reversed([line for line in above if not is_blank(line)][-3:]):
        fields = _header_fields(line, separator, width)
        if fields is not None and not set("".join(fields)) <= set("-=_ "):
            found.append(fields)
        elif found or not (is_comment(line) or fields is not None):
            break
    if not found:
        return [""] * width
    if len(found) > 1 and _are_units(found[0]):
        pairs = zip(found[1], (unit.strip("()[]-") for unit in found[0]), strict=True)
        return [f"{n} ({u})" if u and not split_unit(n)[1] else n for n, u in pairs]
    return found[0]


def _are_units(fields: list[str]) -> bool:
    bracketed = all(not field or field[0] in "([" for field in fields)
    return bracketed or any(seconds_in(field.strip("()[]")) for field in fields[:2])


def _header_fields(line: str, separator: str | None, width: int) -> list[str] | None:
    commented = is_comment(line) and not line.lstrip().startswith('"')
    line = line.lstrip(" #%/!") if commented else line
    options = [split(line, separator)]
    if separator is None or commented:
        words = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
        options += [re.split(r"\s{2,}|\t", line.strip()), words, split(line, ",")]
    if width == 1 and not commented:
        options.append([line.strip()])
    for fields in options:
        while len(fields) > width and not fields[-1]:
            fields = fields[:-1]
        if len(fields) == width:
            return fields
    # A separator at the end of each row gives one more, empty, column.
    short = options[0]
    return [*short, ""] if separator and len(short) == width - 1 > 0 and not commented else None
