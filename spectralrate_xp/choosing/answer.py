"""Which process of a correlation is the answer."""

from __future__ import annotations

import math

from spectralrate_xp.choosing.curve import Curve
from spectralrate_xp.choosing.processes import Decomposition, Process
from spectralrate_xp.choosing.shape import Candidate, examine
from spectralrate_xp.estimators.jumping import APART, ENOUGH_JUMPS, LIKE_SHARE
from spectralrate_xp.stages.correlation import cell_width

_LAST_TRACE = 2.5
_FIRST_TRACE = 0.05
"""In relaxation times. A process must last to the first lag, and begin to fall by the last."""


def of_hopping(curve: Curve, found: Decomposition, rate: float) -> Candidate | None:
    """The process whose jumps were seen at about this rate; of several alike, the slowest."""
    near = [p for p in found.processes if abs(math.log(p.rate / rate)) < math.log(APART)]
    large = (p for p in near if p.amplitude > LIKE_SHARE * max(near).amplitude)
    return next((examine(curve, found, process) for process in large), None)


def within(curve: Curve, found: Decomposition, lags: tuple[int, ...]) -> Candidate | None:
    """The process that falls most within the user's window."""
    first, last = lags[0] - cell_width(lags[0]) + 1, lags[-1]

    def fall(process: Process) -> float:
        amplitude, rate = process
        return amplitude * (math.exp(-rate * first) - math.exp(-rate * last))

    return examine(curve, found, max(found.processes, key=fall)) if found.processes else None


def unseen(curve: Curve, found: Decomposition) -> Candidate | None:
    """Where no single jumps can be seen: the slowest that may have two states, or the largest."""
    visible = [
        examine(curve, found, process)
        for process in found.processes
        if _FIRST_TRACE / curve.lags[-1] < process.rate < _LAST_TRACE / curve.lags[found.first]
        and process.rate * curve.valid > 4 * ENOUGH_JUMPS
    ]
    # Under something larger and slower, a shape that could be anything may be a step's noise.
    shown = [c for c in visible if c.two_state or found.under(c.process) < c.process.amplitude]
    largest = max(shown, key=lambda candidate: candidate.process.amplitude, default=None)
    rough = next((c for c in shown if not c.gaussian), largest)
    return next((c for c in shown if c.two_state), rough)
