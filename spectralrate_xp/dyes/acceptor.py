"""Where the acceptor is dark, from the efficiency alone.

A dark acceptor looks like a state of low FRET. All the molecules together tell which it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.dyes.spells import (
    RARE,
    block_means,
    log_ratio_below,
    noise_of,
    spells_of,
    widened,
)
from spectralrate_xp.hmm.em import em

_USUAL_LEAK, _MOST_LEAK = 0.2, 0.3
"""The efficiency that a donor alone can show, by leaking into the other channel."""
_FEWEST_BLEACHED = 3
_Z_ONE_WAY = 2.0
"""By chance once in 40, if no molecule jumps twice; and else far more seldom."""
_BLOCK = 4
_SMALLEST_PEAK = 0.005
"""Of the highest peak of the efficiencies' density."""
_ROUNDS = 3
_STEPS = 100
_MOST_BLINKING = 0.2
"""Of the time. An acceptor that is dark for longer than this is more likely in a state."""
_HOPPING = 0.05
"""A correlation of neighbouring frames, which shows that something hops between the dark spells."""
_GOLDEN = (0.6180339887498949, 0.7548776662466927)


class Spells(NamedTuple):
    """The frames of each molecule that lie at the level of a donor alone."""

    low: list[Array]
    passing: list[Array]
    """The runs of them after which the acceptor shines again."""
    tails: list[tuple[int, int] | None]
    """The run that lasts as long as there is light."""
    are_a_state: bool

    def totals(self, seen: Sequence[Array]) -> tuple[int, int, int]:
        """The number of passing spells, their frames, and the frames that are lit and not low."""
        passing = np.concatenate(self.passing)
        high = sum(np.count_nonzero(~own & lit) for own, lit in zip(self.low, seen, strict=True))
        return len(passing), int(np.diff(passing).sum()), int(high)

    @property
    def bleached(self) -> int:
        """How many molecules surely lose their acceptor while they are watched."""
        starts = [
            tail for tail in self.tails if tail and tail[0] > _BLOCK and tail[1] - tail[0] > _BLOCK
        ]
        return 0 if self.are_a_state else len(starts)


def find_spells(efficiencies: Sequence[Array]) -> Spells:
    """NaN marks the frames that have no light."""
    usual, leaky = (_lowest_levels(efficiencies, most) for most in (_USUAL_LEAK, _MOST_LEAK))
    if leaky != usual:
        # So high a level is a donor alone only if it ends hopping, and is seldom left.
        found = _spells_at(efficiencies, *leaky)
        rest = [
            np.where(widened(a), np.nan, e) for a, e in zip(found.low, efficiencies, strict=True)
        ]
        if found.bleached >= _FEWEST_BLEACHED + sum(map(len, found.passing)) and _hops(rest):
            return found
    return _spells_at(efficiencies, *usual)


def _spells_at(efficiencies: Sequence[Array], dark: float, next_: float) -> Spells:
    seen = [np.isfinite(each) for each in efficiencies]
    # A ratio of dim counts has wild values, which must neither make a spell nor end one.
    ratios = [
        log_ratio_below(np.clip(each, dark - noise, next_), dark, next_, noise)
        for each in efficiencies
        for noise in [noise_of(each)]
    ]

    def e_step(probabilities: Array) -> Spells:
        low = spells_of(ratios, *probabilities)
        passing, tails = zip(*map(_split, low, seen), strict=True)
        return Spells(low, list(passing), list(tails), False)

    def m_step(found: Spells) -> Array:
        count, low_time, high_time = found.totals(seen)
        return np.clip(count / np.maximum([high_time, low_time], 1), RARE, 1 / 4)

    def same(new: Spells, old: Spells) -> bool:
        return new.totals(seen) == old.totals(seen)

    found = em(e_step([RARE, RARE]), e_step, m_step, same, _ROUNDS - 1)[0]
    low, (count, time, high) = found.low, found.totals(seen)
    rest = [np.where(widened(own), np.nan, e) for own, e in zip(low, efficiencies, strict=True)]
    # A state is left about as often as it is entered.
    one_way = found.bleached - count > _Z_ONE_WAY * math.sqrt(found.bleached + count)
    state = count > 0 and not one_way and (time > _MOST_BLINKING * high or not _hops(rest))
    return found._replace(are_a_state=bool(state))


def _lowest_levels(efficiencies: Sequence[Array], leak: float) -> tuple[float, float]:
    """That of a donor alone, and the next above it."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    means = np.concatenate([block_means(each, _BLOCK) for each in efficiencies])
    counts, edges = np.histogram(means[np.isfinite(means)], 300, (-0.3, 1.2))
    noise = float(np.median([noise_of(each) for each in efficiencies if np.isfinite(each).any()]))
    width = max(noise / math.sqrt(_BLOCK) / 2, 0.01) / (edges[1] - edges[0])
    density = gaussian_filter1d(counts.astype(float), width)
    # A peak must stand out of the counts' own noise, and of what lies between two states.
    least = np.maximum(
        3 * np.sqrt(density / width), np.maximum(density / 4, _SMALLEST_PEAK * density.max())
    )
    levels = edges[find_peaks(density, prominence=least)[0]].tolist()
    dark = levels.pop(0) if levels and levels[0] < leak else 0.0
    # States that overlap make one peak, whose lower side is what must not be cut.
    above = means[means > dark + max(3 * noise / math.sqrt(_BLOCK), 0.05)]
    side = float(np.quantile(above, 0.1)) if above.size else math.inf
    return dark, max(min(*levels[:1], side, dark + 2 * _USUAL_LEAK), dark + 0.05)


def _split(low: Array, seen: Array) -> tuple[Array, tuple[int, int] | None]:
    stop = int(np.flatnonzero(seen)[-1]) + 1 if seen.any() else 0
    found = runs(low[:stop])
    if found.size and found[-1, 1] == stop:
        return found[:-1], (int(found[-1, 0]), stop)
    return found, None


def _hops(efficiencies: Sequence[Array]) -> bool:
    products, squares, pairs = 0.0, 0.0, 0
    for each in efficiencies:
        if np.count_nonzero(seen := np.isfinite(each)) > _BLOCK:
            about = np.where(seen, np.clip(each, -0.5, 1.5), 0)
            about -= seen * about.sum() / seen.sum()
            products, squares = products + about[1:] @ about[:-1], squares + about @ about
            pairs += int(seen.sum())
    return pairs > 0 and products > squares * max(_HOPPING, 4 / math.sqrt(pairs))


def dark_frames(spells: Spells, efficiencies: Sequence[Array]) -> list[Array]:
    if not spells.are_a_state:
        return [widened(low) for low in spells.low]
    cuts = _bleach_times(spells, efficiencies)
    return [np.arange(low.size) >= cut for low, cut in zip(spells.low, cuts, strict=True)]


def _bleach_times(spells: Spells, efficiencies: Sequence[Array]) -> list[int]:
    """Where a last low spell may be a dwell, a bleach, or a dwell and then a bleach.

    Any fixed rule would drop real dwells or keep false ones. So each is cut at a time that is
    drawn from the posterior of these, by an even sequence in place of random numbers.
    """
    dwells, low_time, high_time = spells.totals([np.isfinite(each) for each in efficiencies])
    high_time = max(high_time, 1)
    lengths = np.array([tail[1] - tail[0] if tail else 0 for tail in spells.tails])
    ended = lengths > 0
    opening = np.array([tail is not None and not tail[0] for tail in spells.tails])

    def e_step(rates: tuple[float, ...]) -> tuple[float, Array]:
        """From the rates of going low, of leaving in either way, and of bleaching; and the share
        of molecules that have a donor alone."""
        down, out, bleaching, alone = rates
        enters = np.where(opening, (1 - alone) * down / (down + out - bleaching), down)
        left = np.exp(-out * lengths)
        ways = (
            enters * left,
            enters * bleaching / out * (1 - left),
            np.where(opening, alone, bleaching),
        )
        return out, ended * np.array(ways) / sum(ways)

    def m_step(found: tuple[float, Array]) -> tuple[float, ...]:
        out, (whole, later, at_once) = found
        lasted = 1 / out - lengths * np.exp(-out * lengths) / np.maximum(
            -np.expm1(-out * lengths), 1e-300
        )
        time = low_time + whole @ lengths + later @ lasted
        bleaching = max((later.sum() + at_once @ ~opening) / (high_time + time), 1e-12)
        down, alone = (
            (dwells + (whole + later) @ ~opening) / high_time,
            at_once @ opening / ended.size,
        )
        return down, dwells / time + bleaching, bleaching, max(alone, 1e-12)

    first = e_step((dwells / high_time, dwells / low_time, 1 / high_time, 0.5))
    out, (whole, later, _) = em(
        first, e_step, m_step, lambda a, b: np.allclose(a[1], b[1]), _STEPS
    )[0]
    left = np.exp(-out * lengths)
    cuts = [low.size for low in spells.low]
    for drawn, k in enumerate(np.flatnonzero(ended).tolist()):
        which, when = ((0.5 + drawn * step) % 1 for step in _GOLDEN)
        if which >= whole[k] and (tail := spells.tails[k]):
            dwell = -math.log1p(-when * (1 - left[k])) / out if which < whole[k] + later[k] else 0
            cuts[k] = tail[0] + round(dwell)
    return cuts
