"""Which process is the answer. Higher correlations tell two states from a Gaussian."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.judging import increments
from spectralrate_xp.judging.curve import Curve, higher_terms
from spectralrate_xp.judging.flow import is_one_way, is_unbalanced, net_flow
from spectralrate_xp.judging.processes import Decomposition, Process, innovations, merged
from spectralrate_xp.stages import weighting
from spectralrate_xp.stages.correlation import decay, pair_term

FEWEST_TRANSITIONS = 5
ENOUGH_TRANSITIONS = 20
_GAUSSIAN = 2.2
"""Between the shape of two states, 1, and that of anything Gaussian, 3."""
_FAINT = 0.4
"""A slower process below this share of a faster two-state one is a remainder."""
_RARE = 2.0
"""The skewness of a rare state, whose shape is rough, and which nothing Gaussian imitates."""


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
    def surely_gaussian(self) -> bool:
        return self.shape > 2.6 and self.shape_error < 0.2

    @property
    def clearly_two_state(self) -> bool:
        return self.shape + self.shape_error < _GAUSSIAN

    @property
    def surely_hops(self) -> bool:
        """Enough to overrule a refusal."""
        plenty = self.transitions > 2 * ENOUGH_TRANSITIONS
        return plenty and self.shape + 3 * self.shape_error < _GAUSSIAN

    def rivals(self, slower: Candidate) -> bool:
        """Whether it shows two states as firmly as `slower`. A rough shape passes by chance."""
        shown = slower.clearly_two_state and slower.transitions >= ENOUGH_TRANSITIONS
        if not (self.clearly_two_state and shown) or self.skewness > _RARE:
            return self.clearly_two_state
        # No process has a shape below 1, so a lower estimate is no firmer.
        errors = (_GAUSSIAN - max(slower.shape, 1)) / max(slower.shape_error, 1e-9)
        return self.shape + min(errors, 3) * self.shape_error < _GAUSSIAN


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


def _spacing(curve: Curve, found: Decomposition, rate: float, after: float = 1) -> int:
    shortest = max(after, curve.lags[found.first], min(0.15 / rate, curve.lags[-1] / 8))
    return 2 ** max(round(math.log2(shortest)), 0)


def examine(curve: Curve, found: Decomposition, process: Process, after: float = 1) -> Candidate:
    """The skewness and shape of one process, from a spacing of about 0.15 of its time."""
    amplitude, rate = process
    usual = _spacing(curve, found, rate, after)
    # Regular gaps can leave one spacing with no pairs.
    measured = ((k * usual, _cumulants(curve, k * usual)) for k in (1, 2, 4))
    spacing, near = next((pair for pair in measured if pair[1] is not None), (1, None))
    if near is None or rate * spacing > 3:
        return Candidate(process, 0.0, math.nan, math.inf, rate * curve.valid / 2)
    pair, third, fourth = near
    if slower := [other for other in found.processes if other.rate < rate]:
        # The slower processes' own part is measured where this one is gone, and carried back.
        later = max(2 ** round(math.log2(2 / rate)), 4 * spacing)
        if (far := _cumulants(curve, later)) is not None:
            back = math.exp(min(merged(slower).rate * (later - spacing), 0.4))
            pair, third, fourth = (
                pair - far[0] * back,
                third - far[1] * back**2,
                fourth - far[2] * back**4,
            )
    fall = math.exp(-rate * spacing)
    size = np.maximum(amplitude + (pair - pair[0]) / fall, 1e-12)
    skewness = third / (size**1.5 * fall**2)
    shape = 3 + (fourth / size**2 - skewness**2 * fall**3) / fall**4
    return _candidate(curve, process, skewness, shape)


def _candidate(curve: Curve, process: Process, skewness: Array, shape: Array) -> Candidate:
    # With a rare state the shape is a small difference of large terms, each a little off.
    shape_error = math.hypot(curve.error(shape), 0.03 * skewness[0] ** 2)
    # Only a skewness that stands clear of its error may lower the count of transitions.
    sure = max(abs(skewness[0]) - float(curve.error(skewness)), 0.0)
    transitions = 2 * process.rate * curve.valid / (4 + sure**2)
    return Candidate(process, sure, float(shape[0]), shape_error, transitions)


def in_signal(curve: Curve, found: Decomposition, process: Process) -> Candidate | None:
    """A process as the signal itself shows it, if it does.

    A ψ shaped for a slower process flattens a faster Gaussian one until it looks like two states.
    """
    plain, first = curve.of_signal, found.first
    rates = np.array([other.rate for other in found.processes])
    shapes = decay(rates[:, None], plain.lags, plain.widths)
    hum = weighting.hum_columns([part.rate for part in found.hum], plain.lags.tolist())
    whiten = innovations(plain, found.pilot(plain))[first:]
    amplitudes = np.linalg.lstsq(whiten @ np.hstack([shapes.T, hum]), whiten @ plain.values)[0]
    seen = [Process(max(a, 1e-9), rate) for a, rate in zip(amplitudes, rates, strict=False)]
    own = seen[found.processes.index(process)]
    if own.amplitude < 0.3 * process.amplitude:
        return None
    direct = examine(plain, found._replace(processes=seen), own)
    rows = increments.skewness_and_shape(plain, own, _spacing(plain, found, own.rate))
    # Increments are far steadier under a wander, but each jump of a slower process spoils them.
    both = [direct] if rows is None else [direct, _candidate(plain, own, *rows)]
    # A rough shape that happens to be low must not hide a firm one.
    firm = [c for c in both if max(c.shape, 1) + 3 * c.shape_error < _GAUSSIAN]
    return min(firm or both, key=lambda candidate: candidate.shape + 2 * candidate.shape_error)


def choose_process(curve: Curve, found: Decomposition) -> Candidate | None:
    """The slowest process that is well sampled, has two states, and is more than a remainder."""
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
        slower = found.under(process)
        leading = [c for c in candidates if c.clearly_two_state and _well_sampled(c, curve)]
        if leading and leading[0].process.amplitude >= _FAINT * largest:
            break
        # Binning gives any slow wander some faint fast processes of its own.
        if process.amplitude > 0.08 * slower:
            candidate = examine(curve, found, process)
            # Even a faint slower process shapes ψ, and a flattened Gaussian lies between 1 and 3.
            least = 0.02 if candidate.shape > 1.25 else 0.2
            shaped = bool(leading) or slower > least * process.amplitude
            if (
                shaped
                and not candidate.surely_gaussian
                and (plain := in_signal(curve, found, process))
            ):
                candidate = candidate._replace(shape=plain.shape, shape_error=plain.shape_error)
            candidates.append(candidate)
    sampled = [c for c in candidates if c.transitions >= FEWEST_TRANSITIONS]
    if len(sampled) > 1 and _is_one_way(sampled[0], curve):
        sampled = sampled[1:]
    # Under something larger and slower, a shape that could be anything is not enough.
    shown = [
        c for c in sampled if c.clearly_two_state or found.under(c.process) < c.process.amplitude
    ]
    two_state = [c for c in shown if not c.gaussian]
    for k, candidate in enumerate(two_state):
        rivals = [c for c in two_state[k + 1 :] if c.rivals(candidate)]
        likely = candidate.shape < _GAUSSIAN and _well_sampled(candidate, curve)
        beaten = any(rival.surely_hops or not likely for rival in rivals)
        doubtful = not candidate.clearly_two_state
        if doubtful and (beaten or candidate.transitions < ENOUGH_TRANSITIONS):
            continue
        faint = any(candidate.process.amplitude < _FAINT * c.process.amplitude for c in rivals)
        if not faint and (not rivals or _well_sampled(candidate, curve)):
            return candidate
    # With no two-state process, the largest is still an answer, and will carry a warning.
    best = max(sampled, key=lambda c: c.process.amplitude, default=None)
    if best is None or best.transitions < 2 * ENOUGH_TRANSITIONS:
        return None
    slower = found.under(best.process)
    # Bleaching raises the shape of true hopping, but only noise under a step has a shape of 3.
    hops = (
        abs(best.shape - 3) > 0.2 + 3 * best.shape_error and best.process.amplitude > 0.15 * slower
    )
    return best if hops or best.process.amplitude > slower else None


def _is_one_way(candidate: Candidate, curve: Curve) -> bool:
    few_each = candidate.transitions < 8 * curve.frames.lengths.size
    return few_each and is_one_way(*net_flow(curve, candidate.process.rate))


def _well_sampled(candidate: Candidate, curve: Curve) -> bool:
    """Many transitions; in short recordings they must also go both ways, as bleaching does not."""
    rate = candidate.process.rate
    relaxations = rate * curve.frames.typical_length
    if candidate.transitions < ENOUGH_TRANSITIONS or relaxations > 4:
        return candidate.transitions >= ENOUGH_TRANSITIONS
    return (
        relaxations > 0.2
        and candidate.clearly_two_state
        and not is_unbalanced(*net_flow(curve, rate))
    )
