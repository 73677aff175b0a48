"""The number of states: grow from one, for as long as a new state earns its place."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.hmm import refitting
from spectralrate_xp.hmm.differences import differences
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.molecules import MoleculeFit
from spectralrate_xp.hmm.refitting import NOTABLE
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import baseline, emissions
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import classes, proposals
from spectralrate_xp.selection.flaws import (
    LONG_MEMORY,
    SAME_LEVEL,
    Flaw,
    distances,
    flaw_of,
    penalised,
    penalty,
)

MOST_STATES = 10
_FIRST, _FINISHED = 2, 2
"""The clearest proposals are tried first. Of each kind, only the best are fitted to the end."""
_SLICES = 4
"""From this many states on, a model may have cut a drift into slices that leave none."""
_FEW_CELLS = 0.005
"""A share that would hardly move the rates if it were left in a state."""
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

    molecules: MoleculeFit | None = None
    """The fit with each recording's own levels and rates, if the states were grown from it."""
    gain: float = 0.0
    """In log-likelihood, by the last state that was forced."""

    @property
    def shown(self) -> int:
        return self.forced or self.fit.model.states


class Wanted(NamedTuple):
    states: int | None
    corrections: bool


def search(series: Series, rough: CellModel, rate: float, wanted: Wanted) -> Found:
    """`rough` has the clearest hopping, if any was seen, and `rate` is its rate for a cell."""
    block, most = baseline.block_for(rate), wanted.states or MOST_STATES
    found = _within_classes(series, rough, block, wanted)
    if found is None:
        found = _of_like_molecules(series, rough, rate, wanted)
    elif wanted.corrections and not found.more:
        found = _or_its_rival(found, series, rough, rate)
    while wanted.states and 1 < found.fit.model.states < wanted.states:
        moving = found.molecules is None and found.fit.signal.baseline is not None
        more = Grower(block, most, moving).forced(found.fit)
        gain = more.objective - found.fit.objective
        found = Found(more, [], False, found.shown, found.molecules, gain)
    return found


def _of_like_molecules(series: Series, rough: CellModel, rate: float, wanted: Wanted) -> Found:
    """With at most the `wanted` states."""
    block, most = baseline.block_for(rate), wanted.states or MOST_STATES
    growers = Grower(block, most), Grower(block, most, moving=True)
    if not wanted.corrections:
        return _grown(series, rough.bins, rate, growers[0])
    if (cut := refitting.followed(rough, series, rate)[1]).mean() > _FEW_CELLS:
        # Frames in no state spoil every model, so the rough levels say where to look first.
        fit = _grown(series.without(cut, rough), rough.bins, rate, *growers).fit
        if (fit := refitting.adapted(fit.model, series, rate)).signal.series.cuts.seen:
            return growers[fit.signal.baseline is not None].with_cuts_or_a_state(fit, series)
    return _grown(series, rough.bins, rate, *growers)


def _or_its_rival(found: Found, series: Series, rough: CellModel, rate: float) -> Found:
    """A drift or a leap can pass for a class, or for levels that differ between molecules."""
    assert found.molecules is not None
    # Where the rates differ, a baseline would swallow the slow molecules, so it must spare a class.
    most = found.fit.model.emissions.shape[1] - differences(found.molecules).in_rates
    if most < 2:
        return found
    plain = _of_like_molecules(series, rough, rate, Wanted(found.shown, True))
    simpler = not plain.more and 1 < plain.fit.model.emissions.shape[1] <= most
    return plain if simpler and penalised(plain.fit) > penalised(found.fit) else found


def _within_classes(series: Series, rough: CellModel, block: int, wanted: Wanted) -> Found | None:
    """Where molecules differ, their classes come first, and then the states within those."""
    most, values = wanted.states or MOST_STATES, series.values
    many = values.shape[1] == 1 and np.unique(series.recording).size >= classes.MANY
    found = classes.of_unlike_molecules(values[:, 0], series.ends, rough, most) if many else None
    if found is None:
        return None
    grower = Grower(block, most, levels=False)
    fit = grower.finished(refitting.of_molecules(found, series, rough.bins, wanted.corrections))
    return [*grower.grown(fit)][-1]._replace(molecules=found)


def within_peaks(fit: Fit, rate: float, wanted: Wanted) -> Found | None:
    """Grown from these classes, if they hold and beat a signal with no states."""
    grower = Grower(baseline.block_for(rate), wanted.states or MOST_STATES)
    fit, rival = (
        grower.finished(fit),
        one_state(fit.signal.series._replace(gaussian=False), fit.model.bins),
    )
    if fit.model.states > grower.most or flaw_of(fit) or penalised(fit) < penalised(rival):
        return None
    found = [*grower.grown(fit)][-1]
    return found if found.shown == (wanted.states or found.shown) else None


def _grown(
    series: Series, bins: int, rate: float, still: Grower, moving: Grower | None = None
) -> Found:
    growing = still.grown(one_state(series, bins))
    if moving is None:
        return [*growing][-1]
    # A slow state can pass for a baseline, and a baseline for states. So both are tried.
    rival, tried = None, False
    flat: list[Found] = []
    for found in growing:
        flat.append(found)
        if found.shown >= _SLICES and not tried:
            rival, tried = moving.levelled(flat[1:], rate), True
        if rival and found.shown > rival.shown and _hoped_for(flat) < penalised(rival.fit):
            break
    else:
        if refitting.level_signal(found.fit, moving.block) is not found.fit.signal:
            rival = moving.levelled(flat[-1:] if rival else flat, rate, rival)
    return rival if rival and penalised(rival.fit) > penalised(found.fit) + NOTABLE else found


def _hoped_for(grown: list[Found]) -> float:
    """The largest model's penalised likelihood, if each new state's gain falls evenly to 0.

    While the gains still rise, the AR model is giving up hopping that it had taken for noise.
    """
    earlier, before, now = (penalised(each.fit) for each in grown[-3:])
    if now - before > before - earlier:
        return math.inf
    return now + (now - before) * (MOST_STATES - grown[-1].shown) / 2


def extended(found: Found, series: Series, rate: float, corrections: bool) -> Found:
    """The fit on more cells, whose instrument is still to be found."""
    fit, model = found.fit, found.fit.model
    series = series._replace(gaussian=fit.signal.series.gaussian)
    if found.molecules is not None:
        molecules = classes.on_others(found.molecules, series.values[:, 0], series.ends)
        own = refitting.of_molecules(molecules, series, model.bins, corrections).signal
        signal = Signal.of(series, model, own.baseline, own.gains, own.freedom, own.penalty)
        return found._replace(fit=refitting.whitened(Fit.of(model, signal)), molecules=molecules)
    if not fit.signal.is_corrected:
        return found._replace(fit=refitting.whitened(Fit.of(model, Signal.of(series, model))))
    fit = refitting.adapted(model, series, rate)
    grower = Grower(baseline.block_for(rate), model.states, fit.signal.baseline is not None)
    return found._replace(fit=grower.finished(fit))


def told_apart(fit: Fit) -> Fit:
    """With a level for each state, if the kinetics found states whose levels differ after all."""
    model = fit.model
    if model.states == model.emissions.shape[1]:
        return fit
    free = converge(Fit.of(proposals.untied(model), fit.signal), 3)
    free = converge(refitting.whitened(converge(refitting.whitened(free), 3)), 3)
    share = distances(free)[0] + np.eye(model.states)
    if penalised(free) < penalised(fit) or share.min() < SAME_LEVEL:
        return fit
    # The levels may have followed a wander and not the kinetics. Then the rates no longer fit.
    tied = fit.with_model(rates=free.model.rates)
    return free if fit.objective - tied.objective < model.states**2 else fit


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


def _rough_baseline(series: Series, rate: float) -> tuple[Array, float] | None:
    """The signal's own moving mean, for a drift too large for any path to follow."""
    seen = np.isfinite(series.values)
    left = np.nan_to_num(series.values - np.nanmean(series.values, axis=0))
    block = baseline.block_for(rate) * _ROUGH_BLOCK
    means = [
        baseline.moving_mean(column, own * 1.0, series.ends, block, z=0)
        for column, own in zip(left.T, seen.T, strict=True)
    ]
    shifts = np.stack([mean.shifts for mean in means], axis=1)
    return (shifts, sum(mean.penalty for mean in means)) if shifts.any() else None


@dataclasses.dataclass
class Grower:
    block: int
    most: int
    moving: bool = False
    levels: bool = True
    """Whether a new state may have a level of its own."""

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
        fits = [refitting.levelled(each.fit, self.block) for each in flat]
        fits = [self.finished(fit) for fit in fits if fit.signal.baseline is not None]
        best = max((fit for fit in fits if not flaw_of(fit)), key=penalised, default=None)
        series = flat[0].fit.signal.series
        rough = _rough_baseline(series, rate) if fits and rival is None else None
        small = best is not None and refitting.baseline_size(best) < _SMALL_BASELINE
        if rough is not None and not small:
            rival = self._realigned(one_state(series, flat[0].fit.model.bins, rough))
        if best is None or (rival and penalised(best) < penalised(rival.fit) + NOTABLE):
            return rival
        return self._realigned(best)

    def with_cuts_or_a_state(self, fit: Fit, whole: Series) -> Found:
        """Grown to the end. The cells that were cut may be a state after all."""
        found = [*self.grown(self.finished(fit))][-1]
        model, signal, cut = found.fit.model, found.fit.signal, fit.signal.series.cuts.cells
        signal = Signal.of(
            whole, model, signal.baseline, signal.gains, signal.freedom, signal.penalty
        )
        own = emissions.from_counts(emissions.counted(signal.symbols[cut], None, model.bins))
        entered = len(runs(cut, whole.ends)) / np.count_nonzero(~cut)
        more = self.finished(Fit.of(proposals.with_state(model, own[:, 0], entered), signal))
        if flaw_of(more) or penalised(more) < penalised(found.fit):
            return found
        return (
            found._replace(more=True) if more.model.states > self.most else [*self.grown(more)][-1]
        )

    def _realigned(self, fit: Fit) -> Found:
        """Grown to the end. Where the baseline has slipped by a step, that makes an outer state."""
        found = [*self.grown(fit)][-1]
        while found.shown > 2 and refitting.baseline_size(found.fit) > _SMALL_BASELINE:
            model, signal = found.fit.model, found.fit.signal
            outer = np.argsort(emissions.levels_of(model)[0])[[0, -1]]
            fits = [Fit.of(proposals.without(model, state), signal) for state in outer]
            for _ in range(2 * refitting.LEVELLINGS):
                fits = [refitting.levelled(fit, self.block) for fit in fits]
            fewer = max(map(self.finished, fits), key=penalised)
            if penalised(fewer) < penalised(found.fit):
                break
            found = Found(fewer, [])
        return found

    def _next(self, fit: Fit) -> tuple[Fit | None, list[Refused]]:
        refused: list[Refused] = []
        for started in self._started(fit):
            for k, each in enumerate(sorted(started, key=penalised, reverse=True)[:_FINISHED]):
                # Most of a real state's gain comes at once, unless the AR model has taken it up.
                hopeless = each.objective - fit.objective < (penalty(each) - penalty(fit)) / 3
                if hopeless and (k or not fit.model.coefficients.any()):
                    break
                each = self.finished(each)
                if penalised(each) <= penalised(fit):
                    continue
                if (flaw := flaw_of(each)) is None:
                    return each, refused
                if (other := self._in_place_of(fit, Refused(each, flaw))) is not None:
                    return other, refused
                if penalised(each) - penalised(fit) > max(penalty(each) - penalty(fit), NOTABLE):
                    refused.append(Refused(each, flaw))
        return self._further_ahead(fit), refused

    def _further_ahead(self, fit: Fit) -> Fit | None:
        """The AR model can stand in for several missing levels, so that no one of them gains."""
        if fit.model.coefficients[0].sum() < LONG_MEMORY or not self.levels:
            return None
        plain, last = _unwhitened(fit), -math.inf
        while plain.model.states < MOST_STATES:
            if (model := next(proposals.new_levels(plain), None)) is None:
                break
            plain = converge(Fit.of(model, plain.signal), 3, 1.0)
            tried = self.finished(plain)
            if penalised(tried) > penalised(fit) and not flaw_of(tried):
                return tried
            if penalised(tried) < last:
                break
            last = penalised(tried)
        return None

    def _in_place_of(self, fit: Fit, refused: Refused) -> Fit | None:
        """The new state may be real, and have shown up an older one as false."""
        model, signal = refused.fit.model, refused.fit.signal
        if fit.model.states < 2:
            return None
        other = converge(Fit.of(proposals.without(model, refused.flaw.state), signal), 1)
        needed = penalised(fit) + penalty(fit) / fit.model.states
        if penalised(other) > needed and not flaw_of(other := self.finished(other)):
            return other if penalised(other) > needed else None
        return None

    def _started(self, fit: Fit) -> Iterator[Iterable[Fit]]:
        """Each kind of proposal in turn, after its first EM steps."""
        if self.levels:
            levels = iter(self._new_levels(fit, proposals.new_levels))
            yield itertools.islice(levels, _FIRST)
            yield levels
            yield self._new_levels(fit, proposals.intermediates)
        yield (converge(Fit.of(model, fit.signal), 1) for model in proposals.new_lifetimes(fit))

    def _new_levels(self, fit: Fit, propose: Callable[[Fit], Iterable[CellModel]]) -> Iterable[Fit]:
        # The AR model takes up part of any hopping that the model lacks, so it is learned afresh.
        sources = [_unwhitened(fit)]
        if fit.model.states > 1 and fit.model.coefficients[0].sum() > LONG_MEMORY:
            sources.append(fit)
        for source in sources:
            for model in propose(source):
                started = converge(Fit.of(model, source.signal), 1)
                if fit.model.coefficients.any():
                    started = converge(refitting.whitened(started), 1)
                yield started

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
