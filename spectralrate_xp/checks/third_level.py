"""Whether a third level, too near another to see by itself, has moved the rate.

Two processes within a few times each other's rate pass for one exponential, at a rate between.
"""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.hmm.three_levels import relaxations, two_and_three
from spectralrate_xp.hmm.two_levels import Levels, RoughPath, rough_path
from spectralrate_xp.instrument.emissions import levels_of
from spectralrate_xp.selection.jumping import APART, CREDIBLE_GAIN, FAINT_GAIN

_CELL = 0.1
"""In relaxation times: the narrowest cells that are needed, for a process five times as fast."""
_SAMPLE = 2**15
_STILL = 0.1
"""The most probability of a jump, at either end of a cell that counts as within a dwell."""
_Z_NEIGHBOURS = 3.0
"""By chance, once in 700."""
_ALIKE = 0.05
"""A correlation of neighbouring cells. With less, no level could earn the gain that is asked."""
_SWING = 64
"""In cells: the longest half period of hum that is sought. Slower hum needs a floor."""
_NEAREST = 0.1
"""In steps. Nearer levels come of a wander that is too faint to need a floor."""
_ROUGH = 0.05
"""The rough model's own relative error in a rate."""


def third_level_moves_the_rate(case: TwoStates, path: RoughPath) -> bool:
    # A baseline that moves, or what is left of it, makes levels of its own.
    if case.result.settings.floor:
        return False
    path = _in_steps(path, max(int(_CELL / (case.rate * path.cells.width)), 1))
    values, left = _levelled(path)
    if not any(map(_lingers, left)) or _swings(left[0] + left[1]):
        return False
    two, three = two_and_three(values, path.cells.ends, path.levels)
    gain = three.log_likelihood - two.log_likelihood
    (rates, amplitudes), levels = relaxations(three), np.sort(levels_of(three.model)[0])
    shifts = np.abs(np.log(np.maximum(rates / (case.rate * path.cells.width), 1e-9)))
    return bool(
        gain > CREDIBLE_GAIN + FAINT_GAIN * path.jump_count
        and np.diff(levels).min() > _NEAREST * np.ptp(levels)
        and shifts.max() < math.log(APART)
        and shifts[amplitudes.argmax()] > max(case.error, _ROUGH)
    )


def _in_steps(path: RoughPath, factor: int) -> RoughPath:
    """The path through wider cells, whose values are in steps above the lower level."""
    cells, (step, noise, up, down) = path.cells.coarser(factor, _SAMPLE), path.levels
    cells = cells._replace(values=(cells.values - path.baseline[0]) / step)
    wider = -math.expm1(-factor * path.levels.rate) / (up + down)
    levels = Levels(1.0, noise / step / math.sqrt(factor), wider * up, wider * down)
    return rough_path(cells, levels, np.zeros(cells.values.size))


def _levelled(path: RoughPath) -> tuple[Array, list[Array]]:
    """The cells with every stretch's levels aligned; and what that leaves within each state."""
    jumps, ends = path.jumps.sum(0), path.cells.ends
    still = path.seen & (np.maximum(jumps, np.roll(jumps, -1)) < _STILL)
    values, left = path.cells.values, []
    off = np.where(still, values - path.in_b, 0.0)
    for share in (1 - path.in_b, path.in_b):
        weights = share * still
        sums, total = (np.add.reduceat(x, ends[:-1]) for x in (weights * off, weights))
        offsets = np.repeat(sums / (total + 1), np.diff(ends))
        values = values - share * offsets
        left.append(weights * (off - offsets))
    return values, left


def _lingers(left: Array) -> bool:
    """Whether neighbouring cells of a dwell err alike. If not, there is nothing to fit."""
    products = left[1:] * left[:-1]
    chance = _Z_NEIGHBOURS * math.sqrt(products @ products)
    return bool(products.sum() > max(chance, _ALIKE * left @ left))


def _swings(left: Array) -> bool:
    """Whether the errors turn about, as under hum. Those of a missing level only fade."""
    products = [left[lag:] @ left[:-lag] for lag in range(1, min(_SWING, left.size))]
    return bool(min(products) < -products[0] / 2)
