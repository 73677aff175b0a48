"""Whether a scheme describes its experiments, and whether they determine it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm import fitting
from spectralrate_xp.hmm.crossings import TOO_MANY, crossings_of
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.joint import Joint
from spectralrate_xp.hmm.path_statistics import Labelled
from spectralrate_xp.results.network import Network
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS

_CHANCE = 1e-3
"""Of a false doubt."""
_OF_ONE_NETWORK = (
    "unsettled",
    "few-transitions",
    "imprecise",
    "look-alike",
    "state-left-out",
    "driven",
    "absorbing",
)
_MATTERS = 1e-3
"""Log-likelihood for each jump. Rates that are all 4.5% off lose this much."""


class Misfit(NamedTuple):
    p_value: float
    gain: float
    """In log-likelihood, for each jump."""
    cause: str


def misfit(joint: Joint, free: Sequence[Fit], parameters: int, dispersion: float) -> Misfit:
    """The worse of two likelihood-ratio tests: with the rates untied, and against free networks.

    `dispersion` is the blocks' variance over the model's, by which the statistic is divided.
    """
    untied = [fitting.converge(fit, 8, 0.1) for fit in joint.fits]
    jumps = sum(fit.jumps_and_times[0].sum() for fit in free)
    causes = {
        "its rates fit better if each is free in each experiment": untied,
        "a network with other states or connections fits better": free,
    }
    found = []
    for cause, fits in causes.items():
        gain = max(sum(fit.log_likelihood for fit in fits) - joint.log_likelihood, 0.0)
        # A free network's states were chosen, so it gets a degree of freedom for each.
        size = sum(np.count_nonzero(f.model.rates) + f.model.states * (fits is free) for f in fits)
        p_value = chi_square_tail(max(int(size) - parameters, 1), 2 * gain / dispersion)
        found.append(Misfit(p_value, gain / jumps, cause))
    worst = min(found)
    return worst._replace(p_value=min(2 * worst.p_value, 1.0))


def of_experiments(
    networks: Sequence[Network], names: Sequence[str], levels: int, copies: int
) -> Iterator[Caution]:
    """What the free networks found that bears on any scheme: on the classes, and on steadiness."""
    said = set()
    for network, name in zip(networks, names, strict=True):
        varies = [each for each in network.warnings if each.code == "heterogeneous"]
        own = [*network.classes.warnings, *varies]
        # A scheme pools the experiments, so one of them may be short, or its own scheme unsure.
        own = [each for each in own if each.code not in _OF_ONE_NETWORK]
        # Whether dwells are too brief for a scheme is judged by that scheme's own path.
        own = [each for each in own if each.code != "undersampled"]
        count = network.classes.count
        if count > levels or (count < levels and copies == 1):
            own.append(finding("other levels", seen=count, wanted=levels))
        for each in own:
            if (each.code, each.severity) not in said:
                said.add((each.code, each.severity))
                yield dataclasses.replace(each, message=f"{name}: " * bool(name) + each.message)


def of_fit(found: Misfit, undetermined: Sequence[str], converged: bool) -> Iterator[Caution]:
    if found.p_value < _CHANCE:
        name = "scheme misfits" if found.gain > _MATTERS else "scheme nearly fits"
        yield finding(name, cause=found.cause, p=_CHANCE)
    if undetermined:
        yield finding("undetermined", names=", ".join(undetermined))
    elif not converged:
        yield finding("scheme not converged")


def brief_dwells(
    frames: Sequence[Frames], networks: Sequence[Network], joint: Joint
) -> Iterator[Caution]:
    each = zip(frames, networks, joint.fits, strict=True)
    for own, network, fit in each:
        level = fit.model.level
        found = crossings_of(own, network.grid, fit, level).beyond(fit.jumps_between_levels)
        flickers = Labelled.of(fit, level).flickers & (np.bincount(level) == 1)
        if found.share(found.missed) > TOO_MANY or flickers.any():
            yield finding("scheme misses dwells")
            return


def sampling(joint: Joint, size: int) -> Iterator[Caution]:
    level = joint.tied.scheme._chain.level
    jumps = sum(fit.jumps_and_times[0][level[:, None] != level].sum() for fit in joint.fits)
    if jumps < ENOUGH_JUMPS * max(size / 2, 1):
        yield finding("few transitions", count=jumps)
    varied = [name for name, own in joint.tied.conditions.items() if np.ptp(own) > 0]
    if varied and not joint.tied.scheme._names.keys() & varied:
        yield finding("conditions unused", names=" or ".join(varied))
