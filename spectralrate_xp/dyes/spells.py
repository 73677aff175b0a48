"""Spells of one of two conditions, from each frame's evidence."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, Binned, Chain, backend_named
from spectralrate_xp.data.chance import DEVIATION

_SUREST = 14.0
"""One frame's evidence is cut off here, so that a spike alone makes no spell."""
RARE = 1e-3
"""The chance for a frame that a dye goes dark, or comes back."""


def chance_of(evidence: Array, begins: float = RARE, ends: float = RARE) -> Array:
    """The chance of the condition in each frame, from its log-likelihood. NaN says nothing."""
    share = 1 / (1 + np.exp(-np.clip(np.nan_to_num(evidence), -_SUREST, _SUREST)))
    chain = Chain(np.array([[1 - begins, begins], [ends, 1 - ends]]), np.full(2, 0.5), np.eye(2))
    binned = Binned(np.zeros(share.size, np.uint8), share)
    both = np.multiply(*backend_named("numpy").sweep(binned, chain, np.zeros(1, np.int64)))
    return both[:, 1] / both.sum(1)


def evidence_below(values: Array, low: float, high: float, noise: float) -> Array:
    """For the level `low` against `high`, under Gaussian noise."""
    return ((low + high) / 2 - values) * (high - low) / max(noise, (high - low) / 8) ** 2


def noise_of(values: Array) -> float:
    """From neighbouring frames, so that steps do not count. Whole counts may mostly repeat."""
    changes = np.abs(np.diff(values))
    changes = changes[np.isfinite(changes)]
    if not changes.size:
        return 0.0
    return float(DEVIATION * np.median(changes) or np.sqrt(np.mean(changes**2))) / np.sqrt(2)


def runs(mask: Array) -> Array:
    """The start and the stop of each run of True: (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: Array) -> Array:
    """With the frame on either side, in which the change itself was exposed."""
    return np.convolve(mask, [1, 1, 1])[1:-1] > 0


def block_means(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width, *values.shape[1:]).mean(1)
