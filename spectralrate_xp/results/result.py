"""What a fit returns: immutable records."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from spectralrate_backends import Array, working_on
from spectralrate_backends.portable import namespace
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution, Status
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.results.answer import Answer, Estimate

NAMES = ("rate", "quality", "population_a", "k_ab", "k_ba")


@dataclass(frozen=True)
class Numbers:
    """One value for each of the five numbers: their errors, or an end of their intervals."""

    rate: Array
    quality: Array
    population_a: Array
    k_ab: Array
    k_ba: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a referee needs to judge an estimate. NumPy arrays; times and rates in units of dt."""

    lags: Array
    correlation: Array
    correlation_error: Array
    fitted: Array
    """The fitted decay at every lag, within the window and beyond."""
    window: tuple[float, float]
    starts: Array
    """Other starts of the window, and then the rate that each would give."""
    rate_by_start: Array
    rate_by_start_error: Array
    signal: Array
    """The middle of each bin, and then functions of it."""
    eigenfunction: Array
    density: Array
    density_a: Array
    density_b: Array
    eigenvalue: float
    next_eigenvalue: float
    """The largest two eigenvalues below 1, at `eigenvalue_lag`."""
    eigenvalue_lag: float
    transitions: float
    """How many transitions the data hold: 2 π_A π_B κ times their duration."""
    processes: Array
    """A row of amplitude and rate for each exponential seen in the correlation."""
    next_rate: float
    next_amplitude: float
    """The next faster process; NaN where none was seen."""
    systematic_bound: float
    """The paper's bound on the relative error that faster processes leave in the rate."""
    shape: float
    shape_error: float
    """Kurtosis minus squared skewness of the process: 1 for two states, 3 if Gaussian."""
    held_out_p: float
    """The p-value of the fit at longer lags, which it did not use; NaN if there are none."""
    used: float
    """The share of the frames that begin a pair at the window's first lag."""
    unfiltered_quality: float
    """The quality without the moving average; NaN if there is no filter."""
    quality_with_memory: float = math.nan
    """The amplitude of the decay with memory; NaN where the plain fit gave the rate."""
    memory_curve: Array = field(default_factory=lambda: np.empty((0, 4)))
    """A row of lag, correlation, error and fitted decay for each lag of the fit with memory."""
    recordings: dict[str, Array] = field(default_factory=dict)
    """`Result.recordings`."""
    rate_spread: float = math.nan
    """The relative spread of the recordings' rates beyond chance; 0 if none, NaN if unknown."""
    signal_unit: str = ""
    occupancy: Array | None = None
    """`Result.occupancy`, where some molecules never move."""
    molecules: dict[str, Array] = field(default_factory=dict)
    """`Result.molecules`."""
    raw_density: Array = field(default_factory=lambda: np.empty(0))
    """Where the bins are few or were corrected: a row of values, and one of the raw density."""


@dataclass(frozen=True)
class Result(Answer):
    """Rates per unit of `dt`, with standard errors and 95% intervals.

    State A has the lower signal. `evidence` and `warnings` come from `estimate` alone.
    """

    _ESTIMATES = NAMES

    rate: Array
    quality: Array
    population_a: Array
    k_ab: Array
    k_ba: Array
    error: Numbers
    low: Numbers
    high: Numbers
    floor: Array
    """The share of the eigenfunction's variance that lies under the decay."""
    status: Array
    settings: Settings = field(repr=False)
    dt: float
    time_unit: str
    frames: int
    traces: int
    warnings: tuple[Caution, ...] = ()
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    levels: Array = field(default=None, repr=False, compare=False)
    """The mean signal in A and in B."""

    def _slowest(self) -> Estimate:
        return self._estimates()["rate"].at()

    def _corrections(self) -> tuple[Corrections, ...]:
        return (self.settings.corrections,) * bool(self.settings.corrections.lengths)

    @property
    def ok(self) -> Array:
        """Whether there is a rate: `status` is `OK`. It works on every library, and under `jit`."""
        with working_on(self.status):
            return self.status == int(Status.OK)

    @property
    def lifetimes(self) -> Array:
        """The mean time of a dwell in A and in B."""
        xp = namespace(self.k_ab)
        with working_on(self.k_ab):
            return 1 / xp.stack([xp.asarray(self.k_ab), xp.asarray(self.k_ba)], axis=-1)

    @property
    def recordings(self) -> dict[str, Array]:
        """A table of each recording's frames used, transitions and rates. `fit` gives it empty."""
        return {} if self.evidence is None else self.evidence.recordings

    @property
    def occupancy(self) -> Array:
        """The share of the time in A and in B, molecules that never move included."""
        if self.evidence is not None and self.evidence.occupancy is not None:
            return self.evidence.occupancy
        xp = namespace(self.population_a)
        with working_on(self.population_a):
            return xp.stack([self.population_a, 1 - self.population_a], axis=-1)

    @property
    def molecules(self) -> dict[str, Array]:
        """A table of how the molecules differ in each state; empty where that is not known."""
        return {} if self.evidence is None else self.evidence.molecules

    @property
    def verdict(self) -> str | None:
        """Either "sound", or "doubtful" if any warning is a doubt. `fit` gives None."""
        return None if self.evidence is None else super().verdict


STATIC_FIELDS = ("settings", "dt", "time_unit", "frames", "traces", "warnings", "evidence")
"""The fields of a `Result` that hold no array of the caller's library."""


@dataclass(frozen=True, eq=False)
class Series:
    """The rate that one trial function gives by one way, against lag."""

    trial: str
    way: str
    lags: Array
    """The averaging window, the lag, the end of the integral, or the start of the fit."""
    rate: Array
    error: Array
    systematic: Array
    """The error that the paper predicts, or its bound; NaN where it gives none."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns. `comparison["step", "single-tau"]` is one of its series."""

    result: Result
    surface: float
    share_below_surface: float
    """The population of A that the dividing surface gives."""
    series: tuple[Series, ...]

    def __getitem__(self, key: tuple[str, str]) -> Series:
        return {(series.trial, series.way): series for series in self.series}[key]

    def __str__(self) -> str:
        from spectralrate_xp.report.lists import comparison_table

        return comparison_table(self)


@dataclass(frozen=True)
class Ranked:
    """An observable with its result, or with the reason why it has none."""

    name: str
    result: Result | None
    refusal: str = ""


@dataclass(frozen=True)
class Ranking:
    """What `rank` returns: the observables, the best first."""

    entries: tuple[Ranked, ...]
    warnings: tuple[Caution, ...]

    def __str__(self) -> str:
        from spectralrate_xp.report.lists import ranking_table

        return ranking_table(self)
