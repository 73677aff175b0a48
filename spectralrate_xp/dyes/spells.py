"""Spells of one of two conditions, from each frame's log-likelihood ratio."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.spectral.memory import filtered

RARE = 1e-3
"""The probability for a frame that a dye goes dark, or comes back."""
_BATCH = 2**15
"""Frames that are filtered in one call, and stay in the cache."""


def spells_of(log_ratios: Sequence[Array], begins: float = RARE, ends: float = RARE) -> list[Array]:
    """For each molecule, the frames in which the condition is the likelier.

    NaN says nothing, and a spike alone makes no spell.
    """
    if not log_ratios:
        return []
    transition = np.array([[1 - begins, begins], [ends, 1 - ends]])
    opens, found = np.cumsum([0, *map(len, log_ratios)]), []
    for batch in np.split(
        np.arange(len(log_ratios)), np.flatnonzero(np.diff(opens[:-1] // _BATCH)) + 1
    ):
        line, own = np.concatenate([log_ratios[k] for k in batch]), opens[batch] - opens[batch[0]]
        forward, backward, _ = filtered(
            np.where(np.isnan(line), 0, line), transition, np.full(2, 0.5), own
        )
        found += np.split(forward[:, 1] * backward[:, 1] > 1 / 2, own[1:])
    return found


def median(values: Array) -> float:
    """Of values with no NaN. On one molecule, NumPy's own spends most of its time on checks."""
    ordered, middle = np.sort(values), values.size // 2
    return float(ordered[middle] + ordered[~middle]) / 2


def log_ratio_below(values: Array, low: float, high: float, noise: float) -> Array:
    """The log-likelihood ratio of the level `low` over `high`, under Gaussian noise."""
    return ((low + high) / 2 - values) * (high - low) / max(noise, (high - low) / 8) ** 2


def noise_of(values: Array) -> float:
    """From neighbouring frames, so that steps do not count. Whole counts may mostly repeat."""
    changes = np.abs(values[1:] - values[:-1])
    changes = changes[np.isfinite(changes)]
    if not changes.size:
        return 0.0
    return float(DEVIATION * median(changes) or np.sqrt(np.mean(changes**2))) / np.sqrt(2)


def widened(mask: Array) -> Array:
    """With the frame on either side, in which the change itself was exposed."""
    return np.convolve(mask, [1, 1, 1])[1:-1] > 0


def block_means(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width, *values.shape[1:]).mean(1)
