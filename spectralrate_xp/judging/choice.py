"""Which process is the answer. Higher correlations tell two states from a Gaussian."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.judging.curve import Curve, higher_terms
from spectralrate_xp.judging.processes import Decomposition, Process
from spectralrate_xp.stages.correlation import pair_term

FEWEST_TRANSITIONS = 5
ENOUGH_TRANSITIONS = 20
_GAUSSIAN = 2.2
"""Between the shape of two states, 1, and that of anything Gaussian, 3."""
_FAINT = 0.4
"""A slower process below this share of a faster two-state one is a remainder."""


class Candidate(NamedTuple):
    process: Process
    skewness: float
    shape: float
    """Kurtosis minus squared skewness."""
    shape_error: float
    transitions: float

    @property
    def gaussian(self) -> bool:
        return self.shape > _GAUSSIAN and self.shape - 1 > 2.5 * self.shape_error

    @property
    def clearly_two_state(self) -> bool:
        return self.shape + self.shape_error < _GAUSSIAN


def _cumulants(curve: Curve, spacing: int) -> tuple[Array, Array, Array] | None:
    """λ, K₃ and K₄ at this spacing, for each row."""
    higher = higher_terms(spacing)
    pairs = [pair_term(k * spacing) for k in (1, 2, 3)]
    if higher[1].reach > curve.frames.lengths.max():
        return None
    moments = curve.measure([*pairs, *higher])
    if moments.pick(moments.pairs, [*pairs, *higher]).min() <= 0:
        return None
    one, two, three = moments.correlation(pairs).T
    third = moments.triple(higher[0], (2 * one + two)[:, None])[:, 0]
    mean = moments.mean[:, 0]
    fourth = moments.pick(moments.products, higher[1:])[:, 0] - one**2 - two**2 - one * three
    return one, third, fourth - 4 * mean * third - mean**2 * (3 * one + 2 * two + three)


def examine(curve: Curve, found: Decomposition, process: Process, after: float = 1) -> Candidate:
    """The skewness and shape of one process, from a spacing of about 0.15 of its time."""
    amplitude, rate = process
    shortest = max(after, curve.lags[found.first], min(0.15 / rate, curve.lags[-1] / 8))
    power = max(round(math.log2(shortest)), 0)
    # Regular gaps can leave one spacing with no pairs.
    measured = ((2**k, _cumulants(curve, 2**k)) for k in range(power, power + 3))
    spacing, near = next((pair for pair in measured if pair[1] is not None), (1, None))
    if near is None or rate * spacing > 3:
        return Candidate(process, 0.0, math.nan, math.inf, rate * curve.valid / 2)
    pair, third, fourth = near
    if any(other.rate < rate for other in found.processes):
        far = _cumulants(curve, max(2 ** round(math.log2(2 / rate)), 4 * spacing))
        if far is not None:
            pair, third, fourth = pair - far[0], third - far[1], fourth - far[2]
    fall = math.exp(-rate * spacing)
    size = np.maximum(amplitude + (pair - pair[0]) / fall, 1e-12)
    skewness = third / (size**1.5 * fall**2)
    shape = 3 + (fourth / size**2 - skewness**2 * fall**3) / fall**4
    # Only a skewness that stands clear of its error may lower the count of transitions.
    sure = max(abs(skewness[0]) - float(curve.error(skewness)), 0.0)
    transitions = 2 * rate * curve.valid / (4 + sure**2)
    return Candidate(process, sure, float(shape[0]), float(curve.error(shape)), transitions)


def choose_process(curve: Curve, found: Decomposition) -> Candidate | None:
    """The slowest process that is well sampled, has two states, and is more than a remainder."""
    lengths = curve.frames.lengths
    duration = float(lengths @ (lengths / lengths.sum()))
    fastest = 2.5 / curve.lags[found.first]
    visible = [
        process
        for process in found.processes
        if process.rate * curve.valid > 2 * FEWEST_TRANSITIONS
        and 0.05 / curve.lags[-1] < process.rate < fastest
    ]
    largest = max((process.amplitude for process in found.processes), default=0)
    candidates: list[Candidate] = []
    for process in visible:
        slower = sum(p.amplitude for p in found.processes if p.rate < process.rate)
        leading = [c for c in candidates if _well_sampled(c, duration) and not c.gaussian]
        if leading and leading[0].process.amplitude >= _FAINT * largest:
            break
        # Binning gives any slow wander some faint fast processes of its own.
        if process.amplitude > 0.08 * slower:
            candidates.append(examine(curve, found, process))
    sampled = [c for c in candidates if c.transitions >= FEWEST_TRANSITIONS]
    two_state = [c for c in sampled if not c.gaussian]
    for k, candidate in enumerate(two_state):
        rivals = [c for c in two_state[k + 1 :] if c.clearly_two_state]
        if not candidate.clearly_two_state and not _well_sampled(candidate, duration):
            if rivals or candidate.transitions < ENOUGH_TRANSITIONS:
                continue
        faint = any(candidate.process.amplitude < _FAINT * c.process.amplitude for c in rivals)
        if not faint and (not rivals or _well_sampled(candidate, duration)):
            return candidate
    # With no two-state process, the largest is still an answer, and will carry a warning.
    best = max(sampled, key=lambda c: c.process.amplitude, default=None)
    if best is None or best.transitions < 2 * ENOUGH_TRANSITIONS:
        return None
    slower = sum(p.amplitude for p in found.processes if p.rate < best.process.rate)
    return best if best.process.amplitude > slower else None


def _well_sampled(candidate: Candidate, duration: float) -> bool:
    return candidate.transitions >= ENOUGH_TRANSITIONS and candidate.process.rate * duration > 4
