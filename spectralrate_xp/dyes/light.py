"""Where a molecule gives light, and whether it has more than one pair of dyes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.dyes.spells import block_means, log_ratio_below, noise_of, posterior_of

_Z_LIGHT = 6.0
"""By which light must stand out, at the best of thousands of places: once in 10⁹ each."""
_DIMMEST = 0.15
"""Of the usual molecule's light. Less is background."""
_DIM = 2 / 3
"""Of a molecule's light: its dimmest FRET state, where the two detectors differ twofold."""
_END = 10
"""Frames that give the level at either end, or on either side of a step."""
_HALVED = 0.7
"""A step to less than this share of the light is the loss of one of two dyes."""


def darkness(series: Sequence[Array], background: float = 0.0) -> list[Array]:
    """For each molecule, the frames at the background. All of them, for one with no light."""
    levels = [_opening_level(values - background) for values in series]
    usual = float(np.median([level for level, _ in levels if level > 0] or [0]))
    masks = []
    for values, (level, noise) in zip(series, levels, strict=True):
        dark = np.ones(values.size, bool)
        # Again without the dark frames, which lower the level if the light comes late.
        for _ in range(2 * (level > _DIMMEST * usual)):
            dark = (
                posterior_of(log_ratio_below(values - background, 0, _DIM * level, noise)) > 1 / 2
            )
            lit = values[~dark & np.isfinite(values)]
            level = max(level, float(np.median(lit)) - background) if lit.size else level
        masks.append(dark)
    return masks


def _opening_level(values: Array) -> tuple[float, float]:
    """The level and the noise of the first frames, up to the likeliest bleach; 0 for no light."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 0.0
    scores = np.cumsum(values) / np.sqrt(np.arange(1, values.size + 1))
    count = int(scores.argmax()) + 1
    noise = noise_of(values[: max(count, _END)])
    return float(values[:count].mean()) * (scores[count - 1] > _Z_LIGHT * noise), noise


def background_of(molecules: Sequence[Array]) -> Array:
    """Each channel's level once the donor has bleached, where that is common; else zeros."""
    ends = []
    for counts in molecules:
        counts = counts[np.isfinite(counts).all(1)]
        first, last = counts[:_END].sum(0), counts[-_END:].sum(0)
        fall = first[:2].sum() - last[:2].sum() if len(counts) > 2 * _END else 0.0
        noise = noise_of(counts[:, :2].sum(1)) * math.sqrt(2 * _END)
        # A bleached acceptor lowers the sum too, but it makes the donor brighter.
        if fall > max(_Z_LIGHT * noise, (1 - _HALVED) * first[:2].sum()) and last[0] < first[0]:
            ends.append(last / _END)
    if 3 * len(ends) < len(molecules):
        return np.zeros(molecules[0].shape[1])
    return np.median(ends, axis=0)


def balance(pairs: Sequence[Array]) -> float:
    """The donor's weight in a sum of both channels that does not change with the FRET state."""
    weights = np.geomspace(1 / 3, 3, 21)
    spreads = []
    for means in (block_means(pair, _END) for pair in pairs):
        sums = means[:, :1] * weights + means[:, 1:]
        if len(sums) > 2 and sums.mean(0).min() > 0:
            spreads.append(sums.std(0) / sums.mean(0))
    return float(weights[np.mean(spreads, axis=0).argmin()]) if spreads else 1.0


def has_two_steps(light: Array) -> bool:
    """Whether frames that all have light fall for good, in one step, to about half of it."""
    if light.size < 2 * _END:
        return False
    before, sums = np.arange(1, light.size), np.cumsum(light - light.mean())[:-1]
    scores = sums / np.sqrt(before * (light.size - before) / light.size)
    at = int(scores.argmax()) + 1
    if min(at, light.size - at) < _END / 2 or scores[at - 1] < _Z_LIGHT * noise_of(light):
        return False
    high, low = np.median(light[:at]), np.median(light[at:])
    sharp = np.median(light[max(at - _END, 0) : at]) - np.median(light[at : at + _END])
    # A molecule that only flickers comes back, or has been as dim before.
    middle = (high + low) / 2
    strays = np.append(
        block_means(light[:at], _END) < middle, block_means(light[at:], _END) > middle
    )
    return bool(low < _HALVED * high and sharp > _DIM * (high - low) and strays.mean() < 1 / _END)
