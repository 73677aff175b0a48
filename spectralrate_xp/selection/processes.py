"""How many slow processes there are, and the lags at which to fit them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, backend_named
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes import blocks
from spectralrate_xp.data.passes.cluster_labels import Labels
from spectralrate_xp.spectral import jackknife, weighting
from spectralrate_xp.spectral.matrix import (
    Moments,
    Plan,
    Window,
    eigenfunctions,
    separated,
    with_constant,
)
from spectralrate_xp.spectral.transition import symmetrised

MOST_PROCESSES = 9
GAP = 1.5
"""Between two rates. Closer ones cannot be set apart by a later start."""
JUMPING = 0.5
"""Of `wandering`: halfway between a jump process and a Gaussian one."""
_SHAPE_LAG = 0.5
"""In relaxation times."""
_LAGS_A_DOUBLING, _FEWEST_LAGS, _BLOCKS = 3, 4, 32
_STRETCHES, _OF_A_RUN = 16, 3
"""The longest lag fits this often into the data, and into a run."""
_ABOVE_NOISE = 2.0
"""Times the most negative eigenvalue, which shows how far the noise reaches either way."""
_FASTEST = 1.0
"""For a frame. A faster process is not seen."""
_LATEST, _SPAN, _STEP = 0.7, 2.0, 0.4
"""In relaxation times: the latest start of a window, its length, and the propagator's step."""
_Z_START = 2.0
"""By which a later start must differ: by chance once in 20, which costs only a little precision."""
_Z_UNSETTLED = 4.0
"""By chance, about once in 500 for the several starts and processes that are compared."""
_STILL_FALLING = 0.3
"""In a log-rate, between the last two starts."""
_INSURANCE = 1.7
"""Times the first start that later ones do not contradict, whose bias may be twice its scatter."""


def ladder(longest: float) -> list[int]:
    """The lags. They are odd past 2, which `weighting` takes to mean single frames."""
    powers = np.arange(int(_LAGS_A_DOUBLING * math.log2(max(longest, 1))) + 1)
    lags = 2 * np.round(2 ** (powers / _LAGS_A_DOUBLING - 1) - 1 / 2).astype(int) + 1
    return [lag for lag in np.union1d(lags, [1, 2]).tolist() if 0 < lag <= longest]


def rough_rates(counts: Array, lags: list[int]) -> Array:
    """From the last doubling of the lag over which each eigenvalue stands above the noise."""
    # Neighbouring lags are added, so that weak processes stand out.
    shares = counts / np.maximum(counts.sum((1, 2), keepdims=True), 1)
    pooled = np.concatenate([shares[:2], (shares[2:-1] + shares[1:-2] + shares[3:]) / 3])
    times, values = np.array(lags[: len(pooled)], float), eigenfunctions(pooled)[0]
    # Chance grows with the lag. What is more negative early on is an oscillation.
    noise = _ABOVE_NOISE * np.minimum.accumulate(np.maximum(-values[::-1, -1], 1e-6))[::-1]
    rates = []
    for own in values.T[: MOST_PROCESSES + 3]:
        if (last := int(np.cumprod(own > noise).sum()) - 1) < 1:
            break
        earlier = np.maximum(np.searchsorted(times, times / 2, "right") - 1, 0)[: last + 1]
        falls = np.log(own[earlier] / own[: last + 1])
        # Past a relaxation time a slope is mostly noise. Early on, faster processes fall too.
        gone = np.flatnonzero((falls > 1 / 2) & (times[: last + 1] * 2 > times[last] / 4))
        at = max(int(gone[0]) if gone.size else last, 1)
        # What is lost in the noise without having fallen is an oscillation, and no slow process.
        fall = falls[at] if falls[at] > 1e-3 else 1e-3 if last == times.size - 1 else 1 / 2
        rates.append(fall / (times[at] - times[earlier[at]]))
    return np.sort(rates)


def wandering(counts: Array, lags: list[int], rough: Array) -> Array:
    """For each of these processes: 0 if it jumps between metastable states, and 1 if Gaussian.

    Among n + 1 states, the square of a slow function is a combination of the n slow ones, so what
    is left of it is not correlated in time. A Gaussian process leaves twice its own correlation
    squared (Isserlis). Noise changes neither. Each value has its standard error added.
    """
    at, count = int(np.searchsorted(lags[:-1], _SHAPE_LAG / rough[-1])), rough.size
    pooled = counts[max(at - 1, 0) : at + 2].sum(0)
    values, functions = eigenfunctions(pooled)
    weights = symmetrised(pooled).sum(0)
    parts = ((weights[:, None] * functions[:, :count] ** 2).T @ functions[:, count:]) ** 2
    noise = np.minimum(np.abs(values[count:]), abs(values[-1]))
    left = np.abs(parts @ values[count:]) + np.sqrt(parts**2 @ noise**2)
    return left / (2 * values[:count] ** 2 + 1e-300)


def gaps(rates: Array) -> Array:
    """After each process. One that is the last to be seen could have any."""
    return np.append(rates[1:], max(_FASTEST, GAP * rates[-1])) / rates


def count_of(counts: Array, lags: list[int], rough: Array) -> int:
    """The most jump processes that a gap follows; failing that, those before the widest gap."""
    after = gaps(rough)[:MOST_PROCESSES]
    for count in np.flatnonzero(after >= GAP)[::-1] + 1:
        if wandering(counts, lags, rough[:count]).max() < JUMPING:
            return int(count)
    return int(np.argmax(after[: max(rough.size - 1, 1)])) + 1


def window_at(by_block: Array, total: Array, lags: Array, first: int, rough: Array) -> Window:
    """`by_block` holds counts (blocks, lags, clusters, clusters), and `lags` begin with 0."""

    def after(time: float, least: int) -> int:
        return min(
            max(int(np.searchsorted(lags, lags[first] + time)), first + least), lags.size - 1
        )

    second = after(_STEP / rough[-1], 1)
    table = eigenfunctions(total[first : second + 1].sum(0))[1][:, : rough.size]
    basis = with_constant(table)
    products = basis.T @ (by_block.reshape(-1, len(basis)) @ basis).reshape(*by_block.shape[:3], -1)
    moments = Moments.of(np.concatenate([products[:1] * 0, -products]) + products.sum(0))
    left, right = separated(moments, first, second)
    moments = moments.turned(left, right)
    curves = np.diagonal(moments.covariance[0], 0, 1, 2).T
    kept = np.clip(curves[:, second] / curves[:, first], 0.02, 1 - 1e-9)
    rates = np.clip(-np.log(kept) / (lags[second] - lags[first]), rough / 4, rough * 4)
    whiten = np.zeros((rough.size, lags.size, lags.size))
    for own, curve, rate in zip(whiten, curves, rates, strict=True):
        amplitude = float(np.clip(curve[first] * math.exp(rate * lags[first]), 0.01, 0.98))
        faster = float(np.clip(curve[1] - amplitude, 0, 0.98 - amplitude))
        processes = [(amplitude, float(rate)), (faster, 3 / lags[first])]
        inside = slice(first, after(_SPAN / rate, 2) + 1)
        matrix = weighting.covariance(lags[1:].tolist(), processes, 0.0)
        part = slice(inside.start - 1, inside.stop - 1)
        own[inside, inside] = np.linalg.inv(np.linalg.cholesky(matrix[part, part]))
    return Window(table @ right, moments, first, second, rates, whiten)


def starts_of(lags: Array, rough: Array) -> list[int]:
    latest = min(int(np.searchsorted(lags, _LATEST / rough[-1], "right")), lags.size - 2)
    return [k for k in range(1, max(latest, 2)) if k < 4 or k % 2]


def best_start(rates: Array, lags: Array, shares: Array) -> tuple[int, bool]:
    """Of `rates` (starts, rows, n), by Lepski's rule; and whether later starts agree with it."""
    logs = np.log(np.maximum(rates, 1e-300))

    def contradicted(k: int, z: float) -> bool:
        later = np.flatnonzero((lags > lags[k]) & (lags <= 4 * lags[k] + 1))
        changes = logs[k] - logs[later]
        squares = (1 - shares)[:, None] * (changes[:, 1:] - changes[:, :1]) ** 2
        # Faster processes can only raise a rate, but one that is far off either way is doubted.
        scores = changes[:, 0] / np.sqrt(squares.sum(1) + 1e-300)
        return bool(np.any((scores if z == _Z_START else np.abs(scores)) > z))

    first = next(k for k in range(lags.size) if not contradicted(k, _Z_START))
    best = min(int(np.searchsorted(lags, _INSURANCE * lags[first])), lags.size - 1)
    # Nothing can contradict the last start, so rates that fall all the way to it have not settled.
    levelled = first < max(lags.size - 1, 2) or np.max(logs[-2, 0] - logs[-1, 0]) < _STILL_FALLING
    return best, levelled and not contradicted(min(best, max(lags.size - 2, 0)), _Z_UNSETTLED)


class Survey(NamedTuple):
    rough: Array
    """The rates of all the processes that stand above the noise."""
    wanted: int
    shown: int
    """The count that the data show, whatever was asked for."""
    wandering: Array


def survey(labels: Labels, count: int | None) -> Survey:
    frames = labels.frames
    lags = ladder(min(frames.typical_length / 2, frames.total / _STRETCHES))
    if len(lags) < _FEWEST_LAGS:
        raise NoRateError(
            f"too few transitions: runs of {frames.typical_length:.0f} frames are too short to "
            "show a decay; give runs of 10 frames or more"
        )
    counts = labels.counts(Pieces.whole(frames.lengths), lags)[0]
    rough = rough_rates(counts, lags)
    if not rough.size:
        raise NoRateError(
            "no slow process: no combination of the features keeps a memory over two frames; "
            "save frames more often, or give other features"
        )
    if count and count > rough.size:
        raise NoRateError(
            f"no slow process: the data show only {rough.size} of the {count} processes that were "
            "asked for; give a smaller count, or more features"
        )
    shown = count_of(counts, lags, rough)
    return Survey(rough, count or shown, shown, wandering(counts, lags, rough[: count or shown]))


def plan(labels: Labels, rough: Array) -> Plan:
    frames = labels.frames
    longest = min(
        frames.typical_length / _OF_A_RUN, frames.total / _STRETCHES, (_SPAN + 1 / 2) / rough[0]
    )
    lags = np.array([0, *ladder(max(longest, 5))])
    # Every lag has the same first frames, so the runs need not be in equilibrium.
    pieces = blocks.labelled(frames.pieces, _BLOCKS)
    stop = np.maximum(np.minimum(pieces.stop, pieces.end - lags[-1]), pieces.start)
    pieces = pieces._replace(stop=stop)
    by_block = labels.counts(pieces, lags.tolist())
    shares = jackknife.block_shares(jackknife.leave_out(by_block[:, 0].sum((1, 2))))
    starts, total = starts_of(lags, rough), by_block.sum(0)
    try:
        windows = backend_named("numpy").each(
            lambda first: window_at(by_block, total, lags, first, rough), starts, by_block.size
        )
        by_start = np.array([window.linear_rates(lags) for window in windows])
    except np.linalg.LinAlgError:
        raise NoRateError(
            f"too few transitions: the data do not set {rough.size} processes apart; "
            "give more frames, or a smaller count"
        ) from None
    best, settled = best_start(by_start, lags[starts], shares)
    return Plan(pieces, lags, total, shares, starts, by_start, windows[best], settled)
