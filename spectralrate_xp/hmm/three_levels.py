"""The rough path's model with a third level. It checks an answer, and gives no rate of its own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.hmm.two_levels import Levels

_BINS = 96
_STRAY = 1e-3
"""The density, for a step, of a value far from every level."""
_ROUNDS = {2: 4, 3: 20}
"""Two levels start at their answer. A third has to be drawn out of one of them."""
_WIDEST_SPLIT = 0.3
"""In steps: the distance at which the halves of a level start, unless the noise is less."""


class Model(NamedTuple):
    """Values are in steps above the lower of two levels, and chances are for one cell."""

    steps: Array
    levels: Array
    noise: float
    log_likelihood: float = -math.inf

    @property
    def populations(self) -> Array:
        count = self.levels.size
        return np.linalg.solve((np.eye(count) - self.steps + 1).T, np.ones(count))

    def relaxations(self) -> tuple[Array, Array]:
        """The rate of each process, and its amplitude in the signal."""
        values, right = np.linalg.eig(self.steps)
        amplitudes = (
            (self.populations * self.levels) @ right * np.linalg.pinv(right).dot(self.levels)
        )
        moving = np.argsort(-values.real)[1:]
        return -np.log(np.maximum(values.real[moving], 1e-9)), np.abs(amplitudes[moving])


def two_and_three(values: Array, ends: Array, rough: Levels) -> tuple[Model, Model]:
    """The likeliest two levels, and the likeliest three that come from splitting one of them."""
    noise = rough.noise / rough.step
    centres = np.linspace(-1 / 2 - 3 * noise, 3 / 2 + 3 * noise, _BINS)
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
    index = np.where(np.isnan(values), _BINS, nearest).astype(np.uint8)[:, None]

    def fitted(model: Model) -> Model:
        for _ in range(_ROUNDS[model.levels.size]):
            model = _improved(model, index, ends, centres)
        return model

    two = fitted(Model(rough.steps, np.array([0.0, 1.0]), noise))
    three = [fitted(_split(two, state)) for state in (0, 1)]
    return two, max(three, key=lambda model: model.log_likelihood)


def _split(two: Model, state: int) -> Model:
    """With the third level toward the middle, and swapping with its twin as often as they hop."""
    parent = [0, 1, state]
    steps = two.steps[np.ix_(parent, parent)] / np.bincount(parent)[parent]
    swap = (two.steps[0, 1] + two.steps[1, 0]) / 2
    twins = np.ix_([state, 2], [state, 2])
    steps[twins] = two.steps[state, state] * np.array([[1 - swap, swap], [swap, 1 - swap]])
    levels, inward = two.levels[parent], min(two.noise, _WIDEST_SPLIT) * (1 - 2 * state)
    levels[[state, 2]] += inward * np.array([-1 / 3, 2 / 3])
    return Model(steps, levels, two.noise)


def _improved(model: Model, index: Array, ends: Array, centres: Array) -> Model:
    """One step of expectation and maximisation. The likelihood is that before the step."""
    tables = (_densities(model, centres) * model.steps)[None]
    sweep = backend_named("numpy").expected_steps(
        index, tables, model.populations, ends, ends[[0, -1]]
    )
    counts = (sweep.slopes * tables)[0, 0] + 1e-9
    moves, stays = counts.sum(0), np.einsum("bii->bi", counts[:-1])
    levels = centres @ stays / stays.sum(0)
    noise = math.sqrt(np.sum(stays * (centres[:, None] - levels) ** 2) / stays.sum())
    return Model(moves / moves.sum(1, keepdims=True), levels, noise, float(sweep.log_likelihood))


def _densities(model: Model, centres: Array) -> Array:
    """For each bin and a gap, by the states at a cell's ends. A jump puts it anywhere between."""
    spacing = centres[1] - centres[0]
    peaks = np.exp(-0.5 * ((centres[:, None] - model.levels) / max(model.noise, spacing)) ** 2)
    peaks /= peaks.sum(0)
    below = np.cumsum(peaks, axis=0) - peaks / 2
    between = np.abs(below[:, :, None] - below[:, None, :])
    between += 1e-9 * peaks[:, :, None]
    densities = between / between.sum(0) + _STRAY * spacing
    return np.concatenate([densities, np.ones_like(densities[:1])])
