"""Whether cells jump between two levels: how much better a path does than any linear process."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.cpu import series
from spectralrate_xp.estimators.two_levels import (
    LEAST_NOISE,
    SEPARATE,
    Levels,
    RoughPath,
    sweep_cells,
)
from spectralrate_xp.passes.cells import Cells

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
_ERRORS = 3.0
"""By which that loss must exceed zero: by chance, once in 700."""
_REACH = 64
"""Cells on each side of the moving baseline: ten relaxation times or more, at a fitting scale."""
_ROUNDS = 6
_FIRST_CHANCE = 0.05
"""Of a jump in a cell, to start from: the middle of the range that one scale can resolve."""
_TRIMMED = 0.002
"""The share of cells at each end that cannot start a level of their own."""
_RIDGE, _NEARLY_ZERO = 1e-9, 1e-154


class Jumping(NamedTuple):
    path: RoughPath
    gain: float
    """The log-likelihood that the path adds to a linear predictor, less its parameters."""
    variance: float
    """That of the jumping, but no more than the cells themselves lose at its rate."""
    balance: float
    """From 0 to 1: the lesser of the signal's rises and falls at the jumps, over the greater."""

    @property
    def jumps(self) -> float:
        return float(self.path.jumps.sum())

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
    if not _can_fit(cells):
        return []
    scorer = _Scorer(cells)
    level = _fit(cells, scorer, moving=False)
    if level and (level.slow or 2 * level.balance < 1):
        steps = np.flatnonzero(np.diff(level.path.in_b > 1 / 2)) + 1
        between = cells.split(steps)
        moving = _fit(between, _Scorer(between), moving=True) if _can_fit(between) else None
        found = [fit for fit in (level, moving) if fit]
    else:
        both = [fit for fit in (level, _fit(cells, scorer, moving=True)) if fit]
        found = sorted(both, key=lambda fit: fit.gain)[-1:]
    return [fit for fit in found if _holds(fit)]


def _holds(fit: Jumping) -> bool:
    """Whether this scale suits the jumps, and the cells forget as the jumps say."""
    levels = fit.path.levels
    fastest = _FASTEST * (2 if fit.path.cells.width == 1 else 1)
    suits = levels.rate < fastest and levels.noise < levels.step
    return suits and fit.variance > _LEAST_LOST * levels.variance


def _can_fit(cells: Cells) -> bool:
    values = cells.values[np.isfinite(cells.values)]
    return values.size >= _REACH and bool(np.ptp(values) > 0)


def _fit(cells: Cells, scorer: _Scorer, moving: bool) -> Jumping | None:
    values = cells.values
    baseline = series.local_mean(values, cells.ends, _REACH) if moving else np.zeros(values.size)
    above = np.sort(values - baseline)[: np.count_nonzero(np.isfinite(values))]
    low, step, noise = _two_means(above)
    if not step > 0:
        return None
    path = sweep_cells(cells, Levels(step, noise, _FIRST_CHANCE, _FIRST_CHANCE), baseline + low)
    for round_ in range(_ROUNDS - 1):
        # From what the path leaves, so that the baseline does not eat the hopping.
        again = moving and not round_ % 2
        baseline = series.local_mean(path.left, cells.ends, _REACH) if again else path.baseline
        path, before = sweep_cells(cells, path.levels, baseline), path.levels
        if again == moving and path.levels.is_near(before):
            break
    lengths = np.diff(cells.ends)
    # In a brief recording the baseline holds much of each cell's own noise, which passes for gain.
    brief = lengths @ lengths < _REACH * values.size
    if moving and brief and path.levels.noise > 2 * SEPARATE * path.levels.step:
        return None
    gain = scorer.gain(path)
    # A moving baseline has seen the cells ahead, which earns any path a little at each jump.
    least = max(CREDIBLE_GAIN, moving * FAINT_GAIN * path.jumps.sum())
    return Jumping(path, gain, _variance(path), _balance(path)) if gain > least else None


def _variance(path: RoughPath) -> float:
    # Skewed noise passes for fast jumps, but it has no correlation to lose.
    cells, rate = path.cells, path.levels.rate
    far = 1 + max(min(round(1 / rate), int(np.diff(cells.ends).max()) // 3), 1)
    lost = (cells.changes(far) ** 2 - cells.changes(1) ** 2) / 2
    lost = lost[np.isfinite(lost)]
    if not lost.size:
        return path.levels.variance
    if lost.sum() < _ERRORS * math.sqrt(lost @ lost):
        return 0.0
    return min(float(lost.mean()) / (math.exp(-rate) - math.exp(-rate * far)), path.levels.variance)


def _balance(path: RoughPath) -> float:
    # A moving baseline can give a one-way step a false return, but the signal does not follow it.
    across = np.roll(path.cells.changes(3), -1)
    across = np.where(np.isnan(across), path.cells.changes(1), across)
    both = np.array(
        [path.jumps[0] @ np.fmax(across, 0) ** 2, path.jumps[1] @ np.fmin(across, 0) ** 2]
    )
    return min(float(w.min() / w.max()) if w.max() > 0 else 1.0 for w in (both, path.jumps.sum(1)))


def _two_means(ordered: Array) -> tuple[float, float, float]:
    """The lower mean, the step and the noise of the split that explains most (Otsu's)."""
    trimmed = int(_TRIMMED * ordered.size)
    ordered = np.clip(ordered, ordered[trimmed], ordered[-1 - trimmed])
    below, mean = np.arange(1, ordered.size), ordered.mean()
    sums = np.cumsum(ordered - mean)[:-1]
    explained = sums**2 / (below * (ordered.size - below))
    k = int(explained.argmax())
    low, high = sums[k] / below[k], -sums[k] / (ordered.size - below[k])
    return mean + low, high - low, math.sqrt(max(ordered.var() - explained[k], 0))


class _Scorer:
    """Predicts each cell from those before it, with and without a path.

    A bead, a filter, a wander and hum are linear, so a path gains nothing on them.
    """

    def __init__(self, cells: Cells) -> None:
        self.ends, self.seen = cells.ends, np.isfinite(cells.values)
        count = np.cumsum(self.seen)
        before = np.repeat(np.append(0, count)[cells.ends[:-1]], np.diff(cells.ends))
        self.used = np.flatnonzero(self.seen & (count - before > 1))
        values = cells.values - cells.values[self.seen].mean()
        self.target = values[self.used]
        # A constant, the cells' past, the path's past, and the path.
        self.design = np.ones((2 * series.PAST_COLUMNS + 2, self.used.size))
        own = self.design[: series.PAST_COLUMNS + 1]
        series.past(values, self.ends, self.seen, own[1:])
        self.linear = self.target - regress(own, self.target) @ own

    def gain(self, path: RoughPath) -> float:
        if self.used.size < _REACH:
            return -math.inf
        levels, in_b, design = path.levels, path.forward[self.used], self.design
        expected = levels.up + path.forward[self.used - 1] * (1 - levels.up - levels.down)
        series.past(path.forward, self.ends, self.seen, design[series.PAST_COLUMNS + 1 : -1])
        design[-1] = in_b
        unsure = float(in_b @ (1 - in_b))
        weights = regress(design, self.target, unsure)
        step, left = weights[-1], self.target - weights[:-1] @ design[:-1]
        least = (LEAST_NOISE * levels.step / 2) ** 2
        variance = np.mean((left - step * in_b) ** 2) + step**2 * unsure / left.size + least
        mixed = series.log_mixture(left, expected, step, variance)
        squares = self.linear @ self.linear
        plain = squares / left.size + least
        gain = mixed + squares / (2 * plain) + left.size / 2 * math.log(plain / variance)
        return float(gain) - series.PAST_COLUMNS - len(levels)


def regress(design: Array, target: Array, unsure: float = 0.0) -> Array:
    """Least squares on the rows of `design`, of which the last may be the chance of a state.

    The state's square is the state, so its sum exceeds that of the chance squared by `unsure`.
    """
    gram = design @ design.T
    gram[-1, -1] += unsure
    return solved(gram, design @ target)


def solved(gram: Array, products: Array) -> Array:
    """The normal equations, even where some rows are empty or repeat others."""
    ridge = np.diag(_RIDGE * gram.diagonal() + _NEARLY_ZERO)
    return np.linalg.solve(gram + ridge, products)
