"""What `contrast` returns."""

from __future__ import annotations

from dataclasses import dataclass

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.results.answer import Answer, Estimate, by_name


@dataclass(frozen=True, eq=False)
class Contrast(Answer):
    """How a second condition differs from a first. Classes are a, b, ... by rising level."""

    ratio: dict[str, float]
    """Of each rate: the second's over the first's."""
    difference: dict[str, float]
    """Of each occupancy, and of each free energy above class a in kT: second less first."""
    error: dict[str, float]
    low: dict[str, float]
    high: dict[str, float]
    p_value: dict[str, float]
    """These four have the names of both."""
    names: tuple[str, ...]
    replicates: dict[str, Array]
    """A table of each replicate's `condition`, 0 or 1, and its numbers."""
    warnings: tuple[Caution, ...]
    time_unit: str

    def _estimates(self) -> dict[str, Estimate]:
        return by_name(self, self.ratio | self.difference)
