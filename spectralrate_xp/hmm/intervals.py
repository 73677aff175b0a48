"""From the observed information to each number's error and interval. Time is in cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.hmm.information import DROP, Information
from spectralrate_xp.instrument.emissions import mean_bin
from spectralrate_xp.kinetics import rate_matrix
from spectralrate_xp.results.answer import Estimate
from spectralrate_xp.results.network import CellModel

REACH = 2.0
"""Errors to either side: Student's t for 95%, with the usual number of blocks."""
_ALLOWANCE = 0.1
"""Of the jumps in a cell. Two jumps in one cell, or a slow response, can bias this much.

The noise's memory draws a jump out over more cells.
"""


class Numbers(NamedTuple):
    rates: Estimate
    populations: Estimate
    levels: Estimate
    lifetimes: Estimate
    relaxation_rates: Estimate
    flows: Estimate
    balance_p: float
    spread: float
    """Of the rates between blocks of time, beyond chance, relative to them."""


def numbers(found: Information, open_to: Array, decided: bool) -> Numbers:
    """`open_to` are the connections that may be there. Without `decided`, the scheme is a guess."""
    parameters, model = found.parameters, found.parameters.fit.model
    states, modes = model.states, _mode_weights(model.rates)
    kept = 1 - float(model.coefficients[0].sum())

    def all_of(at: Array) -> Array:
        rates, start, emissions = parameters.moved(at)[:3]
        populations = rate_matrix.long_run(np.abs(rates), start)
        traffic = populations[..., None] * rates
        flat = (*at.shape[:-1], -1)
        parts = (
            rates.reshape(flat),
            populations,
            mean_bin(emissions[..., 0, model.level, :]) / kept,
            rates.sum(-1),
            -rate_matrix.generator(rates).reshape(flat) @ modes,
            (traffic - traffic.mT).reshape(flat),
        )
        return np.concatenate(parts, axis=-1)

    present = np.isin(np.arange(parameters.size), parameters.absent, invert=True)
    along = backend_named("numpy").jacobian(lambda at: all_of(at * present), 0.0 * present)[1]
    value, pulls = all_of(np.zeros(parameters.size)), found.by_block @ along
    by_model = along.T @ found.covariance @ along
    by_blocks = np.cov(pulls.T) * len(pulls) if len(pulls) > 1 else 0 * by_model
    variance, bounds = np.maximum(np.diag(by_model), np.diag(by_blocks)), np.zeros(states**2)
    for absent in found.absent:
        pair = tuple(side[absent.parameter] for side in parameters.pairs)
        change = all_of(absent.bound) - value
        entry = np.ravel_multi_index(pair, model.rates.shape)
        bounds[entry] = change[entry]
        # It may be there after all, which would move the rest.
        variance = variance + open_to[pair] * change**2 / (2 * DROP)
    cuts = np.cumsum([states**2, states, states, states, states - 1])
    rates, populations, levels, exits, relaxations, flows = zip(
        np.split(value, cuts), np.split(np.sqrt(variance), cuts), strict=True
    )
    shown, bias = rates[0] > 0, allowance(model)
    each = positive(rates[0], np.where(shown, rates[1], bounds / REACH), bias)
    exit_error = np.where(exits[0] > 0, exits[1], bounds.reshape(states, states).sum(1) / REACH)
    excess = (np.diag(by_blocks) - REACH * np.diag(by_model))[: states**2][shown]
    result = Numbers(
        Estimate(*(part.reshape(states, states) for part in each)),
        shares(*populations),
        plain(*levels).scaled(1.0, float(model.middle[0]) * (1 - 1 / kept)),
        positive(exits[0], exit_error, bias).inverse(),
        positive(np.maximum(relaxations[0], 0), relaxations[1], bias),
        Estimate(*(part.reshape(states, states) for part in plain(*flows))),
        _balance(model.rates, flows, by_model[cuts[-1] :, cuts[-1] :]),
        math.sqrt(max(np.median(excess / rates[0][shown] ** 2), 0) * len(pulls)),
    )
    return result if decided else _undecided(result, model.level)


def allowance(model: CellModel) -> float:
    """The relative bias that every rate may have."""
    smeared = (1 - model.response[0]) / (1 - model.coefficients[0].sum())
    return _ALLOWANCE * float(model.rates.sum(1).max() * smeared)


def _mode_weights(rates: Array) -> Array:
    """(entries, modes): each eigenvalue's real part is this sum over the generator's entries."""
    values, right = np.linalg.eig(rate_matrix.generator(rates))
    weights = np.einsum("mi,jm->ijm", np.linalg.pinv(right), right).real
    return weights.reshape(rates.size, -1)[:, np.argsort(-values.real)[1:]]


def plain(value: Array, error: Array) -> Estimate:
    return Estimate(value, error, value - REACH * error, value + REACH * error)


def positive(value: Array, error: Array, allowance: float) -> Estimate:
    """On the scale of the cube root, where the likelihood of a count is nearly symmetric."""
    error = np.hypot(error, allowance * value)
    reach = REACH * error / (3 * np.where(value > 0, value, np.inf))
    high = np.where(value > 0, value * (1 + reach) ** 3, REACH * error)
    return Estimate(value, error, value * np.maximum(1 - reach, 0) ** 3, high)


def shares(value: Array, error: Array) -> Estimate:
    """On the logit scale; but a share that may well be 0 or 1 gets the plain interval."""
    value, even = value.round(12), plain(value, error)
    variance = value * (1 - value)
    odds = np.exp(np.minimum(REACH * error / (variance + 1e-300), 50) * np.array([[-1], [1]]))
    ends = value * odds / (1 - value + value * odds)
    return Estimate(value, error, *np.where(error < variance, ends, np.clip(even[2:], 0, 1)))


def _balance(rates: Array, flows: tuple[Array, Array], covariance: Array) -> float:
    """Wald's test that no cycle of the scheme carries a net flow."""
    edges = np.flatnonzero(np.triu(rates + rates.T))
    joins = np.eye(len(rates))[edges // len(rates)] - np.eye(len(rates))[edges % len(rates)]
    cycles = np.linalg.svd(joins.T)[2][np.linalg.matrix_rank(joins) :]
    if not len(cycles):
        return math.nan
    value, inner = cycles @ flows[0][edges], covariance[np.ix_(edges, edges)]
    widened = max(np.mean(flows[1][edges] ** 2 / (np.diag(inner) + 1e-300)), 1.0)
    misfit = value @ np.linalg.pinv(cycles @ inner @ cycles.T) @ value / widened
    return chi_square_tail(len(cycles), float(misfit))


def _undecided(found: Numbers, level: Array) -> Numbers:
    """What depends on the scheme among states that look alike gets the bounds that any has."""
    alike, fastest = np.bincount(level)[level] > 1, found.relaxation_rates.high.sum()
    touched = (alike | alike[:, None]) & ~np.eye(level.size, dtype=bool)

    def widened(old: Estimate, where: Array, low: Array, high: Array) -> Estimate:
        new = old.value, np.inf, low, high
        return Estimate(*(np.where(where, *pair) for pair in zip(new, old, strict=True)))

    together = np.minimum(np.bincount(level, found.populations.high), 1)[level]
    return found._replace(
        rates=widened(found.rates, touched, 0.0, fastest),
        populations=widened(found.populations, alike, 0.0, together),
        lifetimes=widened(found.lifetimes, alike, 1 / fastest, np.inf),
        balance_p=math.nan,
    )
