"""Whether two states reproduce the raw signal: its tails, and each recording's mean and jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Pieces
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution

_Z_MEANS = 4.0
"""By chance, once in 30,000. The means of two states scatter less widely than Gaussian ones."""
_TOO_ALIKE = 0.85
"""Of the predicted variance. The prediction has the errors of the rate and of the levels."""
_LEAST_SHARE = 0.02


def recording_means(case: TwoStates) -> Iterator[Caution]:
    """Offsets and differences can only widen the scatter of the means. A choice narrows it."""
    frames, view, result = case.frames, case.seen.view, case.result
    if view is None or not view.is_level or not frames.at_once(view.observable):
        return
    if frames.lengths.size < _Z_MEANS**2 * 2:
        return
    whole, longest = Pieces.whole(frames.lengths), int(frames.lengths.max())
    sums, counts = frames.cell_sums(view.observable, whole, view.limits, math.nan, longest)
    # With gaps a recording spans more time than it has frames, so this predicts too little.
    means, spans = sums[counts > 0] / counts[counts > 0], case.rate * frames.lengths[counts > 0]
    kept = 2 * (spans + np.expm1(-spans)) / spans**2
    in_a = float(result.population_a)
    variance = float(np.ptp(result.levels)) ** 2 * in_a * (1 - in_a)
    share = np.mean((means - np.average(means, weights=1 / kept)) ** 2 / kept) / variance
    beyond_chance = share < 1 - _Z_MEANS * math.sqrt(2 / means.size)
    if beyond_chance and share < _TOO_ALIKE and kept.mean() > min(case.error, _LEAST_SHARE):
        yield finding("means too alike", share=share)


def recordings_that_rest(case: TwoStates) -> Iterator[Caution]:
    """By chance, some short recordings must hold no jump."""
    path, table, result = case.seen.path, case.seen.evidence.recordings, case.result
    if path is None or not path.levels.separate:
        return
    times, jumps = table["frames"][table["frames"] > 0] * result.dt, table["transitions"]
    rests = np.exp(-np.outer(times, [result.k_ab, result.k_ba])) @ [
        result.population_a,
        1 - result.population_a,
    ]
    found, expected = np.sum(1 - np.minimum(jumps[table["frames"] > 0], 1)), rests.sum()
    if found < min(expected / 2, expected - _Z_MEANS * expected**0.5) and rests.mean() > case.error:
        yield finding("all jump", found=found, expected=expected)
