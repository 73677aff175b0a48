"""Two filters over cells, each run forward and backward. Both are sweeps of a small chain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectralrate_backends.chains import Chain
from spectralrate_backends.portable import clip, like, namespace
from spectralrate_backends.tables import Array, Binned, Indices

Sweep = Callable[[Binned, Chain, Indices], tuple[Array, Array]]

SUREST = 14.0
"""A cell's evidence is cut off here: a chance of one in a million, which 32 bits still hold."""


def past_and_future(
    sweep: Sweep, evidence: Array, up: float, down: float, opens: Indices
) -> tuple[Array, Array]:
    """The chance of B from the cells up to each, and from each on, less its population.

    `evidence` is each cell's log-likelihood of B over A. `up` and `down` are the chances of a jump.
    """
    xp, usual = namespace(evidence), up / (up + down)
    in_b = 1 / (1 + xp.exp(-clip(evidence, -SUREST, SUREST)))
    parts = [[1 - up, up], [down, 1 - down]], [1 - usual, usual], np.eye(2)
    forward, backward = _between_two_rows(sweep, in_b, parts, opens)
    for_b = usual * in_b * backward[:, 1]
    future = for_b / (for_b + (1 - usual) * (1 - in_b) * backward[:, 0])
    return forward[:, 1] - usual, future - usual


def knowledge(
    sweep: Sweep, share: Array, gain: float, kept: float, opens: Indices
) -> tuple[Array, Array]:
    """The share of a variance that a Kalman filter explains from the past, and from the future.

    A cell's signal over its noise is `gain` times its `share`, and `kept` of what was known is
    left a cell later. The recursion is that of three states: not known, just seen, still known.
    """
    fading = [1 - kept, 1 - kept, kept]
    parts = [[1.0, 1.0, 0.0], fading, fading], [0.5, 0.5, 0.0], [[1.0, 0.0, 1.0], [1.0, gain, 1.0]]
    forward, backward = _between_two_rows(sweep, share, parts, opens)
    return 1 - forward[:, 0], 1 - 1 / (backward[:, 0] / backward[:, 2] + gain * share)


def _between_two_rows(
    sweep: Sweep, fraction: Array, parts: tuple[Array, ...], opens: Indices
) -> tuple[Array, Array]:
    # Between two hat functions, the sweep takes any likelihood that it is given.
    xp = namespace(fraction)
    binned = Binned(xp.zeros_like(fraction, dtype=xp.uint8), fraction)
    return sweep(binned, Chain(*(like(part, fraction) for part in parts)), opens)
