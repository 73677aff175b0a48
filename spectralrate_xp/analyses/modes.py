"""Several slow processes from many features: project, cluster, count, fit, and check."""

from __future__ import annotations

import dataclasses
import numbers
from typing import Any

import numpy as np

from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.modes import Processes, check
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.cluster_labels import Labels
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_known
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import as_traces, check_upright
from spectralrate_xp.results.modes import NAMES, ModeNumbers, Modes
from spectralrate_xp.selection import processes, refusals
from spectralrate_xp.selection.typical import described
from spectralrate_xp.spectral import jackknife, mode_numbers
from spectralrate_xp.spectral.matrix import eigenfunctions

_FEWEST_FRAMES = 100


def modes(
    traces: Any, dt: Any = None, count: int | None = None, *, backend: str | None = None
) -> Modes:
    """The slow processes in any number of features, and the metastable states that they join.

    No lag, dimension or number of clusters is to be chosen. Nothing is taken off or cut.

    Args:
        traces: As for `estimate`, with up to 8,000 features. Runs may be short, many, and out of
            equilibrium. Angles need their `periods`, in a `Traces`.
        dt: The time step, as for `estimate`.
        count: How many processes, from 1 to 9. By default, those that join metastable states.
        backend: "cupy" or "jax" sends host data through that library.

    Returns:
        `Modes`, with the `timescales` from the slowest, and the states' `populations` and `rates`.

    Raises:
        InputError: For unusable input.
        NoRateError: For data that hold no rate.

    Example:
        >>> sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]])
        >>> sr.modes(sample.signal).count
        2
    """
    count, traces = checked_count(count), as_traces(traces, dt)
    frames = Frames(traces.recordings, backend)
    check_known(frames, "call modes outside them, or fit_modes inside")
    check_upright(frames.total, frames.channels)
    if frames.total < _FEWEST_FRAMES:
        raise refusals.too_short(frames.total)
    periods = checked("periods", traces.periods) if any(traces.periods) else ()
    if periods and len(periods) != frames.channels:
        raise InputError(f"there are {len(periods)} periods for {frames.channels} channels")
    with frames.working(), np.errstate(all="ignore"):
        labels = Labels(frames, periods)
        survey = processes.survey(labels, count)
        plan = processes.plan(labels, survey.rough[: survey.wanted])
        plan, fitted = mode_numbers.fit_in_order(labels, plan)
        found, dt = mode_numbers.estimates(fitted, plan.shares), traces.dt
        for name, power in ("relaxation_rates", -1), ("rates", -1), ("passage_times", 1):
            found[name] = found[name].scaled(dt**power)
        found["timescales"] = found["relaxation_rates"].inverse()
        value, error, low, high = (
            ModeNumbers(*(found[name][k] for name in NAMES)) for k in range(4)
        )
        starts = plan.lags[plan.starts]
        markov = eigenfunctions(plan.counts[plan.starts])[0][:, : survey.wanted]
        errors = jackknife.standard_error(plan.by_start.swapaxes(0, 1), plan.shares)
        result = Modes(
            count=survey.wanted,
            **vars(value),
            error=error,
            low=low,
            high=high,
            warnings=(),
            dt=dt,
            time_unit=traces.time_unit,
            frames=frames.total,
            traces=len(traces.recordings),
            channels=frames.channels,
            window=(float(plan.lags[plan.window.first] * dt), float(plan.last_lag * dt)),
            starts=starts * dt,
            rates_by_start=plan.by_start[:, 0] / dt,
            rates_by_start_error=errors / dt,
            markov_rates=-np.log(markov) / (starts[:, None] * dt),
            clusters=labels.clusters,
            **described(traces, labels, plan, fitted),
        )
        case = Case(traces, frames, result, Processes(survey, plan, fitted))
        return dataclasses.replace(result, warnings=check(case))


def checked_count(count: Any) -> int | None:
    whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
    if count is not None and not (whole and 1 <= count <= processes.MOST_PROCESSES):
        raise InputError(f"count is {count!r}; give 1 to {processes.MOST_PROCESSES} processes")
    return count and int(count)
