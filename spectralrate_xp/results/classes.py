"""The classes of a network: sets of states that give one signal."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.results.answer import Answer, Estimate

NAMES = ("levels", "occupancy", "lifetimes", "rates")
COMPONENT_COLUMNS = (
    "class",
    *(name + end for name in ("lifetime", "area") for end in ("", "_error", "_low", "_high")),
)


@dataclass(frozen=True, eq=False)
class ClassNumbers:
    """An array for each of the four names: their errors, or an end of their intervals."""

    levels: Array
    occupancy: Array
    lifetimes: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class Classes(Answer):
    """Numbered by rising level. Every molecule counts, also one that never moves."""

    _ESTIMATES = NAMES

    count: int
    of_state: Array
    levels: Array
    occupancy: Array
    """The share of the recorded time."""
    lifetimes: Array
    rates: Array
    """`rates[i, j]`: the jumps from i to j, for the time spent in i."""
    error: ClassNumbers = field(repr=False)
    low: ClassNumbers = field(repr=False)
    high: ClassNumbers = field(repr=False)
    warnings: tuple[Caution, ...]
    """Those of the network that bear on its classes."""
    time_unit: str
    signal_unit: str

    def _shut(self) -> int:
        """As a channel's: the highest class if that lies at 0, as for inward currents; else 0."""
        return (self.count - 1) * int(abs(self.levels[-1]) < np.diff(self.levels).min() / 3)

    @classmethod
    def of(
        cls,
        of_state: Array,
        numbers: dict[str, Estimate],
        warnings: tuple[Caution, ...],
        *units: str,
    ) -> Classes:
        value, *parts = ([numbers[name][k] for name in NAMES] for k in range(4))
        bounds = (ClassNumbers(*part) for part in parts)
        return cls(len(value[0]), of_state, *value, *bounds, warnings, *units)  # type: ignore[call-arg]


def classes_of(emissions: Array, levels: Array) -> Array:
    """The class of each state, from the number of its emissions. States are nearly in order."""
    _, first, own = np.unique(emissions, return_index=True, return_inverse=True)
    by_level = np.ptp(levels) > 0 and np.all(np.diff(levels) >= 0)
    return np.argsort(np.argsort(first if by_level else levels[first], kind="stable"))[own]
