"""The observed information of a fit: of its rates, and of the nuisance parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Chain, backend_for
from spectralrate_backends.portable import clip, mapped, namespace
from spectralrate_xp.data.passes.blocks import are_many
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.steps import Parameters, chains_of
from spectralrate_xp.instrument.emissions import normalised, smooth_functions

DROP = 3.0
"""In log-likelihood, at a bound. With no jump seen, that is the exact bound of 95%."""
_BLOCKS = 64
_JUMPS_A_BLOCK = 8
_NUDGE = 1e-4
_LARGEST_RATE = 0.1
_LEAST_BEND = 1e-4
"""For an absent rate: as if it were known to a hundred jumps."""
_LEAST_INFORMATION = 0.25
"""As if each parameter were known to a factor of e², so that no direction is wholly flat."""


class Parameterisation(NamedTuple):
    """The models near a fit, whose own parameters are 0: one for each rate, and then the rest.

    A rate's unit is its own size, or for an absent one a single jump. The nuisance parameters
    reshape the emissions in the ways that could pass for a change of the rates or the levels. The
    last parameters are the response's, and the start's.
    """

    fit: Fit
    pairs: tuple[Array, ...]
    scales: Array
    tangents: Parameters
    """How each parameter moves the model. The first axis has the parameters."""

    @classmethod
    def of(cls, fit: Fit, absent: bool = True) -> Parameterisation:
        model, times = fit.model, fit.jumps_and_times[1]
        pairs = np.nonzero(1 - np.eye(model.states) if absent else model.rates)
        scales = np.where(model.rates > 0, model.rates, 1 / (times[:, None] + 1))[pairs]
        rates = np.zeros((scales.size, *model.rates.shape))
        rates[np.arange(scales.size), *pairs] = scales
        # Each share but the largest moves by its own size.
        start, response = (
            np.delete(np.diag(own), own.argmax(), 0) for own in (model.start, model.response)
        )
        parts = rates, np.array(_nuisance(model.emissions)) * model.emissions, response, start
        stops = np.cumsum([len(own) for own in parts])
        rates, emissions, response, start = (
            np.pad(own, [(stop - len(own), stops[-1] - stop), *[(0, 0)] * (own.ndim - 1)])
            for own, stop in zip(parts, stops, strict=True)
        )
        return cls(
            fit,
            pairs,
            scales,
            Parameters(
                rates, start, emissions, response, np.zeros((stops[-1], *model.coefficients.shape))
            ),
        )

    @property
    def size(self) -> int:
        return len(self.tangents.rates)

    @property
    def absent(self) -> Array:
        return np.flatnonzero(self.fit.model.rates[self.pairs] == 0)

    @property
    def here(self) -> Parameters:
        return Parameters(*(getattr(self.fit.model, name) for name in Parameters._fields))

    def moved(self, at: Array) -> Parameters:
        """The models at the parameters (..., size)."""
        return _moved(self.here, self.tangents, at)


def _moved(here: Parameters, tangents: Parameters, at: Array) -> Parameters:
    xp = namespace(at)
    rates, start, emissions, response, held = mapped(
        lambda own, along: own + xp.tensordot(at, along, axes=1), here, tangents
    )
    return Parameters(rates, normalised(start), emissions, normalised(response), held)


def _nuisance(emissions: Array) -> list[Array]:
    """For each histogram: up, outward, and toward the others; of unit variance and uncorrelated."""
    found = []
    for c, level in np.ndindex(emissions.shape[:2]):
        own = emissions[c, level]
        high, wide = smooth_functions(own)
        others = 1 - own / emissions[c].sum(0)
        functions = np.array(
            [np.ones(own.size), high, wide, others * (high > 0), others * (high < 0)]
        )
        unit, sizes = np.linalg.qr((functions * np.sqrt(own)).T)
        for function in unit.T[1:][np.abs(np.diag(sizes))[1:] > _NUDGE]:
            found.append(np.zeros_like(emissions))
            found[-1][c, level] = function / np.sqrt(own)
    return found


class Absent(NamedTuple):
    """What the data say of a connection that the model lacks."""

    parameter: int
    gain: float
    """In log-likelihood, if it were added."""
    bound: Array
    """The parameters that take it to its upper bound, with all else fitted again."""


class Information(NamedTuple):
    parameters: Parameterisation
    covariance: Array
    """Of the parameters, if the model is right; zero for the absent rates."""
    by_block: Array
    """(blocks, parameters): how far each block of time pulls the fit."""
    absent: list[Absent]
    pairs: Array
    """(blocks, states, states): the states at the two ends of each cell that is no gap."""

    @property
    def newton(self) -> Array:
        return self.by_block.sum(0)

    @property
    def converged(self) -> bool:
        """Whether EM did, or else Newton's step would move no rate by its standard error."""
        rates = slice(self.parameters.scales.size)
        near = np.all(self.newton[rates] ** 2 <= np.diag(self.covariance)[rates])
        return self.parameters.fit.converged or bool(near)


def observed_information(fit: Fit) -> Information:
    parameters = Parameterisation.of(fit)
    information, scores, pairs = curvature(parameters, np.eye(parameters.size))
    absent, covariance = parameters.absent, np.zeros_like(information)
    free = np.ix_(*[np.setdiff1d(np.arange(parameters.size), absent)] * 2)
    covariance[free] = inverse(information[free])
    tested = [_absent(k, information[k], covariance, scores.sum(0)) for k in absent.tolist()]
    return Information(parameters, covariance, scores @ covariance, tested, pairs)


def inverse(information: Array, least: float = _LEAST_INFORMATION) -> Array:
    values, axes = np.linalg.eigh(information + information.T)
    return axes / (np.abs(values) / 2 + least) @ axes.T


def curvature(parameters: Parameterisation, directions: Array) -> tuple[Array, Array, Array]:
    """The information along these directions; each block's whole score; and its pairs."""
    fit, longest = parameters.fit, np.zeros(len(directions))
    longest[parameters.absent] = _LARGEST_RATE / parameters.scales[parameters.absent]
    blocks, (symbols, ends, whole) = _blocks_of(fit), fit.signal.on_backend
    opens_in = (
        np.searchsorted(blocks, ends[:-1], side="right") - 1 == np.arange(blocks.size - 1)[:, None]
    )
    given = (
        parameters.here,
        parameters.tangents,
        fit.model.member,
        directions,
        longest,
        opens_in * 1.0,
    )
    run = fit.backend.compiled(_curvature, ())
    return fit.backend.fetch(
        run(*mapped(fit.backend.from_host, given), symbols, ends, whole, blocks)
    )


def _curvature(
    model: Parameters,
    tangents: Parameters,
    member: Array,
    directions: Array,
    longest: Array,
    opens_in: Array,
    symbols: Array,
    ends: Array,
    whole: Array,
    blocks: Array,
) -> tuple[Array, Array, Array]:
    """By differences of the score, which one batch of E steps gives by Fisher's identity.

    The derivatives of the chain are by autodiff on JAX. `longest` is the furthest step of each
    absent rate, and else 0. `opens_in` is 1 where a stretch opens in a block.
    """
    xp, backend, (states, size) = (
        namespace(member),
        backend_for(member),
        (member.shape[0], directions.shape[1]),
    )
    shape = model.emissions.shape[0], model.emissions.shape[-1] + 1, states, states

    def chain_in_a_row(at: Array) -> Array:
        chains = chains_of(_moved(model, tangents, xp.reshape(at, (-1, size))), member[None, ...])[
            0
        ]
        return xp.concat([xp.reshape(own, (*at.shape[:-1], -1)) for own in chains], axis=-1)

    def scores_at(rows: Array, groups: Array, opens: Array) -> tuple[Array, Array]:
        chains = Chain(rows[:, :states], xp.reshape(rows[:, states:], (-1, *shape)))
        found = backend.expected_statistics(chains, symbols, ends, groups)
        counts = xp.reshape(found.counts, (*found.counts.shape[:2], -1))
        return xp.concat([opens @ found.opening, counts], axis=-1) / rows[:, None, :], found.counts

    here, every = backend.jacobian(chain_in_a_row, xp.zeros_like(directions[0, :]))
    slopes, counts = (own[0, ...] for own in scores_at(here[None, :], blocks, opens_in))
    scores, along = slopes @ every.mT, directions @ every
    # At zero the likelihood is no parabola, so an absent rate goes about as far as its bound.
    own = scores @ directions.mT
    steepness = xp.sqrt(xp.sum(own, axis=0) ** 2 + xp.var(own, axis=0) * own.shape[0])
    to_bound = xp.minimum(DROP / clip(steepness, 1e-9, 1.0), longest)
    sizes = xp.where(
        longest > 0, to_bound, _NUDGE / clip(xp.max(xp.abs(along / here), axis=1), _NUDGE)
    )[:, None]
    rows = xp.maximum(here + sizes * along, here / 2)
    moved = scores_at(rows, whole, xp.ones_like(opens_in[:1, :]))[0][:, 0, :]
    information = (xp.sum(slopes, axis=0) - moved) @ along.mT / sizes
    return information, scores, xp.sum(counts[:, 0, : shape[1] - 1, ...], axis=1)


def _absent(parameter: int, row: Array, covariance: Array, score: Array) -> Absent:
    direction = np.eye(row.size)[parameter] - covariance @ row
    slope, bend = float(direction @ score), max(float(direction @ row), _LEAST_BEND)
    if slope > 0:
        return Absent(
            parameter, slope**2 / (2 * bend), direction * (slope + (2 * DROP * bend) ** 0.5) / bend
        )
    return Absent(
        parameter, 0.0, direction * 2 * DROP / ((slope**2 + 2 * DROP * bend) ** 0.5 - slope)
    )


def _blocks_of(fit: Fit) -> Array:
    """Many recordings stay whole, so that their differences count in the errors."""
    ends = fit.signal.series.ends
    count = int(np.clip(fit.jumps_and_times[0].sum() / _JUMPS_A_BLOCK, 2, _BLOCKS))
    even = np.arange(count + 1) * ends[-1] // count
    return np.unique(ends[np.searchsorted(ends, even)] if are_many(np.diff(ends)) else even)
