"""Whether the recordings agree with one another."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_xp.judging.chance import chi_square_tail
from spectralrate_xp.judging.choice import Candidate
from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.judging.window import Window
from spectralrate_xp.stages.correlation import MEAN, pair_term

_CHANCE = 1e-3


class Disagreement(NamedTuple):
    odd: list[int]
    """The recordings that stand out most, by their place in the input."""
    excess: float
    """The variance between recordings that chance does not explain."""


def by_recording(curve: Curve, terms: Sequence[Term]) -> tuple[Array, Array]:
    opens = np.flatnonzero(np.diff(curve.frames.pieces.origin, prepend=-1))
    sums, pairs = curve.frames.products(curve.binning, curve.table, terms)
    return np.add.reduceat(sums, opens), np.add.reduceat(pairs, opens)


def left_out(curve: Curve) -> list[int]:
    """The recordings that lie outside the bounds, unless more of them cross the bounds."""
    used = by_recording(curve, [MEAN])[1][:, 0] / curve.frames.lengths
    out = np.flatnonzero(used < 0.1)
    crossing = np.count_nonzero(used < 0.9) - out.size
    return [curve.frames.numbers[k] for k in out] if out.size > crossing else []


def levels(curve: Curve, chosen: Candidate) -> Disagreement | None:
    """Mean levels that differ by more than the hopping and the noise allow."""
    sums, frames = (part[:, 0] for part in by_recording(curve, [MEAN]))
    amplitude, rate = chosen.process
    seen = np.maximum(frames, 1)
    hopping = 2 * amplitude * (rate * seen + np.expm1(-rate * seen)) / (rate * seen) ** 2
    noise = max(1 - amplitude, 0) * curve.binning.observable.filter_frames / seen
    return _disagreement(curve, sums / seen, hopping + noise, frames > 0)


def rates(curve: Curve, chosen: Candidate, window: Window) -> Disagreement | None:
    """Rates that differ by more than their errors, among recordings long enough to have one."""
    each, start = window.scan, window.start
    sums, pairs = by_recording(curve, [pair_term(lag) for lag in window.lags(curve)])
    share = pairs[:, 0] / pairs[:, 0].sum()
    long = (share * chosen.transitions >= 15) & (pairs.min(1) > 0)
    if np.count_nonzero(long) < 2:
        return None
    level, frames = (part[:, 0] for part in by_recording(curve, [MEAN]))
    # Each about its own mean and relative to its own step, so that only the rate is left.
    own = sums / np.maximum(pairs, 1) - ((level / np.maximum(frames, 1)) ** 2)[:, None]
    size = np.maximum(own[:, 0] / np.average(own[long, 0], weights=share[long]), 0.05)
    shift = own @ each.influence[start, start:] / size
    variance = (
        (1.25 * each.scatter[start]) ** 2 / np.maximum(share, 1e-12) / np.minimum(size, 1) ** 2
    )
    return _disagreement(curve, shift, variance, long)


def _disagreement(curve: Curve, values: Array, variance: Array, used: Array) -> Disagreement | None:
    where = np.flatnonzero(used)
    if where.size < 2:
        return None
    values, variance = values[where], variance[where]
    scores = (values - np.average(values, weights=1 / variance)) / np.sqrt(variance)
    limit = -statistics.NormalDist().inv_cdf(_CHANCE / (2 * where.size))
    misfit = float(scores @ scores)
    if chi_square_tail(where.size - 1, misfit) > _CHANCE and np.abs(scores).max() < 1.3 * limit:
        return None
    apart = np.abs(values - np.median(values)) / np.sqrt(variance)
    order = np.argsort(-apart)[: max(1, np.count_nonzero(apart > limit))]
    excess = max(misfit - where.size + 1, 0) / np.sum(1 / variance)
    return Disagreement([curve.frames.numbers[k] for k in where[order]], float(excess))
