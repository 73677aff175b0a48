"""The peaks of a histogram that stand clear of their valleys."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array

_Z_PEAK = 4.0
"""In Poisson errors."""
_DIP = 0.2
"""Of a peak's height: the least by which it must stand above the way to a higher one."""


def valleys_of(values: Array, bins: int) -> tuple[Array, Array]:
    """The peaks of values in bins; and the depth of the valley beside each but the highest.

    A peak is the top of the parabola through three bins, and a depth is a share of it.
    """
    counts = np.convolve(np.histogram(values, bins, (0, bins))[0], [1, 2, 1], "same") / 2
    least, prominence = np.maximum(_Z_PEAK * np.sqrt(counts), _DIP * counts), _prominence(counts)
    at = np.flatnonzero((prominence > least)[1:-1]) + 1
    before, top, after = counts[at - 1], counts[at], counts[at + 1]
    peaks = at + 1 / 2 + (after - before) / (2 * (2 * top - before - after) + 1e-9)
    return peaks, (prominence[at] / top)[top < top.max(initial=0)]


def _prominence(counts: Array) -> Array:
    """Of each bin, over the way to a higher one. scipy.signal takes too long to import."""
    onward = np.triu(np.ones((counts.size,) * 2, bool))
    lowest = np.minimum.accumulate(np.where(onward, counts, np.inf), axis=1)
    higher = (counts > counts[:, None]) | ((counts == counts[:, None]) & ~onward)
    return counts - np.max(np.minimum(lowest, lowest.T), axis=1, where=higher, initial=0)
