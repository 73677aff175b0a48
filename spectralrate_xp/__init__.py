"""Rates between states from noisy time series, by spectral rate theory."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from spectralrate_xp._version import VERSION

if TYPE_CHECKING:
    from spectralrate_xp import plot, simulate, theory, trial
    from spectralrate_xp.analyses.compare import compare
    from spectralrate_xp.analyses.decode import decode
    from spectralrate_xp.analyses.estimate import estimate
    from spectralrate_xp.analyses.network import network
    from spectralrate_xp.analyses.rank import rank
    from spectralrate_xp.analyses.trend import trend
    from spectralrate_xp.dyes.fret import fret
    from spectralrate_xp.estimators.counts import count_matrices
    from spectralrate_xp.estimators.fit import fit
    from spectralrate_xp.estimators.own_model import correlation, fit_decay
    from spectralrate_xp.estimators.states import state_probability
    from spectralrate_xp.io.reading import read
    from spectralrate_xp.io.saved import load
    from spectralrate_xp.records.errors import InputError, NoRateError, Status
    from spectralrate_xp.records.network import Network
    from spectralrate_xp.records.result import Result
    from spectralrate_xp.records.settings import Settings
    from spectralrate_xp.records.traces import Traces, fret_efficiency

__version__ = VERSION
__all__ = [
    "InputError",
    "Network",
    "NoRateError",
    "Result",
    "Settings",
    "Status",
    "Traces",
    "compare",
    "correlation",
    "count_matrices",
    "decode",
    "estimate",
    "fit",
    "fit_decay",
    "fret",
    "fret_efficiency",
    "load",
    "network",
    "plot",
    "rank",
    "read",
    "simulate",
    "state_probability",
    "theory",
    "trend",
    "trial",
]

# Each name loads on first use, so that `spectralrate --help` waits for nothing.
_HOMES = {
    "records.errors": ("InputError", "NoRateError", "Status"),
    "estimators.counts": ("count_matrices",),
    "estimators.own_model": ("correlation", "fit_decay"),
    "estimators.fit": ("fit",),
    "estimators.states": ("state_probability",),
    "io.reading": ("read",),
    "io.saved": ("load",),
    "analyses.compare": ("compare",),
    "analyses.decode": ("decode",),
    "analyses.estimate": ("estimate",),
    "analyses.network": ("network",),
    "records.network": ("Network",),
    "analyses.rank": ("rank",),
    "analyses.trend": ("trend",),
    "dyes.fret": ("fret",),
    "records.result": ("Result",),
    "records.settings": ("Settings",),
    "records.traces": ("Traces", "fret_efficiency"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
