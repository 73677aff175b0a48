"""States that give one signal, and show only in how long the dwells of their class last."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from spectralrate_xp.hmm.fitting import Fit, converge, converge_all
from spectralrate_xp.hmm.hazards import DwellTimes
from spectralrate_xp.hmm.path_statistics import FEWEST_VISITS, Labelled
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.search import BURST

_START_APART = 3.0
"""The factor by which the lifetimes of two states that look alike start from their mean."""
_APART = 5.0
"""Lifetimes within this factor could also come of a spread among molecules."""
_BRIEFEST = 1.5
"""Cells. A spike, or the rest of a jump, lasts one."""
_ASTRAY = 1 / 7
"""Of the step to the next level. A state that lies further off stands in for another level."""
_AGES, _FALLS, _Z_FALLS = (0.25, 0.75, 0.95), 1.3, 3.0
"""Quantiles of the dwell times; and the ratio of the hazards before and after one that is tried."""
_SPARE = 0.02
"""Of a state's rates, given to each connection that it lacks, since none can grow from zero."""


def opened(model: CellModel) -> CellModel:
    """With every connection."""
    total = model.rates.sum(1, keepdims=True)
    least = _SPARE * np.where(total > 0, total, total.max()) / model.states
    return dataclasses.replace(
        model, rates=np.maximum(model.rates, least) * (1 - np.eye(len(total)))
    )


def _doubled(model: CellModel, state: int) -> CellModel:
    """The state as two that share what enters it: one brief, and one lasting, which comes last."""
    order = [*range(model.states), state]
    half = np.where(np.equal(order, state), 1 / 2, 1.0)
    rates = model.rates[np.ix_(order, order)] * half
    rates[state] *= _START_APART
    rates[-1] /= _START_APART
    rates[state, -1] = rates[-1, state] = rates[-1].sum() / _START_APART
    changes = {"rates": rates, "start": model.start[order] * half, "level": model.level[order]}
    return opened(dataclasses.replace(model, **changes))


def cost_of_a_state(fit: Fit) -> float:
    """In log-likelihood: about twice what chance gives a needless one."""
    return fit.model.states + math.log(fit.jumps_and_times[0].sum() + 2)


def levels_with_mixed_dwells(fit: Fit) -> list[int]:
    """Those whose hazard falls, as that of a mixture of lifetimes does."""
    series, model = fit.signal.series, fit.model
    labels = np.where(series.seen, (fit.posterior @ model.member).argmax(1), -1)
    dwells = DwellTimes.of(labels, series.of_cells(np.arange(series.recording.size)))
    falls = [
        any(dwells.hazard_ratio(level, quantile, _Z_FALLS) > _FALLS for quantile in _AGES)
        for level in range(model.emissions.shape[1])
    ]
    return np.flatnonzero(falls).tolist()


def with_one_more(fit: Fit, among: Sequence[int]) -> tuple[Fit, bool]:
    """The likeliest model with one of these states doubled, and whether the data show it."""
    starts = [_doubled(fit.model, state) for state in among]
    more = max(converge_all(starts, fit.signal, 2, 1.0), key=lambda own: own.log_likelihood)
    # Most of a real state's gain comes at once.
    if more.log_likelihood < fit.log_likelihood + cost_of_a_state(fit) / 3:
        return more, False
    more = converge(more, 8, 0.5)
    gains = more.log_likelihood > fit.log_likelihood + cost_of_a_state(fit)
    # A brief state that multiplies the jumps is following the noise.
    calm = more.jumps_between_levels < BURST * fit.jumps_between_levels
    return more, gains and calm and are_states(more, _APART)


def are_states(fit: Fit, apart: float = 1.0) -> bool:
    """Whether the states of each level are often entered, outlast a cell, and lie at that level.

    Their lifetimes must also be so far `apart`.
    """
    model, entered, path = fit.model, fit.jumps_and_times[0].sum(0), Labelled.of(fit)
    distances = np.linalg.norm(path.levels[:, None] - path.levels, axis=-1)
    for level in np.flatnonzero(np.bincount(model.level) > 1):
        own = model.level == level
        within = np.diag(model.rates[own].sum(1)) - model.rates[np.ix_(own, own)]
        rates = np.sort(np.linalg.eigvals(within).real)
        brief, alike = rates[-1] * _BRIEFEST > 1, np.any(rates[1:] < apart * rates[:-1])
        astray = distances[np.ix_(own, own)].max() > _ASTRAY * distances[np.ix_(own, ~own)].min()
        if brief or alike or astray or entered[own].min() < FEWEST_VISITS:
            return False
    return True
