"""Finding the layout of a text table: its separator, its numbers, its first row."""

from __future__ import annotations

import collections
import itertools
import re
from typing import NamedTuple

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import NoNumbersError
from spectralrate_xp.io.text.fields import (
    GROUPED,
    PLAIN,
    SPREADSHEET_ERRORS,
    TIDY,
    is_blank,
    is_comment,
    is_measured,
    number,
    split,
    split_row,
)
from spectralrate_xp.io.text.header import find_labels

_WITH_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eEdD][-+]?\d+)?")
_WHOLE = re.compile(r"[-+]?\d+")
_DIGITS = re.compile(r"\d+")
_FEW_LINES, _BODY_LINES = 30, 300
_NUMBERED = (
    "Line {line} only numbers the columns, as pandas does, so it was taken for their heading. "
    "If it is a frame, put a line of names above it."
)


class Layout(NamedTuple):
    separator: str | None
    """None for runs of blanks."""
    decimal: str
    numeric: list[bool]
    labels: list[str]
    first_line: int
    needed: int
    """How many fields a row must have. The rest are notes or empty, and may be left off."""
    warnings: tuple[Caution, ...] = ()


class _Body(NamedTuple):
    """What the rows look like."""

    separator: str | None
    decimal: str
    rows: list[list[str]]
    measured: list[int]
    """The columns that hold numbers, and are not all but empty."""

    def misfits(self, line: str) -> list[str] | None:
        """The fields that are not the numbers they should be; None if the line is no row at all."""
        fields = split_row(line, self.separator)
        # A line of units may have a dash, or nothing, for a column that has none.
        if len(fields) <= self.measured[-1] or not any(fields[k].strip("-") for k in self.measured):
            return None
        return [fields[k] for k in self.measured if number(fields[k], self.decimal) is None]


def find_layout(lines: list[str], decimal: str | None = None) -> Layout:
    """The layout of a table from its first lines."""
    content = [k for k, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    digits = [k for k in content if re.search(r"\d|(?i:nan|true|false)", lines[k])]
    if not digits:
        raise NoNumbersError("it holds no numbers; give a table with one row for each frame")
    # The later lines, since a title or a header may come first.
    later = digits[len(digits) // 3 :]
    sample = [lines[k].translate(TIDY) for k in later[:: len(later) // _BODY_LINES + 1]]
    separator = _separator(sample)
    if separator == "," and _lone_commas(sample):
        separator = {",": ";", ".": ","}.get(decimal or "") or _comma_or_decimal(
            lines, content, sample
        )
    rows = [split_row(line, separator) for line in sample]
    width = collections.Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    # In a table of a few rows, one of the first may be the only one to show a decimal mark.
    few = [split_row(lines[k], separator) for k in digits] if len(digits) < _FEW_LINES else rows
    few = [row for row in few if len(row) == width]
    decimal, warnings = (decimal, ()) if decimal else _decimal(few)
    columns = list(zip(*rows, strict=True))
    numeric = [2 * sum(number(f, decimal) is not None for f in c) > len(rows) for c in columns]
    filled = [sum(is_measured(f, decimal) for f in column) for column in columns]
    measured = [k for k in range(width) if numeric[k] and 2 * filled[k] >= max(filled)]
    if not measured:
        raise NoNumbersError("it holds no table of numbers; give one row for each frame")
    body = _Body(separator, decimal, rows, measured)
    first = _first_row(lines, content, body)
    opening = [split_row(lines[k], separator) for k in content[first : first + _BODY_LINES]]
    opening = [row for row in opening if len(row) == width] or rows
    if numbered := _is_numbering(split_row(lines[content[first]], separator), opening[1:], body):
        if all(opening[0]):
            warnings += (_note(_NUMBERED.format(line=content[first] + 1)),)
        first += 1
    labels, more = find_labels([] if numbered else lines[: content[first]], separator, opening)
    needed = max(k for k in range(width) if numeric[k] and (filled[k] or k in measured)) + 1
    return Layout(
        separator,
        decimal,
        numeric,
        labels,
        content[first],
        needed if separator else width,
        warnings + more,
    )


def _note(message: str) -> Caution:
    return Caution("ambiguous-file", message, "note")


def _first_row(lines: list[str], content: list[int], body: _Body) -> int:
    """Its place in `content`."""
    rows = (k for k, at in enumerate(content) if body.misfits(lines[at]) == [])
    if (first := next(rows, None)) is None:
        raise NoNumbersError("it holds no table of numbers; give one row for each frame")

    def goes_on(k: int) -> bool:
        # A lone number among the title lines is followed by words.
        line = lines[content[k + 1]] if k + 1 < len(content) else "0"
        fields = split(line, body.separator)
        return body.misfits(line) == [] or any(is_measured(f, body.decimal) for f in fields)

    first = next(filter(goes_on, itertools.chain([first], rows)), first)
    while first and _is_faulty_row(lines[content[first - 1]], body, first > 1):
        first -= 1
    return first


def _is_faulty_row(line: str, body: _Body, has_line_above: bool) -> bool:
    """Whether a line above the clean rows is a row too, which must not be taken for the header."""
    fields, decimal = split_row(line, body.separator), body.decimal
    if len(fields) != len(body.rows[0]):
        return False
    # A clock time, or a name with a number in it, that is spelled as those below it are.
    for k, field in enumerate(fields):
        shape = _DIGITS.sub("0", field)
        spelled = shape.count("0") > 1 and number(field, decimal) is None
        if spelled and shape == _DIGITS.sub("0", body.rows[0][k]):
            return True
    bad, numbers = body.misfits(line), [field for field in fields if is_measured(field, decimal)]
    if bad is None:
        return False
    decimals = 2 * sum(decimal in field for field in numbers) >= len(fields) - 1 > 0
    leads = is_measured(fields[body.measured[0]], decimal) and 0 < len(bad) <= len(numbers)
    errors = all(field.upper().startswith(SPREADSHEET_ERRORS) for field in bad)
    return (decimals and has_line_above) or leads or errors


def _is_numbering(fields: list[str], later: list[list[str]], body: _Body) -> bool:
    """Whether a first row is "0,1,2", which pandas writes over columns that have no names."""
    indexed = not fields[0]
    if len(later) < 2 or fields[indexed:] != [str(k) for k in range(len(fields) - indexed)]:
        return False
    if indexed or (body.separator is None and len(fields) > 1):
        return indexed and len(fields) > 1
    values = [[number(field, body.decimal) or 0.0 for field in row] for row in later]
    first = [0.0, *(row[0] for row in values[:2])]
    if first[1] > 0 and abs(first[2] - 2 * first[1]) < first[1] / 2 and len(fields) > 1:
        # Its 0 is the first of the times.
        return False
    columns = enumerate(zip(*values, strict=True))
    outside = any(not min(column) <= k <= max(column) for k, column in columns)
    return outside or (len(fields) > 1 and not any(_WHOLE.fullmatch(row[-1]) for row in later))


def _separator(body: list[str]) -> str | None:
    def in_most(mark: str) -> bool:
        return 2 * sum(mark in re.sub(r'"[^"]*"', "", line) for line in body) > len(body)

    for mark in ";|":
        if in_most(mark):
            return mark
    if in_most("\t"):
        fields = [field for line in body for field in split_row(line, "\t")]
        # Blanks between numbers, or tabs that only line the columns up, make it all white space.
        spaced = any(
            len(parts := field.split()) > 1
            and all(PLAIN.fullmatch(part) for part in parts)
            and not GROUPED["."].fullmatch(field)
            for field in fields
        )
        if not any(field.endswith(",") for field in fields):
            ragged = len({line.count("\t") for line in body[:-1]}) > 1
            lined_up = ragged and len({len(line.split()) for line in body}) == 1
            return None if spaced or lined_up else "\t"
    if not in_most(","):
        return None
    blanks = [line.split() for line in body]
    commas_within = all(
        len(parts) > 1 and all(number(part, ",") is not None for part in parts if "," in part)
        for parts in blanks
    )
    return None if commas_within and not any(", " in line or " ," in line for line in body) else ","


def _lone_commas(body: list[str]) -> bool:
    """Whether each row could be one number with a comma in it. Some may have none."""
    return all(
        _WITH_COMMA.fullmatch(line.strip()) or number(line.strip(), ",") is not None
        for line in body
    )


def _comma_or_decimal(lines: list[str], content: list[int], body: list[str]) -> str | None:
    """Rows such as "12,5" are two whole numbers, or one with a decimal comma."""
    first = next(k for k in content if _lone_commas([lines[k].translate(TIDY)]))
    before, _, after = zip(
        *(line.strip().partition(",") for line in body[:-1] or body), strict=True
    )
    if (
        "-0" in before
        or "" in before + after
        or any(re.match(r"0\d|\d+[eEdD]", digits) for digits in after)
    ):
        return ";"
    header = next((line for line in reversed(lines[:first]) if not is_blank(line)), None)
    if header is not None and (not is_comment(header) or len(split(header, ",")) == 2):
        return "," if len(split(header, ",")) == 2 else ";"
    counts = [number(field, ",") or 0.0 for field in before]
    rising = len(before) > 2 and all(a < b for a, b in itertools.pairwise(counts))
    if rising or sum(len(digits) > 1 for digits in after) > 100:
        return ","
    raise InputError(
        f"line {first + 1} is {lines[first].strip()!r}, which could be two columns or one with a "
        "decimal comma; give --decimal , or --decimal . to say which mark the decimals have"
    )


def _decimal(rows: list[list[str]]) -> tuple[str, tuple[Caution, ...]]:
    """The decimal mark, and a note where every one could as well mark the thousands."""
    fields = [field for row in rows for field in row if "," in field or "." in field]
    read = [(number(field, ",") is not None, number(field, ".") is not None) for field in fields]
    commas, points = read.count((True, False)), read.count((False, True))
    both = {field for field, ways in zip(fields, read, strict=True) if all(ways)}
    both = {
        field for field in both if GROUPED["."].fullmatch(field) or GROUPED[","].fullmatch(field)
    }
    if commas != points or not both:
        return "," if commas > points else ".", ()
    mark, other = (",", ".") if any("," in field for field in both) else (".", ",")
    for column in zip(*rows, strict=True):
        # 987 beside 1,027: a number with three decimals would not be written without them.
        if both.intersection(column) and any(re.fullmatch(r"[-+]?[1-9]\d\d?", f) for f in column):
            return other, (_thousands(min(both.intersection(column)), mark, other),) * (mark == ".")
    return mark, (_thousands(min(both), mark, mark),) * (mark == ",")


def _thousands(field: str, mark: str, decimal: str) -> Caution:
    other = "," if decimal == "." else "."
    return _note(
        f"The {mark!r} in {field!r} may mark decimals or thousands. It was read as "
        f"{number(field, decimal):g}. If that is wrong, give --decimal {other}"
    )
