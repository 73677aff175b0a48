"""A level that the signal leaves once and for all, as when a dye bleaches."""

from __future__ import annotations

import numpy as np

from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.judging.survey import spectrum
from spectralrate_xp.stages import transition
from spectralrate_xp.stages.eigenfunction import centred

_CLEAN = 0.8
"""The least correlation, at a long lag, of the side of the divide that a frame is on."""


def lasting(curve: Curve, lag: int) -> float:
    """The largest correlation that any function of the bins has at this lag."""
    joint = transition.symmetrised(curve.frames.counts(curve.binning, [lag])[0, 0])
    return float(spectrum(centred(joint), np.diag(joint.sum(1)))[0][0])


def sides(curve: Curve) -> list[tuple[float, float]]:
    """Bounds for each side of a value that is hardly ever crossed, the fuller side first."""
    binning = curve.binning
    lag = int(min(curve.frames.typical_length / 25, curve.lags[-1]))
    if lag < 4 * binning.observable.filter_frames:
        return []
    joint = transition.symmetrised(curve.frames.counts(binning, [lag])[0, 0])
    below = np.cumsum(joint.sum(1))[:-1]
    together = np.diagonal(centred(joint).cumsum(0).cumsum(1))[:-1]
    kept = together / np.maximum(below * (1 - below), 0.01)
    best = int(kept.argmax())
    if not kept[best] > _CLEAN:
        return []
    edges = binning.edges
    divide = (edges[best] + edges[best + 1]) / 2 if binning.linear else edges[best]
    low, high = binning.bounds
    return [(low, divide), (divide, high)][:: 1 if below[best] > 0.5 else -1]
