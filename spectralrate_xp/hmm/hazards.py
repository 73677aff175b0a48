"""The hazard of leaving a class, early and late in its dwells. That of one state is constant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array

_FEWEST = 40


class DwellTimes(NamedTuple):
    label: Array
    lasted: Array
    """In cells. The first is left out, for noise adds and hides the briefest dwells."""
    ended: Array
    """Whether by a jump. The last cell before a gap cannot show one, and is left out too."""

    @classmethod
    def of(cls, labels: Array, stretch: Array) -> DwellTimes:
        """A gap has the label -1."""
        starts = np.flatnonzero(np.append(True, (np.diff(labels) != 0) | (np.diff(stretch) != 0)))
        now = labels[starts]
        ended = np.append((now[1:] >= 0) & (np.diff(stretch[starts]) == 0), False)
        lasted = np.diff(starts, append=labels.size) - 2 + ended
        kept = (now >= 0) & (lasted > 0)
        return cls(now[kept], lasted[kept], ended[kept])

    def hazard_ratio(self, label: int, quantile: float, z: float) -> float:
        """The hazard before this `quantile` of the dwells, over that after; 1 within chance."""
        lasted, ended = self.lasted[self.label == label], self.ended[self.label == label]
        if np.count_nonzero(ended) < _FEWEST:
            return 1.0
        ordered = np.sort(lasted[ended])
        age = ordered[math.ceil(quantile * (ordered.size - 1))]
        early_ends, late_ends = (
            np.count_nonzero(ended & side) + 1 for side in (lasted <= age, lasted > age)
        )
        early_time, late_time = np.minimum(lasted, age).sum(), np.maximum(lasted - age, 0).sum() + 1
        ratio = float(early_ends / early_time * late_time / late_ends)
        chance = z * math.sqrt(1 / early_ends + 1 / late_ends)
        return ratio if abs(math.log(ratio)) > chance else 1.0
