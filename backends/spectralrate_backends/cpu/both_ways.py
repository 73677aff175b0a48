"""Numba kernels of `both_ways`, and the products of what they give.

`ends` has 0 and the end of each recording. Each loop runs both ways, so that neither waits.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends.both_ways import SUREST
from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.cpu.exponential import exp
from spectralrate_backends.cpu.products import four_lags
from spectralrate_backends.tables import Array

_STEADY = 1e-15


@kernel(reorder=True)
def past_and_future(evidence: Array, up: float, down: float, ends: Array, out: Array) -> None:
    past, future, odds = out[0], out[1], np.empty(evidence.size)
    for i in range(evidence.size):
        x = evidence[i] if evidence[i] > -SUREST else -SUREST
        odds[i] = exp(x if x < SUREST else SUREST)
    usual, stay_a, stay_b = up / (up + down), 1 - up, 1 - down
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        a, b, later_a, later_b = 1 - usual, usual, 1 - usual, usual
        for done in range(stop - first):
            t, u = np.uint64(first + done), np.uint64(stop - 1 - done)
            a, b = a * stay_a + b * down, (a * up + b * stay_b) * odds[t]
            later_a, later_b = (
                later_a * stay_a + later_b * down,
                (later_a * up + later_b * stay_b) * odds[u],
            )
            ahead, back = b / (a + b), later_b / (later_a + later_b)
            past[t], future[u] = ahead - usual, back - usual
            if done & 15 == 15:
                a, b, later_a, later_b = a / (a + b), ahead, later_a / (later_a + later_b), back


@kernel()
def knowledge(share: Array, gain: float, kept: float, ends: Array, out: Array) -> None:
    before, after = out[0], out[1]
    for k in range(ends.size - 1):
        first, stop = ends[k], ends[k + 1]
        ahead = back = 0.0
        steady_ahead = steady_back = np.nan
        for done in range(stop - first):
            t, u = np.uint64(first + done), np.uint64(stop - 1 - done)
            # Away from gaps it soon stops changing, until a cell has another share.
            if share[t] != steady_ahead:
                unknown, last = 1 - kept * ahead, ahead
                ahead = 1 - unknown / (1 + gain * share[t] * unknown)
                steady_ahead = share[t] if abs(ahead - last) < _STEADY else np.nan
            if share[u] != steady_back:
                unknown, last = 1 - kept * back, back
                back = 1 - unknown / (1 + gain * share[u] * unknown)
                steady_back = share[u] if abs(back - last) < _STEADY else np.nan
            before[t], after[u] = ahead, back


@kernel(reorder=True)
def chances(past: Array, future: Array, up: float, down: float, ends: Array) -> tuple[Array, Array]:
    """The chance of B in each cell from all the cells, and that of a jump into it."""
    in_b, jumps, usual = np.empty(past.size), np.empty(past.size), up / (up + down)
    for t in range(past.size - 1):
        was, later = past[t] + usual, future[t + 1] + usual
        for_a, for_b = (1 - later) * usual, later * (1 - usual)
        rise, fall = (1 - was) * up * for_b, was * down * for_a
        stay_a, stay_b = (1 - was) * (1 - up) * for_a, was * (1 - down) * for_b
        inverse = 1 / (rise + fall + stay_a + stay_b)
        in_b[t + 1], jumps[t + 1] = (rise + stay_b) * inverse, (rise + fall) * inverse
    for t in ends[:-1]:
        in_b[t], jumps[t] = future[t] + usual, 0.0
    return in_b, jumps


@kernel(reorder=True)
def _dot(one: Array, other: Array, first: int, stop: int, lag: int) -> float:
    total = 0.0
    for t in range(np.uint64(first), np.uint64(max(stop, first))):
        total += one[t] * other[t + np.uint64(lag)]
    return total


@kernel()
def pair_sums(
    one: Array, other: Array, lags: Array, starts: Array, ends: Array, out: Array
) -> None:
    """Block by block, so that each stays in the cache for all its lags, which must rise."""
    recording = 0
    for k in range(starts.size):
        first, last = starts[k], starts[k + 1] if k + 1 < starts.size else one.size
        while first < last:
            while ends[recording] <= first:
                recording += 1
            end = ends[recording]
            stop = min(last, end)
            for j in range(0, lags.size, 4):
                shared = first
                if j + 4 <= lags.size and min(stop, end - lags[j + 3]) > first:
                    shared = min(stop, end - lags[j + 3])
                    p, q, r, s = lags[j], lags[j + 1], lags[j + 2], lags[j + 3]
                    found = four_lags(one[first:shared], other[first:], p, q, r, s)
                    for i in range(4):
                        out[k, j + i] += found[i]
                for i in range(j, min(j + 4, lags.size)):
                    out[k, i] += _dot(one, other, shared, min(stop, end - lags[i]), lags[i])
            first = stop
