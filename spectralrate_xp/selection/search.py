"""The number of states: grow from one, for as long as a new state earns its place."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_xp.hmm import instrument
from spectralrate_xp.hmm.fitting import Fit, Signal, densities_from, improved
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import proposals
from spectralrate_xp.selection.flaws import (
    SAME_LEVEL,
    Flaw,
    distances,
    flaw_of,
    penalised_likelihood,
    penalty,
)
from spectralrate_xp.selection.grid import Series

MOST_STATES = 10
_FIRST, _FINISHED = 2, 2
"""The clearest proposals are tried first. Of each kind, only the best are fitted to the end."""
_NOTABLE = 30.0
"""In log-likelihood: about what chance gives a needless state."""
_SLICES = 4
"""From this many states on, a model may have cut a drift into slices that leave none."""
_LEVELLINGS = 3
_LONG_MEMORY = 0.5
_SMALL_BASELINE = 0.1
"""In steps, as a standard deviation. A path that ignores it is hardly misled."""
_ROUGH_BLOCK = 3
"""Blocks of the baseline. Means over this long keep a tenth of the hopping's correlation."""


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

    @property
    def shown(self) -> int:
        return self.forced or self.fit.model.states


def search(series: Series, bins: int, rate: float, states: int | None) -> Found:
    """`rate` is that of the clearest hopping, for a cell."""
    block, most = instrument.baseline_block(rate), states or MOST_STATES
    still, moving = Grower(block, most), Grower(block, most, moving=True)
    # A slow state can pass for a baseline, and a baseline for states. So both are tried.
    rival, tried = None, False
    flat: list[Found] = []
    for found in still.grown(_one_state(Signal(series, series.values, np.empty(0)), bins)):
        flat.append(found)
        if found.shown >= _SLICES and not tried:
            rival, tried = moving.levelled(flat[1:], rate), True
        if (
            rival
            and found.shown > rival.shown
            and _hoped_for(flat) < penalised_likelihood(rival.fit)
        ):
            break
    else:
        if instrument.level_signal(found.fit, block) is not found.fit.signal:
            rival = moving.levelled(flat[-1:] if rival else flat, rate, rival)
    if rival and penalised_likelihood(rival.fit) > penalised_likelihood(found.fit) + _NOTABLE:
        found = rival
    grower = still if found.fit.signal.baseline is None else moving
    while states and 1 < found.fit.model.states < states:
        found = Found(grower.forced(found.fit), [], forced=found.shown)
    return found


def _hoped_for(grown: list[Found]) -> float:
    """The penalised_likelihood of the largest model, if the gain of each new state falls evenly to nothing."""
    before, now = (penalised_likelihood(each.fit) for each in grown[-2:])
    return now + (now - before) * (MOST_STATES - grown[-1].shown) / 2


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
    return (grower.finished if moving else instrument.whitened)(best) if learn else best


def told_apart(fit: Fit) -> Fit:
    """With a level for each state, if the kinetics found states whose levels differ after all."""
    model = fit.model
    if model.states == model.densities.shape[1]:
        return fit
    free = improved(Fit.of(proposals.untied(model), fit.signal), 3)
    free = improved(instrument.whitened(improved(instrument.whitened(free), 3)), 3)
    share = distances(free)[0] + np.eye(model.states)
    if penalised_likelihood(free) < penalised_likelihood(fit) or share.min() < SAME_LEVEL:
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
    block = instrument.baseline_block(rate) * _ROUGH_BLOCK
    means = [
        instrument.moving_mean(column, own * 1.0, series.ends, block, errors=0)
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

    def levelled(self, flat: list[Found], rate: float, rival: Found | None = None) -> Found | None:
        """The best model with a baseline, if any of these asks for one; or the rival, if better."""
        fits = [instrument.levelled(each.fit, self.block) for each in flat]
        fits = [self.finished(fit) for fit in fits if fit.signal.baseline is not None]
        best = max(
            (fit for fit in fits if not flaw_of(fit)), key=penalised_likelihood, default=None
        )
        signal = flat[0].fit.signal
        rough = roughly_level(signal.series, rate) if fits and rival is None else None
        small = best is not None and instrument.baseline_size(best) < _SMALL_BASELINE
        if rough is not None and not small:
            rival = self._realigned(_one_state(rough, flat[0].fit.model.densities.shape[-1]))
        if best is None or (
            rival and penalised_likelihood(best) < penalised_likelihood(rival.fit) + _NOTABLE
        ):
            return rival
        return self._realigned(best)

    def _realigned(self, fit: Fit) -> Found:
        """Grown to the end. Where the baseline has slipped by a step, that makes an outer state."""
        found = [*self.grown(fit)][-1]
        while found.shown > 2 and instrument.baseline_size(found.fit) > _SMALL_BASELINE:
            model, signal = found.fit.model, found.fit.signal
            outer = np.argsort(instrument.levels_of(model)[0])[[0, -1]]
            fits = [Fit.of(proposals.without(model, state), signal) for state in outer]
            for _ in range(2 * _LEVELLINGS):
                fits = [instrument.levelled(fit, self.block) for fit in fits]
            fewer = max(map(self.finished, fits), key=penalised_likelihood)
            if penalised_likelihood(fewer) < penalised_likelihood(found.fit):
                break
            found = Found(fewer, [])
        return found

    def _next(self, fit: Fit) -> tuple[Fit | None, list[Refused]]:
        refused: list[Refused] = []
        for started in self._started(fit):
            for k, each in enumerate(
                sorted(started, key=penalised_likelihood, reverse=True)[:_FINISHED]
            ):
                # Most of a real state's gain comes at once, unless a predictor has taken it up.
                hopeless = each.score - fit.score < (penalty(each) - penalty(fit)) / 3
                if hopeless and (k or not fit.model.coefficients.any()):
                    break
                each = self.finished(each)
                if penalised_likelihood(each) <= penalised_likelihood(fit):
                    continue
                if (flaw := flaw_of(each)) is None:
                    return each, refused
                if (other := self._in_place_of(fit, Refused(each, flaw))) is not None:
                    return other, refused
                if penalised_likelihood(each) - penalised_likelihood(fit) > max(
                    penalty(each) - penalty(fit), _NOTABLE
                ):
                    refused.append(Refused(each, flaw))
        return self._further_ahead(fit), refused

    def _further_ahead(self, fit: Fit) -> Fit | None:
        """A predictor can stand in for several missing levels, so that no one of them gains."""
        if fit.model.coefficients[0].sum() < _LONG_MEMORY:
            return None
        plain, last = instrument.unwhitened(fit), -math.inf
        while plain.model.states < MOST_STATES:
            if (model := next(proposals.new_levels(plain), None)) is None:
                break
            plain = improved(Fit.of(model, plain.signal), 3, 1.0)
            tried = self.finished(plain)
            if penalised_likelihood(tried) > penalised_likelihood(fit) and not flaw_of(tried):
                return tried
            if penalised_likelihood(tried) < last:
                break
            last = penalised_likelihood(tried)
        return None

    def _in_place_of(self, fit: Fit, refused: Refused) -> Fit | None:
        """The new state may be real, and have shown up an older one as false."""
        model, signal = refused.fit.model, refused.fit.signal
        if fit.model.states < 2:
            return None
        other = improved(Fit.of(proposals.without(model, refused.flaw.state), signal), 1)
        needed = penalised_likelihood(fit) + penalty(fit) / fit.model.states
        if penalised_likelihood(other) > needed and not flaw_of(other := self.finished(other)):
            return other if penalised_likelihood(other) > needed else None
        return None

    def _started(self, fit: Fit) -> Iterator[Iterable[Fit]]:
        """Each kind of proposal in turn, after its first sweeps."""
        levels = iter(self._new_levels(fit, proposals.new_levels))
        yield itertools.islice(levels, _FIRST)
        yield levels
        yield self._new_levels(fit, proposals.intermediates)
        yield (improved(Fit.of(model, fit.signal), 1) for model in proposals.new_lifetimes(fit))

    def _new_levels(self, fit: Fit, propose: Callable[[Fit], Iterable[CellModel]]) -> Iterable[Fit]:
        # A predictor takes up part of any hopping that the model lacks, so it is learned afresh.
        sources = [instrument.unwhitened(fit)]
        if fit.model.states > 1 and fit.model.coefficients[0].sum() > _LONG_MEMORY:
            sources.append(fit)
        for source in sources:
            for model in propose(source):
                started = improved(Fit.of(model, source.signal), 1)
                if fit.model.coefficients.any():
                    started = improved(instrument.whitened(started), 1)
                yield started

    def finished(self, fit: Fit) -> Fit:
        for again in range(6):
            score, fit = fit.score, instrument.whitened(improved(fit, 3, 1.0))
            if self.moving:
                fit = improved(instrument.levelled(fit, self.block), 1)
            if fit.score - score < penalty(fit) / 10 or (again and flaw_of(fit)):
                break
        return fit

    def forced(self, fit: Fit) -> Fit:
        started = [each for kind in self._started(fit) for each in kind]
        best = sorted(started, key=penalised_likelihood, reverse=True)[:_FINISHED]
        return max(
            map(self.finished, best),
            key=lambda each: (not flaw_of(each), penalised_likelihood(each)),
        )
