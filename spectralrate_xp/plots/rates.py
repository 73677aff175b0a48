"""The rates themselves: a network's scheme, and a trend."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_xp.data.units import rate_unit, to_digits
from spectralrate_xp.plots.style import (
    BLUE,
    DATA,
    FAINT,
    ORANGE,
    as_text,
    axes,
    colour,
    labelled,
    plain_ticks,
)
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.trend import Trend

_BEND = 0.22


def scheme(network: Network, ax: Any = None) -> Any:
    """Draw the states, with their populations, and an arrow with its rate for each connection.

    An arrow is the thicker the more jumps it carries. Those that the data cannot decide are grey.

    Args:
        network: From `network`.

    Example:
        >>> sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]])
        >>> ax = sr.plot.scheme(sr.network(sample.signal))
    """
    ax, count = axes(ax), network.states
    scale, unit = rate_unit(float(network.rates.max()), network.time_unit)
    turn = np.pi * (3 / 2 - (2 * np.arange(count) + 1) / count)
    places = np.stack([np.cos(turn), np.sin(turn)], axis=1)
    radius, font = (19, "small") if count < 6 else (13, "x-small")
    for state, place in enumerate(places):
        disc = {"color": colour(state), "markerfacecolor": "white", "markeredgewidth": 2.5}
        ax.plot(*place, "o", markersize=2 * radius, **disc)
        known = np.isfinite(network.error.populations[state])
        name = f"{state}" + f"\n{network.populations[state]:.0%}" * bool(known)
        ax.text(*place, name, ha="center", va="center", fontsize=font)
    for i, j in np.argwhere(network.rates > 0):
        ink = DATA if np.isfinite(network.error.rates[i, j]) else FAINT
        width = 0.6 + 1.8 * network.transitions[i, j] / network.transitions.max()
        arrow: dict[str, Any] = {
            "arrowstyle": "-|>",
            "connectionstyle": f"arc3,rad={_BEND}",
            "color": ink,
        }
        arrow |= {"shrinkA": radius + 4, "shrinkB": radius + 4, "linewidth": width}
        ax.annotate("", places[j], places[i], arrowprops=arrow)
        way = places[j] - places[i]
        # A little before the middle, where arrows that cross leave room.
        middle = places[i] + 0.46 * way + _BEND / 2 * np.array([way[1], -way[0]])
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        rate = f"{to_digits(network.rates[i, j] * scale, 3):g}"
        ax.text(*middle, rate, color=ink, ha="center", va="center", fontsize=font, bbox=box)
    low, high = places.min(0) - 0.35, places.max(0) + 0.35
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return labelled(ax, f"rates ({unit})", "")


def trend(found: Trend, ax: Any = None) -> Any:
    """Plot both rates against the condition, with 95% intervals and the law.

    Args:
        found: From `trend`. Its doubtful points are drawn open.

    Example:
        >>> signals = [sr.simulate.two_state(k_ab=k).signal for k in (0.01, 0.02, 0.04)]
        >>> ax = sr.plot.trend(sr.trend([sr.estimate(x) for x in signals], at=[12, 13, 14]))
    """
    ax, points = axes(ax), found.points
    scale, per = rate_unit(float(np.median(points["k_ab"])), found.time_unit)
    doubtful, middle = points["doubtful"], found.parameters["midpoint"]
    each = np.array([points.get(name, points["at"]) for name in ("at_a", "at_b")])
    grid = (np.geomspace if found.law == "binding" else np.linspace)(each.min(), each.max(), 200)
    names = [as_text(name) for name in found.states or "AB"]
    ways = zip(
        ("k_ab", "k_ba"),
        (" → ".join(names), " → ".join(names[::-1])),
        each,
        (ORANGE, BLUE),
        "os",
        found.rates_at(grid),
        strict=True,
    )
    for name, label, at, ink, marker, law in ways:
        rates, low, high = (points[name + end] * scale for end in ("", "_low", "_high"))
        ax.plot(grid, law * scale, color=ink, linewidth=1)
        ax.vlines(at, low, high, color=ink, linewidth=1)
        ax.plot(at[~doubtful], rates[~doubtful], marker, color=ink, label=label)
        ax.plot(at[doubtful], rates[doubtful], marker, color=ink, markerfacecolor="white")
    if doubtful.any():
        ax.plot([], [], "o", color=DATA, markerfacecolor="white", label="doubtful")
    if each.min() <= middle <= each.max():
        ax.axvline(middle, color="0.5", linestyle=":", linewidth=1, label="midpoint")
    ax.set(yscale="log", xscale="log" if found.law == "binding" else "linear")
    plain_ticks(ax.yaxis)
    ax.legend(edgecolor="none", framealpha=1, fontsize="small")
    return labelled(ax, f"{found.condition} ({found.unit})", f"rate ({per})")
