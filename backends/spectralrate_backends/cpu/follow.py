"""The Numba kernel that follows two hopping levels over a grid of baselines."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array


@kernel()
def follow(
    index: Array,
    table: Array,
    step: int,
    steps: Array,
    opening: Array,
    notch: float,
    leap: float,
    stop: float,
    stride: int,
    course: Array,
) -> None:
    """The likeliest course of one stretch, with the hopping summed over.

    `table` (bins, levels + 1) is the likelihood of each bin at each level, and then in plain
    noise. Course g < levels is hopping between the levels g and g + `step`; levels + g is
    standing still at level g; 2 · levels is plain noise. Every `stride` cells the course may
    move by one level, with the chance `notch`; `leap` to any; or `stop` or resume hopping.
    """
    levels = table.shape[1] - 1
    moves = -(-index.size // stride)
    came = np.empty((moves, 2 * levels + 1), np.int16)
    in_b = steps[0, 1] / (steps[0, 1] + steps[1, 0])
    a, b, still = opening * (1 - in_b), opening * in_b, np.full(levels + 1, stop)
    weight, old_a, old_b = np.empty(2 * levels + 1), np.empty(levels), np.empty(levels)
    aa, ab, ba, bb = steps[0, 0], steps[0, 1], steps[1, 0], steps[1, 1]
    hopping = resting = 0
    # One rest passes into another more readily than hopping does, for it is cut either way.
    other_rest = stop / notch
    for move in range(moves):
        for t in range(move * stride, min((move + 1) * stride, index.size)):
            low, high = table[index[t]], table[index[t], step:]
            for g in range(levels - step):
                to_a, to_b = a[g] * aa + b[g] * ba, a[g] * ab + b[g] * bb
                a[g], b[g] = to_a * low[g], to_b * high[g]
            for g in range(levels + 1):
                still[g] *= low[g]
        hopping, resting = 0, levels
        for g in range(levels):
            weight[g] = a[g] + b[g] if g < levels - step else 0.0
            hopping = g if weight[g] > weight[hopping] else hopping
        for g in range(levels + 1):
            weight[levels + g] = still[g]
            resting = levels + g if still[g] > weight[resting] else resting
        scale = 1 / max(weight[hopping], weight[resting])
        resumed = weight[resting] * stop > weight[hopping] * leap
        afresh = max(weight[resting] * stop, weight[hopping] * leap)
        for g in range(levels):
            old_a[g], old_b[g] = a[g], b[g]
        for g in range(levels - step):
            near = g - 1 if g > 0 and weight[g - 1] > weight[g + 1] else g + 1
            source, factor = (near, notch) if weight[near] * notch > weight[g] else (g, 1.0)
            if afresh > weight[source] * factor:
                came[move, g] = resting if resumed else hopping
                a[g], b[g] = afresh * scale * (1 - in_b), afresh * scale * in_b
            else:
                came[move, g] = source
                a[g], b[g] = old_a[source] * factor * scale, old_b[source] * factor * scale
        changed = weight[resting] * other_rest > weight[hopping] * stop
        afresh = max(weight[resting] * other_rest, weight[hopping] * stop)
        for g in range(levels + 1):
            came[move, levels + g] = (
                levels + g if still[g] >= afresh else resting if changed else hopping
            )
            still[g] = max(still[g], afresh) * scale
    now = hopping if weight[hopping] >= weight[resting] else resting
    for move in range(moves - 1, -1, -1):
        course[move * stride : (move + 1) * stride] = now
        now = came[move - 1, now] if move else now
