"""Which classes many molecules show, and whether they explain the signal with no cuts or leaps.

On real data the likelihood always wants one more class. One is granted only if its level can be
told from its neighbours' in spite of the scatter between molecules.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, host
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.molecules import MoleculeFit, fit_molecules
from spectralrate_xp.hmm.two_levels import RoughPath

MANY = 8
"""Recordings that jump. Fewer cannot show how molecules scatter."""
_LASTING = 8
"""Cells, whose mean no spike or jump moves far."""
_ASTRAY, _MOST_ASTRAY = 0.3, 0.02
"""In steps, a distance from every level; and the share of the time that may be spent beyond it."""
_Z_ASTRAY = 3.0
"""By chance, once in 400."""
_APART, _APART_WITHIN = 2.5, 4.0
"""Two levels' distance over their combined scatter; or over the scatter of that distance."""
_GAIN = 10.0
"""In log-likelihood, for each recording: several times what chance gives its two new numbers."""
_BRIEFEST = 3.0
"""Cells. The mean of a cell that holds a jump makes a class that lasts one or two."""
_LARGE_OFFSETS = 0.1
"""In steps. Smaller ones cannot hide a class."""


class Classes(NamedTuple):
    fit: MoleculeFit
    blurred: bool
    """Whether a further class is likelier, but is lost in the scatter between molecules."""


def of_cells(cells: Cells, path: RoughPath) -> MoleculeFit | None:
    """Two classes at each recording's own levels, if that is all that the signal needs.

    Or three, where the offsets of two would be those of the recordings that rest in a third.
    """
    if cells.ends.size <= MANY:
        return None
    step, noise, up, down = path.levels
    levels = np.median(path.baseline[path.seen]) + np.array([0, step])
    two = fit_molecules(cells.values, cells.ends, levels, noise, (up + down) / 2)
    if _size(offsets(two), two) > _LARGE_OFFSETS * step:
        three = _one_more(two)
        smaller = _size(offsets(three), three) < _size(offsets(two), two) / 2
        if smaller and _is_distinct(three) and explains(three):
            return three
    return two if explains(two) else None


def grown(fit: MoleculeFit, most: int) -> Classes:
    """With as many classes as can be told apart."""
    while fit.model.levels.size < most:
        more = _one_more(fit)
        lasts = np.all(more.times.sum(0) > _BRIEFEST * more.jumps.sum(0))
        if not (lasts and more.log_likelihood > fit.log_likelihood + _GAIN * len(fit.times)):
            break
        if not _is_distinct(more):
            return Classes(fit, True)
        fit = more
    return Classes(fit, False)


def _one_more(fit: MoleculeFit) -> MoleculeFit:
    """The likeliest of the fits that start with one of the classes split in two."""
    levels, times, fits = fit.model.levels, fit.times.sum(0), []
    noise, rate = np.sqrt(np.median(fit.model.noise)), fit.jumps.sum() / times.sum()
    for k, weights in enumerate(fit.posterior.T):
        away = np.nan_to_num(fit.values - levels[k])
        spread = max(np.sqrt(weights @ away**2 / (times[k] + 1)), np.diff(levels).min() / 8)
        split = np.sort([*np.delete(levels, k), levels[k] - spread, levels[k] + spread])
        fits.append(fit_molecules(fit.values, fit.ends, split, noise, rate, offsets(fit) / 2))
    return max(fits, key=lambda each: each.log_likelihood)


def _is_distinct(fit: MoleculeFit) -> bool:
    steps, scatter = np.diff(fit.model.levels), fit.model.scatter
    both = np.diag(scatter)[1:] + np.diag(scatter)[:-1]
    # An offset that is common to a recording's levels blurs no difference between them.
    within = both - 2 * np.diag(scatter, 1)
    return bool(np.all(steps > np.sqrt(np.minimum(_APART**2 * both, _APART_WITHIN**2 * within))))


def offsets(fit: MoleculeFit) -> Array:
    """Of each recording. One that stays in a class is placed by the scatter of those that jump."""
    moved = fit.model.own - fit.model.levels
    return np.sum(moved * fit.times, axis=1) / (fit.times.sum(1) + 1e-9)


def _size(each: Array, fit: MoleculeFit) -> float:
    return float(np.sqrt(np.average(each**2, weights=fit.times.sum(1))))


def explains(fit: MoleculeFit) -> bool:
    """Whether many recordings jump, both ways, and the signal seldom rests away from their levels."""
    step, pairs = float(np.diff(fit.model.levels).min()), fit.counts.sum(0)
    entered, left = (pairs.sum(axis) - np.diag(pairs) for axis in (0, 1))
    if np.count_nonzero(fit.jumps.sum(1) > 1 / 2) < MANY or not step > 0:
        return False
    return bool(np.all(2 * left > entered)) and _astray(fit, step) < _MOST_ASTRAY


def _astray(fit: MoleculeFit, step: float) -> float:
    (sums, counts), first, _ = host.grouped(fit.left, fit.ends[:-1], fit.ends[1:], _LASTING)
    noise = np.sum(fit.posterior * fit.of_cells(fit.model.noise), axis=1)[first]
    allowed = np.maximum(_ASTRAY * step * counts, _Z_ASTRAY * np.sqrt(noise * counts))
    return float(counts @ (np.abs(sums) > allowed) / counts.sum())
