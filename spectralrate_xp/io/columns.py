"""What every format is read into: named columns, each loaded only if it is wanted."""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

from spectralrate_backends import Array
from spectralrate_xp.records.errors import Caution, InputError
from spectralrate_xp.records.traces import Period

MOST_COLUMNS = 4096
ALWAYS_UNPACKED = 2**28
MOST_EXPANSION = 100
_UNIT = re.compile(r"(.*?)\s*(?:[(（](.*)[)）]|\[(.*)\])\s*")


@dataclass(frozen=True)
class Column:
    name: str
    load: Callable[[], list[Array]]
    """One series for each recording in the file."""
    frames: int
    recordings: int = 1
    dt: float = 1.0
    time_unit: str = "frame"
    unit: str = ""
    period: Period = None
    role: str = "signal"
    """"signal", or "time" or "text", which are numbered but cannot be chosen."""


class Contents(NamedTuple):
    columns: list[Column]
    warnings: tuple[Caution, ...] = ()


def split_unit(label: str) -> tuple[str, str]:
    """ "Force (pN)" as its name and its unit."""
    match = _UNIT.fullmatch(label)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (label.strip(), "")


def library(name: str, package: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this format needs {package}; install spectralrate-xp with the formats extra"
        ) from None


def check_unpacked(unpacked: float, packed: float) -> None:
    """Refuse a file that would unpack to an absurd size."""
    if unpacked > (limit := max(ALWAYS_UNPACKED, MOST_EXPANSION * packed)):
        raise InputError(
            f"it would unpack to more than {limit / 2**20:,.0f} MiB; the limit is "
            f"{ALWAYS_UNPACKED // 2**20} MiB or {MOST_EXPANSION} times the file's size. "
            "If that size is right, save it uncompressed"
        )
