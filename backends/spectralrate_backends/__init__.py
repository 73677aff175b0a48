"""The work on every frame, for each array library. Private: it may change in any release."""

from __future__ import annotations

from spectralrate_backends.base import Backend, UnavailableError
from spectralrate_backends.e_step import Moments, Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.lookup import backend_for, backend_named, working_on
from spectralrate_backends.reference import look_up
from spectralrate_backends.tables import Array, Binned, Pieces, RatioRule, Term

__all__ = [
    "Array",
    "Backend",
    "Binned",
    "Chain",
    "Moments",
    "Observed",
    "Pieces",
    "Posterior",
    "RatioRule",
    "Readout",
    "Statistics",
    "Term",
    "UnavailableError",
    "backend_for",
    "backend_named",
    "look_up",
    "working_on",
]
