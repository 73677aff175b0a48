"""ψ with memory: what the past and the future each say of the state, and their correlation.

f is a function of the frames up to the end of a cell, and b of those from the start of one.
Whatever they are, ⟨δf δb⟩ falls as exp(-κτ) once τ is past the noise's own memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Binned, Chain, backend_for
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_xp.records.memory import Memory
from spectralrate_xp.stages import jackknife
from spectralrate_xp.stages.transition import ratio

_TINY = 1e-20
SUREST = 14.0
"""A cell's evidence is cut off here: a chance of one in a million, which 32 bits still hold."""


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


class Trials(NamedTuple):
    past: Trial
    own: Trial
    """The cell's own evidence."""
    future: Trial
    room: Array
    """How many cells follow each one in its recording."""
    starts: Array
    """The first cell of each block, on the host."""


def two_state_steps(rate: float, population_a: float) -> Array:
    up, down = -math.expm1(-rate) * np.array([1 - population_a, population_a])
    return np.array([[1 - up, up], [down, 1 - down]])


def sweep_evidence(evidence: Array, opens: Array, memory: Memory) -> tuple[Array, Array, Array]:
    """Forward and backward values of the cells, and each cell's likelihood of B against A's."""
    xp = namespace(evidence)
    in_b = 1 / (1 + xp.exp(-clip(evidence, -SUREST, SUREST)))
    # Between two hat functions, the sweep takes any likelihood that it is given.
    binned = Binned(xp.zeros_like(in_b, dtype=xp.uint8), in_b)
    steps = two_state_steps(memory.rate * memory.cell, memory.population_a)
    start = np.array([memory.population_a, 1 - memory.population_a])
    chain = Chain(*(like(part, in_b) for part in (steps, start, np.eye(2))))
    return *backend_for(in_b).sweep(binned, chain, opens), in_b


def trial_functions(sums: CellSums, memory: Memory) -> Trials:
    evidence, frames, opens, starts = sums
    xp, integer = namespace(evidence), widest(evidence, "signed integer")
    forward, backward, in_b = sweep_evidence(evidence, opens, memory)
    for_b = (1 - memory.population_a) * in_b * backward[:, 1]
    future = for_b / (for_b + memory.population_a * (1 - in_b) * backward[:, 0])
    # Gaps have no gradient, and saying so spares JAX a third of its compiling.
    share = backend_for(frames).constant(frames) / memory.cell
    sizes = np.diff(opens, append=evidence.shape[0])

    def centred(values: Array, weights: Array) -> Trial:
        return Trial(values - weights * ratio(xp.sum(values), xp.sum(weights)), weights)

    before, after = knowledge(share, opens, memory)
    return Trials(
        centred(forward[:, 1] - (1 - memory.population_a), before),
        centred(evidence, share),
        centred(future - (1 - memory.population_a), after),
        like(np.repeat(opens + sizes - 1, sizes) - np.arange(sizes.sum()), share, integer),
        starts,
    )


def knowledge(share: Array, opens: Array, memory: Memory) -> tuple[Array, Array]:
    """The share of the state's variance that the past, and the future, would explain at each cell.

    It is less near a gap or an end, and depends only on the `share` of each cell that was seen.
    This is a Kalman filter's variance, whose recursion is that of a chain with three states:
    not known, just seen, and still known.
    """
    kept, gain = math.exp(-2 * memory.rate * memory.cell), memory.information * memory.cell
    fading = [1 - kept, 1 - kept, kept]
    parts = [[1.0, 1.0, 0.0], fading, fading], [0.5, 0.5, 0.0], [[1.0, 0.0, 1.0], [1.0, gain, 1.0]]
    xp, chain = namespace(share), Chain(*(like(part, share) for part in parts))
    binned = Binned(xp.zeros_like(share, dtype=xp.uint8), share)
    forward, backward = backend_for(share).sweep(binned, chain, opens)
    return 1 - forward[:, 0], 1 - 1 / (backward[:, 0] / backward[:, 2] + gain * share)


def correlation(trials: Trials, lags: Sequence[int]) -> tuple[Array, Array]:
    """λ of f and b, with each block left out in turn (rows, lags); and which lags have pairs."""
    xp = namespace(trials.room)
    products, pairs = _mean_products(trials, trials.past, trials.future, lags)
    means = _mean(trials, trials.past) * _mean(trials, trials.future)
    # Over the spreads of f and b, so that the amplitude is a quality.
    scale = math.prod(
        xp.sqrt((xp.mean(trial.weights**2) + _TINY) / (xp.mean(trial.values**2) + _TINY))
        for trial in (trials.past, trials.future)
    )
    return (products - means[:, None]) * scale, xp.all(pairs > 0, axis=0)


def skewness(trials: Trials, lag: int) -> Array:
    """That of the hidden state. The decay and every amplitude cancel in this ratio."""
    past, own, future = trials[:3]
    f, e, b = (_mean(trials, trial) for trial in (past, own, future))
    xp = namespace(f)
    # Where this wraps round, the longer lag leaves no room.
    both = Trial(*(one * xp.roll(other, -lag) for one, other in zip(past, own, strict=True)))
    pairs = (past, own, lag), (own, future, lag), (past, future, 2 * lag), (both, future, 2 * lag)
    fe, eb, fb, feb = (
        _mean_products(trials, one, other, [at])[0][:, 0] for one, other, at in pairs
    )
    connected = feb - f * eb - e * fb - b * fe + 2 * f * e * b
    return connected / xp.sqrt((fe - f * e) * (eb - e * b) * (fb - f * b))


def _mean(trials: Trials, trial: Trial) -> Array:
    ones = namespace(trial.values).ones_like(trial.values)
    return _mean_products(trials, trial, Trial(ones, ones), [0])[0][:, 0]


def _mean_products(
    trials: Trials, one: Trial, other: Trial, lags: Sequence[int]
) -> tuple[Array, Array]:
    """The mean product of two trial functions, and its weight: (rows, lags) each."""
    backend = backend_for(trials.room)
    sums, weights = (
        jackknife.leave_out(backend.pair_sums(first, second, trials.room, lags, trials.starts))
        for first, second in zip(one, other, strict=True)
    )
    return ratio(sums, weights), weights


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
