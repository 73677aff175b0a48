"""Least squares on a batch of problems, with gradients through the solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import clip, like, namespace

_MOST_STEPS = 40
_CONVERGED = 1e-2
"""The relative step that may be left. Rounding leaves less, and a flat valley far more."""


class _Local(NamedTuple):
    """The cost near a point, to second order."""

    at: Array
    cost: Array
    gradient: Array
    curvature: Array


class _Search(NamedTuple):
    best: _Local
    damping: Array
    move: Array


def least_squares(
    residuals: Callable[[Array], Array],
    start: Array,
    longest_step: Array | None = None,
    negligible_gain: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array]:
    """Minimise the squares of `residuals`: (..., p) to (..., m), by Levenberg-Marquardt.

    No step moves a parameter further than its `longest_step` (p,). The search ends when the steps
    are lost in rounding, or when the next would lower the sum of squares by less than
    `negligible_gain` of that sum. Returns the parameters, and whether each problem converged.
    """
    xp, backend = namespace(start), backend_for(start)
    eye = like(np.eye(start.shape[-1]), start)
    eps = xp.finfo(start.dtype).eps
    # The last step is taken too, which leaves far less than this.
    tolerance = max(eps**0.45, 1e-6)

    def local(at: Array) -> _Local:
        values, slopes = backend.jacobian(residuals, at)
        cost = xp.sum(values**2, axis=-1, keepdims=True)
        return _Local(at, cost, (slopes @ values[..., None])[..., 0], slopes @ slopes.mT)

    def descent(point: _Local, damping: Array) -> Array:
        size = xp.sqrt(xp.sum(point.curvature * eye, axis=-1, keepdims=True))
        size = xp.where(size > 0, size, 1.0)
        unit = point.curvature / size / size.mT + (damping[..., None] + 10 * eps) * eye
        return (backend.solve_positive(unit, point.gradient[..., None] / size) / size)[..., 0]

    def relative(move: Array, at: Array) -> Array:
        return xp.max(xp.abs(move) / (xp.abs(at) + 0.1), axis=-1, keepdims=True)

    def step(search: _Search) -> _Search:
        best, damping, move = search
        trial = local(best.at - move)
        # Near the solution the cost is too flat to show a gain, so small steps are trusted.
        good = (trial.cost <= best.cost) | (relative(move, best.at) < eps ** (1 / 3))
        best = _Local(
            xp.where(good, trial.at, best.at),
            xp.where(good, trial.cost, best.cost),
            xp.where(good, trial.gradient, best.gradient),
            xp.where(good[..., None], trial.curvature, best.curvature),
        )
        damping = xp.where(good, damping / 10, clip(damping * 10, 1e-3, 1e6))
        move = descent(best, damping)
        if longest_step is not None:
            move = xp.minimum(xp.maximum(move, -longest_step), longest_step)
        return _Search(best, damping, move)

    def goes_on(search: _Search) -> Array:
        best, _, move = search
        moving = relative(move, best.at) > tolerance
        if negligible_gain is not None:
            gain = xp.sum(xp.abs(move * best.gradient), axis=-1, keepdims=True)
            moving = moving & (gain > negligible_gain(best.cost))
        return moving

    def solve(first: Array) -> tuple[Array, Array]:
        # With no move, the first step only looks at the start.
        still = xp.zeros_like(first)
        unseen = _Local(first, still[..., :1], still, still[..., None] * eye)
        search = _Search(unseen, still[..., :1] + 1e-5, still)
        search = backend.iterate(step, lambda each: ~xp.any(goes_on(each)), search, _MOST_STEPS)
        best, _, move = search
        undamped = descent(best, still[..., :1])
        solution = best.at - xp.where(goes_on(search) | ~xp.isfinite(move), still, move)
        return solution, relative(undamped, best.at)[..., 0]

    solution, distance = backend.root(lambda at: local(at).gradient, start, solve)
    return solution, distance < _CONVERGED
