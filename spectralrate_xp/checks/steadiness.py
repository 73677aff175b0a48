"""Whether the rates are the same in each recording and at each time, by the path's jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.hmm.two_levels import RoughPath

_CHANCE = 1e-4
"""Of a false alarm, for each test."""
_FEWEST_JUMPS = 3
"""That a group is expected to make each way, for their number to be roughly Gaussian."""
_WIDE = 1 / 3
"""A spread at which two recordings' rates often lie a factor of two apart."""
_PARTS = 8
"""Of the time. Each holds enough jumps to be tested, in data that give a rate to a tenth."""
_Z_ODD = 3.0
"""By which a recording must stand out to be named: by chance, once in 400."""


def steadiness(case: TwoStates) -> Iterator[Caution]:
    path = case.seen.path
    if path is None:
        return
    recording = case.frames.recording_at(path.cells.first)
    counts = np.vstack([path.jumps, path.time_before])
    if (spread := case.seen.evidence.rate_spread) > 0:
        # Rates that differ widely blur the fit too, and its error must not excuse them.
        # Under loud noise the path misses fast molecules' jumps, and shows half the spread at most.
        matters = (spread * (1 if path.levels.separate else 2)) ** 2 > min(2 * case.error, _WIDE**2)
        name = "rates differ" if matters else "rates differ a little"
        yield finding(name, spread=spread, names=case.names(_oddest(case)))
    since = path.cells.first - case.frames.origins[recording]
    halves = _disagreement(counts, since > np.median(since[path.seen]))
    if _flows(path, case.error):
        yield finding("net flow")
    elif halves > case.error:
        yield finding("halves differ", factor=math.exp(2 * math.sqrt(halves)))
    elif not spread > 0:
        # A change that comes and goes leaves the halves alike.
        parts = _disagreement(counts, path.cells.first * _PARTS // case.frames.total)
        if parts > _WIDE**2:
            yield finding("rates change", spread=math.sqrt(parts))


def _oddest(case: TwoStates) -> Array:
    table = {name: own[case.frames.numbers] for name, own in case.seen.evidence.recordings.items()}
    oddness = np.nan_to_num(
        np.abs(table["rate"] - np.nanmedian(table["rate"])) / table["rate_error"]
    )
    return np.argsort(-oddness)[: max(1, np.count_nonzero(oddness > _Z_ODD))]


def _disagreement(counts: Array, group: Array) -> float:
    """The variance of a rate's logarithm between groups, beyond chance; 0 if none is shown.

    The rows of `counts` are the jumps up and down into each cell, and the time open to each.
    """
    starts = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
    sums = np.array([np.bincount(group[starts], x) for x in np.add.reduceat(counts, starts, 1)])
    jumps, time = sums[:2], sums[2:]
    expected = time * (jumps.sum(1) / time.sum(1))[:, None]
    used = expected > _FEWEST_JUMPS
    # Each way's pooled rate takes up one degree of freedom.
    freedom = int(np.maximum(used.sum(1) - 1, 0).sum())
    squares = np.where(used, (jumps - expected) ** 2 / np.maximum(expected, 1), 0)
    if not freedom or chi_square_tail(freedom, squares.sum()) > _CHANCE:
        return 0.0
    return float((squares.sum() - freedom) / expected[used].sum())


def _flows(path: RoughPath, error: float) -> bool:
    """Whether the jumps one way outnumber those back, by more than chance and than the error."""
    up, down = path.jumps.sum(1)
    # Within a stretch with no gap, jumps alternate, so only its two ends can differ.
    opens = path.seen & ~np.append(False, path.seen[:-1] & (np.diff(path.cells.stretch) == 0))
    variance = min(
        2 * np.count_nonzero(opens) * path.levels.in_b * (1 - path.levels.in_b), up + down
    )
    beyond_chance = chi_square_tail(1, (up - down) ** 2 / variance) < _CHANCE
    return bool(beyond_chance and abs(up - down) > 2 * error * (up + down))
