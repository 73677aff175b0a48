"""Least squares on a batch of problems, with gradients through the solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import clip, like, namespace

_MOST_STEPS = 40


class _Search(NamedTuple):
    at: Array
    damping: Array
    moved: Array


def least_squares(residuals: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Minimise the squares of `residuals`: (..., p) to (..., m), by Levenberg-Marquardt.

    Returns the parameters, and whether each problem converged.
    """
    xp, backend = namespace(start), backend_for(start)
    eye = like(np.eye(start.shape[-1]), start)
    eps = xp.finfo(start.dtype).eps

    def descent(at: Array, damping: Array) -> tuple[Array, Array]:
        values, slopes = backend.jacobian(residuals, at)
        size = xp.sqrt(xp.sum(slopes**2, axis=-1, keepdims=True))
        size = xp.where(size > 0, size, 1.0)
        unit = slopes / size
        curvature = unit @ unit.mT + (damping[..., None, None] + 10 * eps) * eye
        move = xp.linalg.solve(curvature, unit @ values[..., None]) / size
        return move[..., 0], xp.sum(values**2, axis=-1)

    def relative(move: Array, at: Array) -> Array:
        return xp.max(xp.abs(move) / (xp.abs(at) + 0.1), axis=-1)

    def step(search: _Search) -> _Search:
        move, cost = descent(search.at, search.damping)
        moved = relative(move, search.at)
        # Near the solution the cost is too flat to show a gain, so small steps are trusted.
        good = (xp.sum(residuals(search.at - move) ** 2, axis=-1) <= cost) | (
            moved < eps ** (1 / 3)
        )
        damping = xp.where(good, search.damping / 10, clip(search.damping * 10, 1e-3, 1e6))
        return _Search(xp.where(good[..., None], search.at - move, search.at), damping, moved)

    def done(search: _Search) -> Array:
        return ~xp.any(search.moved > eps**0.45)

    def solve(first: Array) -> Array:
        zero = xp.zeros_like(first[..., 0])
        return backend.iterate(step, done, _Search(first, zero + 1e-6, zero), _MOST_STEPS).at

    def gradient(at: Array) -> Array:
        values, slopes = backend.jacobian(residuals, at)
        return (slopes @ values[..., None])[..., 0]

    solution = backend.root(gradient, start, solve)
    fixed = backend.constant(solution)
    return solution, relative(descent(fixed, xp.zeros_like(fixed[..., 0]))[0], fixed) < 1e-2
