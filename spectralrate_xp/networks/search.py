"""The number of states: grow from one, for as long as a new state earns its place."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_xp.networks import instrument, proposals
from spectralrate_xp.networks.fitting import Fit, Signal, densities_from, improved
from spectralrate_xp.networks.flaws import Flaw, distances, flaw_of, merit, price
from spectralrate_xp.networks.grid import Series
from spectralrate_xp.records.network import CellModel

MOST_STATES = 10
_FINISHED = 4
"""Of each kind of proposal, the most that are fitted to the end."""
_LEVELLINGS = 3
_LONG_MEMORY = 0.5
_SMALL_BASELINE = 0.15
"""In steps, as a standard deviation. A path that ignores it is hardly misled."""
_SAME_LEVEL = 0.125
"""Of the widest step. A filter keeps brief visits about this far from their level."""


class Refused(NamedTuple):
    """A model with one more state, which is likelier but has a flaw."""

    fit: Fit
    flaw: Flaw


class Found(NamedTuple):
    fit: Fit
    refused: list[Refused]
    more: bool = False
    """Whether a further state would earn its place."""
    forced: int = 0
    """If some states are there only because they were asked for, how many the data show."""


def search(series: Series, bins: int, rate: float, states: int | None) -> Found:
    """`rate` is that of the clearest hopping, for a cell."""
    grower = Grower(instrument.baseline_block(rate), states or MOST_STATES)
    flat = [*grower.grown(_one_state(Signal(series, series.values, np.empty(0)), bins))]
    found = flat[-1]
    if instrument.levelled(found.fit, grower.block) is not found.fit:
        # A slow state can pass for a baseline, and a baseline for states. So every size is tried.
        grower.moving = True
        fits = [grower.finished(instrument.levelled(each.fit, grower.block)) for each in flat]
        best = max((fit for fit in fits if not flaw_of(fit)), key=merit)
        followed = best is fits[-1] and instrument.baseline_size(best) < _SMALL_BASELINE
        if not followed and (signal := roughly_level(series, rate)) is not None:
            best = max(best, [*grower.grown(_one_state(signal, bins))][-1].fit, key=merit)
        found = [*grower.grown(best)][-1]
    while states and 1 < found.fit.model.states < states:
        found = Found(grower.forced(found.fit), [], forced=found.forced or found.fit.model.states)
    return found


def extended(model: CellModel, series: Series, rate: float, moving: bool, learn: bool) -> Fit:
    """A model on other cells, whose baseline is still to be found. Without `learn` it stays."""
    grower = Grower(instrument.baseline_block(rate), model.states, moving)
    signals = [Signal(series, series.values, np.empty(0))]
    signals += filter(None, [roughly_level(series, rate)] if moving else [])
    fits = []
    for signal in signals:
        index = instrument.binned(signal.values, series.ends, model)
        fit = Fit.of(model, dataclasses.replace(signal, index=index))
        for _ in range(_LEVELLINGS * moving):
            fit = Fit.of(model, instrument.level_signal(fit, grower.block))
        fits.append(fit)
    best = max(fits, key=lambda fit: fit.score)
    return grower.finished(best) if learn else best


def told_apart(fit: Fit) -> Fit:
    """With a level for each state, if the kinetics found states whose levels differ after all."""
    model = fit.model
    if model.states == model.densities.shape[1]:
        return fit
    free = improved(Fit.of(proposals.untied(model), fit.signal), 6)
    share = distances(free)[0] + np.eye(model.states)
    if merit(free) < merit(fit) or share.min() < _SAME_LEVEL:
        return fit
    # The levels may have followed a wander and not the kinetics. Then the rates no longer fit.
    tied = Fit.of(dataclasses.replace(model, rates=free.model.rates), fit.signal)
    return free if fit.score - tied.score < model.states**2 else fit


def _one_state(signal: Signal, bins: int) -> Fit:
    components = signal.values.shape[1]
    model = CellModel(
        rates=np.zeros((1, 1)),
        start=np.ones(1),
        level=np.zeros(1, int),
        densities=np.ones((components, 1, bins)),
        response=np.full(3, 1 / 3),
        coefficients=np.zeros((components, instrument.ORDER)),
        middle=np.nanmean(signal.values, axis=0),
    )
    index = instrument.binned(signal.values, signal.series.ends, model)
    counts = np.array([np.bincount(at, minlength=bins + 1)[None, :bins] for at in index.T], float)
    model = dataclasses.replace(model, densities=densities_from(counts))
    return instrument.whitened(Fit.of(model, dataclasses.replace(signal, index=index)))


def roughly_level(series: Series, rate: float) -> Signal | None:
    """Less the signal's own moving mean, for a drift too large for any path to follow."""
    seen = np.isfinite(series.values)
    left = np.nan_to_num(series.values - np.nanmean(series.values, axis=0))
    block = instrument.baseline_block(rate) * 2
    means = [
        instrument.moving_mean(column, own * 1.0, series.ends, block)
        for column, own in zip(left.T, seen.T, strict=True)
    ]
    baseline = np.stack([mean for mean, _ in means], axis=1)
    if not baseline.any():
        return None
    cost = sum(free for _, free in means)
    return Signal(series, series.values - baseline, np.empty(0), baseline, None, cost)


@dataclasses.dataclass
class Grower:
    block: int
    most: int
    moving: bool = False

    def grown(self, fit: Fit) -> Iterator[Found]:
        """The best model of each size, for as long as they improve."""
        for _ in range(2 * MOST_STATES):
            better, refused = self._next(fit)
            more = better is not None and better.model.states > self.most
            yield Found(fit, refused, more)
            if better is None or more:
                return
            fit = better

    def _next(self, fit: Fit) -> tuple[Fit | None, list[Refused]]:
        refused: list[Refused] = []
        for started in (self._new_levels(fit), self._new_lifetimes(fit)):
            for k, each in enumerate(sorted(started, key=merit, reverse=True)[:_FINISHED]):
                # Most of a real state's gain comes at once, unless a predictor has taken it up.
                hopeless = each.score - fit.score < (price(each) - price(fit)) / 3
                if hopeless and (k or not fit.model.coefficients.any()):
                    break
                each = self.finished(each)
                if merit(each) <= merit(fit):
                    continue
                if (flaw := flaw_of(each)) is None:
                    return each, refused
                refused.append(Refused(each, flaw))
                if (other := self._in_place_of(fit, refused[-1])) is not None:
                    return other, refused
        return None, refused

    def _in_place_of(self, fit: Fit, refused: Refused) -> Fit | None:
        """The new state may be real, and have shown up an older one as false."""
        model, signal = refused.fit.model, refused.fit.signal
        if fit.model.states < 2:
            return None
        other = improved(Fit.of(proposals.without(model, refused.flaw.state), signal), 1)
        needed = merit(fit) + price(fit) / fit.model.states
        if merit(other) > needed and not flaw_of(other := self.finished(other)):
            return other if merit(other) > needed else None
        return None

    def _new_levels(self, fit: Fit) -> Iterable[Fit]:
        # A predictor takes up part of any hopping that the model lacks, so it is learned afresh.
        sources = [instrument.unwhitened(fit)]
        if fit.model.states > 1 and fit.model.coefficients[0].sum() > _LONG_MEMORY:
            sources.append(fit)
        for source in sources:
            for model in proposals.new_levels(source):
                started = improved(Fit.of(model, source.signal), 1)
                if fit.model.coefficients.any():
                    started = improved(instrument.whitened(started), 1)
                yield started

    def _new_lifetimes(self, fit: Fit) -> Iterable[Fit]:
        return (improved(Fit.of(model, fit.signal), 1) for model in proposals.new_lifetimes(fit))

    def finished(self, fit: Fit) -> Fit:
        for again in range(6):
            score, fit = fit.score, instrument.whitened(improved(fit, 3, 1.0))
            if self.moving:
                fit = improved(instrument.levelled(fit, self.block), 1)
            if fit.score - score < price(fit) / 10 or (again and flaw_of(fit)):
                break
        return fit

    def forced(self, fit: Fit) -> Fit:
        started = [*self._new_levels(fit), *self._new_lifetimes(fit)]
        best = sorted(started, key=merit, reverse=True)[:_FINISHED]
        return max(map(self.finished, best), key=lambda each: (not flaw_of(each), merit(each)))
