"""Whether two states reproduce the raw signal: its tails, and each recording's mean and jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Pieces
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.hmm.two_levels import RoughPath, sampled_cells

_Z_MEANS = 4.0
"""By chance, once in 30,000. The means of two states scatter less widely than Gaussian ones."""
_TOO_ALIKE = 0.85
"""Of the predicted variance. The prediction has the errors of the rate and of the levels."""
_BEYOND = 0.6
"""In steps, past a level. Noise that leaves the levels separate gets there once in 100."""
_EXCURSIONS, _LEAST_SHARE = 5, 0.02
"""So many, with this share of the time in the state that they start from, move its rates."""
_SELDOM = 0.05
_SAME_STEP = 0.12
_CHANCES = (2e-3, 0.05)
"""That excursions which start at any time start from one state as often."""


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


def further_level(case: TwoStates, path: RoughPath) -> Iterator[str]:
    """A level beyond one state that is reached from that state alone, as no blink or spike is."""
    view, corrections = case.seen.view, case.corrections.with_still()
    if view is None or not (case.seen.clear_in_level and path.levels.separate):
        return
    cells = sampled_cells(case.frames, view, path.cells.width, Corrections())
    shifts = corrections.at(cells.first)
    # What was cut keeps the baseline of the cells before it.
    known = np.maximum.accumulate(np.arange(shifts.size) * np.isfinite(shifts))
    shifts = shifts[known] / (view.span * path.levels.step)
    # The baseline may have leapt to follow the very dwells that are sought.
    leapt = np.abs(shifts - np.nanmedian(shifts)) > _BEYOND
    shifts[leapt & (leapt.mean() < _SELDOM)] = np.nanmedian(shifts)
    height = (cells.values - path.baseline[0]) / path.levels.step - shifts
    for name, own, share in (
        ("A", 1 - height, 1 - path.levels.in_b),
        ("B", height, path.levels.in_b),
    ):
        sums = np.append(0, np.cumsum(own > 1 + _BEYOND))
        if sums[-1] < _EXCURSIONS:
            continue
        spans = runs(own > 1 + _BEYOND / 2, cells.ends)
        spans = spans[2 * np.diff(sums[spans])[:, 0] > np.diff(spans)[:, 0]]
        spans = spans[(np.diff(spans)[:, 0] > 1) & (spans[:, 0] > 1) & (spans[:, 1] < own.size - 1)]
        beside = np.append(own[spans[:, 0] - 2], own[spans[:, 1] + 1])
        beside = beside[beside < 1 + _BEYOND / 2] > 1 / 2
        many = len(spans) >= _EXCURSIONS and np.diff(spans).sum() > _LEAST_SHARE * share * own.size
        # One more step of the same size is itself a sign.
        ladder = many and abs(np.median(own[own > 1 + _BEYOND]) - 2) < _SAME_STEP
        if many and _tail(beside.sum() // 2, beside.size // 2, share) < _CHANCES[bool(ladder)]:
            yield f"it also reaches a level beyond {name}, as when two channels are open at once"


def _tail(count: int, total: int, probability: float) -> float:
    from scipy.special import bdtrc

    return float(bdtrc(count - 1, total, probability))
