"""Where a scheme's fit starts: its classes from a free network's, and its rates by trial."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.joint import Joint, converge
from spectralrate_xp.instrument.emissions import mean_bin, normalised, variances_of
from spectralrate_xp.kinetics.scheme import Scheme
from spectralrate_xp.kinetics.tied import Tied

_TRIALS_A_STATE, _MOST_TRIALS = 6, 24
"""For each state beyond the first in its class."""
_ROUNDS = ((3, 0, 6), (1, 12, 3), (8, 40, 3))
"""EM steps, the evaluations after each, and how many of the trials are kept."""
_HOPELESS = 200.0
"""In log-likelihood, behind the best trial after its first quasi-Newton search."""


def _shifted(emissions: Array, bins: Array) -> Array:
    at = np.arange(emissions.shape[-1])
    moved = [np.interp(at - own, at, row) for row, own in zip(emissions, bins, strict=True)]
    return normalised(np.array(moved))


def in_classes(fit: Fit, of_state: Array, scheme: Scheme) -> tuple[Fit, list[Array]]:
    """The fit with the scheme's states, but no rates yet; and each class's rates of leaving."""
    model, (jumps, times), level = fit.model, fit.jumps_and_times, scheme._chain.level
    member, count = np.eye(of_state.max() + 1)[of_state], level.max() + 1
    tables = [model.emissions[:, model.level[own.argmax()]] for own in member.T]
    time, between = times @ member + 1, member.T @ jumps @ member
    exits = [model.rates.sum(1)[own > 0] + 1 / times.sum() for own in member.T]
    means = np.array([mean_bin(own) for own in tables])
    if scheme.copies > 1:
        first, *rates = _of_copies(between, time, scheme.copies)
        step, exits = (means[-1] - means[0]) / (len(means) - 1), [np.array([r]) for r in rates]
        nearest = np.clip(np.arange(count) - first, 0, len(tables) - 1)
        tables = [_shifted(tables[own], (k - first - own) * step) for k, own in enumerate(nearest)]
    while len(tables) > count:
        k = int(np.linalg.norm(np.diff(means, axis=0), axis=1).argmin())
        tables[k : k + 2] = [np.average(tables[k : k + 2], 0, time[k : k + 2])]
        exits[k : k + 2] = [np.concatenate(exits[k : k + 2])]
        means, time = np.delete(means, k, 0), np.r_[time[:k], time[k : k + 2].sum(), time[k + 2 :]]
    while len(tables) < count:
        k, apart = int(time.argmax()), np.sqrt(variances_of(model).mean(1)) / 3
        tables[k : k + 1] = [_shifted(tables[k], side * apart) for side in (-1, 1)]
        exits = [*exits[: k + 1], *exits[k:]]
        time = np.r_[time[:k], [time[k] / 2] * 2, time[k + 1 :]]
    start, emissions = np.full(level.size, 1 / level.size), np.stack(tables, axis=1)
    changes = {"level": level, "start": start, "emissions": emissions, "outline": emissions}
    return fit.with_model(**changes), exits


def _of_copies(jumps: Array, time: Array, copies: int) -> tuple[int, float, float]:
    """Which of the channels' levels the lowest one seen is; and one channel's rates up and down."""
    up, down, found = np.triu(jumps, 1).sum(1), np.tril(jumps, -1).sum(1), []
    for first in range(max(copies + 2 - time.size, 1)):
        raised = np.minimum(first + np.arange(time.size), copies)
        open_to = np.array([time * (copies - raised), time * raised]) + 1e-9
        rates = (np.sum([up, down], axis=1) + 1) / open_to.sum(1)
        found.append((np.sum([up, down] * np.log(rates[:, None] * open_to)), first, *rates))
    _, first, opening, closing = max(found)
    return first, opening, closing


def _trial(
    scheme: Scheme, exits: Sequence[list[Array]], random: np.random.Generator, spread: float
) -> Array:
    """Log-rates for a cell. Each state takes one of its class's lifetimes, and shares it out."""
    level, sources = scheme._single.level, np.array(scheme._pairs)[:, 0]
    rank = np.empty(level.size)
    for own in (level == each for each in np.unique(level)):
        rank[own] = random.permutation(own.sum()) / max(own.sum() - 1, 1) + (own.sum() == 1) / 2
    shares = np.exp(spread * random.standard_normal(sources.size))
    shares /= np.bincount(sources, shares)[sources]
    shares *= np.exp(spread * random.standard_normal(level.size) * (np.bincount(level)[level] > 1))[
        sources
    ]
    each = [
        [np.quantile(np.log(own[c]), q) for c, q in zip(level, rank, strict=True)] for own in exits
    ]
    return np.array(each)[:, sources] + np.log(shares)


def search(tied: Tied, cells: Array, started: Sequence[tuple[Fit, list[Array]]]) -> list[Joint]:
    """The best few fits, the best first. More trials are made the more states look alike."""
    scheme, (fits, exits) = tied.scheme, zip(*started, strict=True)
    hidden = len(scheme.states) - len(scheme.classes)
    # The trials are the same on every run, so the answer needs no seed.
    random, points = np.random.default_rng(0), []
    for k in range(min(_TRIALS_A_STATE * hidden, _MOST_TRIALS) + 1 + bool(scheme.start)):
        wanted = _trial(scheme, exits, random, 1.0 if k else 0.3) - np.log(cells)[:, None]
        points.append(tied.nearest(wanted, random, started=not k))
    usable = [at for at in points if np.isfinite(tied.rates(at)).all()] or points[:1]
    tied.check(usable[0])
    trials = [Joint(tied, cells, at, fits) for at in usable]
    for stage, (rounds, evaluations, kept) in enumerate(_ROUNDS):
        found: list[Joint] = []
        for trial in trials:
            found.append(converge(trial if stage else trial.moved(trial.at), rounds, evaluations))
            # Each holds its posteriors, so only the best are held.
            found = sorted(found, key=lambda each: -each.log_likelihood)[:kept]
        behind = [found[0].log_likelihood - each.log_likelihood for each in found]
        trials = [
            each for each, gap in zip(found, behind, strict=True) if gap < _HOPELESS or not stage
        ]
    return trials
