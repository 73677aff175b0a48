"""The peaks of the histogram, which the levels must reproduce.

Where dwells last only a few frames, a free emission can take in its neighbour's peak. Gaussian
emissions cannot, so they are the rival.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.refitting import ORDERS
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import emissions
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.flaws import distances

_Z_PEAK = 5.0
"""In Poisson errors. Neighbouring cells are correlated, so the likelihood has the last word."""
_DIP = 0.1
"""Of a peak's height: the least by which it must stand above the way to a higher one."""
_OFF = 1 / 4
"""Of the distance between peaks. A level that lies further from a peak does not explain it."""
_CLOSE = 0.08
"""A total variation: about what cells that hold a jump, and chance, leave."""
_FIRST_RATE = 0.1


def peaks_of(counts: Array, dip: float = _DIP) -> Array:
    """In bins, each at the top of the parabola through it and its neighbours."""
    least = np.maximum(_Z_PEAK * np.sqrt(counts), dip * counts)
    at = np.flatnonzero((_prominence(counts) > least)[1:-1]) + 1
    before, top, after = counts[at - 1], counts[at], counts[at + 1]
    return at + 1 / 2 + (after - before) / (2 * (2 * top - before - after) + 1e-9)


def _prominence(counts: Array) -> Array:
    """Of each bin, over the way to a higher one. scipy.signal takes too long to import."""
    onward = np.triu(np.ones((counts.size,) * 2, bool))
    lowest = np.minimum.accumulate(np.where(onward, counts, np.inf), axis=1)
    higher = (counts > counts[:, None]) | ((counts == counts[:, None]) & ~onward)
    return counts - np.max(np.minimum(lowest, lowest.T), axis=1, where=higher, initial=0)


def histogram(values: Array, bins: int) -> Array:
    return np.histogram(values[:, 0], np.arange(bins + 1))[0]


def are_missed(peaks: Array, levels: Array) -> bool:
    """Whether a peak has no level near it."""
    return bool(
        peaks.size > 1
        and np.abs(peaks[:, None] - levels).min(1).max() > _OFF * np.diff(peaks).min()
    )


def are_shared(peaks: Array, fit: Fit) -> bool:
    """Whether some level's emissions hold several peaks."""
    counts = fit.model.emissions[0] * (fit.jumps_and_times[1] @ fit.model.member)[:, None]
    return len(counts) < peaks.size or any(peaks_of(own).size > 1 for own in counts)


def are_reproduced(fit: Fit) -> bool:
    """Whether each level makes a peak, and together they give the histogram of AR residuals."""
    counts = emissions.counted(fit.signal.symbols, None, fit.model.bins)[0, 0]
    expected = fit.jumps_and_times[1] @ fit.model.member @ fit.model.emissions[0]
    misfit = np.abs(emissions.normalised(counts) - emissions.normalised(expected)).sum() / 2
    return bool(misfit < _CLOSE and distances(fit)[1].all())


def at_peaks(series: Series, peaks: Array, bins: int) -> Fit:
    """A Gaussian state at each."""
    densities = emissions.about(peaks[None], np.full((1, 1), np.diff(peaks).min() ** 2 / 16), bins)
    rates = (1 - np.eye(peaks.size)) * _FIRST_RATE / (peaks.size - 1)
    model = CellModel.white(rates, densities, ORDERS[-1], peaks.mean())
    return converge(Fit.of(model, Signal.of(series._replace(gaussian=True), model)), 3)
