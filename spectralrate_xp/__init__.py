"""Rates between states from noisy time series, by spectral rate theory."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from spectralrate_xp._version import VERSION

if TYPE_CHECKING:
    from spectralrate_xp import plot, simulate, theory, trial
    from spectralrate_xp.analyses.compare import compare
    from spectralrate_xp.analyses.contrast import contrast
    from spectralrate_xp.analyses.count_matrices import count_matrices
    from spectralrate_xp.analyses.decode import decode
    from spectralrate_xp.analyses.estimate import estimate
    from spectralrate_xp.analyses.fit import fit
    from spectralrate_xp.analyses.fret import fret
    from spectralrate_xp.analyses.learning import fit_modes, variational_score
    from spectralrate_xp.analyses.log_likelihood import log_likelihood
    from spectralrate_xp.analyses.modes import modes
    from spectralrate_xp.analyses.network import network
    from spectralrate_xp.analyses.rank import rank
    from spectralrate_xp.analyses.schemes import fit_scheme, rank_schemes
    from spectralrate_xp.analyses.trend import trend
    from spectralrate_xp.data.errors import InputError, NoRateError, Status
    from spectralrate_xp.data.settings import Settings
    from spectralrate_xp.data.traces import Traces, fret_efficiency
    from spectralrate_xp.io.reading import read
    from spectralrate_xp.io.saved import load
    from spectralrate_xp.kinetics.scheme import Scheme
    from spectralrate_xp.results.modes import Modes
    from spectralrate_xp.results.network import Network
    from spectralrate_xp.results.result import Result
    from spectralrate_xp.spectral.own_model import correlation, fit_decay
    from spectralrate_xp.spectral.states import state_probability

__version__ = VERSION
__all__ = [
    "InputError",
    "Modes",
    "Network",
    "NoRateError",
    "Result",
    "Scheme",
    "Settings",
    "Status",
    "Traces",
    "compare",
    "contrast",
    "correlation",
    "count_matrices",
    "decode",
    "estimate",
    "fit",
    "fit_decay",
    "fit_modes",
    "fit_scheme",
    "fret",
    "fret_efficiency",
    "load",
    "log_likelihood",
    "modes",
    "network",
    "plot",
    "rank",
    "rank_schemes",
    "read",
    "simulate",
    "state_probability",
    "theory",
    "trend",
    "trial",
    "variational_score",
]

# Each name loads on first use, so that `spectralrate --help` waits for nothing.
_HOMES = {
    "data.errors": ("InputError", "NoRateError", "Status"),
    "analyses.count_matrices": ("count_matrices",),
    "spectral.own_model": ("correlation", "fit_decay"),
    "analyses.fit": ("fit",),
    "spectral.states": ("state_probability",),
    "io.reading": ("read",),
    "io.saved": ("load",),
    "analyses.compare": ("compare",),
    "analyses.decode": ("decode",),
    "analyses.estimate": ("estimate",),
    "analyses.log_likelihood": ("log_likelihood",),
    "analyses.network": ("network",),
    "results.network": ("Network",),
    "analyses.modes": ("modes",),
    "results.modes": ("Modes",),
    "analyses.learning": ("fit_modes", "variational_score"),
    "analyses.schemes": ("fit_scheme", "rank_schemes"),
    "analyses.contrast": ("contrast",),
    "kinetics.scheme": ("Scheme",),
    "analyses.rank": ("rank",),
    "analyses.trend": ("trend",),
    "analyses.fret": ("fret",),
    "results.result": ("Result",),
    "data.settings": ("Settings",),
    "data.traces": ("Traces", "fret_efficiency"),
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
