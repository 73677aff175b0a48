"""How molecules differ: the spread of their levels and rates, and the share that never move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit

_SHOWN = 5.0
"""In log-likelihood, for a static group or a spread of rates: by chance once in about 1,000."""
_DROP = 1.92
"""In log-likelihood, at the ends of a 95% profile interval."""
_SPREADS = np.append(1e-3, np.geomspace(0.04, 2.5, 24))
_SHARES = np.linspace(0, 0.995, 200)
_STEPS = 12
MANY = 8
"""Recordings. Fewer show no spread."""


class Differences(NamedTuple):
    still: Array
    """Whether each recording is likelier to be static than to have rested by chance."""
    still_share: Array
    rate_spread: Array
    level_spread: Array
    """(3, classes) each: the value and its 95% interval. Rates' spreads are relative."""

    def in_unit(self, bin_width: float) -> Differences:
        """With the levels in the signal's unit, and not in bins."""
        return self._replace(level_spread=self.level_spread * bin_width)

    def table(self) -> dict[str, Array]:
        parts = self.level_spread, self.rate_spread, self.still_share
        names = ("level_spread", "rate_spread", "never_move")
        columns = {
            name + end: row
            for name, rows in zip(names, parts, strict=True)
            for end, row in zip(("", "_low", "_high"), rows, strict=True)
        }
        return {"class": np.arange(self.still_share.shape[1])} | columns


def differences(fit: Fit, of_state: Array) -> Differences | None:
    """By a zero-inflated negative binomial model of each recording's exits from each class.

    None unless many recordings jump.
    """
    series, member = fit.signal.series, np.eye(of_state.max() + 1)[of_state]
    if np.unique(series.recording).size < MANY:
        return None
    labels, recording = (fit.posterior @ member).argmax(1), series.of_cells(series.recording)
    shape, slot = (recording[-1] + 1, member.shape[1]), recording * member.shape[1] + labels
    paired = series.seen & np.roll(series.seen, -1)
    paired[series.ends[1:] - 1] = False

    def sums(weights: Array) -> Array:
        return np.bincount(slot, weights, shape[0] * shape[1]).reshape(shape)

    every, jumps = sums(paired), sums(paired & (labels != np.roll(labels, -1)))
    if np.count_nonzero(jumps.any(1)) < MANY:
        return None
    used = every.sum(1) > 1
    rests, times = ~jumps[used].any(1), every[used]
    stays = paired & (labels == np.roll(labels, -1)) & (labels == np.roll(labels, 1))
    values = np.where(stays, series.values[:, 0], 0.0)
    levels = _level_spread(*(sums(stays * values**k)[jumps.any(1)] for k in range(3)))
    home = np.eye(times.shape[1])[times.argmax(1)]
    mixture = _Mixture(jumps[used], times, home * rests[:, None])
    with_group, without = (
        [mixture.fitted(spread, static) for spread in _SPREADS] for static in (True, False)
    )
    scores, plain = (np.array([each.score for each in own]) for own in (with_group, without))
    shown = scores.max() > plain.max() + _SHOWN
    best = with_group[scores.argmax()] if shown else without[plain.argmax()]
    still = np.zeros(used.size, bool)
    still[used] = best.still > 1 / 2
    spreads = mixture.spread(scores if shown else plain, shown)
    likely = [each for each in with_group if each.score > scores.max() - 2 * _DROP]
    shares = np.transpose([mixture.share(likely, k) for k in range(times.shape[1])])
    shares[:2] *= shown
    return Differences(still, shares, np.outer(spreads, np.ones(len(times.T))), levels)


class _Fitted(NamedTuple):
    score: float
    shares: Array
    moving: Array
    still: Array
    """For each recording: its log-likelihood if it can move, and the posterior that it cannot."""


class _Mixture:
    """From arrays (recordings, classes). `resting` is 1 where a recording never leaves a class."""

    def __init__(self, jumps: Array, times: Array, resting: Array) -> None:
        self.jumps, self.times, self.rests = jumps.T.copy(), times.T.copy(), resting.any(1)
        self.resting = resting[self.rests].T.copy()
        # A moving molecule is taken to be in each class for that class's share of the time.
        self.in_class = (times.sum(0) + 1) / (times.sum() + 1)

    def fitted(self, spread: float, static: bool) -> _Fitted:
        """The rates and the static shares, by fixed-point iteration at this spread of the rates."""
        from scipy.special import gammaln

        shape, total, rests = spread**-2, self.jumps.sum(1) + 1e-3, np.flatnonzero(self.rests)
        still, both = self.rests * (static / 2), self.jumps + shape
        rates = total / (self.times @ (1 - still) + 1e-9)
        constant = np.sum(gammaln(both) - gammaln(shape) - self.jumps * np.log(shape), axis=0)
        for step in range(_STEPS):
            own = both / (rates[:, None] * self.times + shape)
            rates = total / ((own * self.times) @ (1 - still) + 1e-9)
            if static or step == _STEPS - 1:
                waits = np.sum(both * np.log1p(rates[:, None] / shape * self.times), axis=0)
                moving = constant + np.log(rates) @ self.jumps - waits
                shares = self.resting @ still[rests] / still.size
                as_static, either = self._likelihoods(moving[rests], shares)
                still[rests] = as_static / either
        return _Fitted(float(self._score(moving, shares)), shares, moving, still)

    def _likelihoods(self, moving: Array, shares: Array) -> tuple[Array, Array]:
        """Of the recordings that rest: as static ones, and as either. `shares` may have rows."""
        static = shares / self.in_class @ self.resting
        return static, static + np.multiply.outer(_mobile(shares), np.exp(moving)) + 1e-300

    def _score(self, moving: Array, shares: Array) -> Array:
        others = moving[~self.rests]
        resting = np.log(self._likelihoods(moving[self.rests], shares)[1]).sum(-1)
        return resting + others.sum() + others.size * np.log(_mobile(shares))

    def spread(self, scores: Array, static: bool) -> Array:
        """From the `scores` of `_SPREADS`. One that is shown is sought again on a finer grid."""
        from scipy.special import polygamma

        _, low, high = _profile(_SPREADS, scores)
        if scores.max() <= scores[0] + _SHOWN:
            return np.array([0.0, 0.0, high])
        finer = np.linspace(low, high, _SPREADS.size)
        found = _profile(finer, np.array([self.fitted(each, static).score for each in finer]))
        # The tail is not known, so the upper end is for log-normal rates whose logs vary as much.
        logs = min(float(polygamma(1, found[2] ** -2)), np.log1p(_SPREADS[-1] ** 2))
        return np.array([*found[:2], np.sqrt(np.expm1(logs))])

    def share(self, fits: list[_Fitted], of_class: int) -> Array:
        varied = np.arange(len(self.times)) == of_class
        each = [(fit.moving, np.where(varied, _SHARES[:, None], fit.shares)) for fit in fits]
        return _profile(_SHARES, np.max([self._score(*own) for own in each], axis=0))


def _mobile(shares: Array) -> Array:
    return np.maximum(1 - shares.sum(-1), 1e-300)


def _profile(values: Array, scores: Array) -> Array:
    """The likeliest value, and the interval out to the first that is rejected on either side."""
    inside = np.flatnonzero(scores > scores.max() - _DROP)
    return values[[scores.argmax(), max(inside[0] - 1, 0), min(inside[-1] + 1, values.size - 1)]]


def _level_spread(cells: Array, sums: Array, squares: Array) -> Array:
    """From sums (recordings, classes), allowing for the errors of each recording's levels."""
    means = sums / np.maximum(cells, 1)
    noise = np.sum(squares - sums * means, axis=0) / np.maximum(cells.sum(0), 1) + 1e-9
    variance = np.var(means, axis=0)
    for _ in range(_STEPS):
        weights = cells / (noise + variance * cells) + 1e-12
        away = means - np.average(means, 0, weights)
        variance = np.maximum(
            variance + np.sum(weights**2 * away**2 - weights, 0) / np.sum(weights**2, 0), 0
        )
    error = np.sqrt(2 / np.sum(weights**2, axis=0))
    return np.sqrt(np.maximum(variance + 2 * error * np.array([[0], [-1], [1]]), 0))
