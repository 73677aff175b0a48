"""Whether cells jump between two levels: how much better a path does than any linear process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import host
from spectralrate_backends.host import PAST_ROWS
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.two_levels import (
    LEAST_NOISE,
    SEPARATE,
    Levels,
    RoughPath,
    fit_levels,
)

ENOUGH_JUMPS = 20
"""Fewer give a rate to a third at best, and cannot be told from accidents of the baseline."""
LIKE_SHARE = 0.4
"""Jumping with this share of the answer's variance is a further state; with less, a baseline."""
APART = 5.0
"""Rates within this factor cannot be told apart with confidence."""

CREDIBLE_GAIN = 15.0
"""In log-likelihood, once the parameters are paid for: far beyond chance, at dozens of scales."""
FAINT_GAIN = 0.3
"""For each jump. With this much, a jump is as likely to be the noise's as its own."""
_CLEAR = 0.75
"""A credibility: about one nat for each jump, which noise with no jumps does not reach."""
_FASTEST = 0.7
"""A rate for a cell; twice this for single frames, which have no finer scale."""
_LEAST_LOST = 0.5
"""Of the correlation that the jumps should lose. True jumps lose all of it, and noise none."""
_Z_LOST = 3.0
"""By which that loss must exceed zero: by chance, once in 700."""
_REACH = 64
"""Cells on each side of the moving baseline: ten relaxation times or more, at a fitting scale."""
_ROUNDS = 6
_FIRST_JUMP = 0.05
"""Of a jump in a cell, to start from: the middle of the range that one scale can resolve."""
_TRIMMED = 0.002
"""The share of cells at each end that cannot start a level of their own."""
_FAR = 3.5
"""In steps of two means that split Gaussian noise: about five of its deviations."""
_OWN_ROWS = PAST_ROWS + 2
_PADDING = 8
"""Rows whose length is a power of two would share their places in the cache."""


class Jumping(NamedTuple):
    path: RoughPath
    gain: float
    """The log-likelihood that the path adds to an AR model, less its parameters."""
    variance: float
    """That of the jumping, but no more than the cells themselves lose at its rate."""
    balance: float
    """From 0 to 1: the lesser of the signal's rises and falls at the jumps, over the greater."""

    @property
    def jumps(self) -> float:
        return self.path.jump_count

    @property
    def credibility(self) -> float:
        """From 0 to 1: how surely the jumps that were fitted are jumps."""
        return self.gain / (self.gain + FAINT_GAIN * self.jumps)

    @property
    def clear(self) -> bool:
        return self.credibility > _CLEAR

    @property
    def slow(self) -> bool:
        """Whether a moving baseline would follow these jumps."""
        return self.path.levels.rate * _REACH < 1

    @property
    def gain_for_a_cell(self) -> float:
        return self.gain / self.path.in_b.size


def find_jumping(cells: Cells) -> list[Jumping]:
    """The better of two fits: over a level baseline, and over a moving one.

    Where the first finds steps that are rare or one-way, the second is made between them.
    """
    fitter = _Fitter(cells)
    level = fitter.fit(moving=False)
    if level and (level.slow or 2 * level.balance < 1):
        steps = np.flatnonzero(np.diff(level.path.in_b > 1 / 2)) + 1
        found = [fit for fit in (level, _Fitter(cells.split(steps)).fit(moving=True)) if fit]
    else:
        both = [fit for fit in (level, fitter.fit(moving=True)) if fit]
        found = sorted(both, key=lambda fit: fit.gain)[-1:]
    return [fit for fit in found if _holds(fit)]


def _holds(fit: Jumping) -> bool:
    """Whether this scale suits the jumps, and the cells forget as the jumps say."""
    levels = fit.path.levels
    fastest = _FASTEST * (2 if fit.path.cells.width == 1 else 1)
    suits = levels.rate < fastest and levels.noise < levels.step
    return suits and fit.variance > _LEAST_LOST * levels.variance


class _Fitter:
    """Fits a path, and predicts each cell from those before it, with and without the path.

    A bead, a filter, a wander and hum are linear, so a path gains nothing on them.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells, ordered = cells, np.sort(cells.values)
        self.ordered = ordered[: ordered.searchsorted(np.nan)]
        self.lengths = cells.ends[1:] - cells.ends[:-1]
        # The cells' past, the cells and a constant; and then the path's past, and the path.
        self.rows = np.empty((_OWN_ROWS + PAST_ROWS + 1, ordered.size + _PADDING))
        mean = self.ordered.sum() / max(self.ordered.size, 1)
        self.used = host.past(cells.values, cells.values, cells.ends, mean, self.rows)
        own, self.gram = self.rows[:_OWN_ROWS, : self.used], np.empty((len(self.rows),) * 2)
        own[-1] = 1.0
        self.gram[:_OWN_ROWS, :_OWN_ROWS] = own @ own.T
        self.linear_squares = host.regress(self.gram, PAST_ROWS, _OWN_ROWS)[1]

    def fit(self, moving: bool) -> Jumping | None:
        if self.used < _REACH or self.ordered[0] == self.ordered[-1]:
            return None
        fits = (self._judged(path, moving) for path in self._paths(moving))
        return max(filter(None, fits), key=lambda fit: fit.gain, default=None)

    def _judged(self, path: RoughPath, moving: bool) -> Jumping | None:
        # A brief recording's baseline holds much of each cell's own noise, which passes for gain.
        brief = self.lengths @ self.lengths < _REACH * path.in_b.size
        if moving and brief and path.levels.noise > 2 * SEPARATE * path.levels.step:
            return None
        # The baseline gives each recording an offset, which the AR model lacks: AIC's penalty.
        gain = self._gain(path) - moving * (self.lengths.size - 1)
        # A moving baseline has seen the cells ahead, which earns any path a little at each jump.
        if not gain > max(CREDIBLE_GAIN, moving * FAINT_GAIN * path.jump_count):
            return None
        return Jumping(path, gain, self._variance(path), _balance(path))

    def _paths(self, moving: bool) -> Iterator[RoughPath]:
        cells, ordered, baseline = self.cells, self.ordered, np.zeros(self.cells.values.size)
        if moving:
            baseline = host.local_mean(cells.values, cells.ends, _REACH)
            ordered = np.sort(cells.values - baseline)[: ordered.size]
        low, step, noise = host.two_means(ordered, int(_TRIMMED * ordered.size))
        if not step > 0:
            return
        levels = Levels(step, noise, _FIRST_JUMP, _FIRST_JUMP)
        yield fit_levels(cells, levels, baseline + low, _ROUNDS, _REACH * moving)
        # Two means would rather split the noise than set a rare level apart.
        outer, middle = int(_TRIMMED * ordered.size) // 2, ordered[ordered.size // 2]
        below, above = middle - ordered[outer], ordered[-1 - outer] - middle
        if not moving and max(below, above) > max(_FAR * step, 2 * min(below, above)):
            rates = (_TRIMMED, 4 * _FIRST_JUMP)[:: 1 if above > below else -1]
            levels, low = Levels(max(below, above), step, *rates), middle - below * (below > above)
            yield fit_levels(cells, levels, baseline + low, _ROUNDS)

    def _gain(self, path: RoughPath) -> float:
        cells, levels, count = self.cells, path.levels, self.used
        host.past(path.forward, cells.values, cells.ends, 0.0, self.rows[_OWN_ROWS:])
        rows, gram, squares = self.rows[:, :count], self.gram, self.linear_squares
        gram[:, _OWN_ROWS:] = rows @ rows[_OWN_ROWS:].T
        gram[_OWN_ROWS:] = gram[:, _OWN_ROWS:].T
        # The state's square is the state, and not the square of its probability.
        gram[-1, -1] = gram[-1, _OWN_ROWS - 1]
        weights, left_squares = host.regress(gram, PAST_ROWS, len(gram))
        least = (LEAST_NOISE * levels.step / 2) ** 2
        plain, variance = squares / count + least, left_squares / count + least
        left, before = weights[:-1] @ rows[:-1], rows[_OWN_ROWS]
        mixed = host.log_mixture(left, before, levels.up, levels.down, -weights[-1], variance)
        gain = mixed + squares / (2 * plain) + count / 2 * math.log(plain / variance)
        return gain - PAST_ROWS - len(levels)

    def _variance(self, path: RoughPath) -> float:
        # Skewed noise passes for fast jumps, but it has no correlation to lose.
        cells, rate = self.cells, path.levels.rate
        far = 1 + max(min(round(1 / rate), int(self.lengths.max()) // 3), 1)
        count, lost, squares = host.lost_correlation(cells.values, cells.ends, far)
        if not count:
            return path.levels.variance
        if lost < _Z_LOST * math.sqrt(squares):
            return 0.0
        return min(lost / count / (math.exp(-rate) - math.exp(-rate * far)), path.levels.variance)


def _balance(path: RoughPath) -> float:
    # A moving baseline can give a one-way step a false return, but the signal does not follow it.
    sums = host.rises_and_falls(path.cells.values, path.cells.ends, path.jumps)
    return min(min(both) / max(both) if max(both) > 0 else 1.0 for both in (sums[:2], sums[2:]))
