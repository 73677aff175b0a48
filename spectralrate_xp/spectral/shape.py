"""The skewness and shape of a process. Higher correlations tell two states from a Gaussian."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.spectral.correlation import pair_term
from spectralrate_xp.spectral.curve import Curve, higher_terms
from spectralrate_xp.spectral.processes import Decomposition, Process, merged

GAUSSIAN = 2.0
"""Midway between the shape of two states, 1, and that of anything Gaussian, 3."""
_Z_SHAPE = 2.5
"""A shape this many errors above 1 comes by chance once in 160."""
_SPACING = 0.15
"""In relaxation times. Four points at this spacing keep half of their correlation."""
_WIDEST = 3.0
"""In relaxation times. At a wider spacing nothing is left to measure."""
_ROUGHNESS = 0.03
"""With a rare state the shape is a small difference of large terms, each this far off."""
_MOST_CARRIED = 0.4
"""The most decay of slower processes that is undone, since their rates are rough."""


class Candidate(NamedTuple):
    process: Process
    skewness: float
    shape: float
    """Kurtosis minus squared skewness."""
    shape_error: float
    transitions: float

    @property
    def gaussian(self) -> bool:
        return self.shape > max(GAUSSIAN, 1 + _Z_SHAPE * self.shape_error)

    @property
    def two_state(self) -> bool:
        """No distribution has a shape under 1 (Pearson), so one far below is another's doing."""
        return -GAUSSIAN < self.shape + self.shape_error < GAUSSIAN


def _cumulants(curve: Curve, spacing: int) -> tuple[Array, Array, Array] | None:
    """λ, K₃ and K₄ at this spacing, for each row."""
    higher = higher_terms(spacing)
    pairs = [pair_term(k * spacing) for k in (1, 2, 3)]
    if not curve.has_pairs([*pairs, *higher]):
        return None
    moments = curve.measure([*pairs, *higher])
    one, two, three = moments.correlation(pairs).T
    third = moments.triple(higher[0], (2 * one + two)[:, None])[:, 0]
    mean = moments.mean[:, 0]
    fourth = moments.pick(moments.products, higher[1:])[:, 0] - one**2 - two**2 - one * three
    return one, third, fourth - 4 * mean * third - mean**2 * (3 * one + 2 * two + three)


def examine(curve: Curve, found: Decomposition, process: Process, after: float = 1) -> Candidate:
    """The skewness and shape of one process, from lags of `after` frames or more."""
    amplitude, rate = process
    shortest = max(after, curve.lags[found.first], min(_SPACING / rate, curve.lags[-1] / 8))
    usual = 2 ** max(round(math.log2(shortest)), 0)
    # Regular gaps can leave one spacing with no pairs.
    measured = ((k * usual, _cumulants(curve, k * usual)) for k in (1, 2, 4))
    spacing, near = next((pair for pair in measured if pair[1] is not None), (1, None))
    if near is None or rate * spacing > _WIDEST:
        return Candidate(process, 0.0, math.nan, math.inf, rate * curve.valid / 2)
    pair, third, fourth = near
    if slower := [other for other in found.processes if other.rate < rate]:
        # The slower processes' own part is measured where this one is gone, and carried back.
        later = max(2 ** round(math.log2(2 / rate)), 4 * spacing)
        if (far := _cumulants(curve, later)) is not None:
            back = math.exp(min(merged(slower).rate * (later - spacing), _MOST_CARRIED))
            pair = pair - far[0] * back
            third = third - far[1] * back**2
            fourth = fourth - far[2] * back**4
    fall = math.exp(-rate * spacing)
    size = np.maximum(amplitude + (pair - pair[0]) / fall, 1e-12)
    skewness = third / (size**1.5 * fall**2)
    shape = 3 + (fourth / size**2 - skewness**2 * fall**3) / fall**4
    shape_error = math.hypot(curve.error(shape), _ROUGHNESS * skewness[0] ** 2)
    # Only a skewness that stands clear of its error may lower the count of transitions.
    sure = max(abs(skewness[0]) - float(curve.error(skewness)), 0.0)
    transitions = 2 * rate * curve.valid / (4 + sure**2)
    return Candidate(process, sure, float(shape[0]), shape_error, transitions)
