"""Numba kernels that score a path through cells. NaN is a gap; `ends` bound the stretches."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.cpu.exponential import exp_of_negative
from spectralrate_backends.tables import Array

_SHORT, _MIDDLE, _LONG = 6.0, 24.0, 96.0
"""In cells: the memories of the fading means."""
PAST_ROWS = 7
_RIDGE, _NEARLY_ZERO = 1e-9, 1e-154


@kernel(reorder=True)
def past(values: Array, cells: Array, ends: Array, offset: float, rows: Array) -> int:
    """The last four `values` before each, three fading means of them, and the value itself.

    There is a column for each of the `cells` that is no gap, but for the first of a stretch.
    Returns their number.
    """
    at = np.uint64(0)
    for k in range(ends.size - 1):
        count = p = q = r = s = short = middle = long = 0.0
        for t in range(np.uint64(ends[k]), np.uint64(ends[k + 1])):
            if cells[t] != cells[t]:
                continue
            x = values[t] - offset
            if count:
                rows[0, at], rows[1, at], rows[2, at], rows[3, at] = p, q, r, s
                rows[4, at], rows[5, at], rows[6, at], rows[7, at] = short, middle, long, x
                at += np.uint64(1)
            else:
                p = q = r = x
            p, q, r, s, count = x, p, q, r, count + 1
            share = 1 / count if count < _LONG else 1 / _LONG
            short += (x - short) * max(share, 1 / _SHORT)
            middle += (x - middle) * max(share, 1 / _MIDDLE)
            long += (x - long) * share
    return int(np.int64(at))


@kernel(reorder=True)
def regress(gram: Array, target: int, size: int) -> tuple[Array, float]:
    """Least squares of row `target` on the others of the first `size`, from their products.

    Returns the weights that give what is left, with 1 for the target; and its sum of squares.
    Rows may be empty, or repeat others.
    """
    matrix, weights = np.empty((size, size)), np.empty(size)
    for j in range(size):
        for k in range(size):
            matrix[j, k] = 0.0 if j == target or k == target else gram[j, k]
        matrix[j, j] += _RIDGE * gram[j, j] + _NEARLY_ZERO
        weights[j] = 0.0 if j == target else -gram[j, target]
    for j in range(size):
        for i in range(j + 1, size):
            factor = matrix[i, j] / matrix[j, j]
            weights[i] -= factor * weights[j]
            for k in range(j + 1, size):
                matrix[i, k] -= factor * matrix[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            weights[j] -= matrix[j, k] * weights[k]
        weights[j] /= matrix[j, j]
    weights[target], squares = 1.0, 0.0
    for j in range(size):
        for k in range(size):
            squares += weights[j] * gram[j, k] * weights[k]
    return weights, max(squares, 0.0)


@kernel(reorder=True)
def log_mixture(
    values: Array, before: Array, up: float, down: float, step: float, variance: float
) -> float:
    """The sum of log((1 - B)·g(x) + B·g(x - step)), where g is a Gaussian with a peak of 1.

    B is the chance that follows from that of the cell `before`.
    """
    factors, squares, half = np.empty(values.size), 0.0, 1 / (2 * variance)
    for t in range(values.size):
        a, b, in_b = values[t] ** 2, (values[t] - step) ** 2, up + before[t] * (1 - up - down)
        near = 1 - in_b if a < b else in_b
        squares += a if a < b else b
        factors[t] = near + (1 - near) * exp_of_negative(abs(a - b) * half)
    logs = 0.0
    # A logarithm is slow. No factor is below a chance of a jump, so this many cannot underflow.
    for first in range(0, values.size, 32):
        product = 1.0
        for factor in factors[first : first + 32]:
            product *= factor
        logs += np.log(product)
    return logs - squares * half


@kernel(reorder=True)
def lost_correlation(values: Array, ends: Array, far: int) -> tuple[float, float, float]:
    """The number, sum and sum of squares of what each cell loses from lag 1 to lag `far`."""
    count = total = squares = 0.0
    for k in range(ends.size - 1):
        own = values[ends[k] : ends[k + 1]]
        now, near = own[far:], own[far - 1 :]
        for t in range(now.size):
            lost = ((now[t] - own[t]) ** 2 - (now[t] - near[t]) ** 2) / 2
            seen = lost == lost
            lost = lost if seen else 0.0
            count, total, squares = count + (1.0 if seen else 0.0), total + lost, squares + lost**2
    return count, total, squares


@kernel(reorder=True)
def rises_and_falls(values: Array, ends: Array, jumps: Array) -> tuple[float, ...]:
    """The squares by which the cells rise across the jumps up, and fall across those down.

    With them come the numbers of those jumps.
    """
    rises = falls = ups = downs = 0.0
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        for t in range(first + 1, stop):
            across = values[t + 1] - values[t - 2] if first + 1 < t < stop - 1 else np.nan
            across = across if across == across else values[t] - values[t - 1]
            rise, fall = across if across > 0 else 0.0, across if across < 0 else 0.0
            rises, falls = rises + jumps[0, t] * rise**2, falls + jumps[1, t] * fall**2
            ups, downs = ups + jumps[0, t], downs + jumps[1, t]
    return rises, falls, ups, downs
