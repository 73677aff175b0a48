"""The Numba kernel that follows hopping levels over a grid of baselines, by Viterbi's algorithm."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array


@kernel()
def follow(
    index: Array,
    table: Array,
    offsets: Array,
    transition: Array,
    populations: Array,
    opening: Array,
    notch: float,
    leap: float,
    stop: float,
    stride: int,
    course: Array,
) -> None:
    """The likeliest course of one stretch, with the hopping summed over.

    `table` (bins, levels + 1) is the likelihood of each bin at each level, and then in plain
    noise. Course g < levels is hopping among the levels g + `offsets`; levels + g is standing
    still at level g; 2 · levels is plain noise. Every `stride` cells the course may move by one
    level, with the probability `notch`; `leap` to any; or `stop` or resume hopping.
    """
    levels, states = table.shape[1] - 1, offsets.size
    moves, room = -(-index.size // stride), levels
    for offset in offsets:
        room = min(room, levels - offset)
    came = np.empty((moves, 2 * levels + 1), np.int16)
    now, old = np.empty((states, room)), np.empty((states, room))
    for j in range(states):
        for g in range(room):
            now[j, g] = populations[j] * opening[g]
    weight, still = np.zeros(2 * levels + 1), np.full(levels + 1, stop)
    hopping = resting = 0
    # One rest passes into another more readily than hopping does, for it is cut either way.
    other_rest = stop / notch
    for move in range(moves):
        for t in range(move * stride, min((move + 1) * stride, index.size)):
            now, old, row = old, now, np.uint64(index[t])
            for j in range(states):
                for i in range(states):
                    probability, shift = transition[i, j], np.uint64(offsets[j])
                    for at in range(np.uint64(room)):
                        way = old[i, at] * probability * table[row, at + shift]
                        now[j, at] = now[j, at] + way if i else way
            for g in range(levels + 1):
                still[g] *= table[row, g]
        hopping, resting = 0, levels
        for g in range(room):
            weight[g] = 0.0
            for j in range(states):
                weight[g] += now[j, g]
            hopping = g if weight[g] > weight[hopping] else hopping
        for g in range(levels + 1):
            weight[levels + g] = still[g]
            resting = levels + g if still[g] > weight[resting] else resting
        scale = 1 / max(weight[hopping], weight[resting])
        resumed = weight[resting] * stop > weight[hopping] * leap
        afresh = max(weight[resting] * stop, weight[hopping] * leap)
        now, old = old, now
        for g in range(room):
            near = g - 1 if g > 0 and weight[g - 1] > weight[g + 1] else g + 1
            source, factor = (near, notch) if weight[near] * notch > weight[g] else (g, 1.0)
            leaps = afresh > weight[source] * factor
            came[move, g] = (resting if resumed else hopping) if leaps else source
            for j in range(states):
                now[j, g] = (afresh * populations[j] if leaps else old[j, source] * factor) * scale
        changed = weight[resting] * other_rest > weight[hopping] * stop
        afresh = max(weight[resting] * other_rest, weight[hopping] * stop)
        for g in range(levels + 1):
            came[move, levels + g] = (
                levels + g if still[g] >= afresh else resting if changed else hopping
            )
            still[g] = max(still[g], afresh) * scale
    last = hopping if weight[hopping] >= weight[resting] else resting
    for move in range(moves - 1, -1, -1):
        course[move * stride : (move + 1) * stride] = last
        last = came[move - 1, last] if move else last
