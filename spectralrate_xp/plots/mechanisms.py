"""A scheme against its conditions, two conditions compared, and dwell-time histograms."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_xp.data.units import fitting_unit
from spectralrate_xp.plots.states import classes_of, dwells_of, path_of, predicted
from spectralrate_xp.plots.style import (
    BLUE,
    DATA,
    FAINT,
    as_text,
    axes,
    colour,
    labelled,
    plain_ticks,
)
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.schemes import SchemeFit

_BINS_A_DECADE = 6
_DECADE = 9
"""Conditions that span this factor get a log axis."""


def occupancy(fitted: SchemeFit, ax: Any = None) -> Any:
    """Plot each class's occupancy against the first condition that varies: the scheme's, and seen.

    Args:
        fitted: From `fit_scheme`.

    Example:
        >>> scheme = sr.Scheme({"shut": ["C"], "open": ["O"]}, {"C -> O": "a", "O -> C": "b"})
        >>> ax = sr.plot.occupancy(sr.fit_scheme(sr.simulate.two_state(20_000).signal, scheme))
    """
    ax, table, count = axes(ax), fitted.occupancy, len(fitted.networks)
    varied = ((name, own) for name, own in fitted.conditions.items() if np.ptp(own) > 0)
    name, at = next(varied, ("experiment", np.arange(1, count + 1)))
    order = np.argsort(at)
    for k, label in enumerate(fitted.scheme.classes):
        rows = np.flatnonzero(table["name"] == label)[order]
        value, low, high, seen = (table[n][rows] for n in ("occupancy", "low", "high", "seen"))
        ink = {"color": colour(k), "label": as_text(label)}
        ax.errorbar(at[order], value, np.abs([value - low, high - value]), fmt="_-", lw=1, **ink)
        ax.plot(at[order], seen, "o", color=colour(k), markerfacecolor="none")
    ax.plot([], [], "o", color=DATA, markerfacecolor="none", label="seen")
    if 0 < _DECADE * at.min() <= at.max():
        ax.set_xscale("log")
        plain_ticks(ax.xaxis)
    elif name == "experiment":
        ax.set_xticks(at)
    ax.set_ylim(0, 1)
    ax.legend(frameon=False, fontsize="small")
    return labelled(ax, name, "occupancy")


def contrast(found: Contrast, ax: Any = None) -> Any:
    """Plot each rate's ratio with its 95% interval. Dots are the replicates, over the first mean.

    Args:
        found: From `contrast`.

    Example:
        >>> wild, mutant = (sr.estimate(sr.simulate.two_state(k_ab=k).signal) for k in (0.01, 0.02))
        >>> ax = sr.plot.contrast(sr.contrast(wild, mutant))
    """
    ax, second = axes(ax), found.replicates["condition"] == 1
    ax.axvline(1, color=FAINT, linewidth=1)
    for row, (name, ratio) in enumerate(found.ratio.items()):
        ax.plot([found.low[name], found.high[name]], [row, row], color=DATA)
        ax.plot(ratio, row, "s", color=DATA)
        each = found.replicates[name] / np.exp(np.log(found.replicates[name][~second]).mean())
        for own, ink, label in zip((~second, second), (FAINT, BLUE), found.names, strict=True):
            label = as_text(label) * (not row)
            if second.size > 2:
                ax.plot(each[own], np.full(own.sum(), row + 0.2), ".", color=ink, label=label)
    labels = [name[:2] + name[2:].upper() if name[1] == "_" else name for name in found.ratio]
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xscale="log", ylim=(len(labels) - 0.4, -0.6))
    plain_ticks(ax.xaxis)
    if second.size > 2 and labels:
        ax.legend(frameon=False, fontsize="small")
    return labelled(ax, f"{found.names[1]} over {found.names[0]}", "")


def dwell_histogram(found: Any, result: Result | Network, ax: Any = None) -> Any:
    """Plot the dwell times in bins of a log axis, with square-root counts (Sigworth and Sine).

    Each exponential component is then a peak at its lifetime. Solid lines are what the rates
    predict, and dotted ones their components. The path misses the briefest dwells, which joins
    their neighbours; the rates allow for that, and the histogram does not.

    Args:
        found: The path from `decode`, or the traces to decode.
        result: From `estimate` or `network`, or one of a scheme's `networks`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> ax = sr.plot.dwell_histogram(signal, sr.estimate(signal))
    """
    found, ax, (rates, level, shares) = path_of(found, result), axes(ax), classes_of(result)
    kind, lasted, ended = dwells_of(found, level)
    longest = lasted.max(initial=10 * found.dt) / found.dt
    size, unit = fitting_unit(longest * found.dt / 10, result.time_unit)
    # Dwells last whole cells, so the edges lie between those.
    cell = found.dt * (result.grid.width if isinstance(result, Network) else 1)
    powers = np.arange(0, np.log10(2 * longest * found.dt / cell), 1 / _BINS_A_DECADE)
    edges = (np.unique(np.round(10**powers)) - 1 / 2) * cell
    times, width = np.geomspace(edges[0], edges[-1], 200), np.log(10) / _BINS_A_DECADE
    for number, each in enumerate(dict.fromkeys(level.tolist())):
        own, mine = level == each, lasted[(kind == each) & ended]
        counts = np.histogram(mine, edges)[0] * width / np.diff(np.log(edges))
        name = f"class {number}" if isinstance(result, Network) else f"state {'AB'[number]}"
        ax.stairs(counts, edges / size, color=colour(number), linewidth=0.8, label=name)
        # As many dwells as fill the time that the path spends there.
        total = mine.sum() * shares[own] @ rates[own][:, ~own].sum(1) / shares[own].sum() * width
        density = -np.gradient(predicted(rates, own, shares, times), np.log(times))
        ax.plot(times / size, total * np.maximum(density, 0), color=colour(number))
        table = result.dwell_components if isinstance(result, Network) and own.sum() > 1 else {}
        for row in np.flatnonzero(table["class"] == number) if table else ():
            ratio = times / table["lifetime"][row]
            part = total * max(table["area"][row], 0) * ratio * np.exp(-ratio)
            ax.plot(times / size, part, ":", color=colour(number), linewidth=1)
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    ax.set(xscale="log", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    return labelled(ax, f"dwell time ({unit})", "dwells in a bin")
