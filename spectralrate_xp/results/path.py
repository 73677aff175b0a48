"""What `decode` returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spectralrate_backends import Array


@dataclass(frozen=True, eq=False)
class Path:
    """The idealised path of each recording, in NumPy arrays. Of two states, 0 is A."""

    states: list[Array] = field(repr=False)
    """For each recording, the likeliest state of each frame; -1 in a gap or a cut."""
    probability: list[Array] = field(repr=False)
    """For each recording, (frames, states), given all its frames; NaN in a gap or a cut."""
    dwells: dict[str, Array] = field(repr=False)
    """A row for each dwell: recording (from 0), state, start, duration and censored.

    Times are in units of `dt`. A censored dwell was cut by an end or a gap, so it lasted longer.
    """
    missed: float
    """The share of the dwells that are too brief to be seen. Each joins its two neighbours."""
    dt: float
    time_unit: str
    dwell_levels: Array = field(repr=False)
    """The mean signal in each dwell, with any baseline taken off."""
    classes: list[Array] = field(default_factory=list, repr=False)
    """For each recording, the likeliest class of each frame; -1 in a gap or a cut."""

    def _follows(self) -> Array:
        """For each dwell but the first, whether a jump leads to it from the one before."""
        table = self.dwells
        gap = table["start"][1:] - (table["start"] + table["duration"])[:-1]
        return (np.diff(table["recording"]) == 0) & (np.abs(gap) < self.dt / 2)

    def __str__(self) -> str:
        share = f"About {self.missed:.0%}" if self.missed >= 0.01 else "Under 1%"
        dwells = len(self.dwells["state"])
        return f"The path has {dwells:,} dwells. {share} of the true ones are too brief to be seen."
