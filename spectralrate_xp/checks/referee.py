"""What the referee says of a path; and, where a two-state rate is doubted, what a count gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.states import ever_finer
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.units import rate_unit, to_digits
from spectralrate_xp.hmm.crossings import SAMPLE, TOO_MANY, Crossings, against_frames
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS

_JUMPS = 250
"""In the sample."""
_OF_THE_RATE = ("not-two-state", "unsettled", "undersampled")


def objections(found: Crossings) -> Iterator[Caution]:
    jumps = found.jumps.sum()
    if found.share(found.missed) > TOO_MANY:
        yield finding("jumps missed", missed=found.missed.sum(), jumps=jumps)
    if found.share(found.unsupported) > TOO_MANY:
        yield finding("jumps unsupported", count=found.unsupported.sum(), jumps=jumps)


def refereed(case: TwoStates, warnings: Sequence[Caution]) -> Iterator[Caution]:
    """Any jumps that the rough path misses; and a count, if the rate is in doubt."""
    path, view, rates, objected = case.seen.path, case.seen.view, case.seen.counted, []
    path = path if rates is None and case.seen.clear_in_level else None
    if path is not None and view is not None:
        cells = path.cells._replace(values=path.cells.values - path.baseline)
        frames, in_a = path.seen.sum() * cells.width, case.result.population_a
        levels, most = (
            np.array([0, path.levels.step]),
            min(_JUMPS * frames / (path.jump_count + 1), SAMPLE),
        )
        found = against_frames(case.frames, view, cells, (path.in_b > 1 / 2) * 1, levels, most)
        objected = [*objections(found.beyond(2 * in_a * (1 - in_a) * case.rate * frames))]
    yield from objected
    if not any(w.severity == "doubt" and w.code in _OF_THE_RATE for w in (*warnings, *objected)):
        return
    if (rates := rates if path is None else _counted(case, path)) is not None:
        factor, unit = rate_unit(rates.min() / case.traces.dt, case.traces.time_unit)
        k_ab, k_ba = (to_digits(own * factor / case.traces.dt, 2) for own in rates)
        yield finding("counted", k_ab=k_ab, k_ba=k_ba, unit=unit)


def _counted(case: TwoStates, path: RoughPath) -> Array | None:
    """k_AB and k_BA for a frame, at the finest resolution whose sample holds enough jumps."""
    found = None
    for labels, cells in ever_finer(case, path):
        paired = (labels[1:] >= 0) & (labels[:-1] >= 0) & (np.diff(cells.stretch) == 0)
        pairs = np.bincount((2 * labels[:-1] + labels[1:])[paired], minlength=4).reshape(2, 2)
        if 2 * min(jumps := pairs[[0, 1], [1, 0]]) >= ENOUGH_JUMPS:
            found = jumps / pairs.sum(1) / cells.width
    return found
