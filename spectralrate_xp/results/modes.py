"""What `modes` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spectralrate_backends import Array
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.clusters import Clusters
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.results.answer import Answer, Estimate

NAMES = ("relaxation_rates", "timescales", "quality", "populations", "rates", "passage_times")


@dataclass(frozen=True, eq=False)
class ModeNumbers:
    """An array for each of the six names: their errors, or an end of their intervals."""

    relaxation_rates: Array
    timescales: Array
    quality: Array
    populations: Array
    rates: Array
    passage_times: Array


@dataclass(frozen=True, eq=False)
class Modes(Answer):
    """Slow processes, from the slowest, and the `count + 1` metastable states that they join.

    States are numbered from 0 by the first coordinate. All arrays are NumPy's.
    """

    _ESTIMATES = NAMES

    count: int
    relaxation_rates: Array
    timescales: Array
    quality: Array
    """The share of each coordinate's variance that is its process, and not noise."""
    populations: Array
    """In the long run, whatever the runs start in."""
    rates: Array
    """`rates[i, j]` is from i to j."""
    passage_times: Array
    """`passage_times[i, j]` is the mean time from i until j is first reached."""
    error: ModeNumbers = field(repr=False)
    low: ModeNumbers = field(repr=False)
    high: ModeNumbers = field(repr=False)
    warnings: tuple[Caution, ...]
    dt: float
    time_unit: str
    frames: int
    traces: int
    channels: int
    features: dict[str, Array] = field(repr=False)
    """A table of the features that follow each process most closely."""
    examples: dict[str, Array] = field(repr=False)
    """A table of frames that are typical of each state."""
    window: tuple[float, float] = field(repr=False)
    starts: Array = field(repr=False)
    rates_by_start: Array = field(repr=False)
    rates_by_start_error: Array = field(repr=False)
    markov_rates: Array = field(repr=False)
    """(starts, count): those of a Markov model at these lags, on the same clusters."""
    density: Array = field(repr=False)
    density_edges: Array = field(repr=False)
    state_places: Array = field(repr=False)
    """The equilibrium histogram over the first two coordinates, and where the states lie in it."""
    clusters: Clusters = field(repr=False)
    coordinates: Array = field(repr=False)
    cluster_memberships: Array = field(repr=False)
    """At each cluster's centre."""

    def transform(self, traces: Any) -> list[Array]:
        """The slow coordinates (frames, count) of each recording, in its library; NaN in a gap."""
        return self._of(traces, self.coordinates)

    def memberships(self, traces: Any) -> list[Array]:
        """The probability of each state (frames, count + 1), given the frame's features alone."""
        return self._of(traces, self.cluster_memberships)

    def _slowest(self) -> Estimate:
        return self._estimates()["relaxation_rates"].at(0)

    def _corrections(self) -> tuple[Corrections, ...]:
        return ()

    def _of(self, traces: Any, table: Array) -> list[Array]:
        if getattr(traces, "ndim", 0) == 2 and not hasattr(traces, "index"):
            # A few frames may be fewer than the features.
            traces = [traces]
        given = as_traces(traces)
        if given.n_channels != self.channels:
            raise InputError(
                f"there are {given.n_channels} features, but these modes were found in "
                f"{self.channels}; give the same ones, in the same order"
            )
        return [self.clusters.along(recording, table) for recording in given.recordings]
