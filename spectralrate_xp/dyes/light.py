"""Where a molecule gives light, and whether it has more than one pair of dyes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.dyes.spells import block_means, log_ratio_below, median, noise_of, spells_of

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


def darkness(series: Sequence[Array], background: float = 0.0) -> list[Array]:
    """For each molecule, the frames at the background. All of them, for one with no light."""
    levels = [_opening_level(values - background) for values in series]
    usual = float(np.median([level for level, _ in levels if level > 0] or [0]))
    masks = [np.ones(raw.size, bool) for raw in series]
    each = {k: (level, 0.0) for k, (level, _) in enumerate(levels) if level > _DIMMEST * usual}
    # Again with the molecule's own background, and with no dark frames in its level.
    for _ in range(_ROUNDS):
        ratios = [
            log_ratio_below(series[k] - background, own, own + _DIM * (level - own), levels[k][1])
            for k, (level, own) in each.items()
        ]
        changed = {}
        for (k, old), dark in zip(each.items(), spells_of(ratios), strict=True):
            masks[k] = dark
            if (new := _levels(series[k] - background, dark, *old)) != old:
                changed[k] = new
        each = changed
    return [*map(_for_good, masks)]


def _levels(values: Array, dark: Array, level: float, own: float) -> tuple[float, float]:
    """Of a molecule's light and of its background, given its dark frames."""
    seen, late = np.isfinite(values), slice((values.size + 1) // 2, None)
    lit, unlit = values[seen & ~dark], values[late][(seen & dark)[late]]
    level = max(level, median(lit)) if lit.size else level
    return level, min(float(unlit.mean()), level / 4) if unlit.size > values.size / 4 else own


def _opening_level(values: Array) -> tuple[float, float]:
    """The level and the noise of the first frames, up to the likeliest bleach; 0 for no light."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 0.0
    scores = np.cumsum(values) / np.sqrt(np.arange(1, values.size + 1))
    count = int(scores.argmax()) + 1
    noise = noise_of(values[: max(count, _END)])
    if not scores[count - 1] > _Z_LIGHT * noise:
        return 0.0, noise
    # A high background can add up to more than the light before it.
    at = _fall(values[:count]) or count
    return float(values[: max(at, min(_END, count))].mean()), noise


def _fall(light: Array) -> int:
    """The frame at which the mean falls most clearly, by CUSUM; 0 if it does not."""
    if light.size < 2 * _END:
        return 0
    before, sums = np.arange(1, light.size), np.cumsum(light - light.mean())[:-1]
    scores = sums / np.sqrt(before * (light.size - before) / light.size)
    at = int(scores.argmax()) + 1
    return at * (
        min(at, light.size - at) >= _END / 2 and scores[at - 1] >= _Z_LIGHT * noise_of(light)
    )


def _for_good(dark: Array) -> Array:
    """Light that follows a darkness longer than all the light is another dye's, or a stray's."""
    spells = runs(dark)
    ended = spells[(spells[:, 0] > _END) & (spells[:, 1] - spells[:, 0] > np.count_nonzero(~dark))]
    return dark | (np.arange(dark.size) >= ended[0, 0]) if ended.size else dark


def background_of(molecules: Sequence[Array]) -> Array:
    """Each channel's level once its dye has bleached, where that is common; else zero."""
    pair = _last_level([m[:, :2] for m in molecules], np.zeros(2))
    if molecules[0].shape[1] == 2:
        return pair
    # A directly excited acceptor may outlive the donor, and it has the acceptor's detector.
    return np.append(pair, _last_level([m[:, 2:] for m in molecules], pair[1:]))


def _last_level(molecules: Sequence[Array], otherwise: Array) -> Array:
    ends = []
    for counts in molecules:
        counts = counts[np.isfinite(counts).all(1)]
        first, last = counts[:_END].sum(0), counts[-_END:].sum(0)
        fall = first.sum() - last.sum() if len(counts) > 2 * _END else 0.0
        noise = noise_of(counts.sum(1)) * math.sqrt(2 * _END)
        # A bleached acceptor lowers the sum too, but it makes the donor brighter.
        if fall > max(_Z_LIGHT * noise, (1 - _HALVED) * first.sum()) and last[0] < first[0]:
            ends.append(last / _END)
    return otherwise if 3 * len(ends) < len(molecules) else np.median(ends, axis=0)


def gamma_of(pairs: Sequence[Array]) -> float:
    """The donor's weight in a sum of both channels that does not change with the FRET state.

    It is the median ratio of the steps in which one channel rises as the other falls.
    """
    ratios = [np.empty(0)]
    for pair in pairs:
        means, noise = block_means(pair, _END // 2), np.array([*map(noise_of, pair.T)])
        steps = means[2:] - means[:-2]
        plain = np.all(np.abs(steps) > _Z_STEP * noise * math.sqrt(4 / _END), axis=1)
        steps = steps[plain & (steps.prod(1) < 0)]
        ratios.append(-steps[:, 1] / steps[:, 0])
    found = np.concatenate(ratios)
    return float(np.clip(np.median(found), *_GAMMAS)) if found.size > _ROUNDS else 1.0


def alternates(pairs: Sequence[Array]) -> bool:
    """Whether odd and even rows differ far more than the rows of either kind do."""
    near, far = (
        np.nansum([np.nansum(np.abs(pair[lag:] - pair[:-lag])[: len(pair) - 2]) for pair in pairs])
        for lag in (1, 2)
    )
    return bool(near > _ALTERNATING * far > 0)


def frames_in_a_bin(pairs: Sequence[Array]) -> int:
    """So many hold enough photons for Gaussian noise. 1, unless the counts are whole and few."""
    if np.any(pairs[0] < 0):
        return 1
    values = np.concatenate(pairs)
    values = values[np.isfinite(values).all(1)]
    if not values.any() or values.min() < 0 or np.any(values % 1):
        return 1
    # Each block counts by its photons, so that the dark ones do not.
    sums = block_means(values.sum(1), _END)
    bright = (sums @ sums / sums.sum()) if sums.any() else math.inf
    return max(min(round(_PHOTONS / bright), max(map(len, pairs)) // (2 * _END)), 1)


def has_two_steps(light: Array) -> bool:
    """Whether frames that all have light fall for good, in one step, to about half of it."""
    if not (at := _fall(light)):
        return False
    high, low = np.median(light[:at]), np.median(light[at:])
    sharp = np.median(light[max(at - _END, 0) : at]) - np.median(light[at : at + _END])
    # A molecule that only flickers comes back, or has been as dim before.
    middle = (high + low) / 2
    strays = np.append(
        block_means(light[:at], _END) < middle, block_means(light[at:], _END) > middle
    )
    return bool(low < _HALVED * high and sharp > _DIM * (high - low) and strays.mean() < 1 / _END)
