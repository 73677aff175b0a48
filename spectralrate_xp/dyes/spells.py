"""Spells of one of two conditions, from each frame's log-likelihood ratio."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.dyes.stack import Stack
from spectralrate_xp.spectral.memory import filtered

RARE = 1e-3
"""The probability for a frame that a dye goes dark, or comes back."""
_BATCH = 2**15
"""Frames that are filtered in one call, and stay in the cache."""


def spells_of(log_ratios: Array, stack: Stack, begins: float = RARE, ends: float = RARE) -> Array:
    """The frames in which the condition is the likelier.

    NaN says nothing, and a spike alone makes no spell.
    """
    if not log_ratios.size:
        return np.zeros(0, bool)
    transition, bounds = np.array([[1 - begins, begins], [ends, 1 - ends]]), np.unique(stack.ends)
    firsts = np.flatnonzero(np.diff(bounds[:-1] // _BATCH, prepend=-1))

    def likelier(own: Array) -> Array:
        line = log_ratios[own[0] : own[-1]]
        forward, backward, _ = filtered(
            np.where(np.isnan(line), 0, line), transition, np.full(2, 0.5), own[:-1] - own[0]
        )
        return forward[:, 1] * backward[:, 1] > 1 / 2

    batches = [bounds[a : b + 1] for a, b in zip(firsts, [*firsts[1:], bounds.size], strict=True)]
    return np.concatenate(backend_named("numpy").each(likelier, batches, log_ratios.size))


def log_ratio_below(values: Array, stack: Stack, low: Array, high: Array, noise: Array) -> Array:
    """The log-likelihood ratio of each molecule's level `low` over `high`, under Gaussian noise."""
    slope = (high - low) / np.maximum(noise, (high - low) / 8) ** 2
    return (stack.of_frames((low + high) / 2 + 0 * noise) - values) * stack.of_frames(slope)
