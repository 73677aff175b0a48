"""The E and M steps of a batch of hidden Markov models: pure functions in the array API.

The first axis of every array has the models.
"""

from __future__ import annotations

from typing import NamedTuple

from spectralrate_backends import Array, Chain, Moments, Readout, backend_for
from spectralrate_backends.portable import clip, mapped, namespace
from spectralrate_xp.hmm.em import extrapolated
from spectralrate_xp.instrument import emissions
from spectralrate_xp.kinetics import rate_matrix

RATES = (1e-14, 4.0)
"""For a cell. A faster state cannot be told from noise."""


class Parameters(NamedTuple):
    """Fields of a `CellModel`; EM holds the last. A state whose `start` is 0 is only padding."""

    rates: Array
    start: Array
    emissions: Array
    response: Array
    coefficients: Array


class Expectation(NamedTuple):
    """Parameters, and the sufficient statistics that an E step found under them."""

    parameters: Parameters
    log_likelihood: Array
    """(models, stretches)."""
    opening: Array
    """(models, states): the stretches that open in each state."""
    jumps: Array
    times: Array
    """Within the cells that are not gaps; and with them, along a second axis."""
    histograms: Array
    """(models, components, states, bins): the cells that each state gave by itself."""
    by_way: Array
    """(models, 3): the cells that showed a jump in each of the `Ways`."""


def chains_of(parameters: Parameters, member: Array) -> tuple[Chain, emissions.Ways, Array]:
    """With the ways to jump, and their mixture. `member` is (models, states, levels)."""
    ways = emissions.ways_to_jump(
        member[:, None, ...] @ parameters.emissions, parameters.coefficients
    )
    densities, xp = emissions.mixed(ways, parameters.response), namespace(member)
    used = xp.astype(parameters.start > 0, member.dtype)[:, None, :]
    transition = rate_matrix.transition_matrix(parameters.rates) * used
    return Chain(parameters.start, emissions.transfer(transition, densities)), ways, densities


def e_step(
    parameters: Parameters, member: Array, shown: Array | Readout, ends: Array, whole: Array
) -> tuple[Expectation, Moments | None]:
    """`shown` and `ends` are as for `expected_statistics`; `whole` is 0 and the number of cells."""
    xp, (chains, ways, densities) = namespace(member), chains_of(parameters, member)
    found = backend_for(member).expected_statistics(chains, shown, ends, whole)
    counts = xp.moveaxis(found.counts[:, 0, ...], 2, -1)
    seen, gaps = counts[..., : densities.shape[-1]], counts[:, 0, ..., -1]
    pairs = xp.sum(seen[:, 0, ...], axis=-1)
    rates = xp.stack([parameters.rates] * 2, axis=1)
    jumps, times = rate_matrix.jumps_and_times(rates, xp.stack([pairs, pairs + gaps], axis=1))
    alike = (member @ member.mT)[:, None, ..., None]
    scores = seen / densities * (1 - alike)
    by_way = xp.stack([xp.sum(scores * way, axis=(1, 2, 3, 4)) for way in ways], axis=1)
    arrived = (
        xp.sum(scores, axis=2) * ways.arrived[:, :, 0, ...] * parameters.response[:, :1, None, None]
    )
    histograms, opening = xp.sum(seen * alike, axis=2) + arrived, xp.sum(found.opening, axis=1)
    sums = found.log_likelihood, opening, jumps, times, histograms, by_way * parameters.response
    return Expectation(parameters, *sums), found.moments


def kinetics_step(found: Expectation, sparsity: float = 0.0) -> Parameters:
    """The M step of all but the emissions. A sparsity prior takes so many jumps off each rate."""
    xp, old = namespace(found.times), found.parameters
    rates = clip((found.jumps[:, 1, ...] - sparsity) / (found.times[:, 1, :, None] + 1e-9), *RATES)
    return old._replace(
        rates=xp.where(old.rates > 0, rates, 0.0),
        start=emissions.normalised(xp.where(old.start > 0, found.opening + 1 / 4, 0.0)),
        response=emissions.normalised(xp.where(old.response > 0, found.by_way + 1, 0.0)),
    )


def m_step(found: Expectation, member: Array, outline: Array, sparsity: float) -> Parameters:
    """With a histogram for each level, under its `outline`. Where that is 0, it is held."""
    # One cell of the old histogram keeps a level that has no others where it is.
    histograms = member.mT[:, None, ...] @ found.histograms + found.parameters.emissions
    better = namespace(member).where(
        outline > 0, emissions.from_counts(histograms, outline), found.parameters.emissions
    )
    return kinetics_step(found, sparsity)._replace(emissions=better)


def extrapolate(
    first: Expectation, once: Parameters, twice: Parameters, member: Array
) -> Parameters:
    """SQUAREM's step, with each parameter weighted by its information."""
    histograms = member.mT[:, None, ...] @ first.histograms
    weights = first.jumps[:, 0, ...], 0 * first.opening, histograms, first.by_way
    rates, *shares = extrapolated((first.parameters[:-1], once[:-1], twice[:-1]), weights)
    start, densities, response = map(emissions.normalised, shares)
    return Parameters(clip(rates, 0.0, RATES[1]), start, densities, response, twice.coefficients)


def total_log_likelihood(found: Expectation) -> Array:
    return namespace(found.times).sum(found.log_likelihood, axis=1)


def gain(new: Expectation, old: Expectation) -> Array:
    """In each model's log-likelihood."""
    return namespace(new.times).sum(new.log_likelihood - old.log_likelihood, axis=1)


def likelier(one: Expectation, other: Expectation, slack: float) -> Expectation:
    """For each model: the first, unless it falls behind the other by more than the `slack`."""
    xp, keeps = namespace(one.times), gain(one, other) > -slack

    def chosen(own: Array, theirs: Array) -> Array:
        return xp.where(xp.reshape(keeps, (-1, *[1] * (own.ndim - 1))), own, theirs)

    return mapped(chosen, one, other)
