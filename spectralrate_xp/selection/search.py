"""The search for the states: from which model it starts, and with which corrections."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.hmm import refitting
from spectralrate_xp.hmm.differences import differences
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import baseline, emissions
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import classes, proposals, slices
from spectralrate_xp.selection.flaws import SAME_LEVEL, Flaw, distances, flaw_of, penalised
from spectralrate_xp.selection.growth import MOST_STATES, Budget, Found, Grower, Refused, one_state
from spectralrate_xp.selection.rivals import with_or_without_baseline

_FEW_CELLS = 0.005
"""A share that would hardly move the rates if it were left in a state."""


class Wanted(NamedTuple):
    states: int | None
    corrections: bool
    budget: Budget
    finer: bool = True
    """Whether cells may be briefer than the instrument's response, to catch brief dwells."""

    def grower(self, rate: float, moving: bool = False, levels: bool = True) -> Grower:
        most = self.states or MOST_STATES
        return Grower(baseline.block_for(rate), most, self.budget, moving, levels)


def search(series: Series, rough: CellModel, rate: float, wanted: Wanted) -> Found:
    """`rough` has the clearest hopping, if any was seen, and `rate` is its rate for a cell."""
    found = _within_classes(series, rough, rate, wanted)
    if found is None:
        found = _of_like_molecules(series, rough, rate, wanted)
    elif wanted.corrections and not found.more:
        found = _or_its_rival(found, series, rough, rate, wanted)
    if not wanted.states:
        return _without_slices(found, series, rough, rate, wanted)
    while 1 < found.fit.model.states < wanted.states:
        moving = found.molecules is None and found.fit.signal.baseline is not None
        more = wanted.grower(rate, moving).forced(found.fit)
        gain = more.objective - found.fit.objective
        found = Found(more, [], False, found.shown, found.molecules, gain)
    return found


def _without_slices(
    found: Found, series: Series, rough: CellModel, rate: float, wanted: Wanted
) -> Found:
    """With one level for all the slices of one. If just one would be left, the checks say so."""
    fit = found.fit
    if (levels := fit.model.emissions.shape[1]) < 3:
        return found
    of_state = slices.classes_among(fit)
    if not 1 < (count := int(of_state.max()) + 1) < levels:
        return found
    if found.molecules and (fewer := _within_classes(series, rough, rate, wanted, count)):
        return fewer
    grower = wanted.grower(rate, fit.signal.baseline is not None, levels=False)
    fewer = grower.grown(grower.finished(Fit.of(slices.lumped(fit, of_state), fit.signal)))
    spare = next(k for k, own in enumerate(of_state) if np.ptp(fit.model.level[of_state == own]))
    return fewer._replace(refused=[Refused(fit, Flaw("sliced", spare)), *fewer.refused])


def _of_like_molecules(series: Series, rough: CellModel, rate: float, wanted: Wanted) -> Found:
    """With at most the `wanted` states."""
    grower = wanted.grower(rate)
    if not wanted.corrections:
        return grower.grown(one_state(series, rough.bins))
    first = one_state(series, rough.bins)
    if (cut := refitting.followed(rough, series, rate)[1]).mean() > _FEW_CELLS:
        # Frames in no state spoil every model, so the rough levels say where to look first.
        rest = one_state(series.without(cut, rough), rough.bins)
        found = with_or_without_baseline(rest, rate, dataclasses.replace(grower, beyond=False))
        fit = refitting.adapted(found.fit.model, series, rate)
        if fit.signal.series.cuts.seen:
            moving = fit.signal.baseline is not None
            return _with_cuts_or_a_state(fit, series, wanted.grower(rate, moving))
        # The search goes on from its levels. States that look alike may have come of the cuts.
        flat = fit.signal.baseline is None and found.fit.signal.baseline is None
        if flat and fit.model.states == fit.model.emissions.shape[1]:
            first = first if flaw_of(fit := grower.finished(fit)) else fit
    return with_or_without_baseline(first, rate, grower)


def _with_cuts_or_a_state(fit: Fit, whole: Series, grower: Grower) -> Found:
    """Grown to the end. The cells that were cut may be a state after all."""
    found = grower.grown(grower.finished(fit))
    model, signal, cut = found.fit.model, found.fit.signal, fit.signal.series.cuts.cells
    signal = Signal.of(whole, model, signal.baseline, signal.gains, signal.freedom, signal.penalty)
    own = emissions.from_counts(emissions.counted(signal.symbols[cut], None, model.bins))
    entered = len(runs(cut, whole.ends)) / np.count_nonzero(~cut)
    more = grower.finished(Fit.of(proposals.with_state(model, own[:, 0], entered), signal))
    if flaw_of(more) or penalised(more) < penalised(found.fit):
        return found
    return found._replace(more=True) if more.model.states > grower.most else grower.grown(more)


def _or_its_rival(
    found: Found, series: Series, rough: CellModel, rate: float, wanted: Wanted
) -> Found:
    """A drift or a leap can pass for a class, or for levels that differ between molecules."""
    assert found.molecules is not None
    # Where the rates differ, a baseline would swallow the slow molecules, so it must spare a class.
    most = found.fit.model.emissions.shape[1] - differences(found.molecules).in_rates
    if most < 2:
        return found
    plain = _of_like_molecules(series, rough, rate, wanted._replace(states=found.shown))
    simpler = not plain.more and 1 < plain.fit.model.emissions.shape[1] <= most
    return plain if simpler and penalised(plain.fit) > penalised(found.fit) else found


def _within_classes(
    series: Series, rough: CellModel, rate: float, wanted: Wanted, most: int = MOST_STATES
) -> Found | None:
    """Where molecules differ, their classes come first, and then the states within those."""
    most, values = wanted.states or most, series.values
    many = values.shape[1] == 1 and np.unique(series.recording).size >= classes.MANY
    found = classes.of_unlike_molecules(values[:, 0], series.ends, rough, most) if many else None
    if found is None:
        return None
    grower = wanted.grower(rate, levels=False)
    fit = grower.finished(refitting.of_molecules(found, series, rough.bins, wanted.corrections))
    return grower.grown(fit)._replace(molecules=found)


def within_peaks(fit: Fit, rate: float, wanted: Wanted) -> Found | None:
    """Grown from these classes, if they hold and beat a signal with no states."""
    grower = wanted.grower(rate)
    rival = one_state(fit.signal.series._replace(gaussian=False), fit.model.bins)
    fit = grower.finished(fit)
    if fit.model.states > grower.most or flaw_of(fit) or penalised(fit) < penalised(rival):
        return None
    found = grower.grown(fit)
    return found if found.shown == (wanted.states or found.shown) else None


def extended(found: Found, series: Series, rate: float, wanted: Wanted) -> Found:
    """The fit on more cells, whose instrument is still to be found."""
    fit, model = found.fit, found.fit.model
    series = series._replace(gaussian=fit.signal.series.gaussian)
    if found.molecules is not None:
        molecules = classes.on_others(found.molecules, series.values[:, 0], series.ends)
        own = refitting.of_molecules(molecules, series, model.bins, wanted.corrections).signal
        signal = Signal.of(series, model, own.baseline, own.gains, own.freedom, own.penalty)
        return found._replace(fit=refitting.whitened(Fit.of(model, signal)), molecules=molecules)
    if not fit.signal.is_corrected:
        return found._replace(fit=refitting.whitened(Fit.of(model, Signal.of(series, model))))
    fit = refitting.adapted(model, series, rate)
    return found._replace(fit=wanted.grower(rate, fit.signal.baseline is not None).finished(fit))


def told_apart(fit: Fit) -> Fit:
    """With a level for each state, if the kinetics found states whose levels differ after all."""
    model = fit.model
    if model.states == model.emissions.shape[1]:
        return fit
    free = converge(Fit.of(proposals.untied(model), fit.signal), 3)
    free = converge(refitting.whitened(converge(refitting.whitened(free), 3)), 3)
    share = distances(free)[0] + np.eye(model.states)
    if penalised(free) < penalised(fit) or share.min() < SAME_LEVEL or slices.are_among(free):
        return fit
    # The levels may have followed a wander and not the kinetics. Then the rates no longer fit.
    tied = fit.with_model(rates=free.model.rates)
    return free if fit.objective - tied.objective < model.states**2 else fit
