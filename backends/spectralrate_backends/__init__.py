"""The work on every frame, for each array library. Private: it may change in any release."""

from __future__ import annotations

from spectralrate_backends.base import Backend, UnavailableError
from spectralrate_backends.chains import Chain, Passage
from spectralrate_backends.lookup import backend_for, backend_named, working_on
from spectralrate_backends.steps import Steps
from spectralrate_backends.tables import Array, Binned, Pieces, RatioRule, Term

__all__ = [
    "Array",
    "Backend",
    "Binned",
    "Chain",
    "Passage",
    "Pieces",
    "RatioRule",
    "Steps",
    "Term",
    "UnavailableError",
    "backend_for",
    "backend_named",
    "working_on",
]
