"""What `trend` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.results.answer import Answer, Estimate, by_name


@dataclass(frozen=True, eq=False)
class Trend(Answer):
    """A law that was fitted to the rates at several conditions."""

    law: str
    parameters: dict[str, float]
    error: dict[str, float]
    low: dict[str, float]
    high: dict[str, float]
    """Standard errors, and the ends of 95% intervals, by the same names."""
    units: dict[str, str]
    condition: str
    unit: str
    time_unit: str
    points: dict[str, Array]
    """A table: `at`, each rate with its interval and its fitted value, and `doubtful`."""
    p_value: float
    """The probability that the law would leave the points this far off; NaN if none is spare."""
    warnings: tuple[Caution, ...]
    rates_at: Callable[[Array], Array] = field(repr=False)
    """k_AB and k_BA by the fitted law: (2, conditions)."""
    states: tuple[str, ...] = ()
    """The user's names of A and B."""

    def _estimates(self) -> dict[str, Estimate]:
        return by_name(self, self.parameters)
