"""The E and M steps of the hidden Markov model: pure functions in the array API."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Chain, Observed, Posterior, backend_for
from spectralrate_backends.portable import clip, like, namespace
from spectralrate_xp.hmm.em import extrapolated
from spectralrate_xp.instrument import emissions
from spectralrate_xp.kinetics import rate_matrix

RATES = (1e-14, 4.0)
"""For a cell. A faster state cannot be told from noise."""


class Parameters(NamedTuple):
    """Those fields of a `CellModel` that EM learns."""

    rates: Array
    start: Array
    emissions: Array
    response: Array


class Given(NamedTuple):
    observed: Observed
    member: Array
    """(states, levels): 1 where a state has a level's emissions."""
    overshoot: Array


class Expectation(NamedTuple):
    parameters: Parameters
    ways: Array
    """From `emissions.of_jumps`."""
    transfer: Array
    posterior: Posterior

    @property
    def transition(self) -> Array:
        """A gap's transfer matrix."""
        return self.transfer[0, -1, ...]


def e_step(
    parameters: Parameters, given: Given, blocks: Array, each_step: bool = False
) -> Expectation:
    ways = emissions.of_jumps(given.member @ parameters.emissions, given.overshoot)
    transition = rate_matrix.transition_matrix(parameters.rates)
    chain = Chain(parameters.start, emissions.transfer(transition, ways, parameters.response))
    backend = backend_for(given.observed.symbols if isinstance(ways, np.ndarray) else ways)
    recursions = backend.forward_backward if each_step else backend.expected_counts
    return Expectation(parameters, ways, chain.transfer, recursions(chain, given.observed, blocks))


def m_step(found: Expectation, given: Given, sparsity: float, gaussian: bool) -> Parameters:
    """A sparsity prior takes that many jumps off each connection."""
    xp, old = namespace(found.ways), found.parameters
    states, every = old.start.shape[0], xp.sum(found.posterior.counts, axis=0)
    counts = xp.moveaxis(every[:, : every.shape[1] - 1, ...], 1, -1)
    eye = like(np.eye(states)[..., None], counts)
    shares = found.ways * old.response[:, None, None, None, None]
    by_way = (1 - eye) * counts * shares / (xp.sum(shares, axis=0) + 1e-300)
    own = given.member.mT @ xp.sum(eye * counts + by_way[0, ...], axis=1)
    jumps, times = rate_matrix.jumps_and_times(
        old.rates, xp.sum(every[0, ...], axis=0), found.transition
    )
    rates = clip((jumps - sparsity) / (times[:, None] + 1e-9), *RATES)
    return Parameters(
        xp.where(old.rates > 0, rates, 0.0),
        emissions.normalised(xp.sum(found.posterior.opening, axis=0) + 1 / states),
        emissions.gaussian(own) if gaussian else emissions.from_counts(own),
        emissions.normalised(xp.sum(by_way, axis=(1, 2, 3, 4)) + 1),
    )


def jumps_and_times(found: Expectation) -> tuple[Array, Array]:
    """Within the cells that are not gaps."""
    counts = found.posterior.counts
    pairs = namespace(counts).sum(counts[:, 0, : counts.shape[2] - 1, ...], axis=(0, 1))
    return rate_matrix.jumps_and_times(found.parameters.rates, pairs, found.transition)


def extrapolate(
    first: Expectation, once: Parameters, twice: Parameters, given: Given
) -> Parameters:
    """SQUAREM's step, with each parameter weighted by its information."""
    xp, (jumps, times) = namespace(once.rates), jumps_and_times(first)
    in_level = (times @ given.member)[:, None]
    weights = jumps, 0.0, once.emissions * in_level, once.response * xp.sum(jumps)
    rates, *shares = extrapolated((first.parameters, once, twice), weights)
    return Parameters(clip(rates, 0.0, RATES[1]), *map(emissions.normalised, shares))
