"""Warnings. Each says what was seen, what it does to the answer, and what to try."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from spectralrate_xp.judging import recordings
from spectralrate_xp.judging.choice import ENOUGH_TRANSITIONS, Candidate, in_signal
from spectralrate_xp.judging.evidence import second_eigenfunction
from spectralrate_xp.judging.flow import is_unbalanced
from spectralrate_xp.judging.planning import Plan
from spectralrate_xp.records.errors import Caution
from spectralrate_xp.records.result import Evidence, Result
from spectralrate_xp.records.traces import Traces
from spectralrate_xp.records.units import time_text

_ROUGH = 0.35
_NEIGHBOUR = 5.0
"""Processes within this factor in rate cannot be told apart with confidence."""


class Judge:
    """Looks at a finished estimate, which is on the host, for reasons to doubt it."""

    def __init__(self, plan: Plan, result: Result, evidence: Evidence, traces: Traces) -> None:
        self.plan, self.result, self.evidence, self.traces = plan, result, evidence, traces
        self.rate = float(result.rate) * traces.dt
        self.quality = float(result.quality)

    def cautions(self, net_flow: tuple[float, float]) -> tuple[Caution, ...]:
        unsteady, hum = [*self._one_level(), *self._unsteady()], [*self._oscillation()]
        return (
            *self.traces.warnings,
            *self._sampling(),
            *unsteady,
            *self._not_two_state(bool(unsteady or hum)),
            *hum,
            *self._flow(*net_flow),
        )

    def _time(self, frames: float) -> str:
        return time_text(float(f"{frames * self.traces.dt:.3g}"), self.traces.time_unit)

    def _sampling(self) -> Iterator[Caution]:
        relaxation = self._time(1 / self.rate)
        transitions, errors = self.evidence.transitions, self.result.error
        if transitions < 1.25 * ENOUGH_TRANSITIONS:
            yield Caution(
                "few-transitions",
                f"The data hold only about {transitions:.0f} transitions. The rates may be off by "
                "more than their intervals say. Record for longer, or add recordings.",
            )
        elif (error := float(errors.rate / self.result.rate)) > _ROUGH:
            yield Caution(
                "imprecise",
                f"The rate is uncertain by {error:.0%}, so the choice of window is uncertain too. "
                "Take it as rough. Record for longer, or find a better observable.",
            )
        elif max(errors.k_ab / self.result.k_ab, errors.k_ba / self.result.k_ba) > _ROUGH:
            low, high = self.result.low.population_a, self.result.high.population_a
            yield Caution(
                "imprecise",
                f"The population of A may be anything from {low:.2f} to {high:.2f}. The rate "
                "holds, but k_AB and k_BA are rough. Record for longer, or find a better "
                "observable.",
            )
        if self.rate > 0.45:
            yield Caution(
                "undersampled",
                f"The signal relaxes in {1 / self.rate:.1f} frames. Few lags see the decay, and "
                "the instrument's response can change it. Sample faster.",
            )
        width = self.plan.settings.filter_frames
        if width > 1 and width * self.rate > 0.1:
            yield Caution(
                "filter-too-long",
                f"The filter, {self._time(width)}, is more than a tenth of the relaxation time, "
                f"{relaxation}. It blurs transitions and distorts the rates. "
                f"Use at most {self._time(0.1 / self.rate)}.",
            )
        if not self.plan.window.settled:
            yield Caution(
                "unsettled",
                "The rate keeps changing as the window starts later, so it depends on the window "
                "by more than its error. See the rate against the window's start in the report.",
            )
        elif self.plan.rival_rate is not None:
            yield Caution(
                "unsettled",
                "A slightly different ψ picks another process, which relaxes in "
                f"{self._time(1 / self.plan.rival_rate)}, so this may not be the one that you "
                "mean. See the decay in the report, and give a window.",
            )

    def _unsteady(self) -> Iterator[Caution]:
        settings, curve, _, chosen, window = self.plan[:5]
        slower = self.plan.slower
        floor = float(self.result.floor) if settings.floor else slower
        notable = slower > 0 and floor > 0.03 * self.quality
        levels = recordings.levels(curve, chosen) if notable else None
        if levels is not None and levels.excess > 0.3 * floor:
            yield Caution(
                "heterogeneous",
                "The recordings differ in level or population, most of all "
                f"{self._names(levels.odd)}. {self._floor_text(floor)} "
                "Estimate each alone to compare them.",
            )
        elif (rates := recordings.rates(curve, chosen, window)) is not None:
            yield Caution(
                "heterogeneous",
                f"The recordings' rates differ by about {math.sqrt(rates.excess):.0%}, beyond "
                f"their errors, most of all {self._names(rates.odd)}. "
                "The result is an average. Estimate each alone to compare them.",
            )
        if notable and (levels is None or levels.excess < 0.7 * floor):
            yield Caution(
                "drift",
                "Something slower lies under the decay: a drift, a jump of the baseline, bleaching "
                f"or a further state. {self._floor_text(floor)} Look at the trace, and cut out "
                "any part that is not steady.",
            )
        elif self.plan.blind:
            yield Caution(
                "drift",
                "Part of the signal lies at another level, as after bleaching. That would leave a "
                f"floor of {self.plan.lasting:.2g}, but ψ ignores it. The rate holds; the "
                "populations may be off. Cut that part out, or mark it as a gap.",
            )

    def _one_level(self) -> Iterator[Caution]:
        if not self.plan.one_level:
            return
        low, high = self.plan.settings.bounds
        share = 1 - self.plan.curve.valid / self.plan.curve.frames.total
        done = (
            f"So that it leaves no floor, only values from {low:.4g} to {high:.4g} were used; "
            f"{share:.0%} of the frames were not."
        )
        if odd := recordings.left_out(self.plan.curve):
            yield Caution(
                "heterogeneous",
                f"There is another level in {self._names(odd)}. {done} "
                "Estimate each recording alone to compare them.",
            )
        else:
            yield Caution(
                "drift",
                "Part of the signal lies at another level, as after bleaching or a jump of the "
                f"baseline. {done} Check that on the trace.",
            )

    def _floor_text(self, floor: float) -> str:
        size = f"a floor of {floor:.2g} under a decay of {self.quality:.2g}"
        if self.plan.settings.floor:
            return f"The fit allows for {size}, which widens the errors."
        return f"There is {size}; the fit has none, so the rate may be too low."

    def _names(self, odd: list[int]) -> str:
        names = [self.traces.name_of(k) for k in odd[:3]]
        more = len(odd) - len(names)
        return ", ".join(names) + (f" and {more} more" if more else "")

    def _not_two_state(self, disturbed: bool) -> Iterator[Caution]:
        if seen := [*self._signs_of_more_states(disturbed)]:
            yield Caution(
                "not-two-state",
                f"The signal does not behave as two states: {'; '.join(seen[:2])}. The rate is "
                "that of one relaxation; the populations, k_AB and k_BA may mean little. See the "
                "densities and the decay in the report, or use a model with more states.",
            )

    def _signs_of_more_states(self, disturbed: bool) -> Iterator[str]:
        settings, curve, found, chosen = self.plan[:4]
        evidence, main = self.evidence, chosen.process
        # The higher correlations of a floor, or of hum, leak into the shape.
        limit = 2.0 if settings.floor or found.hum else 1.25
        if chosen.gaussian or evidence.shape - 3 * evidence.shape_error > limit:
            shape = chosen.shape if chosen.gaussian else evidence.shape
            yield f"its shape is {shape:.1f}, where two states give 1 and a single well 3"
        others = [
            p for p in found.processes if p is not main and p.amplitude > 0.1 * main.amplitude
        ]
        following = next((p for p in found.processes if p.rate > main.rate), None)
        for other in others:
            apart = other.rate / main.rate
            if 1 / _NEIGHBOUR < apart < _NEIGHBOUR:
                yield f"another process relaxes in {self._time(1 / other.rate)}"
            elif (
                other is following
                and apart < _NEIGHBOUR**2
                and _hops(in_signal(curve, found, other))
            ):
                yield f"it also hops on a time scale of {self._time(1 / other.rate)}"
        large = [p.rate for p in found.processes if p.amplitude > 0.3 * main.amplitude]
        steps = [faster / slower for slower, faster in itertools.pairwise(large)]
        if len(steps) > 1 and max(steps) < 15 and math.prod(steps) > 25:
            yield "its decay is spread over many time scales"
        second = None if disturbed else second_eigenfunction(self.plan, evidence, self.rate)
        if second is not None and second.rate < _NEIGHBOUR * self.rate:
            yield f"a second eigenfunction lasts for about {self._time(1 / second.rate)}"
        if not found.fits:
            yield "no sum of exponentials describes its decay"
        elif evidence.held_out_p < 1e-4 and not disturbed:
            yield "the fit fails to predict longer lags"

    def _oscillation(self) -> Iterator[Caution]:
        hum = max(self.plan.found.hum, default=None)
        if hum is not None and hum.amplitude > 0.03 * self.quality:
            period = 2 * math.pi / hum.rate
            hertz = f" ({1 / (period * self.traces.dt):.3g} Hz)" * (self.traces.time_unit == "s")
            yield Caution(
                "oscillation",
                f"The signal oscillates with a period of {self._time(period)}{hertz}. The fit "
                "ignores it, but it can still shift the populations. Remove it at its source, or "
                "with a notch filter.",
            )

    def _flow(self, share: float, score: float) -> Iterator[Caution]:
        if is_unbalanced(share, score):
            yield Caution(
                "not-stationary",
                "More transitions go one way than the other, as when recordings start out of "
                "equilibrium. The populations and rates are biased. Cut off the start of each.",
            )


def _hops(candidate: Candidate | None) -> bool:
    return candidate is not None and candidate.shape + 2.5 * candidate.shape_error < 1.5
