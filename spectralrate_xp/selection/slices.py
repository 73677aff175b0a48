"""Levels that are only slices of one that wanders, as those of real molecules do.

True levels that overlap leave residuals with no memory. Slices leave the rest of the wander.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import levels_of, normalised
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.flaws import RESOLVED

_OUTLIER = 3.0
_Z_WANDER = 2.0
"""By chance, once in 40."""
_STEADY = 4.0
"""A distance over the combined wander. Even slices give 2.4, and noise makes that look larger."""


class Scatter(NamedTuple):
    """Of each class's residuals."""

    variance: Array
    wander: Array
    """Their covariance two cells apart within a dwell, past the instrument's response."""
    pairs: Array


def scatter(left: Array, posterior: Array, ends: Array) -> Scatter:
    """From the residuals (cells, classes)."""
    weights, left = posterior * np.isfinite(left), np.nan_to_num(left)
    weights[ends[:-1]] = 0
    time = weights.sum(0) + 1e-9
    variance = np.sum(weights * left**2, axis=0) / time + 1e-9
    left = np.clip(left, -_OUTLIER * variance**0.5, _OUTLIER * variance**0.5)
    left -= np.sum(weights * left, axis=0) / time
    stays = weights[:-2] * weights[1:-1] * weights[2:]
    pairs = stays.sum(0) + 1e-9
    return Scatter(variance, np.sum(stays * left[:-2] * left[2:], axis=0) / pairs, pairs)


def classes_among(fit: Fit) -> Array:
    """The class of each state. Slices are joined, the nearest first."""
    values, ends = fit.signal.values, fit.signal.series.ends
    of_state = np.unique(levels_of(fit.model)[0], return_inverse=True)[1]
    while of_state.max() and values.shape[1] == 1:
        posterior = fit.posterior @ np.eye(of_state.max() + 1)[of_state] * np.isfinite(values)
        means = np.nan_to_num(values[:, 0]) @ posterior / (posterior.sum(0) + 1e-9)
        variance, wander, pairs = scatter(values - means, posterior, ends)
        # A thin slice shows little of the wander, so its share is that of all the classes.
        share = wander @ pairs / (variance @ pairs)
        # Levels may differ in their spread alone.
        squares = np.diff(means) ** 2 + np.diff(np.sqrt(variance)) ** 2
        apart = squares / (variance[1:] + variance[:-1])
        wanders = share * np.sqrt(pairs.sum()) > _Z_WANDER
        if not wanders or apart.min() > min(RESOLVED**2 / 2, _STEADY**2 * share):
            break
        of_state = of_state - (of_state > apart.argmin())
    return of_state


def are_among(fit: Fit) -> bool:
    return bool(classes_among(fit).max() < fit.model.level.max())


def lumped(fit: Fit, of_state: Array) -> CellModel:
    """With one state for each class."""
    model, (jumps, times) = fit.model, fit.jumps_and_times
    member, apart = np.eye(of_state.max() + 1)[of_state], 1 - np.eye(of_state.max() + 1)
    return dataclasses.replace(
        model,
        rates=(member.T @ jumps @ member + 1e-3) * apart / (times @ member + 1)[:, None],
        start=model.start @ member,
        level=np.arange(len(apart)),
        emissions=normalised((member.T * (times + 1e-9)) @ model.emissions[:, model.level]),
    )
