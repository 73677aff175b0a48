"""What goes wrong, and what is only doubtful."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class InputError(ValueError):
    """The arguments or the input cannot be used."""


class NoRateError(ValueError):
    """The data can be read, but hold no rate."""

    _no_process = False
    """True where more of the same data would not help, for nothing in them can be fitted."""

    @classmethod
    def _of_no_process(cls, message: str) -> NoRateError:
        error = cls(message)
        error._no_process = True
        return error


class Status(enum.IntEnum):
    """How `fit` ended. Its numbers are NaN unless this is `OK`."""

    OK = 0
    CONSTANT = 1
    NO_DECAY = 2
    FAILED = 3
    INFINITE = 4


@dataclass(frozen=True)
class Caution:
    """A warning on a result: what was seen, what it does to the answer, and what to try."""

    code: str
    message: str
    severity: str = "doubt"
    """A "note" was allowed for, and the intervals hold. With a "doubt" they may not."""
