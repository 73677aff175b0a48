"""From a network to its findings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution, NoRateError
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import time_text, to_digits
from spectralrate_xp.hmm import instrument
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.information import Information
from spectralrate_xp.hmm.intervals import Numbers
from spectralrate_xp.results.network import Grid
from spectralrate_xp.selection.connections import SHOWN
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.search import MOST_STATES, Found

_Z_SPECTRUM = 3.0
"""By chance, once in 400."""
_MISMATCH = 0.2
"""Between the two rates of a relaxation. What is left of a drift biases the spectral one."""
_CHANCE = 1e-3
_WIDE = 1 / 3
"""A spread at which two recordings' rates often lie a factor of two apart."""
_ROUGH = 1.0
"""A relative error at which the interval spans a factor of a hundred."""
_MAJOR = 0.05
"""Of the time. A state that is left out with this much moves the others' rates."""


class Case(NamedTuple):
    """Rates and times are for a cell."""

    traces: Traces
    frames: int
    grid: Grid
    found: Found
    curvature: Information
    numbers: Numbers
    spectral: tuple[Array, Array]
    connections: Array | None

    @property
    def fit(self) -> Fit:
        return self.curvature.moves.fit

    def time(self, cells: float) -> str:
        time = cells * self.grid.width * self.traces.dt
        return time_text(to_digits(time, 2), self.traces.time_unit)


def check(case: Case) -> list[Caution]:
    checks = _sampling, _states, _left_out, _scheme, _spectrum, _steadiness, _allowances
    return sorted((each for one in checks for each in one(case)), key=lambda each: each.severity)


def no_states(found: Found) -> NoRateError:
    kinds = {each.flaw.kind for each in found.refused}
    if "rare" in kinds or found.fit.signal.baseline is not None:
        return NoRateError(
            "too few transitions, or not stationary: the signal changes level only a few times, "
            "or it drifts; record for longer"
        )
    return NoRateError(
        "no slow process: the signal does not jump between levels that last for more than a "
        "frame or two; check the column, or sample faster"
    )


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _sampling(case: Case) -> Iterator[Caution]:
    count, rates = case.fit.jumps_and_times[0].sum(), case.numbers.rates
    if count < ENOUGH_JUMPS * (case.fit.model.states - 1):
        yield finding("few transitions", count=count)
    rough = (rates.value > 0) & (rates.error > _ROUGH * rates.value) & np.isfinite(rates.error)
    if rough.any():
        yield finding("rough rates", names=_listed([f"{i}→{j}" for i, j in np.argwhere(rough)]))


def _states(case: Case) -> Iterator[Caution]:
    states, level = case.fit.model.states, case.fit.model.level
    if case.found.more:
        cure = "Leave out --states." if states < MOST_STATES else "No more can be fitted."
        yield finding("further state", states=states, cure=cure)
    if case.found.forced and case.connections is None:
        yield finding("needless state", states=states, shown=case.found.forced)
    groups = [np.flatnonzero(level == each) for each in np.unique(level)]
    names = sorted(_listed([*map(str, group)]) for group in groups if group.size > 1)
    if names:
        name = "look alike" if case.connections is None else "look alike, connected"
        yield finding(name, names=", like ".join(names) + "," * (len(names) > 1))


def _left_out(case: Case) -> Iterator[Caution]:
    """The likeliest further state of each kind that could not be defended."""
    said = {"noise state"}
    for fit, (kind, state) in case.found.refused * (case.fit.model.states < MOST_STATES):
        times, exits = fit.jumps_and_times[1], fit.model.rates[state].sum()
        share = times[state] / times.sum()
        level = (
            case.grid.origin[0] + case.grid.spacing[0] * instrument.levels_of(fit.model)[0, state]
        )
        words = {"level": level, "share": share, "states": fit.model.states}
        name = "rare major state" if kind == "rare" and share > _MAJOR else f"{kind} state"
        if name not in said:
            said.add(name)
            yield finding(name, **words, lifetime=case.time(1 / (exits + 1e-300)))


def _scheme(case: Case) -> Iterator[Caution]:
    moves, rates = case.curvature.moves, case.numbers.rates.value
    if case.connections is not None:
        wanted = [
            f"{i}→{j}"
            for each in case.curvature.absent
            for i, j in [(side[each.move] for side in moves.pairs)]
            if each.gain > 2 * SHOWN and not case.connections[i, j]
        ]
        if wanted:
            yield finding("missing connection", names=_listed(wanted))
    if (kept := np.flatnonzero(~rates.any(1))).size:
        yield finding("never left", names=_listed([*map(str, kept)]))
    if case.numbers.balance_p < _CHANCE:
        flows = case.numbers.flows
        i, j = np.unravel_index(np.argmax(flows.value / (flows.error + 1e-300)), rates.shape)
        yield finding("driven", way=f"{i}→{j}", period=case.time(1 / flows.value[i, j]))


def _spectrum(case: Case) -> Iterator[Caution]:
    model = case.numbers.relaxation_rates
    for rate, error, spectral, its_error in zip(*model[:2], *case.spectral, strict=True):
        # Both come from the same jumps, so their difference has the difference of their variances.
        variance = max(its_error**2 - error**2, max(its_error, error) ** 2 / 3)
        allowed = max(_Z_SPECTRUM * math.sqrt(variance), _MISMATCH * min(rate, spectral))
        if rate > 0 and spectral > 0 and abs(spectral - rate) > allowed:
            yield finding(
                "spectrum disagrees", model=case.time(1 / rate), spectral=case.time(1 / spectral)
            )
            return


def _steadiness(case: Case) -> Iterator[Caution]:
    if spread := case.numbers.spread:
        name = "network varies" if spread > _WIDE else "network varies a little"
        yield finding(name, spread=spread)


def _allowances(case: Case) -> Iterator[Caution]:
    signal = case.fit.signal
    if signal.baseline is not None:
        yield finding("network levelled", size=instrument.baseline_size(case.fit))
    if (share := len(signal.values) * case.grid.width / case.frames) < 1 - _CHANCE * 10:
        yield finding("excerpts", share=math.ceil(100 * share))
