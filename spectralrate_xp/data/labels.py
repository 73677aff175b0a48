"""What a column's heading says: its name, its unit, and whether it is time."""

from __future__ import annotations

import math
import re

from spectralrate_xp.data.units import seconds_in

_LONGEST = 200
_UNIT = re.compile(r"(.*?)\s*(?:[(（](.*)[)）]|\[(.*)\])\s*")
_SUFFIX = re.compile(r"(.*?)\s*(?:[_/,\s]|\sin\s)\s*([^\s_/]+)")
_NAMES = ("t", "time", "times", "timestamp", "time stamp", "elapsed time", "zeit", "temps")
_TIME_WORD = re.compile(r"(?<![a-z])(?:time(?:stamp)?s?|t)(?![a-z])")


def split_unit(label: str) -> tuple[str, str]:
    """ "Force (pN)" as its name and its unit."""
    match = _UNIT.fullmatch(label) if len(label) <= _LONGEST else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (label.strip(), "")


def _name_and_unit(label: str) -> tuple[str, str]:
    name, unit = split_unit(label.rpartition("/")[2] if label.startswith("/") else label)
    if not unit and (match := _SUFFIX.fullmatch(name[:_LONGEST])) and seconds_in(match[2]):
        name, unit = match[1], match[2]
    # netCDF counts from a date.
    return name.lower().replace("_", " "), unit.partition(" since ")[0]


def time_label(label: str) -> float | None:
    """The unit of a time column in seconds, NaN if it has none, and None for other labels."""
    name, unit = _name_and_unit(label)
    if name not in _NAMES or (name == "t" and unit and not seconds_in(unit)):
        return None
    return seconds_in(unit) or math.nan


def seconds_of(label: str) -> float | None:
    """The unit in seconds, of any label that has one of time."""
    return seconds_in(_name_and_unit(label)[1] or label.rpartition("_")[2])


def whose_time(label: str) -> str | None:
    """The rest of a name such as "time_donor" or "t2"; None if it says nothing of time."""
    name = _name_and_unit(label)[0]
    return _TIME_WORD.sub("", name).strip(" .-") if _TIME_WORD.search(name) else None
