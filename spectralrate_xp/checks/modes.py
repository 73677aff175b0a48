"""Whether slow processes are sampled, set apart, and between metastable states."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import Case, TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.sampling import FASTEST, ROUGH
from spectralrate_xp.data.errors import Caution, NoRateError
from spectralrate_xp.data.passes.cluster_labels import Labels
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.processes import GAP, JUMPING, Survey, gaps, survey
from spectralrate_xp.spectral.matrix import Plan
from spectralrate_xp.spectral.mode_numbers import Fitted

_MANY = 3
"""Channels. Of two, the first look has tried both combinations."""
_ROUGH_SHARE = 0.15
"""An error of a population at which its interval spans more than half of all there is."""


class Processes(NamedTuple):
    survey: Survey
    plan: Plan
    fitted: Fitted


Slow = Case[Modes, Processes]


def check(case: Slow) -> tuple[Caution, ...]:
    return case.findings(_sampling, _separation, _states)


def other_processes(case: TwoStates) -> Iterator[Caution]:
    """Whether the two states of `estimate` are the slowest in many channels."""
    if case.frames.channels < _MANY:
        return
    frames = Frames(case.traces.recordings)
    with contextlib.suppress(NoRateError), np.errstate(all="ignore"):
        rough, count, _, wandering = survey(Labels(frames, case.result.settings.periods), None)
        jumping = (wandering < JUMPING) & (rough[:count] * frames.total > ENOUGH_JUMPS)
        if (slower := rough[:count][jumping & (GAP * rough[:count] < case.rate)]).size:
            yield finding("slower combination", time=case.time(1 / slower[0]))
        elif jumping.sum() > 1:
            yield finding("several processes", count=jumping.sum())


def _names(which: Array) -> str:
    return " and ".join(map(str, np.flatnonzero(which) + 1))


def _sampling(case: Slow) -> Iterator[Caution]:
    modes, fitted = case.result, case.seen.fitted
    rates, errors = fitted.rates[0], modes.error.relaxation_rates / modes.relaxation_rates
    # Two states of this skewness exchange so often (Pearson's equality).
    values, shares = fitted.states.vertices[0, :, 1:], modes.populations
    skewness = shares @ values**3 / (shares @ values**2) ** 1.5
    jumps = 2 * rates * modes.frames / (4 + np.nan_to_num(skewness) ** 2)
    if (few := jumps < ENOUGH_JUMPS).any():
        yield finding("few exchanges", count=jumps.min(), names=_names(few))
    elif (rough := (errors > ROUGH) | ~fitted.converged[0]).any():
        yield finding("rough process", error=min(errors.max(), 9.99), names=_names(rough))
    if searched := modes.clusters.projection.searched:
        found = finding("many features", features=modes.channels, searched=searched)
        # Where the coordinates are mostly noise, the search has found little of the processes.
        yield found if modes.quality.min() > 1 / 2 else dataclasses.replace(found, severity="doubt")
    if rates[-1] > FASTEST:
        yield finding("undersampled", frames=1 / rates[-1])


def _separation(case: Slow) -> Iterator[Caution]:
    rough, count, shown, _ = case.seen.survey
    if gaps(rough)[count - 1] < GAP:
        yield finding("no gap", time=case.time(1 / rough[count]), count=count + 1)
    elif count < shown:
        yield finding("further process", count=shown)
    if not case.seen.plan.settled:
        yield finding("start matters")


def _states(case: Slow) -> Iterator[Caution]:
    if (wanders := case.seen.survey.wandering >= JUMPING).any():
        yield finding("wanders", names=_names(wanders))
    elif not case.seen.fitted.resolved or case.result.error.populations.max() > _ROUGH_SHARE:
        yield finding("states unresolved", states=case.result.count + 1)
