"""Which process of a correlation is the answer."""

from __future__ import annotations

import math

from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.selection.jumping import APART, ENOUGH_JUMPS, LIKE_SHARE
from spectralrate_xp.selection.window import Window
from spectralrate_xp.spectral.correlation import cell_width
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.processes import Decomposition, Process, merged
from spectralrate_xp.spectral.shape import Candidate, examine

_Z_BLEND = 2.5
"""By chance, once in 80."""
_LAST_TRACE = 2.5
_FIRST_TRACE = 0.05
"""In relaxation times. A process must last to the first lag, and begin to fall by the last."""


def _near(found: Decomposition, rate: float) -> list[Process]:
    return [p for p in found.processes if abs(math.log(p.rate / rate)) < math.log(APART)]


def _sampled(curve: Curve, process: Process) -> bool:
    """Whether it makes enough transitions, of which there are at most half as many as decays."""
    return process.rate * curve.valid > 2 * ENOUGH_JUMPS


def _slowest_large(curve: Curve, found: Decomposition, near: list[Process]) -> Candidate | None:
    large = (p for p in near if p.amplitude > LIKE_SHARE * max(near).amplitude)
    return next((examine(curve, found, process) for process in large), None)


def of_hopping(
    curve: Curve, found: Decomposition, path: RoughPath, rates_differ: bool
) -> Candidate | None:
    """The process whose jumps were seen; of several alike, the slowest."""
    near = _near(found, path.rate)
    if near and rates_differ:
        # What is slower belongs to the slower molecules, which make few of the jumps.
        return examine(curve, found, min(near, key=lambda p: abs(math.log(p.rate / path.rate))))
    if near and path.levels.separate:
        # ψ is then the state itself, so what is slower lies in the jumps, and in no baseline.
        near = [p for p in found.processes if p.rate < near[0].rate and _sampled(curve, p)] + near
    return _slowest_large(curve, found, near)


def again(curve: Curve, found: Decomposition, rate: float) -> Candidate | None:
    """The process that the rough correlation gave. ψ suits it, and distorts the others' shapes."""
    near = [process for process in _near(found, rate) if _sampled(curve, process)]
    return _slowest_large(curve, found, near)


def blended(
    curve: Curve,
    found: Decomposition,
    chosen: Candidate,
    span: Window,
    counted: float,
    rates_differ: bool,
) -> tuple[Decomposition, Candidate, float] | None:
    """Neighbouring decays as one, with their breadth, where parting them gains nothing.

    That is where the molecules' rates are spread; or where the rate of the chosen one, within its
    error, is the mean rate of them all, and the `counted` jumps side with the mean.
    """
    near = _near(found, counted)
    if not near[1:] or chosen.process not in near:
        return None
    one = merged(near)
    error = math.hypot(span.scan.scatter[span.start], span.scan.bias[span.start])
    apart = abs(math.log(chosen.process.rate / one.rate) + span.scan.shift[0, span.start])
    nearer = abs(math.log(one.rate / counted)) <= abs(math.log(chosen.process.rate / counted))
    if not (rates_differ or (apart <= _Z_BLEND * error and nearer)):
        return None
    rest = [process for process in found.processes if process not in near]
    found = found._replace(processes=sorted([one, *rest], key=lambda process: process.rate))
    time = sum(amplitude / rate for amplitude, rate in near) / one.amplitude
    return found, examine(curve, found, one), one.rate * time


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
        and _sampled(curve, process)
    ]
    # Under something larger and slower, a shape that could be anything may be a step's noise.
    shown = [c for c in visible if c.two_state or found.under(c.process) < c.process.amplitude]
    largest = max(shown, key=lambda candidate: candidate.process.amplitude, default=None)
    rough = next((c for c in shown if not c.gaussian), largest)
    return next((c for c in shown if c.two_state), rough)
