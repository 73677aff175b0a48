"""How molecules differ: the spread of their levels and rates, and the share that never move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.molecules import MoleculeFit

_SHOWN = 5.0
"""In log-likelihood, for a static group or a spread of rates: by chance once in about 1,000."""
_DROP = 1.92
"""In log-likelihood, at the ends of a 95% profile interval."""
_SPREADS = np.append(1e-3, np.geomspace(0.04, 2.5, 24))
_SHARES = np.linspace(0, 0.995, 200)
_STEPS = 12


class Differences(NamedTuple):
    still: Array
    """Whether each recording is likelier to be static than to have rested by chance."""
    still_share: Array
    rate_spread: Array
    level_spread: Array
    """(3, classes) each: the value and its 95% interval. Rates' spreads are relative."""

    @property
    def in_rates(self) -> bool:
        return bool(self.still.any() or self.rate_spread[1].any())

    def table(self, unit: float) -> dict[str, Array]:
        """With the levels in a `unit` of the signal."""
        parts = self.level_spread * unit, self.rate_spread, self.still_share
        names = ("level_spread", "rate_spread", "never_move")
        columns = {
            name + end: row
            for name, rows in zip(names, parts, strict=True)
            for end, row in zip(("", "_low", "_high"), rows, strict=True)
        }
        return {"class": np.arange(self.still_share.shape[1])} | columns


def differences(fit: MoleculeFit) -> Differences:
    """By a zero-inflated negative binomial model of each recording's exits from each class."""
    used = fit.times.sum(1) > 1
    rests, times = fit.jumps[used].sum(1) < 1 / 2, fit.counts[used].sum(2)
    home = np.eye(times.shape[1])[times.argmax(1)]
    mixture = _Mixture(np.where(rests[:, None], 0.0, fit.jumps[used]), times, home * rests[:, None])
    with_group, without = (
        [mixture.fitted(spread, static) for spread in _SPREADS] for static in (True, False)
    )
    scores, plain = (np.array([each.score for each in own]) for own in (with_group, without))
    shown = scores.max() > plain.max() + _SHOWN
    best = with_group[scores.argmax()] if shown else without[plain.argmax()]
    still = np.zeros(used.size, bool)
    still[used] = best.still > 1 / 2
    spreads = _profile(np.where(_SPREADS[0] < _SPREADS, _SPREADS, 0), scores if shown else plain)
    spreads[:2] *= (scores if shown else plain).max() > (scores if shown else plain)[0] + _SHOWN
    likely = [each for each in with_group if each.score > scores.max() - 2 * _DROP]
    shares = np.transpose([mixture.share(likely, k) for k in range(times.shape[1])])
    shares[:2] *= shown
    return Differences(still, shares, np.outer(spreads, np.ones(len(times.T))), _levels(fit))


class _Fitted(NamedTuple):
    score: float
    shares: Array
    moving: Array
    still: Array
    """For each recording: its log-likelihood if it can move, and the posterior that it cannot."""


class _Mixture(NamedTuple):
    jumps: Array
    times: Array
    resting: Array
    """(recordings, classes): 1 where a recording never leaves that class."""

    def fitted(self, spread: float, static: bool) -> _Fitted:
        """The rates and the static shares, by fixed-point iteration at this spread of the rates."""
        from scipy.special import gammaln

        shape, count = spread**-2, len(self.jumps)
        still = self.resting.sum(1) * static / 2
        rates = (self.jumps.sum(0) + 1e-3) / ((1 - still) @ self.times + 1e-9)
        constant = gammaln(self.jumps + shape) - gammaln(shape) - self.jumps * np.log(shape)
        for _ in range(_STEPS):
            own = (self.jumps + shape) / (rates * self.times + shape)
            rates = (self.jumps.sum(0) + 1e-3) / ((1 - still) @ (own * self.times) + 1e-9)
            exits = constant + self.jumps * np.log(rates)
            moving = np.sum(exits - (self.jumps + shape) * np.log1p(rates * self.times / shape), 1)
            shares = still @ self.resting / count
            both = self._joint(moving, shares)
            still = np.exp(both[1] - np.logaddexp(*both))
        return _Fitted(float(np.logaddexp(*both).sum()), shares, moving, still)

    def _joint(self, moving: Array, shares: Array) -> tuple[Array, Array]:
        """A moving molecule is taken to be in each class for that class's share of the time."""
        in_class = (self.times.sum(0) + 1) / (self.times.sum() + 1)
        static = self.resting @ (shares / in_class).T
        mobile = np.log(np.maximum(1 - shares.sum(-1), 1e-300))
        return np.add.outer(moving, mobile), np.log(static + 1e-300) - 1e9 * (static == 0)

    def share(self, fits: list[_Fitted], of_class: int) -> Array:
        scores, rests = [], self.resting.any(1)
        resting = self._replace(resting=self.resting[rests])
        for fit in fits:
            shares = np.where(np.arange(fit.shares.size) == of_class, _SHARES[:, None], fit.shares)
            mobile = np.log(np.maximum(1 - shares.sum(-1), 1e-300))
            others = fit.moving[~rests].sum() + np.count_nonzero(~rests) * mobile
            scores.append(np.logaddexp(*resting._joint(fit.moving[rests], shares)).sum(0) + others)
        return _profile(_SHARES, np.max(scores, axis=0))


def _profile(values: Array, scores: Array) -> Array:
    """The likeliest value, and the interval out to the first that is rejected on either side."""
    inside = np.flatnonzero(scores > scores.max() - _DROP)
    return values[[scores.argmax(), max(inside[0] - 1, 0), min(inside[-1] + 1, values.size - 1)]]


def _levels(fit: MoleculeFit) -> Array:
    """From the recordings that jump, with the errors of their own levels allowed for."""
    variance, moves = np.diag(fit.model.scatter), fit.jumps.sum(1) > 1 / 2
    information = (fit.times / fit.model.noise)[moves]
    error = np.sqrt(2 / (np.sum((information / (1 + variance * information)) ** 2, 0) + 1e-300))
    return np.sqrt(np.maximum(variance + 2 * error * np.array([[0], [-1], [1]]), 0))
