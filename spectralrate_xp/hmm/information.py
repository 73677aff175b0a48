"""How sharply the likelihood falls about a fit: in the rates, and in all else that was learned."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend
from spectralrate_backends.cpu.pool import run_all, thread_count
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.passes.blocks import are_many
from spectralrate_xp.hmm.fitting import Fit, overshoot, sweep
from spectralrate_xp.kinetics import rate_matrix as stages
from spectralrate_xp.selection.proposals import smooth_functions

DROP = 3.0
"""In log-likelihood, at a bound. With no jump seen, that is the exact bound of 95%."""
_BLOCKS = 64
_JUMPS_A_BLOCK = 8
_THREADS = 4
"""Each holds a sweep of all the cells."""
_NUDGE = 1e-4
_LARGEST_RATE = 0.1
_LEAST_INFORMATION = 0.25
"""As if each parameter were known to a factor of e², so that no direction is wholly flat."""


class Moves(NamedTuple):
    """A model as a function of small moves: one for each rate, and then the rest.

    A rate moves by its own size, or an absent one by one jump. The densities are tilted in the
    ways that could pass for a change of the rates or the levels. The last moves are the
    response's, and the start's.
    """

    fit: Fit
    pairs: tuple[Array, ...]
    scales: Array
    tilts: Array
    """(moves, components, levels, bins)."""

    @classmethod
    def of(cls, fit: Fit) -> Moves:
        model, times = fit.model, fit.jumps_and_times[1]
        pairs = np.nonzero(1 - np.eye(model.states))
        scales = np.where(model.rates > 0, model.rates, 1 / (times[:, None] + 1))[pairs]
        return cls(fit, pairs, scales, np.array([*_tilts(model.densities)]))

    @property
    def of_tilts(self) -> slice:
        return slice(self.scales.size, self.scales.size + len(self.tilts))

    @property
    def size(self) -> int:
        return self.of_tilts.stop + self.fit.model.response.size + self.fit.model.states - 2

    @property
    def absent(self) -> Array:
        return np.flatnonzero(self.fit.model.rates[self.pairs] == 0)

    def rates(self, at: Array) -> Array:
        xp, rates = namespace(at), self.fit.model.rates
        places = np.eye(rates.size)[np.ravel_multi_index(self.pairs, rates.shape)]
        moved = at[..., : self.scales.size] @ like(places * self.scales[:, None], at)
        return like(rates, at) + xp.reshape(moved, (*at.shape[:-1], *rates.shape))

    def densities(self, at: Array) -> Array:
        """For each state."""
        xp, model = namespace(at), self.fit.model
        tilt = xp.tensordot(at[..., self.of_tilts], like(self.tilts, at), axes=1)
        level = like(model.level, at, widest(at, "signed integer"))
        return xp.take(like(model.densities, at) * (1 + tilt), level, axis=-2)

    def start(self, at: Array) -> Array:
        return _tilted(self.fit.model.start, at[..., 1 - self.fit.model.states :])

    def tables(self, at: Array) -> Array:
        """All that the sweep takes, in one row: the tables, and then the start."""
        xp, model, first = namespace(at), self.fit.model, self.of_tilts.stop
        ways = stages.jump_densities(self.densities(at), like(overshoot(model), at))
        response = _tilted(model.response, at[..., first : first + model.response.size - 1])
        tables = stages.step_tables(self.rates(at), ways, response)
        return xp.concat([xp.reshape(tables, (*at.shape[:-1], -1)), self.start(at)], axis=-1)


def _tilted(shares: Array, at: Array) -> Array:
    """Each share but the largest moves by its own size."""
    others = np.delete(np.eye(shares.size), shares.argmax(), axis=0)
    moved = like(shares, at) * (1 + at @ like(others, at))
    return moved / namespace(at).sum(moved, axis=-1, keepdims=True)


def _tilts(densities: Array) -> list[Array]:
    """For each density: up, outward, and toward the others; of unit variance and uncorrelated."""
    found = []
    for c, level in np.ndindex(densities.shape[:2]):
        own = densities[c, level]
        high, wide = smooth_functions(own[None])[0, :, :-1]
        others = 1 - own / densities[c].sum(0)
        functions = np.array(
            [np.ones(own.size), high, wide, others * (high > 0), others * (high < 0)]
        )
        unit, sizes = np.linalg.qr((functions * np.sqrt(own)).T)
        for function in unit.T[1:][np.abs(np.diag(sizes))[1:] > _NUDGE]:
            found.append(np.zeros_like(densities))
            found[-1][c, level] = function / np.sqrt(own)
    return found


class Absent(NamedTuple):
    """What the data say of a connection that the model lacks."""

    move: int
    gain: float
    """In log-likelihood, if it were added."""
    bound: Array
    """The moves that take it to its upper bound, with all else fitted again."""


class Information(NamedTuple):
    moves: Moves
    covariance: Array
    """Of the moves, if the model is right; zero for the absent rates."""
    by_block: Array
    """(blocks, moves): how far each block of time pulls the fit."""
    absent: list[Absent]

    @property
    def newton(self) -> Array:
        return self.by_block.sum(0)


def derivatives(function: Callable[[Array], Array], count: int, backend: Backend) -> Array:
    """(moves, values) at no move, on the host: by autodiff on JAX, and else by differences."""
    at = backend.from_host(np.zeros(count))
    return np.asarray(backend.to_host(backend.jacobian(function, at)[1]), np.float64)


def curvature(fit: Fit, backend: Backend) -> Information:
    moves, here = Moves.of(fit), np.append(fit.tables, fit.model.start)
    along, slopes = (
        derivatives(moves.tables, moves.size, backend),
        _slopes(fit, here, _blocks(fit)),
    )
    scores, slope, absent = slopes @ along.T, slopes.sum(0), moves.absent
    sizes = _NUDGE / np.abs(along / here).max(1, initial=_NUDGE)
    # At zero the likelihood is no parabola, so an absent rate goes about as far as its bound.
    steepness = np.hypot(scores.sum(0), scores.std(0) * len(scores) ** 0.5)[absent]
    sizes[absent] = np.minimum(DROP / steepness.clip(1e-9, 1), _LARGEST_RATE / moves.scales[absent])
    rows, whole = (
        np.maximum(here + sizes[:, None] * along, here / 2),
        fit.signal.series.ends[[0, -1]],
    )
    shares = np.array_split(rows, min(thread_count(len(rows) * whole[-1]), _THREADS))
    moved = np.vstack(run_all(lambda own: [_slopes(fit, row, whole)[0] for row in own], shares))
    information = (slope - moved) @ along.T / sizes[:, None]
    free = np.setdiff1d(np.arange(moves.size), absent)
    inner = information[np.ix_(free, free)]
    values, axes = np.linalg.eigh(inner + inner.T)
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = axes / (np.abs(values) / 2 + _LEAST_INFORMATION) @ axes.T
    tested = [_absent(k, information[k], covariance, scores.sum(0)) for k in absent.tolist()]
    return Information(moves, covariance, scores @ covariance, tested)


def _slopes(fit: Fit, row: Array, blocks: Array) -> Array:
    """Of each block's log-likelihood, in each entry of a row of `Moves.tables`."""
    tables, start = np.split(row, [fit.tables.size])
    steps = sweep(fit.signal, tables.reshape(fit.tables.shape), start, blocks)
    opens = np.searchsorted(blocks, fit.signal.series.ends[:-1], side="right") - 1
    in_start = np.array([np.bincount(opens, own, blocks.size - 1) for own in steps.opening.T])
    return np.hstack([steps.slopes.reshape(blocks.size - 1, -1), in_start.T / start])


def _absent(move: int, row: Array, covariance: Array, score: Array) -> Absent:
    direction = np.eye(row.size)[move] - covariance @ row
    slope, bend = float(direction @ score), max(float(direction @ row), 1e-9)
    if slope > 0:
        return Absent(
            move, slope**2 / (2 * bend), direction * (slope + (2 * DROP * bend) ** 0.5) / bend
        )
    return Absent(move, 0.0, direction * 2 * DROP / ((slope**2 + 2 * DROP * bend) ** 0.5 - slope))


def _blocks(fit: Fit) -> Array:
    """Many recordings stay whole, so that their differences count in the errors."""
    ends = fit.signal.series.ends
    count = int(np.clip(fit.jumps_and_times[0].sum() / _JUMPS_A_BLOCK, 2, _BLOCKS))
    even = np.arange(count + 1) * ends[-1] // count
    return np.unique(ends[np.searchsorted(ends, even)] if are_many(np.diff(ends)) else even)
