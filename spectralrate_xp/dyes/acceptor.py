"""Where the acceptor is dark, from the efficiency alone.

A dark acceptor looks like a state of low FRET. All the molecules together tell which it is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.dyes.spells import RARE, log_ratio_below, spells_of
from spectralrate_xp.dyes.stack import Stack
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
    """The frames that lie at the level of a donor alone."""

    low: Array
    totals: tuple[int, int, int]
    """The spells after which the acceptor shines again, their frames, and the other lit frames."""
    tails: Array
    """(2, molecules): the start and length of a spell that lasts as long as there is light."""
    are_a_state: bool = False

    @property
    def bleached(self) -> int:
        """How many molecules surely lose their acceptor while they are watched."""
        return 0 if self.are_a_state else int(np.count_nonzero(self.tails.min(0) > _BLOCK))


def find_spells(efficiencies: Array, stack: Stack) -> Spells:
    """NaN marks the frames that have no light."""
    noises = stack.noises(efficiencies)
    noise = float(np.median(noises[stack.sums(np.isfinite(efficiencies)) > 0]))
    means = stack.block_means(efficiencies, _BLOCK)[0]
    usual, leaky = (_lowest_levels(means, noise, most) for most in (_USUAL_LEAK, _MOST_LEAK))
    if leaky != usual:
        # So high a level is a donor alone only if it ends hopping, and is seldom left.
        found = _spells_at(efficiencies, stack, noises, *leaky)
        enough = found.bleached >= _FEWEST_BLEACHED + found.totals[0]
        if enough and _hops(efficiencies, stack, found.low):
            return found
    return _spells_at(efficiencies, stack, noises, *usual)


def _spells_at(
    efficiencies: Array, stack: Stack, noises: Array, dark: float, next_: float
) -> Spells:
    seen = np.isfinite(efficiencies)
    molecule, _, stop = stack.runs(seen)
    last = np.zeros(noises.size, np.int32)
    np.maximum.at(last, molecule, stop)
    watched = stack.place < stack.of_frames(last)
    # A ratio of dim counts has wild values, which must neither make a spell nor end one.
    tamed = np.clip(efficiencies, stack.of_frames(dark - noises), next_)
    ratios = log_ratio_below(tamed, stack, dark, next_, noises)

    def e_step(probabilities: Array) -> Spells:
        low, tails = spells_of(ratios, stack, *probabilities), np.zeros((2, last.size), int)
        molecule, start, stop = stack.runs(low & watched)
        ends, lengths = stop == last[molecule], stop - start
        tails[:, molecule[ends]] = start[ends], lengths[ends]
        totals = np.count_nonzero(~ends), lengths[~ends].sum(), np.count_nonzero(~low & seen)
        return Spells(low, (int(totals[0]), int(totals[1]), int(totals[2])), tails)

    def m_step(found: Spells) -> Array:
        count, low_time, high_time = found.totals
        return np.clip(count / np.maximum([high_time, low_time], 1), RARE, 1 / 4)

    def same(new: Spells, old: Spells) -> bool:
        return new.totals == old.totals

    found = em(e_step([RARE, RARE]), e_step, m_step, same, _ROUNDS - 1)[0]
    count, time, high = found.totals
    # A state is left about as often as it is entered.
    one_way = found.bleached - count > _Z_ONE_WAY * math.sqrt(found.bleached + count)
    state = count > 0 and not one_way
    state = state and (time > _MOST_BLINKING * high or not _hops(efficiencies, stack, found.low))
    return found._replace(are_a_state=bool(state))


def _lowest_levels(means: Array, noise: float, leak: float) -> tuple[float, float]:
    """That of a donor alone, and the next above it, from the means of blocks."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    counts, edges = np.histogram(means[np.isfinite(means)], 300, (-0.3, 1.2))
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


def _hops(efficiencies: Array, stack: Stack, low: Array) -> bool:
    """Whether neighbouring frames are correlated, outside the `low` ones."""
    seen = np.isfinite(efficiencies) & ~stack.widened(low)
    count = stack.sums(seen)
    seen &= stack.of_frames(count > _BLOCK)
    about = np.where(seen, np.clip(efficiencies, -0.5, 1.5), 0)
    about -= seen * stack.of_frames(stack.sums(about) / np.maximum(count, 1))
    products, pairs = (about[1:] * (stack.place[1:] > 0)) @ about[:-1], np.count_nonzero(seen)
    return bool(pairs and products > about @ about * max(_HOPPING, 4 / math.sqrt(pairs)))


def dark_frames(spells: Spells, stack: Stack) -> Array:
    if not spells.are_a_state:
        return stack.widened(spells.low)
    return stack.place >= stack.of_frames(_bleach_times(spells, stack))


def _bleach_times(spells: Spells, stack: Stack) -> Array:
    """Where a last low spell may be a dwell, a bleach, or a dwell and then a bleach.

    Any fixed rule would drop real dwells or keep false ones. So each is cut at a time that is
    drawn from the posterior of these, by an even sequence in place of random numbers.
    """
    (dwells, low_time, high_time), (starts, lengths) = spells.totals, spells.tails
    high_time, ended = max(high_time, 1), lengths > 0
    opening = ended & (starts == 0)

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
        down = (dwells + (whole + later) @ ~opening) / high_time
        alone = at_once @ opening / ended.size
        return down, dwells / time + bleaching, bleaching, max(alone, 1e-12)

    first = e_step((dwells / high_time, dwells / low_time, 1 / high_time, 0.5))
    out, (whole, later, _) = em(
        first, e_step, m_step, lambda a, b: np.allclose(a[1], b[1]), _STEPS
    )[0]
    left = np.exp(-out * lengths)
    cuts = stack.lengths.copy()
    for drawn, k in enumerate(np.flatnonzero(ended).tolist()):
        which, when = ((0.5 + drawn * step) % 1 for step in _GOLDEN)
        if which >= whole[k]:
            dwell = -math.log1p(-when * (1 - left[k])) / out if which < whole[k] + later[k] else 0
            cuts[k] = starts[k] + round(dwell)
    return cuts
