"""ψ with memory: what the past and the future each say of the state, and their correlation.

f is a function of the frames up to the end of a cell, and b of those from the start of one.
Whatever they are, ⟨δf δb⟩ falls as exp(-κτ) once τ is past the noise's own memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import namespace
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.spectral import jackknife
from spectralrate_xp.spectral.transition import ratio

_TINY = 1e-20


class CellSums(NamedTuple):
    evidence: Array
    frames: Array
    """How many frames each cell's evidence is from."""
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
    """The cell's own evidence."""
    future: Trial
    starts: Array
    opens: Array


def two_state_steps(rate: float, population_a: float) -> Array:
    up, down = -math.expm1(-rate) * np.array([1 - population_a, population_a])
    return np.array([[1 - up, up], [down, 1 - down]])


def past_and_future(evidence: Array, opens: Array, memory: Memory) -> tuple[Array, Array]:
    """f and b: the chance of B from the cells up to each, and from each on, less its population."""
    (_, up), (down, _) = two_state_steps(memory.rate * memory.cell, memory.population_a).tolist()
    return backend_for(evidence).past_and_future(evidence, up, down, opens)


def knowledge(share: Array, opens: Array, memory: Memory) -> tuple[Array, Array]:
    """The share of the state's variance that the past, and the future, would explain at each cell.

    It is less near a gap or an end, and depends only on the `share` of each cell that was seen.
    """
    kept, gain = math.exp(-2 * memory.rate * memory.cell), memory.information * memory.cell
    return backend_for(share).knowledge(share, gain, kept, opens)


def trial_functions(sums: CellSums, memory: Memory) -> Trials:
    evidence, frames, opens, starts = sums
    backend = backend_for(evidence)
    # Gaps have no gradient, and saying so spares JAX a third of its compiling.
    share = backend.constant(frames) / memory.cell

    values = past_and_future(evidence, opens, memory)
    weights = knowledge(share, opens, memory)
    pairs = (values[0], weights[0]), (evidence, share), (values[1], weights[1])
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
