"""Whether as many transitions go one way as the other."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.judging.curve import Curve


def net_flow(curve: Curve, rate: float) -> tuple[float, float]:
    """Transitions from A to B minus those back: as a share of all, and in standard errors."""
    lengths = curve.frames.lengths
    longer = int(min(0.5 / rate, curve.frames.typical_length / 6))
    shorter = max(longer // 4, curve.binning.observable.filter_frames)
    if lengths.size < 3 or longer <= shorter:
        return 0.0, 0.0
    counts = curve.frames.counts(curve.binning, [shorter, longer])[0]
    filled = curve.table[counts[0].sum(1) > 0]
    if not counts[1].any():
        return 0.0, 0.0
    upper = curve.table > (filled.min() + filled.max()) / 2
    pairs = counts.sum((1, 2))
    # Noise crosses the divide as often at either lag, so only transitions add to the growth.
    up, down = (
        float(np.diff(counts[:, side][:, :, ~side].sum((1, 2)) / pairs)[0])
        for side in (~upper, upper)
    )
    net = (up - down) * pairs[0] / (longer - shorter)
    # Noise hides crossings but not the shift of ψ. That has heavy tails, so it is marked down.
    score = max(abs(net) / math.sqrt(lengths.size / 2), _shift(curve, counts[1], longer) - 1)
    return (up - down) / max(up + down, abs(up - down), 1e-300), math.copysign(score, net)


def _shift(curve: Curve, counts: Array, lag: int) -> float:
    """The mean of ψ where recordings open less that where they close, in standard errors."""
    shift = (counts.sum(1) - counts.sum(0)) @ curve.table / lag
    # A gap closes a stretch and opens another, as the end of a recording does.
    stretches = max((curve.valid - counts.sum()) / lag, 1)
    kept = max(np.interp(lag / 4, curve.lags, curve.values), 0) + 1 / lag
    return float(abs(shift) / math.sqrt(2 * stretches * kept * curve.moments.variance[0]))


def is_unbalanced(share: float, score: float) -> bool:
    return is_one_way(share, score) or (abs(share) > 0.15 and abs(score) > 3)


def is_one_way(share: float, score: float) -> bool:
    return abs(share) > 0.85 and abs(score) > 2
