"""A hierarchical hidden Markov model of classes: each recording has its levels, noise and rates.

They are drawn about shared ones, whose scatter is learned by variational EM (empirical Bayes).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Chain, Observed, backend_named
from spectralrate_xp.hmm.em import em

_FREEDOM = 8.0
"""Of Student's t, whose tails keep a spike, or a frame that holds a jump, from moving a level."""
_ROUNDS, _SETTLED = 30, 3e-4
"""The most, and the gain in log-likelihood for each cell at which they end."""
_LEAST_NOISE = 0.03
"""Of the mean step."""
_NOISE_PRIOR = 10.0
"""Cells: the weight of what all recordings say of a class's noise, against one's own."""
_FIRST_SCATTER = 0.15
"""Of the mean step: that of each level to start from, and half that of a recording's offset."""
_LEAST_SCATTER = 1e-3
_SHAPES = (0.5, 100.0)
"""Of the gamma density of the rates: from a spread of 140% to one of 10%."""
_OFFSETS = np.linspace(-1.5, 1.5, 25)
"""In steps: where a recording's levels are first sought."""
_BINS = 64


class Molecules(NamedTuple):
    """Rows are recordings, and columns classes. Rates are probabilities for one cell."""

    levels: Array
    scatter: Array
    """The shared levels, and the covariance of a recording's about them."""
    own: Array
    unsure: Array
    """Each recording's levels, and their posterior variances."""
    noise: Array
    """The square of the scale of Student's t."""
    transition: Array
    start: Array
    penalty: float = 0.0
    """The Kullback-Leibler divergence of the recordings' levels from their prior."""


@dataclass(frozen=True, eq=False)
class MoleculeFit:
    model: Molecules
    values: Array
    ends: Array
    log_likelihood: float
    posterior: Array
    counts: Array
    """(recordings, classes, classes): the expected pairs of neighbouring cells that were seen."""
    opening: Array
    times: Array
    """The cells of each recording in each class."""
    moments: Array
    """(3, recordings, classes): the sums of 1, of the distance from the own level, and of its
    square. Their weights are the posterior, less for an outlier."""

    @property
    def objective(self) -> float:
        """A lower bound on the log-likelihood with the recordings' levels integrated out."""
        return self.log_likelihood - self.model.penalty

    @functools.cached_property
    def jumps(self) -> Array:
        """Out of each class, in each recording."""
        return self.counts.sum(2) - np.diagonal(self.counts, 0, 1, 2)

    @property
    def left(self) -> Array:
        """The cells less their own levels."""
        return self.values - np.sum(self.posterior * self.of_cells(self.model.own), axis=1)

    def of_cells(self, rows: Array) -> Array:
        return np.repeat(rows, np.diff(self.ends), axis=0)


def fit_molecules(
    values: Array, ends: Array, levels: Array, noise: float, rate: float, offsets: Array = None
) -> MoleculeFit:
    """From rough `levels`, rising, with their noise and the probability of a jump in a cell."""
    count, classes, step = ends.size - 1, levels.size, float(np.diff(levels).mean())
    noise = max(noise, _LEAST_NOISE * step)
    if offsets is None:
        offsets = _first_offsets(values, ends, levels, max(noise, step / 6))
    moves = np.eye(classes) * (1 - rate) + (1 - np.eye(classes)) * rate / (classes - 1)
    first = Molecules(
        levels,
        (_FIRST_SCATTER * step) ** 2 * (np.eye(classes) + 4),
        levels + offsets[:, None],
        np.zeros((count, classes)),
        np.full((count, classes), noise**2),
        np.broadcast_to(moves, (count, classes, classes)),
        np.full(classes, 1 / classes),
    )
    return _converged(values, ends, first)


def with_shared_levels(fit: MoleculeFit) -> MoleculeFit:
    """The rival in which all the recordings have the same. EM would take long to get there."""
    levels, _, own, unsure = fit.model[:4]
    least = np.eye(levels.size) * (_LEAST_SCATTER * np.diff(levels).mean()) ** 2
    first = fit.model._replace(scatter=least, unsure=0 * unsure, penalty=0.0)
    # With no scatter the shared levels could not move, so they start where the cells lie.
    total, away, _ = fit.moments
    means = np.sum(away + total * own, 0) / (total.sum(0) + 1e-9)
    return _converged(fit.values, fit.ends, first._replace(levels=means, own=means + 0 * own))


def _converged(values: Array, ends: Array, first: Molecules) -> MoleculeFit:
    e_step = functools.partial(_e_step, _Cells.of(values, ends))

    def settled(new: MoleculeFit, old: MoleculeFit) -> bool:
        return abs(new.log_likelihood - old.log_likelihood) < _SETTLED * values.size

    return em(e_step(first), e_step, _m_step, settled, _ROUNDS)[0]


def _first_offsets(values: Array, ends: Array, levels: Array, noise: float) -> Array:
    """By each recording's histogram. One that shows a single level is moved as little as can be."""
    step, seen = float(np.diff(levels).mean()), np.isfinite(values)
    edges = np.linspace(levels[0] - 2 * step, levels[-1] + 2 * step, _BINS + 1)
    recording = np.repeat(np.arange(ends.size - 1), np.diff(ends))
    counts = np.histogram2d(recording[seen], values[seen], [np.arange(ends.size), edges])[0]
    away = (edges[1:] + edges[:-1]) / 2 - (levels[:, None] + step * _OFFSETS)[..., None]
    density = _student(_FREEDOM / (_FREEDOM + away**2 / noise**2)).mean(0)
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    return step * _OFFSETS[np.argmax(shares @ np.log(density).T - _OFFSETS**2 / 2, axis=1)]


def _student(nearness: Array) -> Array:
    """With a peak of 1, from ν / (ν + t²). Products are far quicker than the power (ν + 1) / 2."""
    return np.square(np.square(nearness)) * np.sqrt(nearness)


class _Cells(NamedTuple):
    values: Array
    ends: Array
    gaps: Array
    symbols: Array

    @classmethod
    def of(cls, values: Array, ends: Array) -> _Cells:
        # A step has its recording's matrix. That into a gap, or out of one, is counted apart.
        seen, count = np.isfinite(values), ends.size - 1
        paired = seen & np.roll(seen, 1)
        paired[ends[:-1]] = False
        symbols = np.repeat(np.arange(count), np.diff(ends)) + count * ~paired
        return cls(values, ends, np.flatnonzero(~seen), symbols[:, None].astype(np.int32))


def _e_step(cells: _Cells, model: Molecules) -> MoleculeFit:
    (values, ends, gaps, symbols), noise = cells, model.noise

    # Classes lie along the first axis, for NumPy is slow where the last is short.
    def of_cells(rows: Array) -> Array:
        return np.repeat(rows.T, np.diff(ends), axis=1)

    def by_recording(each: Array) -> Array:
        return np.add.reduceat(each, ends[:-1], axis=1).T

    away = values - of_cells(model.own)
    away[:, gaps] = 0
    nearness = of_cells(_FREEDOM * noise) / (of_cells(_FREEDOM * noise + model.unsure) + away**2)
    likelihood = _student(nearness) * of_cells(noise**-0.5) + 1e-100
    likelihood[:, gaps] = 1
    chain = Chain(model.start, np.concatenate([model.transition] * 2)[None])
    observed = Observed(symbols, ends, np.stack(likelihood, axis=1))
    found = backend_named("numpy").forward_backward(chain, observed, ends[[0, -1]])
    posterior = found.forward * found.backward
    weights = posterior.T.copy()
    weights[:, gaps] = 0
    sums = [by_recording(weights)]
    for factor in (nearness, away, away):
        weights *= factor
        sums.append(by_recording(weights))
    parts = posterior, found.counts[0, 0, : ends.size - 1], found.opening, sums[0]
    moments = np.array(sums[1:]) * (_FREEDOM + 1) / _FREEDOM
    return MoleculeFit(model, values, ends, float(found.log_likelihood), *parts, moments)


def _m_step(fit: MoleculeFit) -> Molecules:
    old, eye, (total, away, squares) = fit.model, np.eye(fit.model.levels.size), fit.moments
    sums = away + total * old.own
    levels, scatter, step = old.levels, old.scatter, float(np.abs(np.diff(old.levels)).mean())
    # A recording that stays in one class could be in any, so those that jump say where they lie.
    say = np.minimum(fit.jumps.sum(1), 1) + 1e-6
    say /= say.sum()
    for _ in range(3):
        prior = np.linalg.inv(scatter)
        covariance, logs = _inverses(prior[..., None] + eye[..., None] * (total / old.noise).T)
        own = np.sum(covariance * (prior @ levels + sums / old.noise).T, axis=1)
        levels = own @ say
        each = (own - levels[:, None])[:, None] * (own - levels[:, None]) + covariance
        scatter = each @ say + eye * (_LEAST_SCATTER * step) ** 2
    own, unsure = own.T, np.diagonal(covariance)
    squares = squares - 2 * (own - old.own) * away + total * ((own - old.own) ** 2 + unsure)
    start = fit.opening.sum(0) + 1
    noise = np.maximum(_noise(squares, fit.times), (_LEAST_NOISE * step) ** 2)
    logs += np.linalg.slogdet(scatter)[1]
    penalty = (np.sum(np.linalg.inv(scatter) * each.sum(-1)) + np.sum(logs - len(eye))) / 2
    chain = _transition(fit), start / start.sum()
    return Molecules(levels, scatter, own, unsure, noise, *chain, float(penalty))


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Of positive definite matrices along the last axis, by the sweep operator; and the logs of
    their determinants. LAPACK takes far longer over thousands of tiny ones."""
    logs = np.zeros(matrices.shape[-1])
    for k in range(len(matrices)):
        pivot, row = matrices[k, k], matrices[k] / matrices[k, k]
        matrices = matrices - matrices[:, k, None] * row
        matrices[k], matrices[:, k], matrices[k, k] = row, row, -1 / pivot
        logs += np.log(pivot)
    return -matrices, logs


def _noise(squares: Array, times: Array) -> Array:
    """A factor for each class times one for each recording."""
    shared = (squares.sum(0) + 1e-300) / (times.sum(0) + 1e-9)
    own = ((squares / shared).sum(1) + _NOISE_PRIOR) / (times.sum(1) + _NOISE_PRIOR)
    return own[:, None] * (squares / own[:, None]).sum(0) / (times.sum(0) + 1e-9)


def _transition(fit: MoleculeFit) -> Array:
    """Each recording leaves each class at the shared rates, times a factor with a gamma prior."""
    eye, times = np.eye(fit.counts.shape[1]), fit.counts.sum(2)
    shared = (fit.counts.sum(0) + 0.5) / (times.sum(0) + 1)[:, None] * (1 - eye)
    expected = times * shared.sum(1)
    excess = np.sum((fit.jumps - expected) ** 2 - fit.jumps) / np.sum(expected**2 + 1e-9)
    shape = np.clip(1 / max(excess, 1e-9), *_SHAPES)
    own = shared * ((fit.jumps + shape) / (expected + shape))[..., None]
    own /= np.maximum(2 * own.sum(2, keepdims=True), 1)
    return own + eye * (1 - own.sum(2, keepdims=True))
