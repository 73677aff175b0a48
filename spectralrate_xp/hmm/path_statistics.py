"""What a path says of its classes, with no model: levels, dwells, jumps and their scatter."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit

FEWEST_VISITS = 5
"""Fewer could be accidents, and would give no rate to better than a factor of three."""
_ABSENT = 15
"""Times the mean wait for a label."""
_NEAR = 32
"""Cells on either side of a jump, which span the longest block of a baseline."""


class Labelled:
    """The cells that are no gaps, each with its label. Sizes are in bins and in cells."""

    def __init__(
        self, values: Array, baseline: Array, labels: Array, stretch: Array, count: int
    ) -> None:
        """The `values` are less the `baseline`, which is None if it is flat."""
        self._given, self.labels, self.stretch = (values, baseline), labels, stretch
        opens = np.diff(stretch, prepend=-1) != 0
        starts = np.flatnonzero(opens | (np.diff(labels, prepend=-1) != 0))
        sizes, label = np.diff(starts, append=labels.size), labels[starts]
        self.sequence, self.sizes, follows = label, sizes, ~opens[starts][1:]
        pairs = label[:-1][follows] * count + label[1:][follows]
        self.jumps = np.bincount(pairs, minlength=count**2).reshape(count, count)
        self.times, self.dwells = (
            np.bincount(label, sizes, count),
            np.bincount(label, minlength=count),
        )
        self.lifetimes = self.times / (np.maximum(self.jumps.sum(0), self.jumps.sum(1)) + 1 / 2)
        if baseline is not None:
            values = values + np.repeat(
                _own_part(np.add.reduceat(baseline, starts) / sizes[:, None], follows),
                sizes,
                axis=0,
            )
        self.values = values
        means, squares = (
            np.add.reduceat(own, starts) / sizes[:, None] for own in (values, values**2)
        )
        self.steps = np.diff(means[:, 0]) * follows
        """From each dwell's mean to the next, in the first component; 0 where a stretch ends."""
        shares = np.eye(count)[label] * sizes[:, None] / np.maximum(self.times, 1)
        self.levels = shares.T @ means
        self.variances = shares.T @ squares - self.levels**2
        """(labels, components), as the levels are."""
        away = means - self.levels[label]
        self.scatter = np.einsum("dk,da,db->kab", shares, away, away)
        """The covariance of the dwells' own means, each weighted by its length."""

    @classmethod
    def of(cls, fit: Fit, of_state: Array | None = None) -> Labelled:
        """By the likeliest state of each cell, or the likeliest group of states."""
        series, seen = fit.signal.series, fit.signal.series.seen
        posterior = (
            fit.posterior
            if of_state is None
            else fit.posterior @ np.eye(of_state.max() + 1)[of_state]
        )
        stretch = series.of_cells(np.arange(series.recording.size))
        baseline = None if fit.signal.baseline is None else fit.signal.baseline[seen]
        return cls(
            np.nan_to_num(fit.signal.values[seen]),
            baseline,
            posterior.argmax(1)[seen],
            stretch[seen],
            posterior.shape[1],
        )

    def joined(self, one: int, other: int) -> Labelled:
        """With the first label given to the other's cells too."""
        labels = np.where(self.labels == other, one, self.labels)
        return Labelled(*self._given, labels, self.stretch, self.times.size)

    @property
    def briefest(self) -> float:
        """The least lifetime: of a label, or as the briefest quarter of all dwells imply."""
        return float(
            min(
                self.lifetimes[self.times > 0].min(), np.quantile(self.sizes, 1 / 4) / np.log(4 / 3)
            )
        )

    @property
    def flickers(self) -> Array:
        """Whether each label has many more dwells at the limit of the resolution than it should."""
        brief = np.bincount(self.sequence, self.sizes <= 2, self.times.size)
        expected = self.dwells * -np.expm1(-2 / (self.lifetimes + 1e-9))
        return brief - expected > np.maximum(self.dwells / 4, 4 * np.sqrt(expected + 1))

    @property
    def blur(self) -> Array:
        """The variance about their levels: of the dwells' means, and of the cells."""
        each = np.trace(self.scatter, axis1=1, axis2=2), self.variances.sum(1)
        return np.average(each, axis=1, weights=self.times) + 1e-9

    @property
    def final(self) -> Array:
        """Whether each label is an outer one that is hardly ever left, or hardly ever entered."""
        height, ways = self.levels[:, 0], np.array([self.jumps.sum(0), self.jumps.sum(1)])
        outer = np.isin(height, [f(height[self.times > 0]) for f in (np.min, np.max)])
        return outer & (ways.min(0) < ways.max(0) / 10)

    @property
    def undone(self) -> float:
        """The share of the jumps' height that the baseline takes back as they happen.

        Where that is much, the signal itself only wanders, and the two cut it into slices.
        """
        if (baseline := self._given[1]) is None or not self.steps.any():
            return 0.0
        at, reach = np.cumsum(self.sizes)[:-1], np.minimum(self.sizes // 2, _NEAR)
        changes = baseline[at + reach[1:], 0] - baseline[at - np.maximum(reach[:-1], 1), 0]
        return float(-changes @ np.sign(self.steps) / np.abs(self.steps).sum())

    def between(self) -> float:
        """The most cells midway between two neighbouring levels, over the rarer one's cells."""
        if (used := np.flatnonzero(self.times)).size < 2:
            return np.inf
        levels, times = (
            np.sort(self.levels[used, 0]),
            self.times[used[np.argsort(self.levels[used, 0])]],
        )
        fifths = (5 * np.interp(self.values[:, 0], levels, np.arange(used.size))).astype(int)
        return float(
            np.max(
                np.bincount(fifths, minlength=5 * used.size)[2:-5:5]
                / np.minimum(times[1:], times[:-1]),
                initial=0,
            )
        )

    def passing(self, label: int) -> float:
        """Of its dwells: twice the share that lie on the way up, or down, whichever is less."""
        into, onward = (
            np.sign(own[self.sequence[1:-1] == label]) for own in (self.steps[:-1], self.steps[1:])
        )
        return 2 * min(np.sum(into + onward == way) for way in (-2, 2)) / max(into.size, 1)

    def ways_out(self, label: int) -> Array:
        """The mean steps to the labels that often follow it, the commonest first."""
        own, counts = self.sequence[:-1] == label, self.jumps[label]
        sums = np.bincount(self.sequence[1:][own], self.steps[own], counts.size)
        often = np.argsort(-counts)[: np.count_nonzero(4 * counts > counts.max())]
        return sums[often] / counts[often]

    def communicating(self) -> Array:
        """For each label, those that it reaches by jumps which are often made both ways."""
        often = (np.minimum(self.jumps, self.jumps.T) >= FEWEST_VISITS) | np.eye(
            self.times.size, dtype=bool
        )
        return np.linalg.matrix_power(often, self.times.size)

    def absences(self) -> Array:
        """For each label: the share of all dwells in absences of it too long for chance."""
        found = np.zeros(self.times.size)
        for label in np.flatnonzero(self.times):
            gaps = np.diff(
                np.flatnonzero(self.sequence == label), prepend=0, append=self.sequence.size
            )
            found[label] = gaps[gaps > _ABSENT * gaps.mean()].sum() / self.sequence.size
        return found


def _own_part(baseline: Array, follows: Array) -> Array:
    """Of each dwell's baseline: what its neighbours do not share.

    That is put back, or a baseline that follows every dwell would make any levels look sharp.
    """
    changes = np.diff(baseline, axis=0) * follows[:, None]
    neighbours = np.append(follows, 0) + np.append(0, follows)
    return -np.diff(changes, axis=0, prepend=0, append=0) / np.maximum(neighbours, 1)[:, None]
