"""Which states are connected: as the data show, or as the user says."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit, converge, converge_all
from spectralrate_xp.hmm.information import DROP, Information, observed_information
from spectralrate_xp.hmm.steps import RATES
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.hidden_states import opened

SHOWN = 4.0
"""The log-likelihood that shows a connection. An absent one gains it once in 400 times."""
_SPARSITY = SHOWN / 2
"""Jumps. Under this sparsity prior, a connection dies out that would gain less than that."""
_DEAD = 0.5
"""Jumps. Fewer are on their way to 0 under that prior, however slowly."""
_ROUNDS = 4
_SETTLED = 0.1
"""In errors: what is left for the fit to move."""
_STARTS = 48
_KEPT = 4


def _heights(model: CellModel) -> Array:
    """The levels; or the spreads, of states that differ in those alone."""
    levels, spreads = levels_of(model)[0], np.sqrt(variances_of(model)[0])
    return spreads if np.ptp(levels) < np.ptp(spreads) / 2 else levels


def is_in_order(fit: Fit) -> bool:
    return bool(np.all(np.diff(_heights(fit.model)) >= 0))


def in_order(fit: Fit) -> Fit:
    """With the states by rising level; of those that look alike, the most lasting outermost."""
    model = fit.model
    levels, exits = _heights(model), model.rates.sum(1)
    order = np.lexsort((np.where(levels > levels.min(), -exits, exits), levels))
    if np.array_equal(order, np.arange(model.states)):
        return fit
    rates, start, level = model.rates[np.ix_(order, order)], model.start[order], model.level[order]
    return fit.with_model(rates=rates, start=start, level=level)


def thinned(fit: Fit) -> Fit:
    """Without the connections that plainly are not there."""
    alike = fit.model.states > fit.model.emissions.shape[1]
    fit = converge(fit, 8, 0.3, _SPARSITY / (1 + alike))
    jumps = fit.jumps_and_times[0]
    return fit.with_model(
        rates=np.where((jumps > _DEAD) | (jumps == jumps.max()), fit.model.rates, 0.0)
    )


def settled(fit: Fit, allowed: Array) -> Information:
    """Fitted to the end, with just those of the `allowed` connections that the data show.

    Among states that look alike no single connection is shown, so there they stay as they are.
    """
    tested: set[int] = set()
    alike = np.bincount(fit.model.level)[fit.model.level] > 1
    open_to_test = allowed & ~alike & ~alike[:, None]
    for _ in range(_ROUNDS + fit.model.states):
        found = observed_information(fit := _to_the_end(fit))
        parameters, errors = found.parameters, np.sqrt(np.diag(found.covariance))
        untested = [
            k for k in np.flatnonzero(open_to_test[parameters.pairs]).tolist() if k not in tested
        ]
        wanted = [
            each for each in found.absent if each.gain > SHOWN / 2 and each.parameter in untested
        ]
        weak = [k for k in untested if errors[k] ** 2 * 2 * (SHOWN + 1) > 1]
        before = fit
        for parameter in sorted(weak, key=lambda k: -errors[k]):
            tested.add(parameter)
            fit = _without(fit, (parameters.pairs[0][parameter], parameters.pairs[1][parameter]))
        for absent in sorted(wanted, key=lambda each: -each.gain):
            tested.add(absent.parameter)
            rates = fit.model.rates.copy()
            pair = tuple(side[absent.parameter] for side in parameters.pairs)
            rates[pair] = np.clip(parameters.moved(absent.bound).rates[pair] / 2, *RATES)
            more = converge(fit.with_model(rates=rates), 6, 0.1)
            fit = more if more.log_likelihood > fit.log_likelihood + SHOWN else fit
        if fit is before and (fit := _after_newton(found)) is before:
            break
    return found


def _to_the_end(fit: Fit) -> Fit:
    return converge(fit, 10, 0.05)


def _without(fit: Fit, pair: tuple[int, int]) -> Fit:
    """The fit without a connection, unless the data show it."""
    rates = fit.model.rates.copy()
    rates[pair] = 0
    fewer = converge(fit.with_model(rates=rates), 6, 0.1)
    return fewer if fewer.log_likelihood > fit.log_likelihood - SHOWN and rates.any() else fit


def _after_newton(found: Information) -> Fit:
    """EM crawls where the data say little. Newton's step does not."""
    fit, parameters = found.parameters.fit, found.parameters
    step, size = found.newton, parameters.scales.size
    errors = np.sqrt(np.diag(found.covariance))[:size]
    if np.all(np.abs(step[:size]) <= 3 * _SETTLED * errors):
        return fit
    rates = fit.model.rates.copy()
    for share in (1, 1 / DROP):
        rates[parameters.pairs] = fit.model.rates[parameters.pairs] * np.exp(
            share * step[:size].clip(-1, 1)
        )
        change = parameters.moved(share * step).emissions / fit.model.emissions - 1
        emissions = fit.model.emissions * np.exp(change.clip(-1, 1))
        emissions /= emissions.sum(-1, keepdims=True)
        moved = converge(fit.with_model(rates=rates.copy(), emissions=emissions), 1)
        needed = fit.log_likelihood + _SETTLED
        # The M step is not exact, so EM may take the gain back, and the two would go round.
        if moved.log_likelihood > needed and (moved := _to_the_end(moved)).log_likelihood > needed:
            return moved
    return fit


def with_connections(fit: Fit, connections: Array) -> Fit:
    """The user's scheme. `fit` is in order, with as many states.

    Which states share a level, and which of them is the brief one, is found by trial.
    """
    model = opened(fit.model)
    levels = list(dict.fromkeys(model.level.tolist()))
    starts = [dataclasses.replace(model, rates=model.rates * connections)]
    cuts = list(itertools.combinations(range(1, model.states), len(levels) - 1))
    if len(levels) < model.states:
        # The trials are the same on every run, so the answer needs no seed.
        random = np.random.default_rng(0)
        for cut in itertools.islice(itertools.cycle(cuts), _STARTS):
            level = np.take(levels, np.searchsorted(cut, np.arange(model.states), side="right"))
            starts.append(_trial(model, level, connections, random))
    for cycles, kept in ((1, 3 * _KEPT), (4, _KEPT), (20, 1)):
        fits = converge_all(starts, fit.signal, cycles, 0.05)
        fits = sorted(fits, key=lambda each: -each.log_likelihood)[:kept]
        starts = [each.model for each in fits]
    # A symmetric scheme fits as well with its states in the usual order.
    usual = in_order(fits[0])
    return usual if np.array_equal(usual.model.rates > 0, connections) else fits[0]


def _trial(model: CellModel, level: Array, connections: Array, random: Array) -> CellModel:
    """Each state takes the lifetime of one of its level's, and shares it out at random."""
    exits = np.empty(model.states)
    for each in np.unique(level):
        own = random.permutation(model.rates.sum(1)[model.level == each])
        exits[level == each] = np.resize(own, np.count_nonzero(level == each))
    shares = connections * random.lognormal(size=connections.shape)
    rates = shares * (exits / (shares.sum(1) + 1e-300))[:, None]
    return dataclasses.replace(
        model, rates=rates, level=level, start=np.full(len(level), 1 / len(level))
    )
