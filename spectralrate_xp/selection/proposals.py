"""Models with one more state. The spectrum within each state says where one may hide."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import mean_bin, smooth_functions
from spectralrate_xp.results.network import CellModel

_SCALE = 4
_FEWEST_CELLS = 32
_Z_PROPOSAL = 3.0
"""By chance once in 700 at each lag. A false proposal costs only a few EM steps."""
_CONTRAST = 1.2
_BRIEF = 4.0
"""Cells: the lifetime with which an intermediate starts."""
_APART = 3.0
"""The factor by which the lifetimes of two states that look alike start from their mean."""
_SPARE = 0.02
"""Of a state's rates, given to each connection that it lacks, since none can grow from zero."""


class Mode(NamedTuple):
    """The slowest pattern of the values within one state, at one lag."""

    z: float
    """How far its eigenvalue stands above chance."""
    lag: int
    function: Array
    """(components, bins), with unit variance within the state."""


def modes(fit: Fit, state: int) -> list[Mode]:
    """At each lag where the eigenvalue peaks: the eigenfunction among smooth functions of a bin."""
    basis = smooth_functions(fit.model.emissions[:, fit.model.level[state]])
    cells: Array = np.concatenate(
        [own.take(at, axis=1) for own, at in zip(basis, fit.signal.symbols.T, strict=True)]
    )
    cells, lag, found = cells * fit.posterior[:, state], 1, []
    while cells.shape[1] > _FEWEST_CELLS:
        lagged = cells[:, 1:] @ cells[:, :-1].T
        vector = np.linalg.eigh(lagged + lagged.T)[1][:, -1]
        along = vector @ cells
        products = along[1:] * along[:-1]
        function = np.einsum("ck,ckb->cb", vector.reshape(-1, 2), basis[..., :-1])
        found.append(Mode(products.sum() / (math.sqrt(products @ products) or 1.0), lag, function))
        size = cells.shape[1] - cells.shape[1] % _SCALE
        cells, lag = sum(cells[:, k:size:_SCALE] for k in range(_SCALE)), lag * _SCALE
    z = [0.0, *(mode.z for mode in found), 0.0]
    peaks = [mode for k, mode in enumerate(found) if mode.z > max(z[k], z[k + 2], _Z_PROPOSAL)]
    return sorted(peaks, key=lambda mode: -mode.z)


def _doubled(model: CellModel, state: int, exchange: float) -> CellModel:
    """With a twin of the state as the last, which takes half of what enters it."""
    order = [*range(model.states), state]
    half = np.where(np.equal(order, state), 1 / 2, 1.0)
    rates = model.rates[np.ix_(order, order)] * half
    rates[state, -1] = rates[-1, state] = exchange
    level = model.level[order]
    return dataclasses.replace(model, rates=rates, start=model.start[order] * half, level=level)


def opened(model: CellModel) -> CellModel:
    """With every connection."""
    total = model.rates.sum(1, keepdims=True)
    least = _SPARE * np.where(total > 0, total, total.max()) / model.states
    return dataclasses.replace(
        model, rates=np.maximum(model.rates, least) * (1 - np.eye(len(total)))
    )


def _with_emissions(model: CellModel, states: list[int], emissions: list[Array]) -> CellModel:
    level, tables = model.level.copy(), list(np.moveaxis(model.emissions, 1, 0))
    for state, density in zip(states, emissions, strict=True):
        level[state] = len(tables)
        tables.append(density / density.sum(-1, keepdims=True))
    used, level = np.unique(level, return_inverse=True)
    return dataclasses.replace(model, level=level, emissions=np.stack(tables, axis=1)[:, used])


def by_value(model: CellModel, state: int, mode: Mode) -> CellModel:
    """The state as two, which its eigenfunction tells apart."""
    share = 1 / (1 + np.exp(-2 * _CONTRAST * mode.function))
    density = model.emissions[:, model.level[state]]
    doubled = _doubled(model, state, 1 / (_SCALE * mode.lag + 2))
    return opened(_with_emissions(doubled, [state, -1], [density * (1 - share), density * share]))


def by_lifetime(model: CellModel, state: int) -> CellModel:
    """The state as two that look alike, one brief and one lasting."""
    doubled = _doubled(model, state, 0.0)
    doubled.rates[state] *= _APART
    doubled.rates[-1] /= _APART
    doubled.rates[state, -1] = doubled.rates[-1, state] = doubled.rates[-1].sum() / _APART
    return opened(doubled)


def between(model: CellModel, one: int, other: int) -> CellModel:
    """With a brief state halfway, through which half of the jumps between the two go."""
    pair, at = [one, other], np.arange(model.emissions.shape[-1])
    ends = model.emissions[:, model.level[pair]]
    middle = [
        sum(
            np.interp(at + mean - means.mean(), at, end)
            for end, mean in zip(own, means, strict=True)
        )
        for own, means in zip(ends, mean_bin(ends), strict=True)
    ]
    rates = np.pad(model.rates, (0, 1))
    rates[pair, -1], rates[-1, pair] = rates[pair, pair[::-1]], 1 / (2 * _BRIEF)
    rates[pair, pair[::-1]] /= 2
    return _one_more(model, rates, np.array(middle))


def with_state(model: CellModel, emissions: Array, rate: float) -> CellModel:
    """With a state that every other enters at this rate, and that is hardly left."""
    rates = np.pad(model.rates, (0, 1))
    rates[:-1, -1], rates[-1, :-1] = rate, _SPARE * rate
    return _one_more(model, rates, emissions)


def _one_more(model: CellModel, rates: Array, emissions: Array) -> CellModel:
    start = np.append(model.start, _SPARE) / (1 + _SPARE)
    grown = dataclasses.replace(model, rates=rates, start=start, level=np.append(model.level, 0))
    return opened(_with_emissions(grown, [-1], [emissions]))


def untied(model: CellModel) -> CellModel:
    """With emissions of its own for each state."""
    return dataclasses.replace(
        model, level=np.arange(model.states), emissions=model.emissions[:, model.level]
    )


def new_levels(fit: Fit) -> Iterator[CellModel]:
    """The clearest first."""
    found = [(state, mode) for state in range(fit.model.states) for mode in modes(fit, state)[:2]]
    for state, mode in sorted(found, key=lambda each: -each[1].z):
        yield by_value(fit.model, state, mode)


def intermediates(fit: Fit) -> Iterator[CellModel]:
    """On the busiest ways between two levels."""
    model, jumps = fit.model, fit.jumps_and_times[0]
    traffic = np.triu(jumps + jumps.T) * (model.level[:, None] != model.level)
    for at in np.argsort(-traffic, axis=None)[: model.emissions.shape[1] - 1]:
        yield between(model, *np.unravel_index(at, traffic.shape))


def new_lifetimes(fit: Fit) -> Iterator[CellModel]:
    model = fit.model
    if model.emissions.shape[1] > 1:
        for state in range(model.states):
            yield by_lifetime(model, state)


def without(model: CellModel, state: int) -> CellModel:
    """With the state's dwells taken out of every path."""
    kept, exits = np.arange(model.states) != state, model.rates[state]
    rates = model.rates + np.outer(model.rates[:, state], exits / (exits.sum() or 1.0))
    start = model.start[kept] + _SPARE
    fewer = dataclasses.replace(
        model, rates=rates[kept][:, kept], start=start / start.sum(), level=model.level[kept]
    )
    return opened(_with_emissions(fewer, [], []))
