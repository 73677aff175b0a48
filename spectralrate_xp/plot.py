"""Plots. Each draws on the Matplotlib axes `ax`, or on new ones, and returns them.

To save one for a paper: `sr.plot.decay(result).figure.savefig("decay.pdf")`.
"""

from spectralrate_xp.plots.evidence import decay, eigenfunction, estimators, rate_by_window
from spectralrate_xp.plots.mechanisms import contrast, dwell_histogram, occupancy
from spectralrate_xp.plots.modes import free_energy, timescales
from spectralrate_xp.plots.rates import scheme, trend
from spectralrate_xp.plots.states import densities, dwells, path, trace, transition_density

__all__ = [
    "contrast",
    "decay",
    "densities",
    "dwell_histogram",
    "dwells",
    "eigenfunction",
    "estimators",
    "free_energy",
    "occupancy",
    "path",
    "rate_by_window",
    "scheme",
    "timescales",
    "trace",
    "transition_density",
    "trend",
]
