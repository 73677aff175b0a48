"""Whether a network's levels are those of identical, independent channels."""

from __future__ import annotations

import numpy as np

from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.hmm.intervals import shares
from spectralrate_xp.results.classes import Classes

_EVEN = 0.15
"""Of a step: how far the levels may be from evenly spaced."""
_ALLOWANCE = 0.08
"""Of a rate. Brief dwells that are missed move the counted rates this much."""
_UNSEEN = 12
"""The most channels that are tried beyond those seen open at once."""
_CHANCE = 0.01
_AS_GOOD = 4.0
"""In χ²: the ends of a 95% interval."""


def identical_channels(classes: Classes) -> dict[str, float]:
    """Their `count` and `open_probability`, with intervals; or nothing, if they are not such.

    With k of N open, one more opens at N - k times one channel's mean rate, and one shuts at k
    times its other, however many states each has.
    """
    steps, size = np.diff(classes.levels), classes.count
    if size < 3 or np.abs(steps / steps.mean() - 1).max() > _EVEN:
        return {}
    order = slice(None, None, -1 if classes._shut() else 1)
    rates, errors = (own[order, order] for own in (classes.rates, classes.error.rates))
    seen, spread = (np.array([np.diag(own, 1), np.diag(own, -1)]) for own in (rates, errors))
    if not np.all(seen > 0) or seen.sum() < (1 - _EVEN) * rates.sum():
        return {}
    weights, k = 1 / ((spread / seen) ** 2 + _ALLOWANCE**2), np.arange(size - 1)
    counts = size - 1 + np.arange(_UNSEEN + 1)
    each = np.log(seen / [[count - k, k + 1] for count in counts])
    left = each - np.sum(weights * each, -1, keepdims=True) / weights.sum(-1, keepdims=True)
    squares = np.sum(weights * left**2, axis=(1, 2))
    if chi_square_tail(2 * size - 4, squares.min()) < _CHANCE:
        return {}
    likely = counts[squares < squares.min() + _AS_GOOD]
    # The fewest that fit, for more can hardly be ruled out where few are open at once.
    count, open_now = int(likely[0]), np.arange(size)
    mean = classes.occupancy[order] @ open_now
    error = np.linalg.norm((open_now - mean) * classes.error.occupancy[order])
    value, error, low, high = shares(np.array([mean / count]), np.array([error / count])).at(0)
    most = float(likely[-1]) if likely[-1] < counts[-1] else np.inf
    return {
        "count": count,
        "count_high": most,
        "shut_level": float(classes.levels[classes._shut()]),
        "open_probability": value,
        "open_probability_error": error,
        "open_probability_low": low * count / most,
        "open_probability_high": high,
    }
