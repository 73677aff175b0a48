"""Lines into fields, and fields into numbers, in every usual spelling."""

from __future__ import annotations

import csv
import math
import re

COMMENTS = ("#", "%", "@", "//", "&", "!")
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "###")
PLAIN = re.compile(
    r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:inf(?:inity)?)", re.ASCII
)
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\ufeff": ""})
_MISSING = re.compile(
    r"|-|--|na|n/a|#n/a|#na|<na>|null|none|missing|[-+]?nan(?:\(\w*\))?|[-+]?1[.,]#(?:ind|[qs]nan)\d*"
)
_INFINITE = re.compile(r"([-+]?)1[.,]#inf\d*")
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_AFTER_A_NUMBER = re.compile(r"(?<=[\d.])\s+#(?!N/A|[A-Z/0]+[!?])")
_AFTER_A_BLANK = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?])")


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not start[:8].upper().startswith(SPREADSHEET_ERRORS[:-1])


def split(line: str, separator: str | None) -> list[str]:
    """The fields of a line, with any "#" kept."""
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    line = line if separator else line.replace("\t", " ").strip()
    try:
        fields = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        fields = line.split(separator)
    return [field.strip() for field in fields]


def split_row(line: str, separator: str | None) -> list[str]:
    """The fields of a row, less a comment that follows its last number."""
    if "#" in line[1:] and '"' not in line:
        mark = (_AFTER_A_NUMBER if separator else _AFTER_A_BLANK).search(line)
        before = line[: mark.start()] if mark else ""
        last = before.rpartition(separator or " ")[2].strip()
        if (
            mark
            and (not separator or PLAIN.fullmatch(last.replace(",", ".")))
            and line[mark.end() - 2] != separator
        ):
            line = before
    return split(line, separator)


def number(field: str, decimal: str) -> float | None:
    """The value of a field: NaN if it is marked as missing, and None if it is not a number."""
    if decimal == "." and PLAIN.fullmatch(field):
        return float(field)
    field = field.translate(TIDY).strip().lstrip("'")
    if _MISSING.fullmatch(lower := field.lower()):
        return math.nan
    if infinite := _INFINITE.fullmatch(lower):
        return float(f"{infinite[1]}inf")
    if GROUPED[decimal].fullmatch(field):
        field = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", field)
    elif decimal == "," and "." in field:
        return None
    field = _FORTRAN.sub("e", field.replace(decimal, "."))
    return float(field) if PLAIN.fullmatch(field) else {"true": 1.0, "false": 0.0}.get(lower)


def is_measured(field: str, decimal: str) -> bool:
    """Whether a field is a number that is not missing."""
    return (value := number(field, decimal)) is not None and not math.isnan(value)
