"""Which of a rich model's levels are classes. Real data always want one more level.

The judge is the path and the trace, and not the likelihood. Neighbours are one class unless a
valley parts them, or their dwells are long and have means that lie well apart.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.path_statistics import Labelled
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.results.classes import classes_of
from spectralrate_xp.results.network import CellModel

_APART, _PLAIN = 4.5, 6.5
"""In the scatter of the dwells' means. Slices of one level that wanders reach about 4."""
_LASTING = 3.0
"""Cells in the briefer one's mean dwell. With no valley, briefer dwells must lie further apart."""
_PERSISTS = 0.25
"""Dwells of two cells give twice this, and spikes, or the steps of photon counts, give 0."""
_Z_VALLEY, _DIP = 3.0, 0.2
"""By which a valley must lie under the lower peak: in Poisson errors, and as a share of it."""
_PASSING = 0.7
"""A state forgets where it came from, so at most half of its dwells lie on the way."""
_WIDEST = 1.15
"""The sum of two labels' noises, in steps. With more, a valley between them is not theirs."""
_INDEPENDENT = 10
"""The most cells of one dwell that count as independent."""
_LOUDER, _LOUDER_ALONE = 3.0, 1.3
"""The ratio of two noises that sets states of one level apart: among other levels, and alone."""
_FEWEST_SWITCHES = 20


class Neighbours(NamedTuple):
    """Two labels, of which the first has the more cells."""

    major: int
    minor: int
    apart: float
    height: float
    """Their distance: in the scatter of the dwells' means, and in the major's noise."""
    lifetime: float
    persistence: float
    """The correlation of neighbouring cells, as a share of what the two levels could give."""
    valley: bool
    twins: bool
    """Whether they are one level over a baseline that leaps, or in molecules that differ."""
    transit: bool
    """Whether the minor is only the way between two others."""
    louder: float
    """The ratio of their noises, if they lie at one level and often switch; else 1."""

    def are_distinct(self, alone: bool) -> bool:
        """Less is asked of a pair that is `alone`, since without it there would be no states."""
        apart = self.apart * min(self.lifetime / _LASTING, 1) > _APART
        by_level = self.valley or apart or (alone and self.height > 2 * _APART)
        by_level &= self.persistence > _PERSISTS and not self.twins and not self.transit
        # The logarithm of a dwell's noise has the variance 1 / (2 · lifetime).
        sure = (
            2 * math.log(self.louder) * math.sqrt(self.lifetime) > _APART
            and self.lifetime > _LASTING
        )
        return by_level or (sure and self.louder > (_LOUDER_ALONE if alone else _LOUDER))


def neighbours(path: Labelled) -> list[Neighbours]:
    """The pairs of labels that have no third level nearer to both."""
    used = np.flatnonzero(path.times)
    used = used[np.argsort(-path.times[used], kind="stable")]
    distance = np.linalg.norm(path.levels[used, None] - path.levels[used], axis=-1)
    direct = distance <= np.maximum(distance[:, None], distance[None]).min(-1)
    return [_compared(path, *used[own].tolist()) for own in np.argwhere(np.triu(direct, 1))]


def _compared(path: Labelled, major: int, minor: int) -> Neighbours:
    both, step = [major, minor], path.levels[minor] - path.levels[major] + 1e-9
    lifetime = float(path.lifetimes[both].min())
    place = (path.values - path.levels[major]) @ step / (step @ step)
    persistence = _persistence(path, major, minor, place)
    # A class with one dwell shows no scatter, but its mean still has an error.
    error = np.sum(path.variances[both] / path.times[both, None], axis=0) @ step**2
    apart = float(step @ step / math.sqrt(step @ path.scatter[both].sum(0) @ step + error + 1e-18))
    height = float(step @ step / math.sqrt(path.variances[major] @ step**2 + 1e-18))
    valley = _has_valley(path, both, step, place)
    switches = path.jumps[major, minor] + path.jumps[minor, major]
    ratios = np.sqrt(np.divide(*(path.variances[both] + 1 / 12)))
    one_level = step @ step < path.variances[both].sum(1).max()
    louder = (
        max(ratios.max(), 1 / ratios.min()) if one_level and switches >= _FEWEST_SWITCHES else 1.0
    )
    return Neighbours(
        major,
        minor,
        apart,
        height,
        lifetime,
        persistence,
        valley,
        _are_twins(path, major, minor),
        path.passing(minor) > _PASSING,
        louder,
    )


def _persistence(path: Labelled, major: int, minor: int, place: Array) -> float:
    """By the labels; and by the values, over two cells too, for noise or ringing can get labels."""
    own = (path.labels == major) | (path.labels == minor)
    share = path.times[minor] / np.count_nonzero(own)
    found = [1 - 1 / path.lifetimes[minor] - path.jumps[major, minor] / path.times[major]]
    away = (place - share) * own
    for lag in (1, 2):
        covariance = away[lag:] @ away[:-lag] / max(np.count_nonzero(own[lag:] & own[:-lag]), 1)
        found.append(max(covariance / (share * (1 - share)), 0) ** (1 / lag))
    return float(min(found))


def _are_twins(path: Labelled, major: int, minor: int) -> bool:
    """Whether they lie within half their usual jump, and jump as far as each other."""
    ours, theirs = path.ways_out(major), path.ways_out(minor)
    distance = np.linalg.norm(path.levels[major] - path.levels[minor])
    return bool(
        ours.size
        and 2 * distance < abs(ours[0])
        and np.any(2 * np.abs(theirs - ours[0]) < distance)
    )


def _has_valley(path: Labelled, both: list[int], step: Array, place: Array) -> bool:
    """In the histogram of the cells; or, as in Patlak's, of those that lie on no slope."""
    if np.sqrt(path.variances[both] @ step**2).sum() > _WIDEST * step @ step:
        return False
    aside = path.values - path.levels[both[0]] - place[:, None] * step
    own, slope = (
        np.einsum("tc,tc->t", aside, aside) < step @ step / 4,
        np.abs(np.roll(place, 1) - np.roll(place, -1)),
    )
    flat = own & (slope <= np.median(slope[:: slope.size // 2**10 + 1]))
    weight = min(_INDEPENDENT * path.dwells[both].sum() / path.times[both].sum(), 1)
    return _dips(place[own], weight) or _dips(place[flat], weight)


def _dips(place: Array, weight: float) -> bool:
    """Between peaks near 0 and 1, in a window of a quarter of their distance."""
    counts = np.bincount(np.clip(16 * place + 5, 0, 25).astype(int), minlength=26)[1:-1]
    counts = weight * np.convolve(counts, np.ones(4), "valid")
    low, dip = min(counts[:5].max(), counts[-5:].max()), counts[5:-5].min()
    return bool(low - dip > max(_Z_VALLEY * math.sqrt(low + dip + 1), _DIP * low))


def merged(path: Labelled, most: float = math.inf, least: int = 1) -> Labelled:
    """The weakest neighbours joined, until all are distinct and at most so many are left."""
    while (count := np.count_nonzero(path.times)) > least:
        pairs = neighbours(path)
        weak = [pair for pair in pairs if not pair.are_distinct(count == 2)]
        if not weak and count <= most:
            break
        path = path.joined(
            *min(
                weak or pairs,
                key=lambda pair: (not pair.twins and pair.persistence > _PERSISTS, pair.apart),
            )[:2]
        )
    return path


def are_plain(path: Labelled) -> bool:
    """Whether any two labels are parted by more than the slices of a wandering level could be."""
    return any(
        pair.valley or pair.louder > _LOUDER_ALONE or pair.apart > _PLAIN
        for pair in neighbours(path)
    )


def classes_in(model: CellModel) -> Array:
    """The class of each state. States of one level are one class, even if their noises differ."""
    levels, noise = levels_of(model), np.sqrt(variances_of(model))
    loudest, ratio = (
        np.maximum(noise[:, :, None], noise[:, None]),
        noise[:, :, None] / noise[:, None],
    )
    same = np.all(np.abs(levels[:, :, None] - levels[:, None]) < loudest / 2, axis=0)
    same &= np.any(np.maximum(ratio, 1 / ratio) > _LOUDER / 2, axis=0)
    first = (same | (model.level[:, None] == model.level)).argmax(1)
    first = first[first]
    return classes_of(first if first.any() else model.level, levels[0])


def have_peaks(path: Labelled) -> bool:
    """Whether the levels lie two deviations of the noise apart, so that each makes a peak."""
    squares = (path.levels[:, None] - path.levels) ** 2 / (
        path.variances[:, None] + path.variances + 1e-9
    )
    return bool(np.all(squares.sum(-1) + 2 * np.eye(len(squares)) >= 2))
