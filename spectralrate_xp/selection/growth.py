"""One more state at a time, for as long as a new one earns its place."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data import progress
from spectralrate_xp.hmm import refitting
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.molecules import MoleculeFit
from spectralrate_xp.hmm.refitting import NOTABLE
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import emissions
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import proposals
from spectralrate_xp.selection.flaws import LONG_MEMORY, NEAR, Flaw, flaw_of, penalised, penalty

MOST_STATES = 10
_FIRST, _FINISHED = 2, 2
"""The clearest proposals are tried first. Of each kind, only the best are fitted to the end."""
_MOST_WORK = 1e8
"""Cells times states and components, over all the proposals that are fitted to the end."""
_FIXED_COST = 2**14
"""In cells: what a model's own matrices cost in each pass."""

Proposal = tuple[CellModel, Signal]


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

    molecules: MoleculeFit | None = None
    """The fit with each recording's own levels and rates, if the states were grown from it."""
    gain: float = 0.0
    """In log-likelihood, by the last state that was forced."""
    brief: int = 0
    """If many plain dwells were too brief for the first cells, the frames in one of those."""

    @property
    def shown(self) -> int:
        return self.forced or self.fit.model.states


@dataclasses.dataclass
class Budget:
    """The bound on a search. It counts work and not time, so every machine gives one answer."""

    work: float = 0.0
    models: int = 0
    reached: bool = False

    def allows(self, fit: Fit) -> bool:
        """Whether this model may still be fitted to the end. If so, it is counted."""
        self.reached = self.work > _MOST_WORK
        if not self.reached:
            cells, components = fit.signal.values.shape
            self.work += (cells + _FIXED_COST) * components * fit.model.states
            self.models += 1
            progress.report(f"seeking states: model {self.models}, with {fit.model.states} states")
        return not self.reached


def one_state(series: Series, bins: int, rough: tuple[Array, float] | None = None) -> Fit:
    """`rough` is a baseline to start from, with its penalty."""
    shifts, cost = rough or (None, 0.0)
    middle = np.nanmean(series.values - (0 if shifts is None else shifts), axis=0)
    flat = np.ones((middle.size, 1, bins))
    model = CellModel.white(np.zeros((1, 1)), flat, refitting.ORDERS[-1], middle)
    signal = Signal.of(series, model, shifts, None, cost, cost)
    found = emissions.from_counts(emissions.counted(signal.symbols, None, bins))
    return refitting.whitened(Fit.of(dataclasses.replace(model, emissions=found), signal))


def _unwhitened(fit: Fit) -> Fit:
    return refitting.with_coefficients(fit, np.zeros_like(fit.model.coefficients))


def _proposed(propose: Callable[[Fit], Iterable[CellModel]], fits: list[Fit]) -> Iterator[Proposal]:
    return ((model, fit.signal) for fit in fits for model in propose(fit))


def _has_its_levels(other: Fit, fit: Fit) -> bool:
    old, new = (np.sort(emissions.levels_of(each.model)[0]) for each in (fit, other))
    steps = np.diff(np.unique(old))
    alike = steps.size and new.size == old.size
    return bool(alike and np.abs(new - old).max() < NEAR / 2 * steps.min())


@dataclasses.dataclass
class Grower:
    block: int
    most: int
    budget: Budget
    moving: bool = False
    levels: bool = True
    """Whether a new state may have a level of its own."""
    beyond: bool = True
    """Whether to find out if the data show more than the `most` states."""

    def grown(self, fit: Fit, outdone: Callable[[Fit], bool] = lambda fit: False) -> Found:
        """To the end; or to the first model that is `outdone`, from which no more are tried."""
        # Gaussian emissions begin at the histogram's peaks, so their levels need no second round.
        refined = fit.signal.series.gaussian
        for _ in range(2 * MOST_STATES):
            if outdone(fit) or (fit.model.states == self.most and not self.beyond):
                break
            better, refused = self._next(fit, refined)
            if better is None or better.model.states > self.most:
                return Found(fit, refused, better is not None)
            fit, refined = better, _has_its_levels(better, fit)
        return Found(fit, [])

    def _next(self, fit: Fit, refined: bool) -> tuple[Fit | None, list[Refused]]:
        refused: list[Refused] = []
        for started in self._started(fit):
            for each in self._best_finished(fit, started):
                if penalised(each) <= penalised(fit):
                    continue
                if (flaw := flaw_of(each)) is None:
                    return each, refused
                if (other := self._in_place_of(fit, Refused(each, flaw), refined)) is not None:
                    return other, refused
                if penalised(each) - penalised(fit) > max(penalty(each) - penalty(fit), NOTABLE):
                    refused.append(Refused(each, flaw))
            if self.budget.reached:
                return None, refused
        return self._further_ahead(fit), refused

    def _best_finished(self, fit: Fit, started: list[Fit]) -> Iterable[Fit]:
        hopeful = []
        for k, each in enumerate(sorted(started, key=penalised, reverse=True)[:_FINISHED]):
            # Most of a real state's gain comes at once, unless the AR model has taken it up.
            hopeless = each.objective - fit.objective < (penalty(each) - penalty(fit)) / 3
            if hopeless and (k or not fit.model.coefficients.any()):
                break
            hopeful.append(each)
        allowed = filter(self.budget.allows, hopeful)
        # A flaw seldom goes away, so after a flawed proposal the next is nearly always needed.
        if len(hopeful) > 1 and flaw_of(hopeful[0]):
            return fit.each(self.finished, allowed)
        return map(self.finished, allowed)

    def _further_ahead(self, fit: Fit) -> Fit | None:
        """The AR model can stand in for several missing levels, so that no one of them gains."""
        if fit.model.coefficients[0].sum() < LONG_MEMORY or not self.levels:
            return None
        plain, last = _unwhitened(fit), -math.inf
        while plain.model.states < MOST_STATES:
            if (model := next(proposals.new_levels(plain), None)) is None:
                break
            plain = converge(Fit.of(model, plain.signal), 3, 1.0)
            if not self.budget.allows(plain):
                break
            tried = self.finished(plain)
            if penalised(tried) > penalised(fit) and not flaw_of(tried):
                return tried
            if penalised(tried) < last:
                break
            last = penalised(tried)
        return None

    def _in_place_of(self, fit: Fit, refused: Refused, refined: bool) -> Fit | None:
        """The new state may be real, and have shown up an older one as false.

        Or it took up outliers, so that the same states come back with a better AR model. That
        costs a round of proposals, and gains little once they are `refined`.
        """
        model, signal = refused.fit.model, refused.fit.signal
        if fit.model.states < 2:
            return None
        other = converge(Fit.of(proposals.without(model, refused.flaw.state), signal), 1)
        needed = penalised(fit) + penalty(fit) / fit.model.states
        if penalised(other) <= needed or (refined and _has_its_levels(other, fit)):
            return None
        other = self.finished(other)
        return other if penalised(other) > needed and not flaw_of(other) else None

    def _started(self, fit: Fit) -> Iterator[list[Fit]]:
        """Each kind of proposal in turn, after its first EM steps."""

        def start(proposal: Proposal) -> Fit:
            started = converge(Fit.of(*proposal), 1)
            # The AR model takes up part of any hopping that the model lacks, so it is refitted.
            if fit.model.coefficients.any():
                started = converge(refitting.whitened(started), 1)
            return started

        if self.levels:
            long = fit.model.states > 1 and fit.model.coefficients[0].sum() > LONG_MEMORY
            sources = [_unwhitened(fit), *[fit] * bool(long)]
            levels = _proposed(proposals.new_levels, sources)
            yield fit.each(start, itertools.islice(levels, _FIRST))
            yield fit.each(start, levels)
            yield fit.each(start, _proposed(proposals.intermediates, sources))
        lifetimes = proposals.new_lifetimes(fit)
        yield fit.each(lambda model: converge(Fit.of(model, fit.signal), 1), lifetimes)

    def finished(self, fit: Fit) -> Fit:
        for again in range(6):
            before, fit = fit.objective, refitting.whitened(converge(fit, 3, 1.0))
            if self.moving:
                fit = converge(refitting.levelled(fit, self.block), 1)
            if fit.objective - before < penalty(fit) / 10 or (again and flaw_of(fit)):
                break
        return fit

    def forced(self, fit: Fit) -> Fit:
        started = [each for kind in self._started(fit) for each in kind]
        best = sorted(started, key=penalised, reverse=True)[:_FINISHED]
        return max(
            map(self.finished, best),
            key=lambda each: (not flaw_of(each), penalised(each)),
        )
