"""What `fit_scheme` and `rank_schemes` return."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.results.answer import Answer, Estimate, by_name
from spectralrate_xp.results.network import Network


@dataclass(frozen=True, eq=False)
class SchemeFit(Answer):
    """A scheme that was fitted to all the experiments at once. Rates are per unit of `dt`."""

    scheme: Any
    parameters: dict[str, float]
    error: dict[str, float]
    low: dict[str, float]
    high: dict[str, float]
    """Standard errors, and the ends of 95% intervals, by the same names."""
    undetermined: tuple[str, ...]
    """The parameters that the data cannot determine."""
    log_likelihood: float
    free_parameters: int
    bic: float
    p_value: float
    """That of the likelihood-ratio test against rates that are free in each experiment."""
    conditions: dict[str, Array]
    occupancy: dict[str, Array] = field(repr=False)
    """A table: for each experiment and class, the scheme's share at equilibrium, and that seen."""
    networks: tuple[Network, ...] = field(repr=False)
    """The scheme in each experiment, with that one's instrument."""
    warnings: tuple[Caution, ...]
    time_unit: str

    def _estimates(self) -> dict[str, Estimate]:
        return by_name(self, self.parameters)


@dataclass(frozen=True, eq=False)
class SchemeRanking(Answer, Mapping[str, Array]):
    """A table with a row for each scheme, the best first."""

    table: dict[str, Array]
    fits: dict[str, SchemeFit] = field(repr=False)
    warnings: tuple[Caution, ...]
    time_unit: str

    def __getitem__(self, column: str) -> Array:
        return self.table[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self.table)

    def __len__(self) -> int:
        return len(self.table)

    def _estimates(self) -> dict[str, Estimate]:
        return {}
