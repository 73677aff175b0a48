"""Which states could be defended. On real data the likelihood always wants one more."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.selection.jumping import APART, ENOUGH_JUMPS

BRIEFEST = 1.5
"""Cells. A spike, or the rest of a jump, lasts one."""
_WHITE, _MEMORY = 0.1, 0.4
"""Of the noise, from one cell to the next: none to speak of; and the most that blurs a jump."""
_FEWEST_DWELLS = 5
"""Fewer could be accidents, and would give no rate to better than a factor of three."""
_MINOR_TIME, _MINOR_JUMPS = 0.02, 0.1
"""A state with less of both hardly moves the other states' rates."""
_BLURRED = 1.7
"""A variance this many times its neighbours' belongs to a mixture of levels."""
SAME_LEVEL = 0.125
"""Of the widest step. A filter keeps brief dwells about this far from their level."""
NEAR = 0.4
"""Of the widest step. Wander and a dye's moods split a level by less, so the kinetics must tell."""
RESOLVED = 2.0
"""In deviations of the noise: two Gaussians this far apart make two peaks."""
_Z_DWELL = 3.0
"""By which the cells of a usual dwell must tell its level from another: in error once in 15."""
LONG_MEMORY = 0.5
"""Of the noise, from one cell to the next. With more, the AR model may hold hopping too."""
_OCCUPIED = 5.0
FOR_A_BIN = 1.5
"""The penalty for an occupied bin of a level's emissions."""


class Flaw(NamedTuple):
    kind: str
    """It is too "brief" or "rare"; brief with no level of its own, and so "noise"; a "stray" of
    some molecules or moments; too "near" to another level; "blurred" with one over a whole dwell;
    "alike" a state in lifetime too; or "sliced" from a level that wanders."""
    state: int


def dwells(fit: Fit) -> Array:
    """To each state, those that open a recording included."""
    return fit.jumps_and_times[0].sum(0) + fit.opening.sum(0)


def flaw_of(fit: Fit) -> Flaw | None:
    if fit.model.states == 1:
        return None
    share, resolved = distances(fit)
    near = np.where(resolved, np.inf, share)
    if (state := _brief(fit, resolved)) is not None:
        own = fit.model.level[state]
        apart = np.count_nonzero(fit.model.level == own) == 1 and resolved[own].all()
        return Flaw("brief" if apart else "noise", state)
    if (state := _rare(fit)) is not None:
        return Flaw("rare", state)
    for pair in np.argwhere(np.triu(near < NEAR)):
        if near[tuple(pair)] < SAME_LEVEL or not _lead_elsewhere(fit, pair):
            states = np.flatnonzero(np.isin(fit.model.level, pair))
            return Flaw("near", int(states[fit.jumps_and_times[1][states].argmin()]))
    if fit.model.coefficients[0].sum() < LONG_MEMORY and (state := blurred(fit)) is not None:
        return Flaw("blurred", state)
    if (state := _stray(fit, resolved)) is not None:
        return Flaw("stray", state)
    return None if (state := _alike(fit)) is None else Flaw("alike", state)


def distances(fit: Fit, least: float = RESOLVED) -> tuple[Array, Array]:
    """Between the levels, over the widest step that has no way round; and which make two peaks."""
    model, spreads = fit.model, variances_of(fit.model)
    below = np.cumsum(model.emissions, axis=-1)
    # How far the one density must be carried to make the other: it sees a change of spread too.
    squares = np.abs(below[:, :, None] - below[:, None]).sum(-1) ** 2
    noise = np.average(spreads, axis=1, weights=fit.jumps_and_times[1])
    steps = apart = np.sqrt(np.tensordot(1 / noise, squares, 1))
    for by in range(len(apart)):
        steps = np.minimum(steps, np.maximum(steps[:, by, None], steps[by]))
    own = spreads[:, np.unique(model.level, return_index=True)[1]]
    resolved = (2 * squares / (own[:, :, None] + own[:, None])).sum(0) > least**2
    return apart / (steps.max() or 1.0), resolved | np.eye(len(apart), dtype=bool)


def has_peaks(fit: Fit) -> bool:
    """Whether the lowest level and the highest each make a peak of their own."""
    outer = fit.model.level[np.argsort(levels_of(fit.model)[0])[[0, -1]]]
    return bool(distances(fit)[1][outer].all())


def blurred(fit: Fit) -> int | None:
    """A state whose dwells are too brief to tell its emissions from another level's."""
    model, (jumps, times) = fit.model, fit.jumps_and_times
    between = model.member.T @ jumps @ model.member
    lasts = times @ model.member / (between.sum(1) - np.diag(between) + 1)
    # For Gaussians, eight times Bhattacharyya's distance is their squared distance in deviations.
    roots = np.sqrt(model.emissions)
    divergence = -8 * np.log(roots @ roots.mT).sum(0)
    squares = np.where(np.eye(lasts.size), np.inf, divergence * np.maximum(lasts, 1)[:, None])
    worst = squares.min(1)[model.level]
    return int(worst.argmin()) if worst.min() < _Z_DWELL**2 else None


def _lead_elsewhere(fit: Fit, pair: Array) -> bool:
    """Whether two levels differ in where they jump to, as the parts of a wandering one do not."""
    model, (jumps, times) = fit.model, fit.jumps_and_times
    member = model.member
    counts = np.delete(member.T @ jumps @ member, pair, axis=1)[pair]
    # What each would count, if it had the other's rate.
    expected = counts[::-1] * (times @ member)[pair, None] / (times @ member)[pair[::-1], None]
    differ = (expected > APART * counts) & (np.minimum(expected, counts[::-1]) > ENOUGH_JUMPS)
    return bool(differ.any() and model.coefficients[0].sum() < _WHITE)


def _brief(fit: Fit, resolved: Array) -> int | None:
    model, levels = fit.model, levels_of(fit.model)[0]
    memory = float(np.clip(model.coefficients[0].sum(), 0, _MEMORY))
    # Neither a slow response nor a slice of the noise can make a peak beyond the other levels.
    outer = (levels == levels.min()) | (levels == levels.max())
    clear = outer & resolved.all(1)[model.level]
    least = BRIEFEST * np.where(clear, 1, (1 + memory) / (1 - memory))
    # A state with no level of its own shows by its time alone, which must be unlike the noise's.
    noise_time = -1 / math.log(max(model.coefficients[0].sum(), 1e-9))
    alike = np.bincount(model.level)[model.level] > 1
    briefness = model.rates.sum(1) * np.maximum(least, alike * APART * noise_time)
    return int(briefness.argmax()) if briefness.max() > 1 else None


def _rare(fit: Fit) -> int | None:
    """A state of the lesser group, if the states fall into two that hardly exchange."""
    (jumps, times), states = fit.jumps_and_times, fit.model.states
    inside = np.arange(1, 2 ** (states - 1))[:, None] >> np.arange(states) & 1
    crossings = np.sum(inside @ (jumps + jumps.T) * (1 - inside), axis=1)
    if crossings.min() >= 2 * _FEWEST_DWELLS - 1:
        return None
    group = inside[crossings.argmin()]
    return int(np.argmax(times * (group if 2 * group @ times < times.sum() else 1 - group)))


def _stray(fit: Fit, resolved: Array) -> int | None:
    """A minor state that has no level of its own, or that only a few of the recordings have."""
    (jumps, times), series = fit.jumps_and_times, fit.signal.series
    traffic = (jumps + jumps.T).sum(0) / jumps.sum()
    minor = (times < _MINOR_TIME * times.sum()) & (traffic < _MINOR_JUMPS)
    levels, spreads = levels_of(fit.model)[0], variances_of(fit.model)[0]
    memory = fit.model.coefficients[0].sum()
    for state in np.flatnonzero(minor).tolist():
        nearest = np.argsort(np.abs(levels - levels[state]) + 1e9 * minor)[:2]
        own = np.add.reduceat(fit.posterior[:, state], series.ends[:-1])
        shares = np.diff(series.ends) / series.ends[-1]
        expected = -np.expm1(-dwells(fit)[state] * shares).sum()
        has_it = np.count_nonzero(own > times[state] / dwells(fit)[state] / 4)
        # Noise with a memory has tails that last.
        tail = memory > _WHITE and not resolved[fit.model.level[state]].all()
        if tail or spreads[state] > _BLURRED * spreads[nearest].max() or has_it < expected / 2:
            return state
    return None


def _alike(fit: Fit) -> int | None:
    """A state whose level has dwell times that a spread among molecules could also give."""
    model, times = fit.model, fit.jumps_and_times[1]
    for level in np.flatnonzero(np.bincount(model.level) > 1):
        own = np.flatnonzero(model.level == level)
        within = np.diag(model.rates[own].sum(1)) - model.rates[np.ix_(own, own)]
        rates = np.sort(np.linalg.eigvals(within).real)
        if np.any(rates[1:] < APART * rates[:-1]):
            return int(own[times[own].argmin()])
    return None


def occupied_bins(fit: Fit) -> int:
    in_level = np.bincount(fit.model.level, fit.jumps_and_times[1])[:, None]
    return int(np.count_nonzero(fit.model.emissions * in_level > _OCCUPIED))


def penalty(fit: Fit) -> float:
    """What a model must gain for its size: about twice what chance gives a needless state."""
    states, jumps = fit.model.states, fit.jumps_and_times[0].sum()
    return FOR_A_BIN * occupied_bins(fit) + states * (states / 2 + math.log(jumps + 2))


def penalised(fit: Fit) -> float:
    """The penalised log-likelihood, by which models are compared."""
    return fit.objective - penalty(fit)
