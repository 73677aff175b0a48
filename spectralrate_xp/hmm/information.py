"""The observed information of a fit: of its rates, and of the nuisance parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, Chain
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.passes.blocks import are_many
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import normalised, of_jumps, smooth_functions, transfer
from spectralrate_xp.kinetics.rate_matrix import transition_matrix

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
    nuisance: Array
    """(parameters, components, levels, bins)."""

    @classmethod
    def of(cls, fit: Fit, absent: bool = True) -> Parameterisation:
        model, times = fit.model, fit.jumps_and_times[1]
        pairs = np.nonzero(1 - np.eye(model.states) if absent else model.rates)
        scales = np.where(model.rates > 0, model.rates, 1 / (times[:, None] + 1))[pairs]
        return cls(fit, pairs, scales, np.array([*_nuisance(model.emissions)]))

    @property
    def of_emissions(self) -> slice:
        return slice(self.scales.size, self.scales.size + len(self.nuisance))

    @property
    def size(self) -> int:
        return self.of_emissions.stop + self.fit.model.response.size + self.fit.model.states - 2

    @property
    def absent(self) -> Array:
        return np.flatnonzero(self.fit.model.rates[self.pairs] == 0)

    def rates(self, at: Array) -> Array:
        xp, rates = namespace(at), self.fit.model.rates
        places = np.eye(rates.size)[np.ravel_multi_index(self.pairs, rates.shape)]
        moved = at[..., : self.scales.size] @ like(places * self.scales[:, None], at)
        return like(rates, at) + xp.reshape(moved, (*at.shape[:-1], *rates.shape))

    def emissions(self, at: Array) -> Array:
        """For each state."""
        xp, model = namespace(at), self.fit.model
        change = xp.tensordot(at[..., self.of_emissions], like(self.nuisance, at), axes=1)
        level = like(model.level, at, widest(at, "signed integer"))
        return xp.take(like(model.emissions, at) * (1 + change), level, axis=-2)

    def start(self, at: Array) -> Array:
        return _rescaled(self.fit.model.start, at[..., 1 - self.fit.model.states :])

    def chain(self, at: Array) -> Array:
        """The chain in one row: the transfer matrices, and then the start."""
        xp, model, first = namespace(at), self.fit.model, self.of_emissions.stop
        ways = of_jumps(self.emissions(at), like(model.overshoot, at))
        response = _rescaled(model.response, at[..., first : first + model.response.size - 1])
        tables = transfer(transition_matrix(self.rates(at)), ways, response)
        return xp.concat([xp.reshape(tables, (*at.shape[:-1], -1)), self.start(at)], axis=-1)


def _rescaled(shares: Array, at: Array) -> Array:
    """Each share but the largest moves by its own size."""
    others = np.delete(np.eye(shares.size), shares.argmax(), axis=0)
    return normalised(like(shares, at) * (1 + at @ like(others, at)))


def _nuisance(emissions: Array) -> list[Array]:
    """For each histogram: up, outward, and toward the others; of unit variance and uncorrelated."""
    found = []
    for c, level in np.ndindex(emissions.shape[:2]):
        own = emissions[c, level]
        high, wide = smooth_functions(own[None])[0, :, :-1]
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

    @property
    def newton(self) -> Array:
        return self.by_block.sum(0)

    @property
    def converged(self) -> bool:
        """Whether EM did, or else Newton's step would move no rate by its standard error."""
        rates = slice(self.parameters.scales.size)
        near = np.all(self.newton[rates] ** 2 <= np.diag(self.covariance)[rates])
        return self.parameters.fit.converged or bool(near)


def derivatives(function: Callable[[Array], Array], count: int, backend: Backend) -> Array:
    """(parameters, values) at the fit, on the host: by autodiff on JAX, and else by differences."""
    at = backend.for_model(np.zeros(count))
    return np.asarray(backend.to_host(backend.jacobian(function, at)[1]), np.float64)


def observed_information(fit: Fit) -> Information:
    parameters = Parameterisation.of(fit)
    information, scores = curvature(parameters, np.eye(parameters.size))
    absent, covariance = parameters.absent, np.zeros_like(information)
    free = np.ix_(*[np.setdiff1d(np.arange(parameters.size), absent)] * 2)
    covariance[free] = inverse(information[free])
    tested = [_absent(k, information[k], covariance, scores.sum(0)) for k in absent.tolist()]
    return Information(parameters, covariance, scores @ covariance, tested)


def inverse(information: Array, least: float = _LEAST_INFORMATION) -> Array:
    values, axes = np.linalg.eigh(information + information.T)
    return axes / (np.abs(values) / 2 + least) @ axes.T


def curvature(parameters: Parameterisation, directions: Array) -> tuple[Array, Array]:
    """The information along these directions; and each block's score in all the parameters."""
    fit, absent = parameters.fit, parameters.absent
    here = np.append(fit.backend.to_host(fit.expectation.transfer), fit.model.start)
    every = derivatives(parameters.chain, parameters.size, fit.backend)
    slopes, along = _scores(fit, here, blocks_of(fit)), directions @ every
    scores, sizes = slopes @ every.T, _NUDGE / np.abs(along / here).max(1, initial=_NUDGE)
    # At zero the likelihood is no parabola, so an absent rate goes about as far as its bound.
    steepness = np.hypot(scores.sum(0), scores.std(0) * len(scores) ** 0.5)[absent]
    sizes[absent] = np.minimum(
        DROP / steepness.clip(1e-9, 1), _LARGEST_RATE / parameters.scales[absent]
    )
    rows = np.maximum(here + sizes[:, None] * along, here / 2)
    whole = fit.signal.series.ends[[0, -1]]
    moved = np.vstack(fit.backend.each(lambda row: _scores(fit, row, whole), rows, whole[-1]))
    return (slopes.sum(0) - moved) @ along.T / sizes[:, None], scores


def _scores(fit: Fit, row: Array, blocks: Array) -> Array:
    """Of each block's log-likelihood, in each entry of a row of `Parameterisation.chain`."""
    backend, (tables, start) = fit.backend, np.split(row, [-fit.model.states])
    chain = Chain(*map(backend.for_model, (start, tables.reshape(fit.expectation.transfer.shape))))
    found = backend.expected_counts(chain, fit.signal.observed, blocks)
    counts, opening = (backend.to_host(part) for part in (found.counts, found.opening))
    opens = np.searchsorted(blocks, fit.signal.series.ends[:-1], side="right") - 1
    in_start = np.array([np.bincount(opens, own, blocks.size - 1) for own in opening.T])
    return np.hstack([counts.reshape(blocks.size - 1, -1), in_start.T]) / row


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


def blocks_of(fit: Fit) -> Array:
    """Many recordings stay whole, so that their differences count in the errors."""
    ends = fit.signal.series.ends
    count = int(np.clip(fit.jumps_and_times[0].sum() / _JUMPS_A_BLOCK, 2, _BLOCKS))
    even = np.arange(count + 1) * ends[-1] // count
    return np.unique(ends[np.searchsorted(ends, even)] if are_many(np.diff(ends)) else even)
