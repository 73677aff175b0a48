"""What `network` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.traces import Period
from spectralrate_xp.results.answer import Answer, Estimate
from spectralrate_xp.results.classes import Classes, classes_of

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
    periods: tuple[Period, ...]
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
    hum: tuple[float, ...] = ()
    """The fields of each `Line` that is taken off, one after another."""

    def in_unit(self, bins: Array) -> Array:
        """Values of the first component, in the signal's unit."""
        return self.origin[0] + self.spacing[0] * bins


@dataclass(frozen=True, eq=False)
class CellModel:
    """The hidden Markov model, with time in cells and the signal in bins."""

    rates: Array
    start: Array
    """The probability of each state where a recording opens."""
    level: Array
    """Which emissions each state has. States that look alike share them."""
    emissions: Array = field(metadata={"saved as": "densities"})
    """(components, levels, bins): of a cell's AR residual."""
    response: Array
    """The shares of the three ways in which a cell can show a jump."""
    coefficients: Array
    """(components, order): those of the AR model, the nearest cell first."""
    middle: Array
    """For each component, the value from which those cells are counted."""
    edges: Array | None = None
    limits: tuple[float, float] | None = None
    """For a signal in its own unit: where the bins meet, and where its spikes are clipped."""
    outline: Array | None = field(default=None, metadata={"saved as": None})
    """While it is fitted: the `emissions` that it started with, far above which none may rise."""

    def __setstate__(self, state: dict[str, Array]) -> None:
        # A pickle of the first releases has the field's saved name.
        vars(self).update({"emissions" if k == "densities" else k: v for k, v in state.items()})

    @classmethod
    def white(cls, rates: Array, emissions: Array, order: int = 0, middle: Array = 0) -> CellModel:
        """A model to start from: a level for each state, an even start, and white noise."""
        (components, states, _), response = emissions.shape, np.full(3, 1 / 3)
        noise = np.zeros((components, order)), np.zeros(components) + middle
        return cls(
            rates, np.full(states, 1 / states), np.arange(states), emissions, response, *noise
        )

    @property
    def states(self) -> int:
        return len(self.start)

    @property
    def bins(self) -> int:
        return int(self.emissions.shape[-1])

    @property
    def member(self) -> Array:
        """(states, levels): 1 where a state has a level's emissions."""
        return np.eye(self.emissions.shape[1])[self.level]


@dataclass(frozen=True, eq=False)
class Network(Answer):
    """The rates between several states, per unit of `dt`, with errors and 95% intervals.

    States are numbered from 0 by rising level. All arrays are NumPy's.
    """

    _ESTIMATES = NAMES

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
    """The p-value of such flows under detailed balance; NaN if the scheme has no cycle."""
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
    """Whether a baseline, or each recording's offset and gain, was taken off, or frames cut."""
    hopping: float = field(repr=False)
    """The rate, for a cell, that set the baseline's time scale."""
    grid: Grid = field(repr=False)
    model: CellModel = field(repr=False)
    corrections: tuple[Corrections, ...] = field(default=(), repr=False)
    """For each component, the baseline, gains and cuts of these very recordings."""
    log_likelihood: float = field(default=math.nan, repr=False)
    """Of the frames, as a density in the signal's unit. NaN if it was saved without one."""
    free_parameters: int = field(default=0, repr=False)
    bic: float = field(default=math.nan, repr=False)
    classes: Classes = field(default=None, repr=False)  # type: ignore[assignment]
    dwell_components: dict[str, Array] = field(default_factory=dict, repr=False)
    """A table of the exponentials in each class's dwell times."""
    molecules: dict[str, Array] = field(default_factory=dict, repr=False)
    """A table of how the molecules differ in each class, where they do."""
    raw_density: Array = field(default_factory=lambda: np.empty(0), repr=False)
    """Where corrections were made: a row of values, and one of the density before them."""
    identical_channels: dict[str, float] = field(default_factory=dict, repr=False)
    """Their `count` and `open_probability`, where the levels look like those of several."""
    crossings: dict[str, Array] = field(default_factory=dict, repr=False)
    """A table of the path against the trace. For each class but the highest, the path's `jumps`
    between it and those above; the plain ones that it `missed`; and those that the trace leaves
    `unsupported`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of the first releases has no classes.
        tables: dict[str, Any] = {
            n: {} for n in ("dwell_components", "molecules", "identical_channels", "crossings")
        }
        vars(self).update(tables | {"raw_density": np.empty(0)} | state)
        self.__post_init__()

    def __post_init__(self) -> None:
        if self.classes is None:
            object.__setattr__(self, "classes", self._counted_classes())

    def _counted_classes(self) -> Classes:
        """From the numbers of the states, with the errors of counting alone."""
        of_state = classes_of(self.model.level, self.levels)
        member = np.eye(of_state.max() + 1)[of_state]
        with np.errstate(all="ignore"):
            share, apart = self.occupancy @ member, 1 - np.eye(member.shape[1])
            weights = member * self.occupancy[:, None] / share
            rates, jumps = weights.T @ self.rates @ member, member.T @ self.transitions @ member
            rates, jumps = rates * apart, jumps * apart + 1
            pairs = {
                "levels": (self.levels @ weights, self.error.levels @ weights),
                "occupancy": (share, share * (1 - share) * np.sqrt(2 / jumps.sum(1))),
                "lifetimes": (1 / rates.sum(1), 1 / rates.sum(1) / np.sqrt(jumps.sum(1))),
                "rates": (rates, rates / np.sqrt(jumps)),
            }
            numbers = {
                name: Estimate(x, error, np.nan_to_num(x - 2 * error), x + 2 * error)
                for name, (x, error) in pairs.items()
            }
        warnings = tuple(w for w in self.warnings if w.code != "look-alike")
        return Classes.of(of_state, numbers, warnings, self.time_unit, self.signal_unit)

    @property
    def resolution(self) -> float:
        """The time over which the frames were averaged."""
        return self.grid.width * self.dt

    def _clearest_flow(self) -> tuple[int, int]:
        return divmod(int(np.argmax(self.flows / (self.flow_error + 1e-300))), self.states)

    def _slowest(self) -> Estimate:
        return self._estimates()["relaxation_rates"].at(0)

    def _corrections(self) -> tuple[Corrections, ...]:
        return self.corrections
