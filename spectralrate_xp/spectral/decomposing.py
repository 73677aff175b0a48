"""Which exponentials, and which oscillations, a correlation holds."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.correlation import decay
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.decay_search import Search
from spectralrate_xp.spectral.processes import Decomposition, Process, innovations, merged

_FEW_RELAXATIONS = 100
"""A process with fewer relaxation times in the data has no dependable shape."""
_Z_REMAINDER = 5.0
"""By which a remainder must stand out: by chance once in three million, at each lag."""
_GONE = 3.0
"""Relaxation times after which a twentieth of a process is left."""
_LEFT, _ROUGHLY_LEFT = 4.0, 2.5
"""Errors by which a correlation must stand above zero: to be fitted, and to weight a fit."""
_SKIPPED = (0, 1, 2, 3, 5, 7, 9, 11, 13, 15, 18, 21, 24)
"""How many first lags are left out, in turn. The last reaches past any filter's ringing."""
_OCTAVE = 4
"""Lags in a doubling. A remainder must last that long."""


def decompose(curve: Curve, rough: list[Process] | None = None) -> Decomposition:
    """The fewest exponentials that describe the correlation within its errors.

    `rough` processes, from an earlier look, give sharper weights.
    """
    slowest = max(_FEW_RELAXATIONS / curve.valid, (0.3 if rough else 2) / curve.lags[-1])
    known, rough = rough or [], rough or _rough(curve)
    # A very slow process is tested against weights that lack it: its own would excuse it.
    sampled = [part for part in rough if part.rate > slowest]
    whiten = innovations(curve, sampled)
    found = Search(curve, whiten, 0).run([], known)
    # Ringing at the first lags bends the whole fit, and what that leaves passes for a slow process.
    later = None if found.fits else _past_the_shoulder(curve, whiten, [])
    found = later if later and later.fits else found
    slow = [part for part in found.processes if part.rate <= slowest]
    remainder = _remainder(curve, found, sampled, slowest)
    if not slow and remainder is None:
        return later or found
    kept = [merged(slow)] if slow else []
    if remainder is not None and (not kept or kept[0].amplitude < remainder.amplitude / 2):
        kept = [remainder]
    whiten = innovations(curve, [*sampled, *(Process(a, max(k, 1 / curve.valid)) for a, k in kept)])
    found = _past_the_shoulder(curve, whiten, kept)
    left = sum(part.amplitude for part in found.processes if part.rate <= 3 * slowest)
    if remainder is None or left > remainder.amplitude / 2:
        return found
    # A smooth swing starts level, as no exponential does, so it is a nuisance regressor here.
    free = whiten @ np.stack(
        [np.ones(curve.lags.size), decay(np.array(remainder.rate), curve.lags, curve.widths)],
        axis=1,
    )
    found = _past_the_shoulder(curve, whiten, [], free)
    return found._replace(
        processes=[remainder, *(p for p in found.processes if p.rate > remainder.rate)]
    )


def _past_the_shoulder(
    curve: Curve, whiten: Array, kept: list[Process], free: Array | None = None
) -> Decomposition:
    """Drop first lags until a sum of decays fits the rest; if it never does, keep them all."""
    attempts: list[Decomposition] = []
    for first in _SKIPPED:
        # Ringing can take the correlation to zero at one lag, long before the hopping is gone.
        left = (curve.values > _LEFT * curve.errors)[first : first + _OCTAVE].any()
        if attempts and (first + 2 * _OCTAVE > curve.lags.size or not left):
            break
        attempts.append(Search(curve, whiten, first, free).run(kept))
        if attempts[-1].fits:
            return attempts[-1]
    return attempts[0]


def _remainder(
    curve: Curve, found: Decomposition, sampled: list[Process], slowest: float
) -> Process | None:
    """Whatever stands far above zero once the well-sampled processes are gone, in any shape."""
    fast = [part for part in found.processes if part.rate > slowest]
    left = curve.values - sum(a * decay(np.array(k), curve.lags, curve.widths) for a, k in fast)
    for amplitude, frequency in found.hum:
        left = left - amplitude * weighting.wave([frequency], curve.lags.tolist())[0]
    # Bartlett's variance at long lags, were there no remainder.
    memory = 1 + sum(4 * a * b / (k + m) for a, k in sampled for b, m in sampled)
    clear = left * np.sqrt(curve.pairs / memory) > _Z_REMAINDER
    clear &= curve.lags * min((part.rate for part in fast), default=1.0) > _GONE
    if np.count_nonzero(clear) < _OCTAVE:
        return None
    first = int(clear.argmax())
    level = float(np.median(left[first : first + _OCTAVE]))
    fallen = curve.lags[first:][left[first:] < level / math.e]
    rate = 1 / float(fallen[0] if fallen.size else 10 * curve.lags[-1])
    return Process(level, min(rate, slowest)) if level > 0 else None


def _rough(curve: Curve) -> list[Process]:
    """A first spectrum: what the correlation, made to fall, loses over each doubling of the lag."""
    clear = np.where(curve.values > _ROUGHLY_LEFT * curve.errors, curve.values, 0)
    falling = np.minimum.accumulate(np.maximum.accumulate(clear[::-1])[::-1])
    at = np.unique(np.searchsorted(curve.lags, 2.0 ** np.arange(24)).clip(max=curve.lags.size - 1))
    drops = -np.diff(falling[at], append=0.0)
    rates = 0.6 / curve.lags[at]
    return [Process(a, k) for a, k in zip(drops.tolist(), rates.tolist(), strict=True) if a > 0]
