"""The classical ways from a correlation λ (..., lags) to a rate. Lags rise, and are in frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.spectral.eigenfunction import diagonal
from spectralrate_xp.spectral.transition import row_normalised, shares, symmetrised


def single_tau(correlation: Array, lags: Sequence[int]) -> Array:
    """-ln λ(τ)/τ: the rate that a Markov model implies. NaN where λ is not above zero."""
    xp = namespace(correlation)
    positive = xp.where(correlation > 0, correlation, xp.nan)
    return -xp.log(positive) / like(np.array(lags, float), correlation)


def reactive_flux(correlation: Array, lags: Sequence[int]) -> Array:
    """-dλ/dτ between each lag and the next."""
    fall = correlation[..., :-1] - correlation[..., 1:]
    return fall / like(np.diff(np.array(lags, float)), correlation)


def integral(correlation: Array, lags: Sequence[int]) -> Array:
    """1/∫λ dτ, from 0 up to each lag, by the trapezoid rule."""
    xp = namespace(correlation)
    before = xp.concat([xp.ones_like(correlation[..., :1]), correlation[..., :-1]], axis=-1)
    widths = like(np.diff(np.array(lags, float), prepend=0.0), correlation)
    return 1 / xp.cumulative_sum((before + correlation) / 2 * widths, axis=-1)


def transition_state(counts: Array) -> Array:
    """Crossings over 2 · duration · π_A π_B, from counts (..., 2, 2) at a lag of one frame."""
    xp = namespace(counts)
    joint = shares(counts)
    below = xp.sum(joint[..., 0, :] + joint[..., :, 0], axis=-1) / 2
    return (joint[..., 0, 1] + joint[..., 1, 0]) / (2 * below * (1 - below))


def committor(counts: Array) -> Array:
    """The chance, from each bin, of reaching the last bin before the first."""
    xp = namespace(counts)
    size = counts.shape[-1]
    free = like(np.r_[0.0, np.ones(size - 2), 0.0], counts)
    steps = row_normalised(symmetrised(counts)) * free[:, None]
    # A bin that never leaves itself would make the system singular.
    system = diagonal(1 + 100 * xp.finfo(counts.dtype).eps * free) - steps
    return xp.linalg.solve(system, like(np.eye(size)[:, -1:], counts))[..., 0]
