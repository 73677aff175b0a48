"""The search for classes in a sample of cells: a rich candidate, merged until they are distinct."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_xp.hmm.adapting import flat_rival, searched_baseline
from spectralrate_xp.hmm.mixed_fitting import Fitter, MixedFit, with_classes
from spectralrate_xp.hmm.mixed_model import Free, Models
from spectralrate_xp.hmm.path_statistics import Labelled
from spectralrate_xp.selection import candidates, classes

_ROUNDS = 3
_PATCHY = 0.1
"""Of the jumps."""
_ALIKE = 0.05
"""Log-likelihood for a cell, which a whole group of classes must gain over a baseline's leap."""
_FAR_LESS = 20.0
"""Log-likelihood for each jump."""
BURST = 3.0
"""The ratio of two paths' jumps."""


class Merged(NamedTuple):
    found: MixedFit
    free: Free
    """What may be fitted again."""
    rich: MixedFit
    """The candidate before any merging."""
    loss: float
    """In evidence, for each jump: what the merging cost."""

    @classmethod
    def of(cls, found: MixedFit, free: Free, rich: MixedFit) -> Merged:
        return cls(
            found, free, rich, (rich.evidence - found.evidence) / (found.path.jumps.sum() + 1)
        )


def find_classes(fitter: Fitter, rate: float, free: Free, least: int) -> Merged:
    """With a baseline only if it predicts the dwells better than none does."""
    rich = candidates.best_candidate(fitter, rate, free)
    merged = distinct(
        realigned(rich, rate, free) if _is_split(rich.path) else rich, free, least=least
    )
    if (fewer := realigned(merged.found, rate, free)) is not merged.found:
        merged = distinct(fewer, free, least=least)
    if not (found := merged.found).moves or (
        found.classes > 1 and not levelled(found, merged.free)
    ):
        return merged
    free = free._replace(effects=0)
    plain = distinct(candidates.best_candidate(fitter, rate, free), free, least=least)
    # More classes may be slices of the baseline, unless they fit better than it does.
    lasting = plain.found.classes - np.count_nonzero(plain.found.path.final)
    likelier = plain.found.evidence > found.evidence and not _is_split(plain.found.path)
    serves = found.classes == 1 or lasting <= found.classes or likelier
    return plain if plain.found.classes > 1 and serves else merged


def levelled(found: MixedFit, free: Free) -> MixedFit | None:
    """The rival with no baseline, if it does as well; and is plain, or not far less likely."""
    if not found.moves or (flat := flat_rival(found, free)) is None:
        return None
    near = found.evidence - flat.evidence < _FAR_LESS * flat.path.jumps.sum()
    return flat if near or classes.are_plain(flat.path) else None


def _is_split(path: Labelled) -> bool:
    """Whether the labels fall into groups of one size, each of which hops by itself."""
    sizes = path.communicating().sum(1)
    return bool(np.sum(sizes > 1) > sizes.max() and np.ptp(sizes[sizes > 1]) == 0)


def realigned(found: MixedFit, rate: float, free: Free) -> MixedFit:
    """Without classes that only some stretches visit, if a baseline explains those as well."""
    while (
        free.effects
        and found.classes > 2
        and (absent := found.path.absences() * ~found.path.final).max() > _PATCHY
    ):
        every, tried = np.arange(found.classes), [found.models]
        kept = [every != label for label in np.argsort(-absent)[:2] if absent[label] > _PATCHY]
        split = _is_split(found.path)
        for own in kept + [found.path.communicating()[found.path.dwells.argmax()]] * split:
            fewer = with_classes(found.models, every[own])
            fewer = fewer._replace(rates=fewer.rates + (1 - np.eye(own.sum())) * rate / 100)
            tried.append(found.fitter.beside(fewer, searched_baseline(found.fitter, fewer, rate)))
        fits, margin = (
            found.fitter.fits(tried, [(10, free)]),
            split * _ALIKE * found.path.times.sum(),
        )
        best = max(fits, key=lambda fit: fit.evidence + margin * (fit.classes < found.classes))
        if best.classes == found.classes:
            break
        found = best
    return found


def models_of(found: MixedFit, path: Labelled) -> Models:
    """With a class for each label that the `path` still has."""
    used, old, fitter = np.flatnonzero(path.times), found.models, found.fitter
    models, kept = with_classes(old, used), 1 - old.effects.memory
    joined = path.times[used] > found.path.times[used]
    wanted = (path.levels[used].T - fitter.bins / 2) * kept, np.sqrt(path.variances[used].T + 1 / 4)
    location, scale = (
        np.where(joined, *pair) for pair in zip(wanted, models.noise[:2], strict=True)
    )
    rates = (
        (path.jumps[np.ix_(used, used)] + 1 / 10) / path.times[used, None] * (1 - np.eye(used.size))
    )
    return models._replace(
        rates=rates[None],
        start=np.full((1, used.size), 1 / used.size),
        noise=models.noise._replace(location=location, scale=scale),
    )


def distinct(found: MixedFit, free: Free, most: float = math.inf, least: int = 1) -> Merged:
    """Merged and fitted again, until the classes that are left are all distinct."""
    rich = found
    for _ in range(_ROUNDS):
        fewer = classes.merged(found.path, most, least)
        if np.count_nonzero(fewer.times) == found.classes or np.count_nonzero(fewer.times) < least:
            break
        start, held = models_of(found, fewer), free._replace(classes=0, memory=0)
        found = found.fitter.fits([start], [(10, free)])[0]
        # With fewer states, the likeliest model may take a whole burst of brief dwells for one.
        louder = found.path.variances.max() > 2 * fewer.variances.max()
        if BURST * found.path.jumps.sum() < fewer.jumps.sum() and (
            louder or classes.are_plain(fewer)
        ):
            return Merged.of(found.fitter.fits([start], [(2, held)])[0], held, rich)
    return Merged.of(found, free, rich)
