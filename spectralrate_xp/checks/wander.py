"""A second rival with no states: one level that wanders, further to one side than to the other.

A surrogate is Gaussian, so any states beat it on a skewed wander. Here the level is an exponential
function of an Ornstein-Uhlenbeck process, for which Ehrenfest's chain stands in.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import mean_bin, normalised
from spectralrate_xp.selection.flaws import FOR_A_BIN, occupied_bins, penalised, penalty

_PLACES = np.arange(8)
_CHAIN = (np.diag(_PLACES[:0:-1], 1) + np.diag(_PLACES[1:], -1)) / 2
"""It relaxes at a rate of 1."""
_SHARES = normalised(np.poly(-np.ones(_PLACES[-1])))
_HEIGHTS = (2 * _PLACES - _PLACES[-1]) / np.sqrt(_PLACES[-1])
_MOST_SKEW = 1.0
"""In the exponent. With more the level rests and makes excursions, as it does between states."""
_STEPS = 0.05, 0.1, 0.2, 0.3, 0.03
"""Of the first simplex: in the level's mean, spread, skew and rate, and in the noise's size."""
_MOST_TRIES = 80
_BEYOND_HOPE = 10
"""Penalties, by which the first guess trails. Fitting makes up about half of its loss."""


def does_as_well(fit: Fit) -> bool:
    """By the penalised likelihood. Only a signal of one component has this rival."""
    from scipy.optimize import minimize

    if len(fit.model.emissions) > 1:
        return False
    wander = _Wander(fit)
    needed = penalised(fit) + FOR_A_BIN * occupied_bins(fit) / fit.model.emissions.shape[1]
    first = np.array([0, 0, np.clip(wander.skewness / 3, -_MOST_SKEW, _MOST_SKEW), 0, 0])
    if wander.objective(first) < needed - _BEYOND_HOPE * penalty(fit):
        return False
    simplex = first + np.vstack([0 * first, np.diag(np.copysign(_STEPS, -first))])
    options = {"initial_simplex": simplex, "fatol": 0.5, "xatol": 1, "maxfev": _MOST_TRIES}
    best = minimize(lambda x: -wander.objective(x), first, method="Nelder-Mead", options=options)
    return bool(-best.fun > needed)


class _Wander:
    """It has the noise of the states, and its parameters count from the moments of their path."""

    def __init__(self, fit: Fit) -> None:
        jumps, times = fit.jumps_and_times
        own = fit.model.emissions[0, fit.model.level]
        self.fit, self.shares, self.levels = fit, normalised(times), mean_bin(own)
        self.below = np.pad(np.cumsum(own, axis=1), ((0, 0), (1, 0)))
        self.mean = self.shares @ self.levels
        self.spread = np.sqrt(self.shares @ (self.levels - self.mean) ** 2) + 1e-9
        heights = (self.levels - self.mean) / self.spread
        self.skewness = self.shares @ heights**3
        self.rate = np.sum(jumps * (heights[:, None] - heights) ** 2) / (2 * times.sum())

    def objective(self, parameters: Array) -> float:
        from scipy.special import exprel

        shift, log_spread, skew, log_rate, log_narrowing = parameters
        heights = _HEIGHTS * exprel(np.clip(skew, -_MOST_SKEW, _MOST_SKEW) * _HEIGHTS)
        heights -= _SHARES @ heights
        heights *= np.exp(log_spread) / np.sqrt(_SHARES @ heights**2)
        edges = np.arange(self.fit.model.bins + 1)
        noise = edges - (self.mean + self.spread * (shift + heights))[:, None]
        below: Array = sum(
            share * np.interp(noise * np.exp(log_narrowing) + level, edges, own)
            for share, level, own in zip(self.shares, self.levels, self.below, strict=True)
        )
        emissions = np.diff(below[:, 1:-1], prepend=0, append=1).clip(1e-7)[None]
        rates = _CHAIN * self.rate * np.exp(log_rate)
        own = self.fit.with_model(rates=rates, start=_SHARES, level=_PLACES, emissions=emissions)
        return own.objective
