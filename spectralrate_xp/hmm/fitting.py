"""A model fitted to a signal on the signal's backend, with its numbers on the host."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spectralrate_backends import Array, Backend, Chain, Posterior
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.em import Squarem, em
from spectralrate_xp.hmm.signal import Signal
from spectralrate_xp.hmm.steps import Expectation, Given, Parameters
from spectralrate_xp.results.network import CellModel

Job = TypeVar("Job")


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and the posterior that it gives a signal."""

    model: CellModel
    signal: Signal
    given: Given
    expectation: Expectation
    converged: bool = False

    @classmethod
    def of(cls, model: CellModel, signal: Signal, each_step: bool = False) -> Fit:
        """`each_step` spares a second pass where the `posterior` is sure to be needed."""
        backend = signal.series.backend
        parts = model.member, model.overshoot, *(getattr(model, n) for n in Parameters._fields)
        member, overshoot, *parameters = map(backend.for_model, parts)
        given = Given(signal.observed, member, overshoot)
        found = _e_step(Parameters(*parameters), given, backend, each_step)
        return cls(model, signal, given, found)

    def with_model(self, **changes: Array) -> Fit:
        return Fit.of(dataclasses.replace(self.model, **changes), self.signal)

    @property
    def backend(self) -> Backend:
        return self.signal.series.backend

    @functools.cached_property
    def log_likelihood(self) -> float:
        """Of the cells in bins, those that were cut included."""
        return float(self.expectation.posterior.log_likelihood) + self.signal.log_likelihood

    @property
    def objective(self) -> float:
        """The log-likelihood, less the penalty for the baseline, the gains and the cuts."""
        return self.log_likelihood - self.signal.penalty - self.signal.series.cuts.penalty

    def each(self, work: Callable[[Job], Fit], jobs: Iterable[Job]) -> list[Fit]:
        """Fits of about this size, side by side if cores are spare."""
        jobs = list(jobs)
        return (
            self.backend.each(work, jobs, self.signal.values.size * self.model.states)
            if jobs
            else []
        )

    def recursions(self) -> Posterior:
        """With the forward and backward values, which an E step need not keep."""
        found, observed = self.expectation, self.given.observed
        if found.posterior.forward is not None:
            return found.posterior
        chain = Chain(found.parameters.start, found.transfer)
        return self.backend.forward_backward(chain, observed, observed.ends[:1])

    @functools.cached_property
    def posterior(self) -> Array:
        """Of each state after each cell."""
        found = self.recursions()
        return self.backend.to_host(found.forward * found.backward)

    @functools.cached_property
    def staying(self) -> Array:
        """The posterior of each state all through each cell, nearly."""
        before = np.roll(self.posterior, 1, axis=0)
        return np.minimum(self.posterior, before, out=before)

    @functools.cached_property
    def opening(self) -> Array:
        """The posterior before each stretch."""
        return self.backend.to_host(self.expectation.posterior.opening)

    @functools.cached_property
    def jumps_and_times(self) -> tuple[Array, Array]:
        """Within the cells that are not gaps."""
        jumps, times = self.backend.compiled(steps.jumps_and_times, ())(self.expectation)
        return self.backend.to_host(jumps), self.backend.to_host(times)


def _e_step(
    parameters: Parameters, given: Given, backend: Backend, each_step: bool = False
) -> Expectation:
    e_step = backend.compiled(steps.e_step, ("each_step",))
    return e_step(parameters, given, given.observed.ends[[0, -1]], each_step=each_step)


def converge(fit: Fit, rounds: int, enough: float = 0.5, sparsity: float = 0.0) -> Fit:
    """At most `rounds` of SQUAREM, until one gains less than `enough` in log-likelihood."""
    backend, given, gaussian = fit.backend, fit.given, fit.signal.series.gaussian
    m_step = backend.compiled(steps.m_step, ("gaussian",))
    extrapolate = backend.compiled(steps.extrapolate, ())

    def gain(new: Expectation, old: Expectation) -> float:
        return float(new.posterior.log_likelihood - old.posterior.log_likelihood)

    found, converged = em(
        fit.expectation,
        lambda parameters: _e_step(parameters, given, backend),
        lambda old: m_step(old, given, sparsity, gaussian=gaussian),
        lambda new, old: abs(gain(new, old)) < enough,
        rounds,
        Squarem(
            lambda first, once, twice: extrapolate(first, once.parameters, twice, given),
            lambda new, old: gain(new, old) > -sparsity,
        ),
    )
    learned: dict[str, Array] = {
        n: np.array(backend.to_host(x)) for n, x in found.parameters._asdict().items()
    }
    return Fit(dataclasses.replace(fit.model, **learned), fit.signal, given, found, converged)
