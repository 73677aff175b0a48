"""Warnings. Each says what was seen, what it does to the answer, and what to try."""

from __future__ import annotations

import math
from collections.abc import Iterator

from spectralrate_xp.errors import Caution
from spectralrate_xp.judging import recordings
from spectralrate_xp.judging.choice import ENOUGH_TRANSITIONS
from spectralrate_xp.judging.evidence import eigenvalues
from spectralrate_xp.judging.planning import Plan
from spectralrate_xp.result import Evidence, Result
from spectralrate_xp.traces import Traces
from spectralrate_xp.units import time_text

_NEIGHBOUR = 5.0
"""Processes within this factor in rate cannot be told apart with confidence."""


class Judge:
    """Looks at a finished estimate, which is on the host, for reasons to doubt it."""

    def __init__(self, plan: Plan, result: Result, evidence: Evidence, traces: Traces) -> None:
        self.plan, self.result, self.evidence, self.traces = plan, result, evidence, traces
        self.rate = float(result.rate) * traces.dt
        self.quality = float(result.quality)

    def cautions(self, net_flow: tuple[float, float]) -> tuple[Caution, ...]:
        unsteady = [*self._unsteady()]
        return (
            *self.traces.warnings,
            *self._sampling(),
            *unsteady,
            *self._not_two_state(bool(unsteady)),
            *self._oscillation(),
            *self._flow(*net_flow),
        )

    def _time(self, frames: float) -> str:
        return time_text(float(f"{frames * self.traces.dt:.3g}"), self.traces.time_unit)

    def _sampling(self) -> Iterator[Caution]:
        relaxation = self._time(1 / self.rate)
        transitions = self.evidence.transitions
        if transitions < 1.25 * ENOUGH_TRANSITIONS:
            yield Caution(
                "few-transitions",
                f"The data hold only about {transitions:.0f} transitions. The rates may be off by "
                "more than their intervals say. Record for longer, or add recordings.",
            )
        elif (error := float(self.result.error.rate / self.result.rate)) > 0.35:
            yield Caution(
                "imprecise",
                f"The rate is uncertain by {error:.0%}, so the choice of window is uncertain too. "
                "Take it as an order of magnitude. Record for longer, or find a better observable.",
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
                "by more than its error. Look at the rate against the window's start in the report.",
            )

    def _unsteady(self) -> Iterator[Caution]:
        settings, curve, found, chosen, window, _ = self.plan
        slower = sum(p.amplitude for p in found.processes if p.rate < chosen.process.rate)
        floor = float(self.result.floor) if settings.floor else slower
        notable = slower > 0 and floor > 0.03 * self.quality
        levels = recordings.levels(curve, chosen) if notable else None
        if levels is not None and levels.excess > 0.3 * floor:
            yield Caution(
                "heterogeneous",
                f"The recordings differ in level or population, most of all {self._names(levels)}. "
                f"{self._floor_text(floor)} Estimate each alone to compare them.",
            )
        elif (rates := recordings.rates(curve, chosen, window)) is not None:
            yield Caution(
                "heterogeneous",
                f"The recordings' rates differ by about {math.sqrt(rates.excess):.0%}, beyond their "
                f"errors, most of all {self._names(rates)}. The result is an average. "
                "Estimate each alone to compare them.",
            )
        if notable and (levels is None or levels.excess < 0.7 * floor):
            yield Caution(
                "drift",
                "Something slower lies under the decay: a drift, a jump of the baseline, bleaching "
                f"or a further state. {self._floor_text(floor)} Look at the trace, and cut out "
                "any part that is not steady.",
            )

    def _floor_text(self, floor: float) -> str:
        size = f"a floor of {floor:.2g} under a decay of {self.quality:.2g}"
        if self.plan.settings.floor:
            return f"The fit allows for {size}, which widens the errors."
        return f"There is {size}; the fit has none, so the rate may be too low."

    def _names(self, disagreement: recordings.Disagreement) -> str:
        names = [self.traces.name_of(k) for k in disagreement.odd[:3]]
        more = len(disagreement.odd) - len(names)
        return ", ".join(names) + (f" and {more} more" if more else "")

    def _not_two_state(self, unsteady: bool) -> Iterator[Caution]:
        if seen := [*self._signs_of_more_states(unsteady)]:
            yield Caution(
                "not-two-state",
                f"The signal does not behave as two states: {'; '.join(seen[:2])}. The rate is that "
                "of one relaxation; the populations, k_AB and k_BA may mean little. Look at the "
                "densities and the decay in the report, or use a model with more states.",
            )

    def _signs_of_more_states(self, unsteady: bool) -> Iterator[str]:
        settings, _, found, chosen, _, _ = self.plan
        evidence = self.evidence
        # A floor's own higher correlations leak into the shape.
        limit = 2.0 if settings.floor else 1.5
        if chosen.gaussian or evidence.shape - 2.5 * evidence.shape_error > limit:
            shape = chosen.shape if chosen.gaussian else evidence.shape
            yield f"its shape is {shape:.1f}, where two states give 1 and a single well 3"
        main = chosen.process
        others = [
            p for p in found.processes if p is not main and p.amplitude > 0.1 * main.amplitude
        ]
        apart = [abs(math.log(p.rate / main.rate)) / math.log(_NEIGHBOUR) for p in others]
        if min(apart, default=math.inf) < 1:
            near = others[apart.index(min(apart))]
            yield f"another process relaxes in {self._time(1 / near.rate)}"
        elif sum(distance < 2.5 for distance in apart) > 1 and min(apart) < 1.3:
            yield "the decay is spread over many time scales"
        if not unsteady and (second := self._second_eigenfunction()) is not None:
            yield f"a second eigenfunction lasts for about {self._time(1 / second)}"
        if not found.fits:
            yield "no sum of exponentials describes its decay"
        elif evidence.held_out_p < 1e-4 and not unsteady:
            yield "the fit fails to predict longer lags"

    def _second_eigenfunction(self) -> float | None:
        """The rate of a second eigenfunction that is nearly as slow as the first."""
        near = self.plan.settings.eigen_lags[-1]
        (first, second), noise = eigenvalues(self.plan, near)
        if second < max(0.08 * first, 2 * noise):
            return None
        far = self.plan.curve.lag_near(near + 0.35 / self.rate)
        (_, later), noise = eigenvalues(self.plan, far)
        noise = math.hypot(noise, 2 * second / math.sqrt(self.rate * self.plan.curve.valid))
        if far <= near or later < 2 * noise:
            return None
        rate = max(math.log(second / later) / (far - near), self.rate)
        return rate if rate < _NEIGHBOUR * self.rate else None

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
        if abs(share) > 0.15 and abs(score) > 3:
            yield Caution(
                "not-stationary",
                "More transitions go one way than the other, as when recordings start out of "
                "equilibrium. The populations and rates are biased. Cut off the start of each.",
            )
