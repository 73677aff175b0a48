"""The evidence for several slow processes."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_xp.data.units import fitting_unit
from spectralrate_xp.plots.style import DATA, FAINT, axes, colour, labelled, plain_ticks
from spectralrate_xp.results.modes import Modes


def timescales(modes: Modes, ax: Any = None) -> Any:
    """Plot the time scales that each start of the fit gives, beside a Markov model's at that lag.

    The bands are the answer's intervals.

    Args:
        modes: From `modes`.

    Example:
        >>> ax = sr.plot.timescales(sr.modes(sr.simulate.two_state().signal))
    """
    ax, (size, name) = axes(ax), fitting_unit(float(modes.timescales[-1]), modes.time_unit)
    starts = modes.starts / size
    own, markov = (
        1 / size / np.where(rates > 0, rates, np.nan)
        for rates in (modes.rates_by_start, modes.markov_rates)
    )
    errors = own**2 * size * modes.rates_by_start_error
    for k in range(modes.count):
        band = modes.low.timescales[k] / size, modes.high.timescales[k] / size
        ax.axhspan(*band, color=colour(k), alpha=0.2, linewidth=0)
        ax.errorbar(starts, own[:, k], errors[:, k], fmt=".-", color=colour(k), linewidth=0.8)
        ax.plot(starts, markov[:, k], "--", color=colour(k), linewidth=1)
    ax.plot([], [], ".-", color=DATA, label="fit from this lag on")
    ax.plot([], [], "--", color=DATA, label="Markov model")
    ax.axvline(modes.window[0] / size, color=FAINT, linewidth=1, label="start used", zorder=0)
    lowest = np.fmin.reduce(markov.ravel(), initial=modes.timescales[-1] / size)
    ax.set(xscale="log", yscale="log", ylim=(lowest / 3, 2.5 * modes.timescales[0] / size))
    plain_ticks(ax.xaxis)
    plain_ticks(ax.yaxis)
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return labelled(ax, f"lag ({name})", f"time scale ({name})")


def free_energy(modes: Modes, ax: Any = None) -> Any:
    """Plot the free energy over the first two slow coordinates, or over the only one.

    The axes are those coordinates' linear parts in the features. The frames are reweighted to
    equilibrium, and numbers mark the states.

    Args:
        modes: From `modes`.

    Example:
        >>> ax = sr.plot.free_energy(sr.modes(sr.simulate.two_state().signal))
    """
    ax, density, places = axes(ax), modes.density, modes.state_places
    energy = np.log(density.max() / np.where(density > 0, density, np.nan))
    if density.ndim == 1:
        edges = modes.density_edges[0]
        ax.plot((edges[1:] + edges[:-1]) / 2, energy, ".-", color=DATA, markersize=4)
        places = np.c_[places, np.full(len(places), -0.1 * np.nanmax(energy))]
        ax.update_datalim(places)
        labelled(ax, "slow coordinate", "free energy (kT)")
    else:
        mesh = ax.pcolormesh(*modes.density_edges, energy.T, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="free energy (kT)")
        ax.use_sticky_edges = False
        labelled(ax, "first coordinate", "second coordinate")
    ax.margins(0.08)
    ax.autoscale_view()
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0.5}
    for state, place in enumerate(places):
        ax.text(*place, str(state), ha="center", va="center", fontsize="small", bbox=box)
    return ax
