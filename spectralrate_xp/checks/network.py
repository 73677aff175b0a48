"""From a network to its findings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.allowances import corrections
from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.referee import objections
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.hmm.crossings import Crossings
from spectralrate_xp.hmm.information import Information
from spectralrate_xp.hmm.path_statistics import FEWEST_VISITS, Labelled
from spectralrate_xp.hmm.signal import fitted_spans
from spectralrate_xp.instrument.emissions import levels_of
from spectralrate_xp.results.network import Network
from spectralrate_xp.selection.classes import classes_in, have_peaks
from spectralrate_xp.selection.connections import SHOWN
from spectralrate_xp.selection.hidden_states import are_states
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.states import Found
from spectralrate_xp.selection.wanted import MOST_STATES

_Z_SPECTRUM = 3.0
"""By chance, once in 400."""
_MISMATCH = 0.2
"""Between the two rates of a relaxation. What is left of a drift biases the spectral one."""
_CHANCE = 1e-3
_WIDE = 1 / 3
"""A spread at which two recordings' rates often lie a factor of two apart."""
_ROUGH = 1.0
"""A relative error at which the interval spans a factor of a hundred."""
_OF_THE_SCHEME = ("imprecise", "few-transitions", "fewer-states", "scheme")
_PATCHY = 1 / 3
"""Of all dwells: those that lie in long absences of one class."""
_MAJOR = 0.05
"""Of the time. A state with more, and few dwells, is one of two that hop slowly."""


class Fitted(NamedTuple):
    found: Found
    information: Information
    connections: Array | None
    """The user's."""
    spread: float
    """Of the rates between blocks of time, beyond chance, relative to them."""
    crossings: Crossings
    path: Labelled
    """Of the classes."""


States = Case[Network, Fitted]


def check(case: States) -> tuple[tuple[Caution, ...], tuple[Caution, ...]]:
    """The warnings of the whole rate matrix, and those of them that bear on the classes."""
    model = case.result.model
    shared = case.findings(_sampling, _referee, _classes, _accidents, _molecules, _allowances)
    of_matrix = case.findings(_precision, _states, _scheme, _spectrum, _steadiness)
    # Counted jumps and times hold where a class's states are unsure, or its molecules differ.
    within = model.emissions.shape[1] < model.states
    spared = ("look-alike", "heterogeneous", "unsettled", *_OF_THE_SCHEME * within)
    # But where the levels overlap, the count leans on the scheme.
    spared = spared if have_peaks(case.seen.path) else ()
    every = tuple(dict.fromkeys(shared + of_matrix))
    own = sorted(every[len(case.traces.warnings) :], key=lambda warning: warning.severity)
    every = (*case.traces.warnings, *own)
    return every, tuple(w for w in every if w in shared or w.code not in spared)


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _sampling(case: States) -> Iterator[Caution]:
    of_state = classes_in(case.result.model)
    count = case.result.transitions[of_state[:, None] != of_state].sum()
    if count < ENOUGH_JUMPS * of_state.max():
        yield finding("few transitions", count=count)


def _referee(case: States) -> Iterator[Caution]:
    yield from objections(case.seen.crossings)
    if case.seen.path.flickers.any():
        yield finding("brief dwells", time=case.time(case.result.grid.width))


def _classes(case: States) -> Iterator[Caution]:
    """Whether the levels are levels, where no histogram shows them."""
    path = case.seen.path
    if case.seen.found.shown == 1 or not path.times.all():
        yield finding("no clear levels")
    if (absent := path.absences() * ~path.final).max() > _PATCHY:
        yield finding(
            "patchy class", level=case.result.grid.in_unit(path.levels[absent.argmax(), 0])
        )


def _accidents(case: States) -> Iterator[Caution]:
    for level, share, final in case.seen.found.accidents:
        if not final:
            yield finding("rare state", level=level, share=share)


def _molecules(case: States) -> Iterator[Caution]:
    if not (table := case.result.molecules):
        return
    ways = [
        f"their rates spread by about {table['rate_spread'][0]:.0%}"
        * bool(table["rate_spread_low"][0]),
        f"about {table['never_move'].sum():.0%} of them never move"
        * bool(table["never_move"].any()),
    ]
    if any(ways):
        yield finding("molecules differ", ways=", and ".join(filter(None, ways)))


def _precision(case: States) -> Iterator[Caution]:
    count, rates, errors = case.result.transitions.sum(), case.result.rates, case.result.error.rates
    few = rates.any(1) & (2 * case.result.transitions.sum(1) < ENOUGH_JUMPS)
    few &= (case.result.occupancy < _MAJOR) | (case.result.transitions.sum(1) < FEWEST_VISITS)
    if count < ENOUGH_JUMPS * (case.result.states - 1) and not [*_sampling(case)]:
        yield finding("few transitions", count=count)
    elif count > ENOUGH_JUMPS and few.any():
        yield finding("few dwells", names=_listed([*map(str, np.flatnonzero(few))]))
    if (rough := (rates > 0) & (errors > _ROUGH * rates) & np.isfinite(errors)).any():
        yield finding("rough rates", names=_listed([f"{i}→{j}" for i, j in np.argwhere(rough)]))
    elif np.isfinite(errors).all() and not case.seen.information.converged:
        yield finding("not converged")


def _states(case: States) -> Iterator[Caution]:
    (found, _, given, *_), states, level = case.seen, case.result.states, case.result.model.level
    if found.shown > states:
        cure = "Leave out --states." if states < MOST_STATES else "No more can be fitted."
        yield finding("further state", states=states, cure=cure)
    # The search is wary of two like lifetimes in one class, which a given scheme can vouch for.
    vouched = (
        given is not None
        and level.max() < found.shown
        and found.gain > SHOWN
        and are_states(case.seen.information.parameters.fit)
    )
    if found.shown < states and not vouched:
        yield finding("needless state", states=states, shown=found.shown)
    groups = [np.flatnonzero(level == each) for each in np.unique(level)]
    if names := sorted(_listed([*map(str, group)]) for group in groups if group.size > 1):
        name = "look alike" if given is None else "look alike, connected"
        yield finding(name, names=", like ".join(names) + "," * (len(names) > 1))


def _scheme(case: States) -> Iterator[Caution]:
    (_, information, given, *_), network = case.seen, case.result
    shown = [each.parameter for each in information.absent if each.gain > 2 * SHOWN]
    pairs = np.transpose(information.parameters.pairs)[shown].tolist()
    if given is not None and (wanted := [f"{i}→{j}" for i, j in pairs if not given[i, j]]):
        yield finding("missing connection", names=_listed(wanted))
    if (kept := np.flatnonzero(~network.rates.any(1))).size:
        yield finding("never left", names=_listed([*map(str, kept)]))
    if network.balance_p < _CHANCE:
        i, j = network._clearest_flow()
        yield finding(
            "driven", way=f"{i}→{j}", period=case.time(1 / network.flows[i, j] / network.dt)
        )


def _spectrum(case: States) -> Iterator[Caution]:
    network = case.result
    columns = network.relaxation_rates, network.error.relaxation_rates
    rows = np.transpose([*columns, network.spectral_rates, network.spectral_error]) * network.dt
    for rate, error, spectral, its_error in rows.tolist():
        # Both come from the same jumps, so their difference has the difference of their variances.
        variance = max(its_error**2 - error**2, max(its_error, error) ** 2 / 3)
        allowed = max(_Z_SPECTRUM * math.sqrt(variance), _MISMATCH * min(rate, spectral))
        if min(rate, spectral) * case.frames.total > 1 and abs(spectral - rate) > allowed:
            times = {"model": case.time(1 / rate), "spectral": case.time(1 / spectral)}
            yield finding("spectrum disagrees", **times)
            return


def _steadiness(case: States) -> Iterator[Caution]:
    if spread := case.seen.spread:
        name = "network varies" if spread > _WIDE else "network varies a little"
        yield finding(name, spread=spread)


def _allowances(case: States) -> Iterator[Caution]:
    fit, found = case.seen.information.parameters.fit, [*corrections(case)]
    yield from found
    # A gain, or a baseline in a sample of the frames, leaves no stairs to describe.
    if fit.signal.is_corrected and not found:
        step = np.ptp(levels_of(fit.model)[0]) / max(fit.model.level.max(), 1)
        moves = 0.0 if fit.signal.baseline is None else np.std(fit.signal.baseline[:, 0])
        yield finding("levelled", size=moves / max(step, 1))
    if case.result.grid.hum:
        yield finding("hum removed")
    share = np.diff(fitted_spans(case.frames.total, case.result.grid)).sum() / case.frames.total
    if share < 0.99:
        yield finding("excerpts", share=math.ceil(100 * share))
