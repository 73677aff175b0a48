"""The instrument as random effects: a baseline, each recording's offset and gain; and AR noise.

The baseline is a Gaussian random walk that starts afresh in each recording, and may leap. Every
variance is learned by MacKay's fixed point of the evidence, so what is not there shrinks away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Moments, backend_for
from spectralrate_backends.portable import clip, namespace

_LEAST, _ENDLESS = 1e-8, 1e12
"""Variances: one from which an effect can still grow; and that between two recordings."""
_GAIN_STEP = 0.2
_BESIDE = 4
"""Blocks on either side, among which only the likeliest place can become a leap."""


class Blocks(NamedTuple):
    """The cells in blocks, each within one recording and with one value of the baseline."""

    ends: Array
    recording: Array
    """That of each block, counted among those that have any."""
    first: Array
    """The first block of each recording, and then the number of blocks."""
    distance: Array
    """From each block to the next, in blocks; 0 from a recording's last."""
    cells: Array
    """How many cells of each recording are no gaps."""


class Effects(NamedTuple):
    """Each is (models, components, 1), unless it says otherwise. Sizes are in bins."""

    memory: Array
    """The AR(1) coefficient."""
    baseline: Array
    leaps: Array
    """(models, components, blocks) each. The second is 1 where a block ends in a leap."""
    log_gain: Array
    """(models, components, recordings)."""
    wander: Array
    """The variance that the baseline gains from one block to the next."""
    offset_variance: Array
    gain_variance: Array
    penalty: Array
    """What the effects take off the log-likelihood: Laplace's approximation to their evidence."""

    @classmethod
    def starting(cls, baseline: Array, step: float, blocks: Blocks) -> Effects:
        """From a `baseline`, with variances that suit the `step` between the levels."""
        none, square = np.zeros((*baseline.shape[:2], 1)), step**2
        wander = none + np.maximum(
            np.mean(np.diff(baseline) ** 2 if baseline.shape[-1] > 1 else none, -1, keepdims=True),
            square / 1e4,
        )
        gains = np.zeros((*baseline.shape[:2], blocks.cells.size))
        return cls(
            none, baseline, 0 * baseline, gains, wander, none + square / 16, none + 0.01, none
        )


def _total(values: Array) -> Array:
    return namespace(values).sum(values, axis=-1, keepdims=True)


def fitted_memory(memory: Array, sums: Moments, most: Array) -> Array:
    """By one Gauss-Newton step, with the levels of the signal itself held."""
    total, kept = Moments(*map(_total, sums)), 1 - memory
    pull = total.error_previous - total.level_error / kept
    bend = total.previous_previous - 2 * total.level_previous / kept + total.level_level / kept**2
    return namespace(memory).minimum(clip(memory + pull / (bend + 1e-9), 0.0), most)


def fitted(old: Effects, sums: Moments, blocks: Blocks, reach: float, centred: Array) -> Effects:
    """The M step of the gains and the baseline. `reach` is the size that a leap may have.

    `centred` is 1 where the levels are free, and so take up what all recordings share; else 0.
    """
    xp = namespace(old.baseline)
    slope = xp.take(xp.exp(-old.log_gain), blocks.recording, axis=-1) * (1 - old.memory)
    gains, moved = _gains(old, sums, blocks, centred)
    error = (
        sums.error
        - moved
        - centred * sums.weight * _total(sums.error) / (_total(sums.weight) + 1e-9)
    )
    precision = sums.weight * slope**2
    found = _baseline(gains, precision, precision * old.baseline + error * slope, blocks, reach)
    return found._replace(penalty=found.penalty + gains.penalty)


def _gains(old: Effects, sums: Moments, blocks: Blocks, centred: Array) -> tuple[Effects, Array]:
    """With new gains, which scale the noise too; and their part of each block's error."""
    xp = namespace(old.baseline)

    def by_recording(values: Array) -> Array:
        running = xp.cumulative_sum(values, axis=-1, include_initial=True)
        return xp.diff(xp.take(running, blocks.first, axis=-1), axis=-1)

    # Each block's own mean is left to the baseline.
    height = sums.level / (sums.weight + 1e-9)
    score = by_recording(sums.error_error + sums.level_error - height * sums.error - sums.count)
    information = by_recording(sums.level_level - height * sums.level + 2 * sums.count) + 1e-9
    wanted = old.log_gain + clip(score / information, -_GAIN_STEP, _GAIN_STEP)
    weights = information / (1 + old.gain_variance * information)
    wanted = wanted - centred * _total(weights * wanted) / _total(weights)
    log_gain = old.gain_variance * weights * wanted
    penalty = (
        _total(log_gain**2 / old.gain_variance + xp.log1p(old.gain_variance * information)) / 2
    )
    variance = clip(_total(log_gain**2) / _total(old.gain_variance * weights), _LEAST)
    moved = sums.level * xp.take(log_gain - old.log_gain, blocks.recording, axis=-1)
    return old._replace(log_gain=log_gain, gain_variance=variance, penalty=penalty), moved


def _baseline(
    old: Effects, precision: Array, weighted: Array, blocks: Blocks, reach: float
) -> Effects:
    """By Kalman's two-filter smoother, from each block's `precision` and `weighted` observation."""
    xp, distance = namespace(precision), blocks.distance
    linked = xp.astype(distance > 0, precision.dtype)
    opens = 1 - xp.roll(linked, 1)
    prior = opens / old.offset_variance
    smooth = old.wander * distance + _ENDLESS * (1 - linked)
    variance, own = smooth + old.leaps * reach**2, precision + prior

    def both_ways(values: Array, back: Array) -> Array:
        return xp.stack([values, xp.flip(back, axis=-1)])

    filtered = backend_for(precision).filter_random_walk(
        both_ways(own, own),
        both_ways(weighted, weighted),
        both_ways(variance, xp.roll(variance, 1, axis=-1)),
    )
    (past, future), (past_sum, future_sum) = (
        (each[0, ...], xp.flip(each[1, ...], axis=-1)) for each in filtered
    )
    baseline = (past_sum + weighted + future_sum) / (past + own + future + _LEAST)
    changes = (xp.roll(baseline, -1, axis=-1) - baseline) ** 2 / variance
    penalty = (
        _total(changes + prior * baseline**2 + xp.log1p(precision / (past + prior + _LEAST))) / 2
    )

    # What the blocks on either side of a link say of the change across it, were it not there.
    before, after = past + own + _LEAST, xp.roll(future + own, -1, axis=-1) + _LEAST
    change = xp.roll(future_sum + weighted, -1, axis=-1) / after - (past_sum + weighted) / before
    unsure = 1 / before + 1 / after
    walks = distance * (1 - old.leaps) / (unsure + variance)
    wander = old.wander * _total(walks * change**2 / (unsure + variance)) / (_total(walks) + _LEAST)
    freedom = _total(opens - prior / (past + own + future + _LEAST))
    offset_variance = _total(opens * baseline**2) / (freedom + _LEAST)

    cost = xp.log((_total(linked) + 1) / (_total(old.leaps) + 1)) + 2
    narrow, wide = unsure + smooth, unsure + smooth + reach**2
    gain = (change**2 * (1 / narrow - 1 / wide) - xp.log(wide / narrow)) / 2
    beside = xp.stack([xp.roll(gain, k, axis=-1) for k in range(-_BESIDE, _BESIDE + 1)])
    leaps = (gain > cost) & ((old.leaps > 0) | (gain >= xp.max(beside, axis=0)))
    return old._replace(
        baseline=baseline,
        leaps=xp.astype(leaps, precision.dtype),
        wander=clip(wander, _LEAST),
        offset_variance=clip(offset_variance, _LEAST),
        penalty=penalty + cost * _total(old.leaps),
    )
