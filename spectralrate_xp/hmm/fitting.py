"""Models with free histograms, fitted on the backend, with their numbers on the host."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectralrate_backends import Array, Backend, Chain, Observed, Posterior, backend_named
from spectralrate_backends.portable import mapped
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.em import Squarem, em
from spectralrate_xp.hmm.signal import Signal
from spectralrate_xp.hmm.steps import Expectation, Parameters
from spectralrate_xp.kinetics.rate_matrix import jumps_and_times
from spectralrate_xp.results.network import CellModel


@dataclass(frozen=True, eq=False)
class Fit:
    """A model on a signal. What follows from the two is computed when it is first asked for."""

    model: CellModel
    signal: Signal
    converged: bool = False
    known: tuple[Array, ...] | None = None
    """The `statistics`, where a fit has just found them."""

    def with_model(self, **changes: Array) -> Fit:
        return Fit(dataclasses.replace(self.model, **changes), self.signal)

    @property
    def backend(self) -> Backend:
        return self.signal.series.backend

    @functools.cached_property
    def expectation(self) -> Expectation:
        """As a batch of one, on the backend."""
        parameters, member = _batch([self.model], self.backend)
        return _e_step(parameters, member, self.signal)

    @functools.cached_property
    def statistics(self) -> tuple[Array, ...]:
        """The log-likelihood; and the jumps and the times, without the gaps and with them."""
        return self.known or mapped(lambda own: own[0], _fetched(self.expectation, self.backend))

    @property
    def log_likelihood(self) -> float:
        """Of the cells in bins."""
        return float(self.statistics[0]) + self.signal.log_jacobian

    @property
    def jumps_and_times(self) -> tuple[Array, Array]:
        """Within the cells that are not gaps."""
        return self.statistics[1][0], self.statistics[2][0]

    @property
    def jumps_between_levels(self) -> float:
        level = self.model.level
        return float(self.jumps_and_times[0][level[:, None] != level].sum())

    def recursions(self, backend: Backend) -> Posterior:
        """The forward and backward values and the counts, in that backend's arrays."""
        chains = steps.chains_of(*_batch([self.model], backend_named("numpy")))[0]
        chain = Chain(*(backend.from_host(own[0]) for own in chains))
        symbols, ends = backend.from_host(self.signal.symbols), self.signal.series.ends
        return backend.forward_backward(chain, Observed(symbols, ends), ends[[0, -1]])

    def jumps_in(self, counts: Array) -> float:
        """The jumps that the host's `counts` of a `Posterior` imply, outside the gaps."""
        return float(jumps_and_times(self.model.rates, counts[0, 0, :-1].sum(0))[0].sum())

    @functools.cached_property
    def on_host(self) -> Posterior:
        """`recursions` for the checks, which look at the path where the cells already lie."""
        return self.recursions(backend_named("numpy"))

    @functools.cached_property
    def posterior(self) -> Array:
        """Of each state after each cell, on the host."""
        return self.on_host.forward * self.on_host.backward


def _batch(models: Sequence[CellModel], backend: Backend) -> tuple[Parameters, Array]:
    """With each one's `member`. They must have as many states and levels."""
    names = *Parameters._fields, "member"
    *parameters, member = (
        backend.from_host(np.array([getattr(m, n) for m in models])) for n in names
    )
    return Parameters(*parameters), member


def _e_step(parameters: Parameters, member: Array, signal: Signal) -> Expectation:
    return signal.series.backend.compiled(steps.e_step, ())(parameters, member, *signal.on_backend)[
        0
    ]


def _fetched(found: Expectation, backend: Backend, *more: Array) -> tuple[Array, ...]:
    total = backend.compiled(steps.total_log_likelihood, ())(found)
    return backend.fetch((total, found.jumps, found.times, *more))


def converge_all(
    models: Sequence[CellModel], signal: Signal, rounds: int, enough: float, sparsity: float = 0.0
) -> list[Fit]:
    """Side by side: at most `rounds` of SQUAREM, until none gains `enough` in log-likelihood."""
    backend = signal.series.backend
    parameters, member = _batch(models, backend)
    outline = backend.from_host(np.array([model.outline for model in models]))
    m_step, extrapolate, likelier, gain = (
        backend.compiled(function, ())
        for function in (steps.m_step, steps.extrapolate, steps.likelier, steps.gain)
    )
    found, converged = em(
        _e_step(parameters, member, signal),
        lambda parameters: _e_step(parameters, member, signal),
        lambda old: m_step(old, member, outline, sparsity),
        lambda new, old: np.abs(backend.to_host(gain(new, old))).max() < enough,
        rounds,
        Squarem(
            lambda first, once, twice: extrapolate(first, once.parameters, twice, member),
            lambda further, once: likelier(further, once, sparsity),
        ),
    )
    rows = zip(models, *_fetched(found, backend, *found.parameters), strict=True)
    return [
        Fit(
            dataclasses.replace(model, **Parameters(*own[3:])._asdict()),
            signal,
            converged,
            tuple(own[:3]),
        )
        for model, *own in rows
    ]


def converge(fit: Fit, rounds: int, enough: float = 0.5, sparsity: float = 0.0) -> Fit:
    return converge_all([fit.model], fit.signal, rounds, enough, sparsity)[0]
