"""The baseline under the states, with its leaps, and each recording's offset and gain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, host

_BLOCK, _FEWEST_CELLS = 2.0, 6
"""Relaxation times in a block, so that blocks have independent errors; and its fewest cells."""
_Z_BASELINE = 4.0
"""By which a baseline must improve the prediction of unseen blocks: by chance once in 30,000."""
_Z_LEAP = 5.0
"""By chance once in two million at each cell, and neighbouring cells are not independent."""
_Z_GAINS = 4.0
"""By which the scatter of the gains must exceed twice that of chance: under once in 30,000."""
_SEARCHED = 32
"""Blocks: a longer segment with no leap is searched again in halves."""
_OUTLIER = 4.0
"""Standard deviations of the noise, at which a residual is clipped."""
_MANY = 4
GAINS = (0.4, 2.5)
_GAIN_PRIOR = 0.25
"""The standard deviation of a gain about that of the data that gave the levels."""
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""


class Baseline(NamedTuple):
    shifts: Array
    """For each cell."""
    freedom: float = 0.0
    """The effective number of parameters."""
    penalty: float = 0.0
    """What they take off the log-likelihood."""


def block_for(rate: float) -> int:
    """In cells, for the rate of the hopping."""
    return max(round(_BLOCK / rate), _FEWEST_CELLS)


class Residuals:
    """Cells beside the levels that a posterior gives them. NaN is a gap."""

    def __init__(self, values: Array, posterior: Array, levels: Array, variances: Array) -> None:
        self.height, self.squares = posterior @ levels, posterior @ levels**2
        self.noise = posterior @ variances
        # A cell that holds a jump says little of either level.
        jumps = np.diff(self.height, prepend=self.height[0]) ** 2
        seen = np.isfinite(values)
        self.weights, self.values = seen / (self.noise + jumps), np.where(seen, values, 0.0)

    def gains(
        self, ends: Array, recording: Array, old: Array, held: bool = False
    ) -> tuple[Array, float]:
        """Each recording's, shrunk toward 1 by empirical Bayes; and how many are free.

        `recording` is that of each stretch between `ends`, and `old` the baseline so far.
        They average to 1, unless the levels are `held`.
        """
        if recording[-1] + 1 < _MANY and not held:
            return np.ones(recording[-1] + 1), 0.0
        raw, height = self.values - old, self.height
        parts = 1, height, raw, self.squares, height * raw
        total, x, y, xx, xy = (
            np.bincount(recording, np.add.reduceat(self.weights * part, ends[:-1]))
            for part in parts
        )
        information = np.maximum(xx - x**2 / (total + 1e-9), 0) + 1e-9
        slopes = (xy - x * y / (total + 1e-9)) / information
        slopes -= 1 if held else np.average(slopes, weights=information)
        known = information > 1
        excess = slopes[known] ** 2 @ information[known] - known.sum()
        differ = excess > _Z_GAINS * math.sqrt(2 * known.sum()) + known.sum()
        if not differ or (np.count_nonzero(total) < _MANY and not held):
            return np.ones(total.size), 0.0
        variance = _GAIN_PRIOR**2 if held else excess / information[known].sum()
        trust = variance * information / (1 + variance * information)
        return np.clip(1 + trust * slopes, *GAINS), float(trust.sum())

    def _mean(self, values: Array) -> float:
        return float(self.weights @ values / (self.weights.sum() + 1e-300))

    def baseline(
        self, ends: Array, block: int, old: Array, gains: Array = 1.0, held: bool = False
    ) -> Baseline:
        """Within each stretch between `ends`. It averages to 0, unless the levels are `held`."""
        weights, left = self.weights, self.values - gains * self.height
        left -= 0.0 if held else self._mean(left)
        reach = _OUTLIER * np.sqrt(self.noise + np.var(old)) + np.abs(old - old.mean() * (not held))
        left, z = np.clip(left, -reach, reach), 0.0 if held else _Z_BASELINE
        if not (found := smoothed(left, weights, ends, block, z)).freedom:
            return found
        # Where the step fades or differs, what is left holds some hopping, which is no baseline.
        swing = self.height - self._mean(self.height)
        spread = self._mean(swing**2) or 1.0
        fading = moving_mean((left - found.shifts) * swing / spread, weights, ends, block)
        if not fading.freedom:
            return found
        return smoothed(left - fading.shifts * swing, weights, ends, block, z)


def smoothed(left: Array, weights: Array, ends: Array, block: int, z: float) -> Baseline:
    """A moving mean, which starts afresh at leaps where that is worth their penalty."""
    if not (smooth := moving_mean(left, weights, ends, block, z)).freedom:
        return smooth
    variance = _long_run_variance(left, weights, ends, block)
    if not (leaps := _leaps(left, weights, ends, block, variance)):
        return smooth
    ends = np.union1d(ends, leaps)
    sums, totals = _sums(left, weights, ends[:-1])
    steps = np.repeat(sums / (totals + 1e-9), np.diff(ends))
    rest = moving_mean(left - steps, weights, ends, block)
    # A leap pays for its place as a jump of a Markov chain does.
    places = len(leaps) * (math.log(left.size / len(leaps)) + 1)
    freedom = rest.freedom + totals.size
    leaping = Baseline(steps + rest.shifts, freedom + len(leaps), freedom + places)
    return min(
        smooth, leaping, key=lambda b: weights @ (left - b.shifts) ** 2 + 2 * variance * b.penalty
    )


def _sums(left: Array, weights: Array, starts: Array) -> tuple[Array, Array]:
    return np.add.reduceat(left * weights, starts), np.add.reduceat(weights, starts)


def _long_run_variance(left: Array, weights: Array, ends: Array, block: int) -> float:
    """That of a mean, times its weight, from neighbouring blocks. Leaps hardly move it."""
    starts = Pieces.whole(np.diff(ends)).tiles(block)[0].start
    sums, totals = _sums(left, weights, starts)
    sums, totals = sums[totals > 0], totals[totals > 0]
    squares = np.diff(sums / totals) ** 2 / (1 / totals[1:] + 1 / totals[:-1])
    return max(float(np.median(squares)) / _MEDIAN_SQUARE, 0.1) if squares.size else math.inf


def _leaps(left: Array, weights: Array, ends: Array, block: int, variance: float) -> list[int]:
    """The cells at which the mean changes, half a block or more apart, by binary segmentation."""
    sizes, enough = (int(block) // 2 + 1, _SEARCHED * int(block)), _Z_LEAP**2 * variance
    found = host.change_points(left, weights, ends.astype(np.int64), *sizes, enough)
    return np.flatnonzero(found).tolist()


def moving_mean(
    left: Array, weights: Array, ends: Array, block: int, z: float = _Z_BASELINE
) -> Baseline:
    """The one that best predicts each block from the others, if it beats 0 by `z` errors."""
    block = min(block, max(int(np.median(np.diff(ends))) // _MANY, 1))
    blocks, part = Pieces.whole(np.diff(ends)).tiles(block)
    sums, counts = _sums(left, weights, blocks.start)
    running = np.cumsum(np.pad([sums, counts], ((0, 0), (1, 0))), axis=1)
    at, means = np.arange(part.size), sums / (counts + 1e-9)
    first, stop = np.searchsorted(part, part), np.searchsorted(part, part, side="right")
    best, least, freedom = np.zeros(at.size), 0.0, 0.0
    for reach in 2 ** np.arange(1, int(np.max(stop - first)).bit_length() + 1):
        low, high = np.maximum(at - reach, first), np.minimum(at + reach + 1, stop)
        total, count = running.take(high, axis=1) - running.take(low, axis=1)
        others = np.where(count > 1.01 * counts, (total - sums) / (count - counts + 1e-9), 0)
        change = counts * ((means - others) ** 2 - means**2)
        if change.sum() < min(least, -z * math.sqrt(change @ change)):
            best, least = total / (count + 1e-9), change.sum()
            freedom = float(np.sum(counts / (count + 1e-9)))
    if not freedom:
        return Baseline(np.zeros(left.size))
    # Straight between the blocks' middles, so that a drift leaves no stairs.
    middles = (blocks.start + blocks.stop - 1) / 2
    edges = np.flatnonzero((at == first) | (at == stop - 1))
    places: Array = np.concatenate([middles, blocks.origin[edges], blocks.end[edges] - 1])
    heights = np.concatenate([best, best[first[edges]], best[stop[edges] - 1]])
    order = np.argsort(places, kind="stable")
    shifts = np.interp(np.arange(left.size), places[order], heights[order])
    return Baseline(shifts, freedom, freedom)
