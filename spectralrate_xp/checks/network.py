"""From a network to its findings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks import surrogate, wander
from spectralrate_xp.checks.allowances import corrections
from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.hmm.information import Information
from spectralrate_xp.hmm.refitting import baseline_size
from spectralrate_xp.instrument.baseline import block_for
from spectralrate_xp.instrument.emissions import levels_of
from spectralrate_xp.results.network import Network
from spectralrate_xp.selection import slices
from spectralrate_xp.selection.connections import SHOWN
from spectralrate_xp.selection.flaws import blurred, distances, flaw_of, has_peaks
from spectralrate_xp.selection.growth import MOST_STATES, Budget, Found
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS

_Z_SPECTRUM = 3.0
"""By chance, once in 400."""
_MISMATCH = 0.2
"""Between the two rates of a relaxation. What is left of a drift biases the spectral one."""
_PLAIN = 3.0
"""In deviations of the noise. It carries a cell past the middle once in 15 times."""
_CHANCE = 1e-3
_WIDE = 1 / 3
"""A spread at which two recordings' rates often lie a factor of two apart."""
_ROUGH = 1.0
"""A relative error at which the interval spans a factor of a hundred."""
_OF_THE_SCHEME = ("imprecise", "unsettled", "few-transitions", "fewer-states", "scheme")
_SAME_MEAN = 0.02
"""Of the levels' range. Parts of a level that lie nearer differ only in their noise."""
_SAME_SHIFT = 1.25
_MAJOR = 0.05
"""Of the time. A state that is left out with this much moves the others' rates."""


class Fitted(NamedTuple):
    found: Found
    information: Information
    connections: Array | None
    """The user's."""
    spread: float
    """Of the rates between blocks of time, beyond chance, relative to them."""
    budget: Budget


States = Case[Network, Fitted]


def check(case: States) -> tuple[tuple[Caution, ...], tuple[Caution, ...]]:
    """The warnings of the whole rate matrix, and those of them that bear on the classes."""
    network = case.result
    shared = case.findings(_bound, _sampling, _classes, _twins, _left_out, _molecules, _allowances)
    of_matrix = case.findings(_precision, _states, _scheme, _spectrum, _steadiness)
    # Counted jumps and times hold where a class's states are unsure, or its molecules differ.
    within = network.model.emissions.shape[1] < network.states or case.seen.found.molecules
    spared = ("look-alike", "heterogeneous", *_OF_THE_SCHEME * bool(within))
    if _only_the_memory_is_missing(case):
        spared += ("unsettled",)
    # But where the levels overlap, the count leans on the scheme.
    spared = spared if has_peaks(case.seen.information.parameters.fit) else ()
    every = tuple(dict.fromkeys(shared + of_matrix))
    own = sorted(every[len(case.traces.warnings) :], key=lambda warning: warning.severity)
    every = (*case.traces.warnings, *own)
    kept = [w for w in shared if w.code != "look-alike"]
    return every, tuple(w for w in every if w in kept or w.code not in spared)


def _only_the_memory_is_missing(case: States) -> bool:
    """Whether every jump is plain, and the signal only relaxes more slowly than the model."""
    network, found = case.result, case.seen.information
    quicker = (
        network.spectral_rates > network.relaxation_rates + _Z_SPECTRUM * network.spectral_error
    )
    return bool(
        found.converged and distances(found.parameters.fit, _PLAIN)[1].all() and not quicker.any()
    )


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _bound(case: States) -> Iterator[Caution]:
    if case.seen.budget.reached:
        yield finding("search stopped", models=case.seen.budget.models)


def _sampling(case: States) -> Iterator[Caution]:
    level = case.result.model.level
    count = case.result.transitions[level[:, None] != level].sum()
    if count < ENOUGH_JUMPS * level.max():
        yield finding("few transitions", count=count)
    if brief := case.seen.found.brief:
        yield finding("brief dwells", time=case.time(brief))


def _classes(case: States) -> Iterator[Caution]:
    """Whether the levels are levels, where the histogram does not show them."""
    found, fit = case.seen.found, case.seen.information.parameters.fit
    if found.forced or has_peaks(fit):
        return
    if blurred(fit) is not None or any(each.flaw.kind == "blurred" for each in found.refused):
        yield finding("no clear levels", sign="levels that no dwell can tell apart fit better")
    elif not slices.classes_among(fit).any():
        yield finding("no clear levels", sign="each level wanders by a good part of the step")
    elif surrogate.does_as_well(fit, block_for(case.result.hopping)):
        yield finding("no clear levels", sign="noise with the same spectrum gives such states too")
    elif wander.does_as_well(fit):
        yield finding("no clear levels", sign="a level that never jumps fits as well")


def _twins(case: States) -> Iterator[Caution]:
    levels = case.result.classes.levels
    if levels.size < 4 or levels.size % 2:
        return
    within, between = np.diff(levels)[::2], np.diff(levels)[1::2]
    if within.max() < min(between.min() / 2, _SAME_SHIFT * within.min()):
        yield finding("twin levels", size=within.mean(), states=levels.size // 2)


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
    few &= case.result.occupancy < _MAJOR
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
    if found.more:
        cure = "Leave out --states." if states < MOST_STATES else "No more can be fitted."
        yield finding("further state", states=states, cure=cure)
    # The search is wary of two like lifetimes in one class, which a given scheme can vouch for.
    flaw = flaw_of(case.seen.information.parameters.fit) if found.forced else None
    vouched = given is not None and found.gain > SHOWN and (flaw is None or flaw.kind == "alike")
    if found.forced and not vouched:
        yield finding("needless state", states=states, shown=found.forced)
    groups = [np.flatnonzero(level == each) for each in np.unique(level)]
    if names := sorted(_listed([*map(str, group)]) for group in groups if group.size > 1):
        name = "look alike" if given is None else "look alike, connected"
        yield finding(name, names=", like ".join(names) + "," * (len(names) > 1))


def _left_out(case: States) -> Iterator[Caution]:
    """The likeliest further state of each kind that could not be defended."""
    said, grid = {"noise state"}, case.result.grid
    said |= {"rare state", "stray state"} if case.seen.found.molecules else set()
    for fit, (kind, state) in case.seen.found.refused * (case.result.states < MOST_STATES):
        times, exits = fit.jumps_and_times[1], fit.model.rates[state].sum()
        share, level = times[state] / times.sum(), grid.in_unit(levels_of(fit.model)[0, state])
        words = {"level": level, "share": share, "states": fit.model.states}
        # Molecules that never move make a state that is never entered, in a class that is.
        major = kind == "rare" and share > _MAJOR and not case.seen.found.molecules
        name = "rare major state" if major else f"{kind} state"
        levels = np.unique(levels_of(fit.model)[0])
        if kind == "near" and np.diff(levels).min() < _SAME_MEAN * np.ptp(levels):
            continue
        if name not in said:
            said.add(name)
            yield finding(name, **words, lifetime=case.time(grid.width / (exits + 1e-300)))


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
        if rate > 0 and spectral > 0 and abs(spectral - rate) > allowed:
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
        yield finding("levelled", size=baseline_size(fit))
    if case.result.grid.hum:
        yield finding("hum removed")
    if (share := len(fit.signal.values) * case.result.grid.width / case.frames.total) < 0.99:
        yield finding("excerpts", share=math.ceil(100 * share))
