"""What every format is read into: named columns, each loaded only if it is wanted."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.traces import Period

MOST_COLUMNS = 8192
ALWAYS_UNPACKED = 2**28
MOST_EXPANSION = 100


class NoNumbersError(InputError):
    """There is no table at all, as on a sheet of notes."""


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
    problem: str = ""
    """Why it cannot be read. Only whoever asks for it is told."""
    warnings: tuple[Caution, ...] = ()
    given_dt: Column | None = None
    """What to read instead where the user gives the step, for the file's own is in doubt."""
    by_name_only: bool = False
    """Whether it is passed over where no column is named and the file has another signal."""
    rows: Array = None
    """Its values or texts as the file has them; then their times, and what is wrong with them."""
    clock: Any = None
    fault: str = ""
    with_times: Callable[[], Column] | None = None
    """The column in full, where that takes reading times of its own."""
    in_bins: Callable[[float], Column] | None = None
    """The column of photons, counted in bins of this many seconds."""
    spelled: Callable[[], Array] | None = None
    """Its rows as a text file spells them, trimmed."""

    def full(self) -> Column:
        return self.with_times() if self.with_times else self


class Contents(NamedTuple):
    columns: list[Column]
    warnings: tuple[Caution, ...] = ()
    channels: tuple[str, ...] = ()
    """The names of a FRET program's own channels. They alone can be meant where none is named."""
    dyes: tuple[str, ...] = ()
    """The donor's, the acceptor's and any direct one, where the format knows them by no name."""


def library(name: str, package: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this format needs {package}; install spectralrate-xp with the formats extra"
        ) from None


def check_complete(needed: int, size: int) -> None:
    if needed > size:
        raise InputError(
            f"it is cut off: its header promises {needed:,} bytes, and it has {size:,}"
        )


def check_unpacked(unpacked: float, packed: float) -> None:
    """Refuse a file that would unpack to an absurd size."""
    if unpacked > (limit := max(ALWAYS_UNPACKED, MOST_EXPANSION * packed)):
        raise InputError(
            f"it would unpack to more than {limit / 2**20:,.0f} MiB; the limit is "
            f"{ALWAYS_UNPACKED // 2**20} MiB or {MOST_EXPANSION} times the file's size. "
            "If that size is right, save it uncompressed"
        )
