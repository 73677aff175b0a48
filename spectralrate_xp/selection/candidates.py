"""The candidates for the levels: fitted side by side, and scored on one scale."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, host
from spectralrate_xp.hmm.mixed_fitting import Fitter, MixedFit
from spectralrate_xp.hmm.mixed_model import Free, Models
from spectralrate_xp.selection.peaks import valleys_of
from spectralrate_xp.selection.wanted import MOST_STATES

_COUNTS = (2, 3, 4, 5, 6, 8)
_OUTER = 0.005
_TREND = 16
"""Relaxation times on either side of the moving mean that some candidates start from."""
_FLICKER = 0.2
"""A rate for a cell."""
_FINALISTS = 4


def at_levels(fitter: Fitter, rate: float, free: Free, levels: Array) -> MixedFit:
    starts = _Starts(fitter, rate, bool(free.effects))
    return _best(fitter, [starts.at(levels, baseline) for _, baseline in starts.detrended], free)


def best_candidate(fitter: Fitter, rate: float, free: Free) -> MixedFit:
    """`rate` is that of the clearest hopping, for a cell."""
    starts = _Starts(fitter, rate, bool(free.effects))
    peaks = valleys_of(fitter.series.values[:, 0], fitter.bins)[0]
    every = [*starts.with_one_level(), *starts.evenly_spaced(_COUNTS), *starts.in_bursts()]
    return _best(
        fitter, [*every, starts.at(peaks[:MOST_STATES])] if peaks.size > 1 else every, free
    )


def forced(fitter: Fitter, rate: float, free: Free, count: int) -> MixedFit:
    """The likeliest with so many levels."""
    return _best(fitter, _Starts(fitter, rate, bool(free.effects)).evenly_spaced((count,)), free)


def _best(fitter: Fitter, starts: list[Models], free: Free) -> MixedFit:
    """The effects wait until the levels have settled, or they would take their place.

    So do the classes' own scales, or a wide class would take in its neighbours.
    """
    tied = _with_scales_tied(free, starts)
    fits = fitter.fits(starts, [(2, tied._replace(memory=0, effects=0)), (5, tied)])
    finalists = [fit.models for fit in sorted(fits, key=lambda fit: -fit.evidence)[:_FINALISTS]]
    fits = fitter.fits(finalists, [(4, _with_scales_tied(free, finalists)), (8, free)])
    return max(fits, key=lambda fit: fit.evidence)


def _with_scales_tied(free: Free, starts: list[Models]) -> Free:
    """In each model whose classes start with one scale."""
    return free._replace(own_scales=np.array([np.ptp(own.noise.scale[0, 0]) > 0 for own in starts]))


class _Starts:
    def __init__(self, fitter: Fitter, rate: float, moving: bool) -> None:
        self.fitter, self.rate, series = fitter, rate, fitter.series
        self.jump = np.clip(rate / 2, 0.01, 0.1)
        self.centre, self.spread = (
            f(series.values, axis=0)[:, None] for f in (np.nanmean, np.nanstd)
        )
        self.spread = np.maximum(self.spread, 1.0)
        values = series.values[:, 0].copy()
        self.detrended = [(values, np.zeros(1))]
        """The first component, and its baseline: flat, and then a moving mean."""
        if moving:
            trend = (
                host.local_mean(values, series.ends, int(min(_TREND / rate, values.size)))
                - self.centre[0]
            )
            first = np.eye(len(self.centre))[:, :1]
            self.detrended.append(
                (values - trend, first * np.nan_to_num(trend[fitter.blocks.ends[:-1]]))
            )

    def at(self, levels: Array, baseline: Array = 0.0) -> Models:
        each, scale = self.centre + 0 * levels, self.spread + 0 * levels
        each[0], scale[0] = levels, max(np.diff(np.unique(levels)).min() / 3, 1.0)
        return self.fitter.model(each, scale, self.jump / (levels.size - 1), baseline)

    def with_one_level(self) -> list[Models]:
        """The rival with no states, and two states that differ in their noise alone."""
        quiet_and_loud = self.centre + np.zeros(2), self.spread * [1 / 2, 3 / 2], self.jump
        return [
            self.fitter.model(self.centre, self.spread, np.zeros(1)),
            self.fitter.model(*quiet_and_loud),
        ]

    def evenly_spaced(self, counts: tuple[int, ...]) -> list[Models]:
        series, found = self.fitter.series, []
        for values, baseline in self.detrended:
            smooth = host.local_mean(values, series.ends, int(min(0.1 / self.rate, 8)))
            low, high = np.nanquantile(np.where(series.seen, smooth, np.nan), [_OUTER, 1 - _OUTER])
            found += [
                self.at(low + (high - low + 1) * (np.arange(k) + 1 / 4) / (k - 1 / 2), baseline)
                for k in counts
            ]
            counts = counts[:-1] or counts
        return found

    def in_bursts(self) -> list[Models]:
        """A lasting, quiet state at the usual level, and bursts from there to either end."""
        low, usual, high = np.nanquantile(
            self.fitter.series.values[:, 0], [_OUTER, 1 / 2, 1 - _OUTER]
        )
        rates = np.array([[[0, 0, 1 / 100], [0, 0, 1], [1 / 10, 1, 0]]]) * _FLICKER
        found = [self.at(np.array([usual, usual, far])) for far in (low - 1e-3, high + 1e-3)]
        return [
            own._replace(
                rates=rates, noise=own.noise._replace(scale=own.noise.scale * [1 / 2, 1, 1])
            )
            for own in found
        ]
