"""Whether the corrections took a third state for a pause, or for a moving baseline."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Pieces
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS

_RESTS = 10
"""This many are no accident; and so many relaxation times of each show its level."""
_UNEVEN = 0.04
"""In steps. The errors of a true baseline change the step by half as much."""


def hidden_states(case: TwoStates, path: RoughPath) -> Iterator[str]:
    if _cuts_a_middle_level(case, path):
        yield "it rests again and again between its two levels"
    elif _moves_one_level(case, path):
        yield "one of its levels keeps changing while the other stays"


def _cuts_a_middle_level(case: TwoStates, path: RoughPath) -> bool:
    """Whether many of the stretches that were cut lie between the states, as no dark spell does."""
    corrections, view = case.corrections, case.seen.view
    starts, shifts = corrections.arrays
    inner = np.flatnonzero(np.isnan(shifts[1:-1])) + 1
    inner = inner[~np.isin(starts[inner], case.frames.origins)]
    if view is None or inner.size < _RESTS:
        return False
    spans = Pieces.whole([case.frames.total]).take(np.zeros(inner.size, int))
    spans = spans._replace(start=starts[inner], stop=starts[inner + 1])
    spans = spans._replace(stop=np.minimum(spans.stop, spans.start + math.ceil(_RESTS / case.rate)))
    sums, counts = case.frames.cell_sums(view.observable, spans, view.limits, view.centre, 1)
    beside = (shifts[inner - 1] + shifts[inner + 1]) / 2
    height = ((sums / counts - beside) / view.span - path.baseline[0]) / path.levels.step
    return bool(np.count_nonzero(np.abs(height - 1 / 2) < 1 / 4) >= max(_RESTS, inner.size / 2))


def _moves_one_level(case: TwoStates, path: RoughPath) -> bool:
    """Whether the baseline comes and goes often, and the step with it, unlike a drift."""
    corrections, view, seen = case.corrections, case.seen.view, path.seen
    if view is None or not corrections.has_baseline:
        return False
    first, in_b = path.cells.first[seen], path.in_b[seen]
    shift, recording = corrections.at(first), case.frames.recording_at(first)
    shift -= (np.bincount(recording, shift) / np.maximum(np.bincount(recording), 1))[recording]
    shift /= np.abs(shift).max() or 1.0
    away = np.abs(shift) > shift.std() / 2
    crosses = np.diff(shift[away] > 0) & (np.diff(recording[away]) == 0)
    # A signal that fades crosses its mean once in every recording, and never comes back.
    crossings = recording[away][1:][crosses]
    if crossings.size - np.unique(crossings).size < 2 * ENOUGH_JUMPS:
        return False
    low, high = (
        np.polyfit(shift, path.left[seen], 1, w=np.sqrt(share))[0] for share in (1 - in_b, in_b)
    )
    return bool(abs(high - low) * shift.std() > _UNEVEN * path.levels.step)
