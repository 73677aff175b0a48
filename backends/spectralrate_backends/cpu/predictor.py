"""Numba kernels for the regression of frames on those before them."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.cpu.products import four_lags
from spectralrate_backends.tables import Array

_TILE = 256


@kernel(reorder=True)
def scaled(signal: Array, ends: Array, low: float, high: float) -> tuple[Array, Array, Array]:
    """The signal clipped, about its mean and in units of the limits, so that squares stay finite.

    With it come the frames that are no gaps, and how many of those run up to each, to 255.
    """
    values, total, inverse = np.empty(signal.size), 0.0, 1 / (high - low)
    for t in range(signal.size):
        x = (signal[t] - low) * inverse
        x = x if x > 0.0 else 0.0
        values[t] = x = x if x < 1.0 else 1.0
        total += x
    rows, known = np.empty(signal.size, np.int32), np.empty(signal.size, np.uint8)
    count = np.uint64(0)
    for k in range(ends.size - 1):
        run = 0
        for t in range(np.uint64(ends[k]), np.uint64(ends[k + 1])):
            if signal[t] != signal[t]:
                run = 0
                continue
            rows[count], known[count] = t, min(run, 255)
            count, run = count + np.uint64(1), run + 1
    mean = total / count
    for t in range(values.size):
        values[t] -= mean
    return values, rows[:count], known[:count]


@kernel(reorder=True)
def lagged_gram(scaled: Array, rows: Array, order: int) -> Array:
    """The sums of products of a frame, the `order` before it, and 1; and a spare row."""
    count = order + 2
    design, gram = np.ones((count + 3, _TILE + 8)), np.zeros((count + 1, count + 3))
    flat, width = design.ravel(), design.shape[1]
    for first in range(0, rows.size, _TILE):
        own = rows[first : first + _TILE]
        for lag in range(order + 1):
            for i in range(own.size):
                design[lag, i] = scaled[np.uint64(own[i] - lag)]
        for j in range(count):
            row = design[j, : own.size]
            for k in range(0, j + 1, 4):
                sums = four_lags(row, flat[k * width :], 0, width, 2 * width, 3 * width)
                for i in range(4):
                    gram[j, k + i] += sums[i]
    for j in range(count):
        for k in range(j):
            gram[k, j] = gram[j, k]
    return gram[:, : count + 1]


@kernel(reorder=True)
def with_chance(scaled: Array, rows: Array, in_b: Array, order: int) -> Array:
    """The sums of the chance of B times a frame, each of the `order` before it, and 1."""
    sums = np.zeros(order + 2)
    for t in rows:
        chance = in_b[t]
        for lag in range(order + 1):
            sums[lag] += chance * scaled[np.uint64(t - lag)]
        sums[-1] += chance
    return sums
