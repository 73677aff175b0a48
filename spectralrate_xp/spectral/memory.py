"""ψ with memory: what the past and the future each say of the state, and their correlation.

f is a function of the frames up to the end of a cell, and b of those from the start of one.
Whatever they are, ⟨δf δb⟩ falls as exp(-κτ) once τ is past the noise's own memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Chain, Observed, backend_for
from spectralrate_backends.portable import clip, like, namespace
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.spectral import jackknife
from spectralrate_xp.spectral.transition import ratio

_TINY = 1e-20
_SUREST = 14.0
"""A cell's log-likelihood ratio is cut off here, at odds that 32 bits still hold."""
_NO_COUNTS = np.zeros(1, np.int64)


class CellSums(NamedTuple):
    log_ratios: Array
    frames: Array
    """How many frames each cell's log-likelihood ratio is from."""
    opens: Array
    starts: Array
    """The first cell of each recording, and of each block, on the host."""


class Trial(NamedTuple):
    """A value for each cell, about its mean; and how much of the state it holds."""

    values: Array
    weights: Array
    mean: Array
    """What is left of the mean, with each block left out in turn."""


class Trials(NamedTuple):
    past: Trial
    own: Trial
    """The cell's own log-likelihood ratio."""
    future: Trial
    starts: Array
    opens: Array


def filtered(log_ratios: Array, transition: Array, start: Array, opens: Array) -> tuple[Array, ...]:
    """The forward and backward values of two states, (cells, 2) each; and the odds of B."""
    xp = namespace(log_ratios)
    odds = xp.exp(clip(log_ratios, -_SUREST, _SUREST))
    likelihood = xp.stack([xp.ones_like(odds), odds], axis=1)
    observed = Observed(
        xp.zeros_like(odds, dtype=xp.int32)[:, None], np.append(opens, odds.shape[0]), likelihood
    )
    chain = Chain(like(start, odds), like(transition[None, None], odds))
    found = backend_for(odds).forward_backward(chain, observed, _NO_COUNTS)
    return found.forward, found.backward, odds


def past_and_future(log_ratios: Array, opens: Array, memory: Memory) -> tuple[Array, Array]:
    """f and b: the probability of B from the cells up to each, and from each on, less its mean."""
    in_a, in_b = populations = np.array([memory.population_a, 1 - memory.population_a])
    moved = -math.expm1(-memory.rate * memory.cell)
    transition = (1 - moved) * np.eye(2) + moved * populations
    forward, backward, odds = filtered(log_ratios, transition, populations, opens)
    for_b = odds * backward[:, 1]
    future = for_b / (for_b + float(in_a / in_b) * backward[:, 0])
    return forward[:, 1] - float(in_b), future - float(in_b)


def explained(symbols: Array, gains: Array, kept: float, opens: Array) -> tuple[Array, Array]:
    """The share of a variance that a Kalman filter explains from the past, and from the future.

    A cell's signal over its noise is the gain of its symbol, and `kept` of what was explained is
    left a cell later. The Kalman variance follows a Möbius map, whose matrices multiply as
    transfer matrices do.
    """
    xp, seen = namespace(symbols), np.eye(2) + np.multiply.outer(gains, [[0, 1], [0, 0]])
    transfer = np.array([[1, 0], [1 - kept, kept]]) @ seen
    chain = Chain(like([1.0, 0.0], symbols), like(transfer[None], symbols))
    symbols = xp.astype(symbols, xp.int32)
    observed = Observed(symbols[:, None], np.append(opens, symbols.shape[0]))
    found = backend_for(symbols).forward_backward(chain, observed, _NO_COUNTS)
    gain = xp.take(like(gains, found.forward), symbols)
    return found.forward[:, 1], 1 - 1 / (found.backward[:, 0] / found.backward[:, 1] + gain)


def trial_functions(sums: CellSums, memory: Memory) -> Trials:
    log_ratios, frames, opens, starts = sums
    backend = backend_for(log_ratios)
    # Gaps have no gradient, and saying so spares JAX a third of its compiling.
    frames, kept = backend.constant(frames), math.exp(-2 * memory.rate * memory.cell)
    values = past_and_future(log_ratios, opens, memory)
    # Less is explained near a gap or an end, whatever the values are.
    weights = explained(frames, memory.information * np.arange(memory.cell + 1), kept, opens)
    pairs = (values[0], weights[0]), (log_ratios, frames / memory.cell), (values[1], weights[1])
    means = _means([[backend.block_sums(x, starts)[:, None] for x in pair] for pair in pairs])[0]
    left = means - means[:1, :]
    past, own, future = (
        Trial(x - w * means[0, k], w, left[:, k]) for k, (x, w) in enumerate(pairs)
    )
    return Trials(past, own, future, starts, opens)


def correlation(trials: Trials, lags: Sequence[int]) -> tuple[Array, Array]:
    """λ of f and b, with each block left out in turn (rows, lags); and which lags have pairs."""
    past, future = trials.past, trials.future
    xp, least = namespace(past.values), _TINY * past.values.shape[0]
    products, pairs = _means([_products(trials, past, future, lags)])
    # Over the spreads of f and b, so that the amplitude is a quality.
    scale = math.prod(
        xp.sqrt((trial.weights @ trial.weights + least) / (trial.values @ trial.values + least))
        for trial in (past, future)
    )
    return (products - (past.mean * future.mean)[:, None]) * scale, xp.all(pairs > 0, axis=0)


def skewness(trials: Trials, lag: int) -> Array:
    """That of the hidden state. The decay and every amplitude cancel in this ratio."""
    past, own, future = trials[:3]
    xp, (f, e, b) = namespace(own.values), (past.mean, own.mean, future.mean)
    # Where this wraps round, the longer lag leaves no room.
    both = Trial(
        past.values * xp.roll(own.values, -lag), past.weights * xp.roll(own.weights, -lag), None
    )
    pairs = (past, own, lag), (own, future, lag), (past, future, 2 * lag), (both, future, 2 * lag)
    means = _means([_products(trials, one, other, [at]) for one, other, at in pairs])[0]
    fe, eb, fb, feb = (means[:, k] for k in range(4))
    connected = feb - f * eb - e * fb - b * fe + 2 * f * e * b
    return connected / xp.sqrt((fe - f * e) * (eb - e * b) * (fb - f * b))


def _products(trials: Trials, one: Trial, other: Trial, lags: Sequence[int]) -> list[Array]:
    """Of two trial functions' values, and of their weights: (blocks, lags) each."""
    pair_sums, where = backend_for(one.values).pair_sums, (lags, trials.starts, trials.opens)
    return [
        pair_sums(one.values, other.values, *where),
        pair_sums(one.weights, other.weights, *where),
    ]


def _means(sums: list[list[Array]]) -> tuple[Array, Array]:
    """Sums over their weights, side by side, with each block left out in turn; and the weights."""
    xp = namespace(sums[0][0])
    values, weights = (jackknife.leave_out(xp.concat(x, axis=1)) for x in zip(*sums, strict=True))
    return ratio(values, weights), weights


def covariance(memory: Memory) -> Array:
    """How the correlation covaries between lags, up to a factor and to the fitted shapes.

    f and b each forget as the state does, so this is Bartlett's formula for the state alone.
    """
    times = np.array(memory.separations) * memory.rate
    apart, later = np.abs(times[:, None] - times), np.maximum(times[:, None], times)
    lopsided = 1 / (memory.population_a * (1 - memory.population_a)) - 4
    step = memory.rate * memory.cell
    matrix = np.exp(-apart) * (step / math.tanh(step) + apart)
    return matrix + lopsided * np.exp(-later) * (2 + apart) + 1e-2 * step**2 * np.eye(times.size)


def ignored_columns(memory: Memory) -> Array:
    """The decay of each faster process, from the first lag: (lags, processes)."""
    since = np.array(memory.separations) - memory.separations[0]
    return np.exp(-np.outer(since, memory.ignored))
