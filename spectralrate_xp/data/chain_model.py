"""The model that the sweep runs on. It is learned from the data, and assumes no kind of noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spectralrate_backends import Array, Chain


@dataclass(frozen=True)
class ChainModel:
    """A hidden chain, seen through the bins of what the past does not predict."""

    steps: tuple[tuple[float, ...], ...]
    """The chance of each state in the next frame; a row for each state in this one."""
    edges: tuple[float, ...]
    likelihood: tuple[tuple[float, ...], ...]
    """A row for each bin, and a column for each state."""
    coefficients: tuple[float, ...] = ()
    """What the frames before it, the nearest first, predict of a frame's noise."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """The signal is clipped to these first, so that a spike does not spoil the frames after it."""

    @property
    def populations(self) -> Array:
        steps = np.array(self.steps)
        balance = steps.T - np.eye(len(steps)) + 1
        return np.linalg.solve(balance, np.ones(len(steps)))

    @property
    def chain(self) -> Chain:
        return Chain(np.array(self.steps), self.populations, np.array(self.likelihood))


def rows_of(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
