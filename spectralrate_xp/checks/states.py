"""Whether there are two states, and no more."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.hazards import DwellTimes
from spectralrate_xp.hmm.two_levels import SEPARATE, RoughPath, sampled_cells
from spectralrate_xp.selection.jumping import APART, LIKE_SHARE

_Z_MIXED_DWELLS = 4.0
"""By chance, once in 30,000."""
_LATE = 0.75
"""The quantile of the dwell times at which the early hazard is parted from the late."""
_FALLING_HAZARD = 2.0
"""The least ratio of the early hazard to the late. Molecules that differ give less."""
_EARLY, _RISING_HAZARD = 0.25, 1.6
"""The other way about. Two equal steps give about 2, and dwells that are missed under 1.3."""
_Z_RISING_HAZARD = 3.0
"""By chance, once in 700. This is tested at one scale, and the other at several."""
_FEWEST_PULSES, _REGULAR = 10, 1 / 4
"""So many exponential dwells have a coefficient of variation this small once in 20,000 times."""
_CELLS_A_DWELL = 10
"""With this many, the early hazard is that of the first three cells."""
_NEIGHBOUR = 0.1
"""Of the answer's amplitude. A neighbour this large moves the rate by about a tenth."""
_BROAD = (1 + APART) ** 2 / (4 * APART)
"""The breadth of two equal decays whose rates lie far enough apart to be told from each other."""
_BRIEF = 0.05
"""Of the answer's amplitude. Brief dwells with less move the populations by a hundredth."""
_FINER = 4


def two_states(case: TwoStates) -> Iterator[Caution]:
    if signs := [*_in_the_path(case), *_in_the_correlation(case)]:
        yield finding("more states", signs="; ".join(signs[:2]))
    elif case.seen.breadth > 1:
        yield finding("broad decay")


def _in_the_path(case: TwoStates) -> Iterator[str]:
    path = case.seen.path
    if levels := case.seen.levels:
        yield f"it hops among {len(levels)} levels, at " + ", ".join(f"{x:.3g}" for x in levels)
    if case.seen.rival_rate:
        yield f"it also hops on a time scale of {case.time(1 / case.seen.rival_rate)}"
    if path is None:
        return
    # A faster process may be dwells that are too brief for the path.
    amplitudes, rates = case.seen.evidence.processes.T
    faster = amplitudes[rates > APART * case.result.rate].sum() > _BRIEF * case.result.quality
    labellings = itertools.islice(ever_finer(case, path), None if faster else 1)
    each = [DwellTimes.of(labels, cells.stretch) for labels, cells in labellings]
    for state, name in enumerate("AB"):
        if any(
            dwells.hazard_ratio(state, _LATE, _Z_MIXED_DWELLS) > _FALLING_HAZARD for dwells in each
        ):
            yield f"its dwells in {name} are a mixture of brief and long ones"
        elif _keeps_time(each[0], state):
            yield f"its dwells in {name} all have one length, as those of a test pulse do"
        elif _has_steps(case, path, each[0], state):
            yield f"its dwells in {name} are too alike in length, as if they took several steps"


def _in_the_correlation(case: TwoStates) -> Iterator[str]:
    seen, dt = case.seen, case.traces.dt
    if seen.gaussian and not seen.clear_in_level:
        yield "it wanders about one level, with no jumps"
    apart = np.abs(np.log(case.seen.evidence.processes[:, 1] * dt / case.rate))
    for amplitude, rate in case.seen.evidence.processes[np.argsort(apart)][1:].tolist():
        near = abs(math.log(rate * dt / case.rate)) < math.log(APART)
        if near and amplitude > _NEIGHBOUR * case.result.quality:
            yield f"something else in it changes within about {case.time(1 / (rate * dt))}"
    # A bead adds one process. A ladder of them, with no clear jumps, is something else.
    alike = np.count_nonzero(case.seen.evidence.processes[:, 0] > LIKE_SHARE * case.result.quality)
    if seen.breadth > _BROAD or (alike > 2 and not seen.clear_in_level):
        yield "it changes on a wide range of time scales"
    if 0 < seen.second_rate < APART * case.rate and not seen.clear_in_level:
        yield f"it seems to have a third level, lasting about {case.time(1 / seen.second_rate)}"


def ever_finer(case: TwoStates, path: RoughPath) -> Iterator[tuple[Array, Cells]]:
    """Each cell's state, or -1: by the path, and then in finer cells while noise allows.

    There a dwell begins only where the signal reaches the other level, as a bead does not.
    """
    yield np.where(path.seen, path.in_b > 1 / 2, -1), path.cells
    levels, view, width = path.levels, case.seen.view, path.cells.width
    while view and width > 1 and levels.separate:
        width = max(width // _FINER, 1)
        cells = sampled_cells(case.frames, view, width, case.corrections)
        labels, off = _reached((cells.values - path.baseline[0]) / levels.step, cells.stretch)
        if 2 * np.count_nonzero(DEVIATION * off < SEPARATE) <= off.size:
            return
        yield labels, cells


def _reached(above: Array, stretch: Array) -> tuple[Array, Array]:
    """The level, 0 or 1, that each cell last reached, as a label; and the distances from those."""
    decides = ~((above > 0) & (above < 1)) | (np.diff(stretch, prepend=-1) > 0)
    last = above[np.maximum.accumulate(np.arange(above.size) * decides)]
    known = (last <= 0) | (last >= 1)
    return np.where(known, last > 0, -1), np.abs(above - (last > 0))[known]


def _keeps_time(dwells: DwellTimes, state: int) -> bool:
    lasted = dwells.lasted[(dwells.label == state) & dwells.ended]
    return bool(lasted.size >= _FEWEST_PULSES and lasted.std() < _REGULAR * (lasted.mean() - 1))


def _has_steps(case: TwoStates, path: RoughPath, dwells: DwellTimes, state: int) -> bool:
    """Whether the hazard starts low. Noise and filters lower it only for the briefest dwells."""
    leaving = (path.levels.up, path.levels.down)[state]
    # Brief dwells must last some cells, and not be cut short by the ends of their recordings.
    resolved = _CELLS_A_DWELL < 1 / leaving < np.diff(path.cells.ends).mean()
    sharp = case.seen.clear and path.levels.separate
    return (
        bool(resolved and sharp)
        and dwells.hazard_ratio(state, _EARLY, _Z_RISING_HAZARD) < 1 / _RISING_HAZARD
    )
