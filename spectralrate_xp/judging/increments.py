"""The skewness and shape of a process from the signal's increments, which no drift enters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.judging.processes import Process
from spectralrate_xp.stages.correlation import cell_width

Increment = tuple[int, int]
"""The signal at the first place less that at the second. Places count spacings."""


def skewness_and_shape(curve: Curve, process: Process, spacing: int) -> tuple[Array, Array] | None:
    """One value of each for each row of the curve, or None if the recordings lack the frames."""
    step = process.rate * spacing
    # Much nearer, and the shape's parts in the product would cancel.
    far = max(round(3 / step), 4)
    four = [(k, k + far) for k in range(4)]
    # Three increments in one direction would cancel, as the process is reversible.
    three = [*four[:2], (2, -far)]
    pairs = [[four[0], other] for other in four[1:]]
    products = [_expanded(factors) for factors in (four, three, *pairs)]
    width = cell_width(spacing, 2)
    terms = [
        [Term(width, tuple((times * spacing // width).tolist())) for times in places]
        for _, places in products
    ]
    if not curve.has_pairs([*itertools.chain(*terms)]):
        return None
    moments = curve.measure([*itertools.chain(*terms)])
    fourth, third, one, two, widest = (
        moments.pick(moments.products, each) @ signs
        for each, (signs, _) in zip(terms, products, strict=True)
    )
    fourth = fourth - one**2 - two**2 - one * widest
    # What each product would be for a process of unit amplitude and skewness.
    by_skewness, by_third, by_pair = (s @ np.exp(-step * t[:, -1]) for s, t in products[:3])
    signs, places = products[0]
    by_shape = signs @ np.exp(-step * (places[:, 3] + places[:, 2] - places[:, 1]))
    size = np.maximum(process.amplitude + (one - one[0]) / by_pair, 1e-12)
    skewness = third / (size**1.5 * by_third)
    return skewness, 3 + (fourth / size**2 - skewness**2 * by_skewness) / by_shape


def _expanded(factors: Sequence[Increment]) -> tuple[Array, Array]:
    """A product of increments as plain products: their signs, and their places from 0 up."""
    sides = list(itertools.product((0, 1), repeat=len(factors)))
    places = np.sort([[f[k] for f, k in zip(factors, side, strict=True)] for side in sides])
    return np.array([math.prod(1 - 2 * k for k in side) for side in sides]), places - places[:, :1]
