"""Where a molecule gives light, and whether it has more than one pair of dyes."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.dyes.spells import log_ratio_below, spells_of
from spectralrate_xp.dyes.stack import Stack

_Z_LIGHT = 6.0
"""By which light must stand out, at the best of thousands of places: once in 10⁹ each."""
_DIMMEST = 0.15
"""Of the usual molecule's light. Less is background."""
_DIM = 2 / 3
"""Of a molecule's light: its dimmest FRET state, where the two detectors differ twofold."""
_END = 10
"""Frames that give the level at either end, or on either side of a step."""
_ROUNDS = 3
_Z_STEP = 3.0
"""In each channel. By chance, both move so far apart once in 250,000 times."""
_GAMMAS = (1 / 5, 5)
_ALTERNATING = 2.0
"""Noise and jumps make neighbouring rows differ no more than those two apart."""
_PHOTONS = 12
_HALVED = 0.7
"""A step to less than this share of the light is the loss of one of two dyes."""


def darkness(values: Array, stack: Stack) -> Array:
    """The frames at the background, which is near 0. All of them, for a molecule with no light."""
    level, noise = _opening_levels(values, stack)
    usual = np.median(level[level > 0]) if np.any(level > 0) else 0.0
    dark, floor, unsettled = np.ones(values.size, bool), 0 * level, level > _DIMMEST * usual
    # Again with the molecule's own background, and with no dark frames in its level.
    for _ in range(_ROUNDS):
        frames = stack.of_frames(unsettled)
        own, part = stack.kept(frames, values)
        ratios = log_ratio_below(own, part, floor, floor + _DIM * (level - floor), noise)
        dark[frames] = found = spells_of(ratios, part)
        new = _levels(own, part, found, level, floor)
        unsettled, (level, floor) = (new[0] != level) | (new[1] != floor), new
    return _for_good(dark, stack)


def _levels(values: Array, stack: Stack, dark: Array, level: Array, floor: Array) -> Array:
    """Of each molecule's light and of its background, given its dark frames."""
    level = np.fmax(level, stack.medians(np.where(dark, np.nan, values)))
    late = stack.place >= stack.of_frames(np.int32(stack.lengths + 1) // 2)
    unlit, part = stack.kept(dark & late & np.isfinite(values), values)
    own = np.minimum(part.sums(unlit) / part.lengths, level / 4)
    return level, np.where(part.lengths > stack.lengths / 4, own, floor)


def _first(values: Array, stack: Stack, count: Array) -> tuple[Array, Stack]:
    return stack.kept(stack.place < stack.of_frames(np.int32(count)), values)


def _opening_levels(values: Array, stack: Stack) -> tuple[Array, Array]:
    """The level and the noise of the first frames, up to the likeliest bleach; 0 for no light."""
    values, stack = stack.kept(np.isfinite(values), values)
    sums = stack.running(values)
    count, score = stack.peaks(sums / np.sqrt(stack.place + 1.0))
    own, part = _first(values, stack, np.maximum(count, _END))
    noise = part.noises(own)
    # A high background can add up to more than the light before it.
    at = _falls(*_first(values, stack, count))
    count = np.maximum(np.where(at, at, count), np.minimum(_END, count))
    lit = score > _Z_LIGHT * noise
    level = np.zeros(count.size)
    level[lit] = sums[(stack.starts + count - 1)[lit]] / count[lit]
    return level, noise


def _falls(light: Array, stack: Stack) -> Array:
    """The frame at which each mean falls most clearly, by CUSUM; 0 if it does not."""
    size, before = stack.lengths, stack.place + 1.0
    sums = stack.running(light - stack.of_frames(stack.sums(light) / size))
    scores = sums / np.sqrt(before - before**2 / stack.of_frames(size))
    scores[stack.ends[1:][stack.filled] - 1] = -np.inf
    at, score = stack.peaks(scores)
    inside = (size >= 2 * _END) & (np.minimum(at, size - at) >= _END / 2)
    return at * (inside & (score >= _Z_LIGHT * stack.noises(light)))


def _for_good(dark: Array, stack: Stack) -> Array:
    """Light that follows a darkness longer than all the light is another dye's, or a stray's."""
    (molecule, start, stop), first = stack.runs(dark), stack.lengths.astype(np.int32)
    ended = (start > _END) & (stop - start > stack.sums(~dark)[molecule])
    np.minimum.at(first, molecule[ended], start[ended])
    return dark | (stack.place >= stack.of_frames(first))


def background_of(counts: Array, stack: Stack) -> Array:
    """Each channel's level once its dye has bleached, where that is common; else zero."""
    pair = _last_level(counts[:, :2], stack, np.zeros(2))
    if counts.shape[1] == 2:
        return pair
    # A directly excited acceptor may outlive the donor, and it has the acceptor's detector.
    return np.append(pair, _last_level(counts[:, 2:], stack, pair[1:]))


def _last_level(counts: Array, stack: Stack, otherwise: Array) -> Array:
    counts, seen = stack.kept(np.isfinite(sum(counts.T)), counts)
    long, near = seen.lengths > 2 * _END, np.arange(_END)[:, None]
    first, last = (counts[at[long] + near].sum(0) for at in (seen.starts, seen.ends[1:] - _END))
    noise = seen.noises(sum(counts.T))[long] * math.sqrt(2 * _END)
    fell = first.sum(1) - last.sum(1) > np.maximum(_Z_LIGHT * noise, (1 - _HALVED) * first.sum(1))
    # A bleached acceptor lowers the sum too, but it makes the donor brighter.
    ends = last[fell & (last[:, 0] < first[:, 0])] / _END
    return otherwise if 3 * len(ends) < long.size else np.median(ends, axis=0)


def gamma_of(pairs: Array, stack: Stack) -> float:
    """The donor's weight in a sum of both channels that does not change with the FRET state.

    It is the median ratio of the steps in which one channel rises as the other falls.
    """
    steps, plain = [], True
    for own in pairs.T:
        means, blocks = stack.block_means(own, _END // 2)
        steps.append(means[2:] - means[:-2])
        least = blocks.of_frames(_Z_STEP * stack.noises(own) * math.sqrt(4 / _END))
        plain &= (np.abs(steps[-1]) > least[2:]) & (blocks.place[2:] >= 2)
    found = (-steps[1] / steps[0])[plain & (steps[0] * steps[1] < 0)]
    return float(np.clip(np.median(found), *_GAMMAS)) if found.size > _ROUNDS else 1.0


def alternates(pairs: Array, stack: Stack) -> bool:
    """Whether odd and even rows differ far more than the rows of either kind do."""
    near = far = 0.0
    for own in pairs.T:
        changes = np.abs(own[1:-1] - own[:-2]), np.abs(own[2:] - own[:-2])
        sums = [each.sum(where=(stack.place[2:] >= 2) & (each > 0)) for each in changes]
        near, far = near + sums[0], far + sums[1]
    return bool(near > _ALTERNATING * far > 0)


def frames_in_a_bin(pairs: Array, stack: Stack) -> int:
    """So many hold enough photons for Gaussian noise. 1, unless the counts are whole and few."""
    if np.any(pairs < 0):
        return 1
    values = pairs[np.isfinite(pairs).all(1)]
    if not values.any() or np.any(values % 1):
        return 1
    # Each block counts by its photons, so that the dark ones do not.
    sums = _block_means(values.sum(1))
    bright = (sums @ sums / sums.sum()) if sums.any() else math.inf
    return max(min(round(_PHOTONS / bright), int(stack.lengths.max()) // (2 * _END)), 1)


def _block_means(values: Array) -> Array:
    return Stack([values.size]).block_means(values, _END)[0]


def have_two_steps(light: Array, stack: Stack) -> Array:
    """Whether frames that all have light fall for good, in one step, to about half of it."""
    falls = _falls(light, stack)
    each = zip(stack.split(light), falls.tolist(), strict=True)
    return np.array([at > 0 and _is_halved(own, at) for own, at in each])


def _is_halved(light: Array, at: int) -> bool:
    high, low = np.median(light[:at]), np.median(light[at:])
    if not low < _HALVED * high:
        return False
    sharp = np.median(light[max(at - _END, 0) : at]) - np.median(light[at : at + _END])
    # A molecule that only flickers comes back, or has been as dim before.
    middle = (high + low) / 2
    strays = np.append(_block_means(light[:at]) < middle, _block_means(light[at:]) > middle)
    return bool(sharp > _DIM * (high - low) and strays.mean() < 1 / _END)
