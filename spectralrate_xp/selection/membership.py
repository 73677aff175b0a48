"""Which values of the signal belong to B, by the rough path. It keeps ψ to the hopping.

In clean data, fine bins resolve a faint hum or wander, and ψ could magnify that to full size.
"""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.instrument.emissions import between

_SAMPLE = 2**15
_ALIGNED = 0.95
"""A correlation. Below it, a tenth of ψ's variance or more is something else."""
LOSSES = (0.03, 0.3)
"""Shares of the membership's variance that coarser bins may lose: a little, and then much."""


class Membership:
    """A sample of frames, each with its probability of being in B."""

    def __init__(self, frames: RememberedFrames, binning: Binning, path: RoughPath) -> None:
        cells = path.cells
        cell, within = np.divmod(scattered(cells.first.size * cells.width, _SAMPLE), cells.width)
        at = cells.first[cell] + within
        # The last cell of a stretch may be short.
        inside = (at < np.append(cells.first[1:], frames.total)[cell]) & path.seen[cell]
        at, cell = at[inside], cell[inside]
        values = frames.host(frames.sample(binning.observable, at)) - binning.corrections.at(at)
        valid = (values >= binning.bounds[0]) & (values < binning.bounds[1])
        self.values, self.in_b = values[valid], path.in_b[cell[valid]]
        self._kept: dict[Binning, tuple[Array, Array]] = {}

    def _by_bin(self, binning: Binning) -> tuple[Array, Array]:
        if binning not in self._kept:
            self._kept[binning] = self._counted(binning)
        return self._kept[binning]

    def _counted(self, binning: Binning) -> tuple[Array, Array]:
        index = between(self.values, binning.borders)
        counts = np.bincount(index, minlength=binning.n_bins)
        sums = np.bincount(index, self.in_b - self.in_b.mean(), binning.n_bins)
        return sums / (counts + 1), counts / counts.sum()

    def share_of_b(self, binning: Binning) -> Array:
        return np.clip(self._by_bin(binning)[0] + self.in_b.mean(), 0, 1)

    def table(self, binning: Binning) -> Array:
        """The probability of B in each bin, with mean 0 and variance 1."""
        table, shares = self._by_bin(binning)
        return table / (math.sqrt(shares @ table**2) or 1.0)

    def is_followed_by(self, psi: Array, binning: Binning) -> bool:
        table, shares = self._by_bin(binning)
        # Part of the table's variance is the sample's own noise, which no ψ can follow.
        own = shares @ table**2 - binning.n_bins * self.in_b.var() / self.in_b.size
        psi = psi - shares @ psi
        return bool((shares @ (table * psi)) ** 2 >= _ALIGNED**2 * own * (shares @ psi**2))

    def coarse(self, binning: Binning, loss: float) -> Binning:
        """The same bins, with neighbours merged where that loses least of the membership."""
        table, shares = self._by_bin(binning)
        starts, left = np.arange(table.size), loss * (shares @ table**2)
        while starts.size > 2:
            sums, sizes = np.add.reduceat([shares * table, shares], starts, axis=1)
            sizes = np.maximum(sizes, 1 / _SAMPLE**2)
            costs = np.diff(sums / sizes) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])
            if (left := left - costs.min()) < 0:
                break
            starts = np.delete(starts, costs.argmin() + 1)
        changes = np.isin(np.arange(1, table.size), starts)
        if binning.linear:
            changes = np.append(changes, False) | np.append(False, changes)
        edges = tuple(np.array(binning.edges)[changes].tolist())
        return binning._replace(edges=edges or binning.edges)
