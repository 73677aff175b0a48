"""Whether there are two states, and no more."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.hidden_states import hidden_states
from spectralrate_xp.checks.raw_data import further_level
from spectralrate_xp.checks.third_level import third_level_moves_the_rate
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.hmm.two_levels import SEPARATE, RoughPath, sampled_cells
from spectralrate_xp.selection.jumping import APART, ENOUGH_JUMPS, LIKE_SHARE, find_jumping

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
_LEFTOVER = 0.1
"""Of the hopping's variance. A third level midway between two others leaves more."""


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
    each = [_Dwells.of(labels) for labels in _labels(case, path)]
    for state, name in enumerate("AB"):
        if any(
            _hazard_ratio(dwells, state, _LATE, _Z_MIXED_DWELLS) > _FALLING_HAZARD
            for dwells in each
        ):
            yield f"its dwells in {name} are a mixture of brief and long ones"
        elif _keeps_time(each[0], state):
            yield f"its dwells in {name} all have one length, as those of a test pulse do"
        elif _has_steps(case, path, each[0], state):
            yield f"its dwells in {name} are too alike in length, as if they took several steps"
    yield from hidden_states(case, path)
    yield from further_level(case, path)
    if case.seen.clear and _leaves_hopping(path):
        yield "it hops between more than two levels"
    elif third_level_moves_the_rate(case, path):
        yield "three levels describe its jumps much better than two"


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


def _labels(case: TwoStates, path: RoughPath) -> Iterator[Array]:
    """Each cell's state plus twice its stretch, or -1: of the path, and then of finer cells.

    Those are read if the correlation has a faster process, which may be dwells too brief for the
    path. There a dwell begins only where the signal reaches the other level, as a bead does not.
    """
    yield np.where(path.seen, (path.in_b > 1 / 2) + 2 * path.cells.stretch, -1)
    levels, view, width = path.levels, case.seen.view, path.cells.width
    corrections = case.corrections
    amplitudes, rates = case.seen.evidence.processes.T
    faster = amplitudes[rates > APART * case.result.rate].sum() > _BRIEF * case.result.quality
    while faster and view and width > 1 and levels.separate:
        width = max(width // _FINER, 1)
        cells = sampled_cells(case.frames, view, width, corrections)
        labels, off = _reached((cells.values - path.baseline[0]) / levels.step, cells.stretch)
        if 2 * np.count_nonzero(DEVIATION * off < SEPARATE) <= off.size:
            return
        yield labels


def _reached(above: Array, stretch: Array) -> tuple[Array, Array]:
    """The level, 0 or 1, that each cell last reached, as a label; and the distances from those."""
    decides = ~((above > 0) & (above < 1)) | (np.diff(stretch, prepend=-1) > 0)
    last = above[np.maximum.accumulate(np.arange(above.size) * decides)]
    known = (last <= 0) | (last >= 1)
    return np.where(known, (last > 0) + 2 * stretch, -1), np.abs(above - (last > 0))[known]


class _Dwells(NamedTuple):
    state: Array
    lasted: Array
    """In cells. The first is left out, for noise adds and hides the briefest dwells."""
    ended: Array
    """Whether by a jump. The last cell before a gap cannot show one, and is left out too."""

    @classmethod
    def of(cls, labels: Array) -> _Dwells:
        edges = np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [labels.size]])
        now = labels[edges[:-1]]
        ended = np.append(now[1:], -1) == now ^ 1
        lasted = np.diff(edges) - 2 + ended
        kept = (now >= 0) & (lasted > 0)
        return cls(now[kept] % 2, lasted[kept], ended[kept])


def _keeps_time(dwells: _Dwells, state: int) -> bool:
    lasted = dwells.lasted[(dwells.state == state) & dwells.ended]
    return bool(lasted.size >= _FEWEST_PULSES and lasted.std() < _REGULAR * (lasted.mean() - 1))


def _has_steps(case: TwoStates, path: RoughPath, dwells: _Dwells, state: int) -> bool:
    """Whether the hazard starts low. Noise and filters lower it only for the briefest dwells."""
    leaving = (path.levels.up, path.levels.down)[state]
    # Brief dwells must last some cells, and not be cut short by the ends of their recordings.
    resolved = _CELLS_A_DWELL < 1 / leaving < np.diff(path.cells.ends).mean()
    sharp = case.seen.clear and path.levels.separate
    return (
        bool(resolved and sharp)
        and _hazard_ratio(dwells, state, _EARLY, _Z_RISING_HAZARD) < 1 / _RISING_HAZARD
    )


def _hazard_ratio(dwells: _Dwells, state: int, quantile: float, z: float) -> float:
    """The hazard before this `quantile` of the dwell times, over that after; 1 within chance.

    The hazard of one state is constant.
    """
    lasted, ended = dwells.lasted[dwells.state == state], dwells.ended[dwells.state == state]
    if np.count_nonzero(ended) < 2 * ENOUGH_JUMPS:
        return 1.0
    ordered = np.sort(lasted[ended])
    age = ordered[math.ceil(quantile * (ordered.size - 1))]
    early_ends, late_ends = (
        np.count_nonzero(ended & side) + 1 for side in (lasted <= age, lasted > age)
    )
    early_time, late_time = np.minimum(lasted, age).sum(), np.maximum(lasted - age, 0).sum() + 1
    ratio = float(early_ends / early_time * late_time / late_ends)
    chance = z * math.sqrt(1 / early_ends + 1 / late_ends)
    return ratio if abs(math.log(ratio)) > chance else 1.0


def _leaves_hopping(path: RoughPath) -> bool:
    left = path.cells._replace(values=path.left).coarser(1, 2**12)
    return any(
        fit.credibility > 1 / 2
        and fit.jumps > ENOUGH_JUMPS
        and fit.variance > _LEFTOVER * path.levels.variance
        for fit in find_jumping(left)
    )
