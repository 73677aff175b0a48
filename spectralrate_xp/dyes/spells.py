"""Spells of one of two conditions, from each frame's log-likelihood ratio."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.spectral.memory import filtered

RARE = 1e-3
"""The probability for a frame that a dye goes dark, or comes back."""


def posterior_of(log_ratios: Array, begins: float = RARE, ends: float = RARE) -> Array:
    """That of the condition in each frame. NaN says nothing, and a spike alone makes no spell."""
    transition = np.array([[1 - begins, begins], [ends, 1 - ends]])
    forward, backward, _ = filtered(np.nan_to_num(log_ratios), transition, np.full(2, 0.5), [0])
    return forward[:, 1] * backward[:, 1]


def log_ratio_below(values: Array, low: float, high: float, noise: float) -> Array:
    """The log-likelihood ratio of the level `low` over `high`, under Gaussian noise."""
    return ((low + high) / 2 - values) * (high - low) / max(noise, (high - low) / 8) ** 2


def noise_of(values: Array) -> float:
    """From neighbouring frames, so that steps do not count. Whole counts may mostly repeat."""
    changes = np.abs(np.diff(values))
    changes = changes[np.isfinite(changes)]
    if not changes.size:
        return 0.0
    return float(DEVIATION * np.median(changes) or np.sqrt(np.mean(changes**2))) / np.sqrt(2)


def widened(mask: Array) -> Array:
    """With the frame on either side, in which the change itself was exposed."""
    return np.convolve(mask, [1, 1, 1])[1:-1] > 0


def block_means(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width, *values.shape[1:]).mean(1)
