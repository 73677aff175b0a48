"""Diffusion on a grid among wells, whose relaxation rates are exact eigenvalues."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numba
import numpy as np
import scipy.signal


def prinz(x):
    bumps = 0.8 * np.exp(-80 * x**2) + 0.2 * np.exp(-80 * (x - 0.5) ** 2)
    return 4 * (x**8 + bumps + 0.5 * np.exp(-40 * (x + 0.5) ** 2))


def muller_brown(x, y):
    """At a kT of 15, in the units of Müller and Brown."""
    x, y = 1.3 * x - 0.2, 1.2 * y + 0.8
    terms = [
        (-200, -1, 0, -10, 1, 0),
        (-100, -1, 0, -10, 0, 0.5),
        (-170, -6.5, 11, -6.5, -0.5, 1.5),
        (15, 0.7, 0.6, 0.7, -1, 1),
    ]
    return sum(
        depth / 15 * np.exp(a * (x - u) ** 2 + b * (x - u) * (y - v) + c * (y - v) ** 2)
        for depth, a, b, c, u, v in terms
    )


def triangle(x, y):
    radius, turn = np.hypot(x, y), np.arctan2(y, x)
    return 25 * (radius - 0.65) ** 2 - 3.3 * radius * np.cos(3 * turn) + 0.4 * x + 0.9 * x * y


def double(x):
    return 28 * (x**2 - 0.4) ** 2 + 0.5 * x


POTENTIALS = {prinz: (1, 3), muller_brown: (2, 2), triangle: (2, 2), double: (1, 1)}
"""The dimensions of each, and its slow processes."""


class Sample(NamedTuple):
    traces: list[np.ndarray]
    relaxation_rates: np.ndarray
    populations: np.ndarray
    passage_times: np.ndarray
    """From the floor of each well to that of each other, exactly."""
    basins: np.ndarray
    """Of each frame, the recordings end to end."""


@functools.cache
def _dynamics(potential, timescale):
    dimensions, count = POTENTIALS[potential]
    side = 100 if dimensions == 1 else 28
    index = np.indices([side] * dimensions).reshape(dimensions, -1).T
    grid = 2 * (index + 0.5) / side - 1
    energy = potential(*grid.T)
    energy = np.minimum(energy - energy.min(), 14.0)
    next_to = np.abs(index[:, None] - index).sum(-1) == 1
    leaving = np.sum(next_to * np.exp((energy[:, None] - energy) / 2), axis=1)
    rates, vectors = np.linalg.eigh(np.diag(leaving) - next_to)
    rates, root = rates / rates[1] / timescale, np.exp(-energy / 2)
    step = np.maximum(vectors * np.exp(-rates) @ vectors.T * root / root[:, None], 0)
    step /= step.sum(1, keepdims=True)
    lowest = np.where(next_to, energy, np.inf).min(1) > energy
    floors = np.flatnonzero(lowest)[np.argsort(energy[lowest])]
    # On a grid, a slanted valley has several lowest points.
    near = np.linalg.norm(grid[floors, None] - grid[floors], axis=-1) < 0.3
    floors = np.sort(floors[~np.tril(near, -1).any(1)][: count + 1])
    # A point belongs to the well whose floor it is likeliest to reach first.
    generator = next_to * root / root[:, None] - np.diag(leaving)
    generator[floors] = np.eye(len(grid))[floors]
    basin = np.linalg.solve(generator, np.eye(len(grid))[:, floors]).argmax(1)
    slow = vectors[floors, 1:] / root[floors, None] * np.linalg.norm(root)
    deviation = slow[:, :count] / rates[1 : count + 1] @ slow[:, :count].T
    passage = np.diag(deviation) - deviation
    return grid, basin, root**2 / (root @ root), rates[1 : count + 1], passage, step.cumsum(1)


@numba.njit
def _walk(cumulative, starts, chances):
    paths = np.empty(chances.shape, np.int64)
    for run, at in enumerate(starts):
        for frame, chance in enumerate(chances[run]):
            at = paths[run, frame] = min(
                np.searchsorted(cumulative[at], chance), len(cumulative) - 1
            )
    return paths


def diffusing(
    potential=triangle,
    seed=0,
    frames=100_000,
    runs=1,
    timescale=100.0,
    features=0,
    noise=0.05,
    seeded=False,
):
    """The position; or `features` ridge functions of it and of two fast Gaussian coordinates.

    Runs that are `seeded` start equally often in each well.
    """
    grid, basin, density, rates, passage, cumulative = _dynamics(potential, timescale)
    rng, populations = np.random.default_rng(seed), np.bincount(basin, density)
    start = density / populations[basin] / populations.size if seeded else density
    path = _walk(
        cumulative, rng.choice(len(grid), runs, p=start), rng.random((runs, frames))
    ).ravel()
    spacing = np.diff(np.unique(grid))[0]
    seen = grid[path] + spacing * rng.uniform(-0.5, 0.5, (path.size, grid.shape[1]))
    if features:
        fast = [gaussian(path.size, time, rng) / 3 for time in (2, 5)]
        mixing = np.random.default_rng(features).normal(size=(grid.shape[1] + 3, features))
        seen = np.sin((np.c_[seen, *fast, np.ones(path.size)] @ mixing).astype(np.float32))
    seen += noise * rng.standard_normal(seen.shape, np.float32)
    return Sample(np.split(seen, runs), rates, populations, passage, basin[path])


def gaussian(frames, time, rng):
    """An Ornstein-Uhlenbeck process of unit variance."""
    kept = np.exp(-1 / time)
    return scipy.signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(frames))
