"""Which classes many molecules show, and whether they explain the signal with no cuts or leaps.

On real data the likelihood always wants one more class. One is granted only if its level can be
told from its neighbours' in spite of the scatter between molecules.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, backend_named, host
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.differences import differences
from spectralrate_xp.hmm.molecules import MoleculeFit, fit_molecules, with_shared_levels
from spectralrate_xp.hmm.two_levels import Levels
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import slices
from spectralrate_xp.selection.flaws import NEAR

MANY = 8
"""Recordings that jump. Fewer cannot show how molecules scatter."""
_LASTING = 8
"""Cells, whose mean no spike or jump moves far."""
_BEYOND, _BETWEEN = 0.4, 0.3
"""In steps: a distance from every level. Real molecules wander almost that far."""
_MOST_BEYOND, _MOST_BETWEEN = 0.02, 0.1
"""Shares of the time. Dark ends and leaps lie beyond the levels; real molecules linger between."""
_LOUDER = 4.0
"""A class with this many times another's noise holds the frames with no light."""
_Z_ASTRAY = 3.0
"""By chance, once in 400."""
_Z_LATE = 2.3
"""By chance, once in 100."""
_APART, _APART_WITHIN = 2.5, 4.0
"""Two levels' distance over their combined scatter; or over the scatter of that distance."""
_OWN_PEAK = 4.0
"""In deviations of the noise: the distance that two near levels need."""
_GAIN = 30.0
"""In log-likelihood: several times what chance gives a needless class."""
_OWN_LEVELS = 5.0
"""The same for the scatter of the levels: by chance once in about 1,000."""
_BRIEFEST = 3.0
"""Cells. The mean of a cell that holds a jump makes a class that lasts one or two."""
_LASTING_SHARE = 0.05
"""Of the time. Longer dwells that hold this much are a class, though most recordings cross it."""
_OUTER = 0.08
_NOISES_DIFFER = 0.15
"""A relative spread. With more, a shared histogram would want states for the noisy molecules."""
_LARGE_OFFSETS = 0.1
"""In steps. Smaller ones cannot hide a class."""


def of_cells(cells: Cells, rough: Levels, low: float) -> MoleculeFit | None:
    """Two classes at each recording's own levels, if that is all that the signal needs.

    Or three, where the offsets of two would be those of the recordings that rest in a third.
    """
    if cells.ends.size <= MANY:
        return None
    step, noise, up, down = rough
    two = fit_molecules(cells.values, cells.ends, low + np.array([0, step]), noise, (up + down) / 2)
    if _size(offsets(two), two) > _LARGE_OFFSETS * step:
        three = _one_more(two)
        smaller = _size(offsets(three), three) < _size(offsets(two), two) / 2
        if smaller and _is_distinct(three):
            return three if explains(three) else None
    return _simplest(two) if explains(two) else None


def of_unlike_molecules(
    values: Array, ends: Array, rough: CellModel, most: int
) -> MoleculeFit | None:
    """The classes, if they explain the signal and their molecules differ in more than an offset."""
    if ends.size <= MANY or rough.states < 2:
        return None
    noise, rate = np.sqrt(variances_of(rough)[0].min()), min(rough.rates.sum() / 2, 1 / 4)
    fit, blurred = _grown(fit_molecules(values, ends, levels_of(rough)[0], noise, rate), most)
    if not explains(fit):
        return None
    fit = _simplest(fit)
    model, weights = fit.model, fit.times.sum(1)
    noises = np.log(model.noise[:, 0]) / 2 - np.log(np.ptp(model.own, axis=1))
    spread = _size(noises - np.average(noises, weights=weights), fit)
    differ = blurred or spread > _NOISES_DIFFER or differences(fit).in_rates
    return fit if differ else None


def on_others(fit: MoleculeFit, values: Array, ends: Array) -> MoleculeFit:
    """The same classes, fitted to other recordings."""
    return _simplest(fit_molecules(values, ends, fit.model.levels, *_noise_and_rate(fit)))


def _noise_and_rate(fit: MoleculeFit) -> tuple[float, float]:
    return float(np.sqrt(np.median(fit.model.noise))), fit.jumps.sum() / fit.times.sum()


def _simplest(fit: MoleculeFit) -> MoleculeFit:
    shared = with_shared_levels(fit)
    return fit if fit.objective > shared.objective + _OWN_LEVELS else shared


def _grown(fit: MoleculeFit, most: int) -> tuple[MoleculeFit, bool]:
    """With the classes that can be told apart; and whether one more is lost in the scatter."""
    while fit.model.levels.size < most:
        more = _one_more(fit)
        if not _gains(more, fit):
            break
        if not _is_distinct(more):
            return fit, True
        fit = more
    return fit, False


def _one_more(fit: MoleculeFit) -> MoleculeFit:
    """The likeliest of the fits that start with one of the classes split in two, or afresh."""
    levels, times, starts = fit.model.levels, fit.times.sum(0), []
    noise, rate = _noise_and_rate(fit)
    for k, weights in enumerate(fit.posterior.T):
        away = np.nan_to_num(fit.values - levels[k])
        spread = max(np.sqrt(weights @ away**2 / (times[k] + 1)), np.diff(levels).min() / 8)
        split = np.sort([*np.delete(levels, k), levels[k] - spread, levels[k] + spread])
        starts.append((split, noise, rate, offsets(fit) / 2))
    # The offsets may have stood in for the missing class.
    low, high = np.nanquantile(fit.values, [_OUTER, 1 - _OUTER])
    even = np.linspace(low, high, levels.size + 1)
    starts.append((even, noise, rate, 0 * offsets(fit)))
    fits = backend_named("numpy").each(
        lambda start: fit_molecules(fit.values, fit.ends, *start), starts, fit.posterior.size
    )
    gaining = [each for each in fits if _gains(each, fit)] or fits
    return max(gaining, key=lambda each: (_is_distinct(each), each.objective))


def _gains(more: MoleculeFit, fit: MoleculeFit) -> bool:
    spare = more.times - _BRIEFEST * more.jumps
    # A few recordings that lie far from their level can make the cells of jumps seem to last.
    usually = np.sum(more.jumps * np.sign(spare), axis=0) > -1
    much = np.sum(more.times * (spare > 0), axis=0) > _LASTING_SHARE * more.times.sum()
    lasts = np.all((spare.sum(0) > 0) & (usually | much))
    return bool(lasts and more.objective > fit.objective + _GAIN)


def _is_distinct(fit: MoleculeFit) -> bool:
    steps, scatter = np.diff(fit.model.levels), fit.model.scatter
    both = np.diag(scatter)[1:] + np.diag(scatter)[:-1]
    # An offset that is common to a recording's levels blurs no difference between them.
    within = both - 2 * np.diag(scatter, 1)
    if not all(_is_passed_through(fit, k) for k in range(1, steps.size)):
        return False
    # Halves of a level that wanders lie under three of their own deviations apart.
    noise = np.sqrt(np.median(fit.model.noise, axis=0))
    if np.any((steps < NEAR * steps.max()) & (steps < _OWN_PEAK * (noise[1:] + noise[:-1]) / 2)):
        return False
    # Slices of one broad level share its scatter out: between molecules, and within each.
    left = fit.values[:, None] - fit.of_cells(fit.model.own)
    wander = np.maximum(slices.scatter(left, fit.posterior, fit.ends).wander, 0)
    least = np.minimum(_APART**2 * both, _APART_WITHIN**2 * within)
    return bool(np.all(steps**2 > least + _APART**2 * (wander[1:] + wander[:-1])))


def _is_passed_through(fit: MoleculeFit, middle: int) -> bool:
    """Else it may be the upper level of some recordings, and the lower level of the others."""
    pairs = fit.counts[:, middle] + fit.counts[:, :, middle]
    jumps = np.array([pairs[:, :middle].sum(1), pairs[:, middle + 1 :].sum(1)])
    down = jumps[0].sum() / (jumps.sum() + 1e-9)
    # Out and back count as one choice of a way.
    choices = np.maximum(np.ceil(jumps.sum(0).round() / 2), 1)
    expected = np.sum(1 - down**choices - (1 - down) ** choices)
    return bool(np.count_nonzero(jumps.min(0) > 1 / 2) >= expected / 4)


def offsets(fit: MoleculeFit) -> Array:
    """Of each recording. One that stays in a class is placed by the scatter of those that jump."""
    moved = fit.model.own - fit.model.levels
    return np.sum(moved * fit.times, axis=1) / (fit.times.sum(1) + 1e-9)


def _size(each: Array, fit: MoleculeFit) -> float:
    return float(np.sqrt(np.average(each**2, weights=fit.times.sum(1))))


def explains(fit: MoleculeFit) -> bool:
    """Whether many recordings jump, both ways, and the signal seldom rests off their levels."""
    step, pairs = float(np.diff(fit.model.levels).min()), fit.counts.sum(0)
    entered, left = (pairs.sum(axis) - np.diag(pairs) for axis in (0, 1))
    if np.count_nonzero(fit.jumps.sum(1) > 1 / 2) < MANY or not step > 0:
        return False
    noise = np.sqrt(np.median(fit.model.noise, axis=0))
    if noise.max() > max(_LOUDER * noise.min(), step / 2):
        return False
    # What is entered for good, as by a bleach, is where recordings close and do not open.
    opens, closes = fit.opening.sum(0), fit.posterior[fit.ends[1:] - 1].sum(0)
    late = closes - opens > np.maximum(_Z_LATE * np.sqrt(closes + opens), closes / 2)
    return bool(
        np.all((2 * left > entered) & (2 * entered > left) & ~late)
    ) and _keeps_to_its_levels(fit, min(np.ptp(fit.model.levels), 2 * step))


def _keeps_to_its_levels(fit: MoleculeFit, step: float) -> bool:
    noise = np.sum(fit.posterior * fit.of_cells(fit.model.noise), axis=1)
    (values, counts), first, _ = host.grouped(fit.values, fit.ends[:-1], fit.ends[1:], _LASTING)
    left = host.grouped(fit.left, fit.ends[:-1], fit.ends[1:], _LASTING)[0][0]
    own = fit.of_cells(fit.model.own)[first]
    between = (own[:, 0] * counts < values) & (values < own[:, -1] * counts)
    allowed = np.where(between, _BETWEEN, _BEYOND) * step * counts
    astray = np.abs(left) > np.maximum(allowed, _Z_ASTRAY * np.sqrt(noise[first] * counts))
    shares = np.array([astray & ~between, astray & between]) @ counts / counts.sum()
    return bool(np.all(shares < (_MOST_BEYOND, _MOST_BETWEEN)))
