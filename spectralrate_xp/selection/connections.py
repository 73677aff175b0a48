"""Which states are connected: as the data show, or as the user says."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from spectralrate_backends import Array, Backend
from spectralrate_xp.hmm.fitting import Fit, improved
from spectralrate_xp.hmm.information import DROP, Information, curvature
from spectralrate_xp.hmm.instrument import levels_of, spreads_of
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import proposals

SHOWN = 4.0
"""The log-likelihood that shows a connection. An absent one gains it once in 400 times."""
_SPARSITY = SHOWN / 2
"""Jumps. At this charge, a connection dies out that would gain less than that."""
_DEAD = 0.05
_ROUNDS = 4
_SETTLED = 0.1
"""In errors: what is left for the fit to move."""
_STARTS = 48
_KEPT = 4


def _heights(model: CellModel) -> Array:
    """The levels; or the spreads, of states that differ in those alone."""
    levels, spreads = levels_of(model)[0], np.sqrt(spreads_of(model)[0])
    return spreads if np.ptp(levels) < np.ptp(spreads) / 2 else levels


def is_in_order(fit: Fit) -> bool:
    return bool(np.all(np.diff(_heights(fit.model)) >= 0))


def in_order(fit: Fit) -> Fit:
    """With the states by rising level; of those that look alike, the most lasting outermost."""
    model = fit.model
    levels, exits = _heights(model), model.rates.sum(1)
    order = np.lexsort((np.where(levels > levels.min(), -exits, exits), levels))
    rates, start, level = model.rates[np.ix_(order, order)], model.start[order], model.level[order]
    return Fit.of(dataclasses.replace(model, rates=rates, start=start, level=level), fit.signal)


def _with_rates(fit: Fit, rates: Array) -> Fit:
    return Fit.of(dataclasses.replace(fit.model, rates=rates), fit.signal)


def thinned(fit: Fit) -> Fit:
    """Without the connections that plainly are not there."""
    alike = fit.model.states > fit.model.densities.shape[1]
    fit = improved(fit, 8, 0.3, _SPARSITY / (1 + alike))
    return _with_rates(fit, np.where(fit.jumps_and_times[0] > _DEAD, fit.model.rates, 0.0))


def settled(fit: Fit, allowed: Array, backend: Backend) -> Information:
    """Fitted to the end, with just those of the `allowed` connections that the data show.

    Among states that look alike no single connection is shown, so there they stay as they are.
    """
    tested: set[int] = set()
    alike = np.bincount(fit.model.level)[fit.model.level] > 1
    open_to_test = allowed & ~alike & ~alike[:, None]
    for _ in range(_ROUNDS + fit.model.states):
        found = curvature(fit := improved(fit, 10, 0.05), backend)
        moves, errors = found.moves, np.sqrt(np.diag(found.covariance))
        untested = [
            k for k in np.flatnonzero(open_to_test[moves.pairs]).tolist() if k not in tested
        ]
        wanted = [each for each in found.absent if each.gain > SHOWN / 2 and each.move in untested]
        weak = [k for k in untested if errors[k] ** 2 * 2 * (SHOWN + 1) > 1]
        before = fit
        for move in sorted(weak, key=lambda k: -errors[k]):
            tested.add(move)
            fit = _without(fit, (moves.pairs[0][move], moves.pairs[1][move]))
        for absent in sorted(wanted, key=lambda each: -each.gain):
            tested.add(absent.move)
            rates, pair = fit.model.rates.copy(), tuple(side[absent.move] for side in moves.pairs)
            rates[pair] = moves.rates(absent.bound)[pair] / 2
            more = improved(_with_rates(fit, rates), 6, 0.1)
            fit = more if more.score > fit.score + SHOWN else fit
        if fit is before and (fit := _after_newton(found)) is before:
            break
    return found


def _without(fit: Fit, pair: tuple[int, int]) -> Fit:
    """The fit without a connection, unless the data show it."""
    rates = fit.model.rates.copy()
    rates[pair] = 0
    fewer = improved(_with_rates(fit, rates), 6, 0.1)
    return fewer if fewer.score > fit.score - SHOWN and rates.any() else fit


def _after_newton(found: Information) -> Fit:
    """The alternation crawls where the data say little. Newton's step does not."""
    fit, moves = found.moves.fit, found.moves
    step, size = found.newton, moves.scales.size
    errors = np.sqrt(np.diag(found.covariance))[:size]
    if np.all(np.abs(step[:size]) <= 3 * _SETTLED * errors):
        return fit
    rates = fit.model.rates.copy()
    for share in (1, 1 / DROP):
        rates[moves.pairs] = fit.model.rates[moves.pairs] * np.exp(share * step[:size].clip(-1, 1))
        tilt = np.tensordot(share * step[moves.of_tilts], moves.tilts, 1).clip(-1, 1)
        densities = fit.model.densities * np.exp(tilt)
        densities /= densities.sum(-1, keepdims=True)
        model = dataclasses.replace(fit.model, rates=rates.copy(), densities=densities)
        if (moved := improved(Fit.of(model, fit.signal), 1)).score > fit.score + _SETTLED:
            return moved
    return fit


def with_connections(fit: Fit, connections: Array) -> Fit:
    """The user's scheme. `fit` is in order, with as many states.

    Which states share a level, and which of them is the brief one, is found by trial.
    """
    model = proposals.opened(fit.model)
    levels = list(dict.fromkeys(model.level.tolist()))
    starts = [dataclasses.replace(model, rates=model.rates * connections)]
    cuts = list(itertools.combinations(range(1, model.states), len(levels) - 1))
    if len(levels) < model.states:
        # The trials are the same on every run, so the answer needs no seed.
        random = np.random.default_rng(0)
        for cut in itertools.islice(itertools.cycle(cuts), _STARTS):
            level = np.take(levels, np.searchsorted(cut, np.arange(model.states), side="right"))
            starts.append(_trial(model, level, connections, random))
    fits = [Fit.of(start, fit.signal) for start in starts]
    for cycles, kept in ((1, 3 * _KEPT), (4, _KEPT), (20, 1)):
        fits = [improved(each, cycles, 0.05) for each in fits]
        fits = sorted(fits, key=lambda each: -each.score)[:kept]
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
