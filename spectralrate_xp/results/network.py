"""What `network` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, verdict_of

NAMES = ("rates", "populations", "levels", "lifetimes", "relaxation_rates")


@dataclass(frozen=True, eq=False)
class NetworkNumbers:
    """An array for each of the five names: their errors, or an end of their intervals."""

    rates: Array
    populations: Array
    levels: Array
    lifetimes: Array
    relaxation_rates: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """How frames become cells, and the cells' values bins. A row for each component."""

    width: int
    """The frames in a cell."""
    weights: Array
    """Of the channels; no columns for a single channel."""
    periods: tuple[tuple[float, float] | None, ...]
    centre: float
    centres: tuple[float, ...]
    """Where the spread hops, the last component is a distance: from this, or each channel's."""
    limits: Array
    """Frames beyond these two values are spikes, and count as gaps."""
    bins: int
    origin: Array
    spacing: Array
    """The lower edge of the first bin, and the width of each."""
    dither: Array
    """In bins: the width of a uniform noise and the size of a Gaussian one, which are added."""


@dataclass(frozen=True, eq=False)
class CellModel:
    """The hidden chain of a network, with time in cells and the signal in bins."""

    rates: Array
    start: Array
    """The chance of each state where a recording opens."""
    level: Array
    """Which density each state has. States that look alike share one."""
    densities: Array
    """(components, levels, bins): of what the cells before it do not predict of a cell."""
    response: Array
    """The shares of the three ways in which a cell can show a jump."""
    coefficients: Array
    """(components, order): what the cells before it, the nearest first, predict of a cell."""
    middle: Array
    """For each component, the value from which those cells are counted."""

    @property
    def states(self) -> int:
        return len(self.start)


@dataclass(frozen=True, eq=False)
class Network:
    """The rates between several states, per unit of `dt`, with errors and 95% intervals.

    States are numbered from 0 by rising level. All arrays are NumPy's.
    """

    states: int
    rates: Array
    """`rates[i, j]` is from i to j. An absent connection has 0, and its bound in `high`."""
    populations: Array
    """In the long run, whatever the recordings start in."""
    levels: Array
    lifetimes: Array
    relaxation_rates: Array
    """From the slowest. Of a pair that oscillates, the real parts."""
    error: NetworkNumbers = field(repr=False)
    low: NetworkNumbers = field(repr=False)
    high: NetworkNumbers = field(repr=False)
    transitions: Array = field(repr=False)
    """How many jumps from i to j the data hold."""
    occupancy: Array = field(repr=False)
    """The share of the recorded time in each state."""
    flows: Array = field(repr=False)
    flow_error: Array = field(repr=False)
    """The net jumps from i to j in a unit of time, in the steady state; and their errors."""
    balance_p: float = field(repr=False)
    """The chance of such flows under detailed balance; NaN if the scheme has no cycle."""
    spectral_rates: Array = field(repr=False)
    spectral_error: Array = field(repr=False)
    """The relaxation rates by ψ with memory, which assumes no model; NaN where it cannot tell."""
    signal: Array = field(repr=False)
    densities: Array = field(repr=False)
    """(states, values): each state's part of the density of the cells, at the values `signal`."""
    warnings: tuple[Caution, ...]
    dt: float
    time_unit: str
    signal_unit: str
    frames: int
    traces: int
    moving: bool = field(repr=False)
    """Whether a baseline, or each recording's offset and gain, was taken off."""
    hopping: float = field(repr=False)
    """The rate, for a cell, that set the baseline's time scale."""
    grid: Grid = field(repr=False)
    model: CellModel = field(repr=False)

    @property
    def verdict(self) -> str:
        """Either "sound", or "doubtful" if any warning is a doubt."""
        return verdict_of(self.warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network as JSON, which `load` reads."""
        from spectralrate_xp.io.saved import save

        save(self, path)

    def __str__(self) -> str:
        from spectralrate_xp.report.network_text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from spectralrate_xp.report.tables import network_html

        return network_html(self)
