"""Choose, compute, and judge."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from spectralrate_backends import Array
from spectralrate_xp.checks import evidence, recordings
from spectralrate_xp.checks.agreement import agreement
from spectralrate_xp.checks.allowances import allowances
from spectralrate_xp.checks.case import Case, Seen
from spectralrate_xp.checks.modes import other_processes
from spectralrate_xp.checks.raw_data import recording_means, recordings_that_rest
from spectralrate_xp.checks.referee import refereed
from spectralrate_xp.checks.sampling import sampling
from spectralrate_xp.checks.states import two_states
from spectralrate_xp.checks.steadiness import steadiness
from spectralrate_xp.data.errors import InputError, NoRateError, Status
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import Settings, checked
from spectralrate_xp.data.traces import Traces, as_traces, in_frames, signal_unit
from spectralrate_xp.data.units import parse_time
from spectralrate_xp.results.result import Evidence, Result
from spectralrate_xp.selection import refusals
from spectralrate_xp.selection import window as windows
from spectralrate_xp.selection.look import Look, first_look
from spectralrate_xp.selection.memory import choose_memory
from spectralrate_xp.selection.planning import Plan, choose
from spectralrate_xp.selection.states import counted_rates
from spectralrate_xp.spectral import solving, summary
from spectralrate_xp.spectral.solving import Solution
from spectralrate_xp.spectral.with_memory import Remembered


def estimate(
    traces: Any,
    dt: Any = None,
    *,
    window: tuple[Any, Any] | None = None,
    filter: Any = None,
    memory: bool = True,
    backend: str | None = None,
    **choices: Any,
) -> Result:
    """Estimate the rates between two states, with intervals and a verdict on them.

    Args:
        traces: An array (frames,) or (frames, channels), a list of them, a `Traces` or a Dask
            array. NaN marks a gap. A time index of pandas or xarray gives the step and the
            gaps.
        dt: The time step, as a number, a timedelta, or text such as "20 us". One frame by
            default.
        window: The first and last lag to fit. It also picks the process.
        filter: The length of a moving average. This and the window are times, as `dt` is: text
            such as "4 ms", a timedelta, or a bare number. That is in seconds if `dt` has a
            unit, and counts frames only where there is no `dt`.
        memory: False gives the paper's plain estimator, as a `window` or a `filter` does.
        backend: "cupy" or "jax" sends host data through that library.
        choices: `bins`, or any field of `Settings`. What is not given is chosen from the data.
            `corrections=False` takes no baseline off, and cuts no frames.

    Returns:
        A `Result`. Its rates are per second if `dt` has a unit, and else per unit of `dt`.

    Raises:
        InputError: For unusable input.
        NoRateError: For data that hold no rate.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> result = sr.estimate(signal, dt="1ms")
        >>> result.verdict, bool(result.low.k_ab < 10 < result.high.k_ab)
        ('sound', True)
    """
    traces = as_traces(traces, dt)
    frames = RememberedFrames(traces.recordings, backend)
    with _explaining(traces, {"filter": filter, "window": window}):
        return _estimate(traces, frames, _given(traces, frames, window, filter, choices), memory)


@contextlib.contextmanager
def _explaining(traces: Traces, times: dict[str, Any]) -> Iterator[None]:
    """Add to a refusal what a bare number was taken for, since it may have been meant as frames."""
    try:
        yield
    except (InputError, NoRateError) as error:
        for name, given in times.items():
            last = given[-1] if isinstance(given, (list, tuple)) and given else given
            with contextlib.suppress(InputError):
                time, unit = parse_time(last, name)
                if unit != "s" and traces.dt != 1 and 0 < time < math.inf:
                    taken = f"{time:g} {'s' if traces.time_unit == 's' else 'time units'}"
                    error.args = (
                        f"{error}. The {name}'s {time:g} was taken for {taken}, or "
                        f"{time / traces.dt:,.0f} frames; "
                        f"for {time:g} frames, give {time * traces.dt:g}",
                    )
        raise


def _estimate(
    traces: Traces, frames: RememberedFrames, given: dict[str, Any], memory: bool
) -> Result:
    with frames.working():
        look = first_look(frames, given)
        plan, solution, result, counted = _fitted(traces, frames, look, given)
        result, shown = _described(traces, look, plan, solution, result, memory)
        case = Case(traces, frames, result, _seen(look, plan, shown, result, counted))
        # Weights or lags that were given say which process is meant.
        warnings = case.findings(
            *[other_processes] * given.keys().isdisjoint(("weights", "lags")),
            sampling,
            two_states,
            agreement,
            steadiness,
            recording_means,
            recordings_that_rest,
            allowances,
            last=refereed,
        )
        result = result if frames.on_host else summary.beside(result, frames.recordings[0])
    return dataclasses.replace(result, warnings=warnings, evidence=shown)


def _fitted(
    traces: Traces, frames: RememberedFrames, look: Look, given: dict[str, Any]
) -> tuple[Plan, Solution, Result, Array | None]:
    """By the paper's estimator; with the counted rates, if only they showed where to fit."""

    def fitted(look: Look, more: dict[str, Any]) -> tuple[Plan, Solution, Result]:
        plan = choose(frames, look, ({"bounds": look.bounds} if look.bounds else {}) | more | given)
        solution = solving.solve(frames, plan.settings)
        return plan, solution, _result(solution, None, frames, plan.settings, traces)

    try:
        plan, solution, result = fitted(look, {})
        _refuse_a_failed_fit(result, look, plan)
        return plan, solution, result, None
    except NoRateError as refusal:
        if (
            given.keys() & {"lags", "exponentials"}
            or (counted := counted_rates(frames, look)) is None
        ):
            raise
        # The tail of a broad decay may be too rough to fit. Its start still gives the mean rate.
        early = windows.of_the_first_decay(float(counted.sum()))
        with contextlib.suppress(NoRateError):
            plan, solution, result = fitted(look._replace(one_way=None), early)
            if result.status == Status.OK:
                return (
                    plan._replace(window=plan.window._replace(settled=False)),
                    solution,
                    result,
                    counted,
                )
        raise refusal from None


def _described(
    traces: Traces, look: Look, plan: Plan, solution: Solution, result: Result, memory: bool
) -> tuple[Result, Evidence]:
    """With its evidence, and with memory where that is better."""
    frames, shown = plan.curve.frames, evidence.gather(plan, solution, traces.dt)
    if memory and not plan.lags_given and (found := choose_memory(plan, solution)):
        settings = dataclasses.replace(plan.settings, memory=found[0])
        result = _result(solution, found[1], frames, settings, traces)
        shown = evidence.with_memory(shown, *found, solution.shares, traces.dt)
    if look.clear and (levels := evidence.plain_levels(plan, look.view, result)) is not None:
        result = dataclasses.replace(result, levels=levels)
        shown = evidence.by_membership(shown, plan)
    each = recordings.describe(traces, result, plan, look.view)
    return result, dataclasses.replace(shown, signal_unit=signal_unit(traces), **each)


def _result(
    solution: Solution,
    remembered: Remembered | None,
    frames: RememberedFrames,
    settings: Settings,
    traces: Traces,
) -> Result:
    numbers = summary.summarise(solution, remembered, frames, settings)
    return summary.assemble(numbers, settings, traces)


def _given(
    traces: Traces, frames: RememberedFrames, window: Any, filter: Any, choices: dict[str, Any]
) -> dict[str, Any]:
    """The user's settings, checked, with times in frames."""
    given = {name: checked(name, value) for name, value in choices.items() if value is not None}
    if filter is not None:
        given["filter_frames"] = max(round(in_frames(filter, traces, "filter")), 1)
    if any(traces.periods):
        given.setdefault("periods", checked("periods", traces.periods))
    span = () if window is None else _span(window, traces)
    observable = Observable(**{k: given[k] for k in Observable._fields if k in given})
    lags = [*given.get("lags", ()), *given.get("eigen_lags", ()), *map(int, span)]
    check_frames(frames, observable, lags, choosing=True)
    if span and "lags" not in given:
        given["lags"] = windows.lags_between(*span)
    return given


def _span(window: Any, traces: Traces) -> tuple[float, float]:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(f"window is {window!r}; give its first and last lag")
    first, last = (in_frames(time, traces, "the window") for time in window)
    if first >= last:
        raise InputError(f"window is {tuple(window)}; its first lag must be the shorter")
    return first, last


def _refuse_a_failed_fit(result: Result, look: Look, plan: Plan) -> None:
    if result.status != Status.OK and plan.lags_given:
        raise refusals.no_decay(plan.chosen.process.rate)
    if result.status != Status.OK and plan.settings.exponentials == 2:
        raise refusals.no_second_process()
    in_a, frames = result.population_a, plan.curve.valid * result.dt
    few = not 2 * in_a * (1 - in_a) * result.rate * frames >= refusals.FEWEST_TRANSITIONS
    if few or (
        refusals.swings(plan.curve) and plan.path and refusals.is_periodic(plan.path.in_b > 1 / 2)
    ):
        raise refusals.explain(look, plan.curve, plan.found)


def _seen(look: Look, plan: Plan, shown: Evidence, result: Result, counted: Array | None) -> Seen:
    second = evidence.second_eigenfunction(plan, shown, float(result.rate) * result.dt)
    hum = max(plan.found.hum, default=(0.0, 0.0))
    return Seen(
        evidence=shown,
        path=plan.path,
        clear=look.clear,
        gaussian=plan.chosen.gaussian,
        two_state=plan.chosen.two_state,
        rival_rate=look.rival.rate if look.rival else 0.0,
        second_rate=second.rate if second else 0.0,
        hum_amplitude=hum[0],
        hum_frequency=hum[1],
        settled=plan.window.settled,
        explained=plan.found.fits,
        breadth=plan.breadth,
        levels=plan.levels,
        view=look.view,
        bounds=look.bounds,
        one_way=look.one_way is not None and look.one_way.jumps >= refusals.FEWEST_TRANSITIONS,
        counted=counted,
    )
