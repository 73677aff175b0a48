"""Choose, compute, and judge."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from spectralrate_xp.estimators import spectral
from spectralrate_xp.judging import evidence, refusals
from spectralrate_xp.judging.cautions import Judge
from spectralrate_xp.judging.choice import ENOUGH_TRANSITIONS, FEWEST_TRANSITIONS
from spectralrate_xp.judging.flow import net_flow
from spectralrate_xp.judging.planning import Plan, Planner
from spectralrate_xp.passes.remembered import RememberedFrames
from spectralrate_xp.records.errors import InputError, NoRateError, Status
from spectralrate_xp.records.result import Result
from spectralrate_xp.records.settings import checked
from spectralrate_xp.records.traces import Traces, as_traces, in_frames
from spectralrate_xp.stages.observable import Observable


def estimate(
    traces: Any,
    dt: Any = None,
    *,
    window: tuple[Any, Any] | None = None,
    filter: Any = None,
    backend: str | None = None,
    **choices: Any,
) -> Result:
    """The rates of a two-state signal, with intervals, evidence and warnings.

    traces: an array (frames,) or (frames, channels), a list of them, a `Traces` or a Dask
        array. NaN marks a gap.
    dt: the time step, as a number or as text such as "20 us". One frame by default.
    window: the first and last lag to fit, in units of `dt`. It also picks the process.
    filter: the length of a moving average, in units of `dt`.
    backend: "cupy" or "jax" sends host data through that library.
    choices: `bins`, or any field of `Settings`. What is not given is chosen from the data.

    Raises `InputError` for unusable input, and `NoRateError` for data that hold no rate.
    """
    traces = as_traces(traces, dt)
    given = {name: checked(name, value) for name, value in choices.items() if value is not None}
    if filter is not None:
        given["filter_frames"] = max(round(in_frames(filter, traces, "filter")), 1)
    if any(traces.periods):
        given.setdefault("periods", checked("periods", traces.periods))
    span = None if window is None else _span(window, traces)
    frames = RememberedFrames(traces.recordings, backend)
    observable = Observable(**{k: given[k] for k in Observable._fields if k in given})
    lags = [*given.get("lags", ()), *given.get("eigen_lags", ()), *map(int, span or ())]
    spectral.check_frames(frames, observable, lags, choosing=True)
    with frames.working():
        result = _first_answer(Planner(frames, given, span), traces)
    if frames.on_host:
        return result
    # The caller's library does the final fit, so that the numbers are born on its device.
    final = spectral.fit(traces, result.settings)
    return dataclasses.replace(final, warnings=result.warnings, evidence=result.evidence)


def _span(window: Any, traces: Traces) -> tuple[float, float]:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(f"window is {window!r}; give its first and last lag")
    first, last = (in_frames(time, traces, "the window") for time in window)
    if first >= last:
        raise InputError(f"window is {tuple(window)}; its first lag must be the shorter")
    return first, last


def _first_answer(planner: Planner, traces: Traces) -> Result:
    refused: list[NoRateError] = []
    for plan in planner.plans():
        try:
            if isinstance(plan, NoRateError):
                raise plan
            result = _judged(plan, traces, planner)
            if refusals.may_stand(result, plan.chosen, refused, plan.one_level or plan.blind):
                return result
            refused.append(refusals.not_stationary())
        except NoRateError as refusal:
            refused.append(refusal)
    raise refusals.most_telling(refused)


def _judged(plan: Plan, traces: Traces, planner: Planner) -> Result:
    settings, frames, chosen = plan.settings, plan.curve.frames, plan.chosen
    flow = (0.0, 0.0)
    if chosen.transitions < 8 * frames.lengths.size:
        if (refusal := refusals.one_way(plan.curve, chosen.process.rate)) is not None:
            raise refusal
        flow = net_flow(plan.curve, chosen.process.rate)
    solution = spectral.solve(frames, settings)
    result = spectral.assemble(spectral.summarise(solution, frames, settings), settings, traces)
    if result.status != Status.OK:
        raise refusals.failed_fit(plan.curve, plan.found, chosen, "lags" in planner.given)
    unfiltered = _unfiltered_quality(plan, planner) if settings.filter_frames > 1 else math.nan
    seen = evidence.gather(plan, solution, traces.dt, unfiltered)
    # A random walk passes for a few transitions, but it has many slow eigenfunctions.
    wanders = seen.next_eigenvalue > 0.5 * seen.eigenvalue and not settings.floor
    if seen.transitions < (ENOUGH_TRANSITIONS if wanders else 0.7 * FEWEST_TRANSITIONS):
        raise refusals.explain(plan.curve, plan.found)
    cautions = Judge(plan, result, seen, traces).cautions(flow)
    return dataclasses.replace(result, warnings=cautions, evidence=seen)


def _unfiltered_quality(plan: Plan, planner: Planner) -> float:
    frames = plan.curve.frames
    return float(spectral.solve(frames, planner.unfiltered(plan.settings)).numbers[0, 1])
