"""The Numba kernels on either side of forward-backward: a model's symbols, and its moments."""

from __future__ import annotations

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array


@kernel()
def read_symbols(
    values: Array,
    previous: Array,
    blocks: Array,
    shift: Array,
    factor: Array,
    memory: Array,
    bins: int,
    symbols: Array,
) -> None:
    """The arguments are one model's fields of a `Readout`."""
    for c in range(values.shape[1]):
        for block in range(blocks.size - 1):
            by, times = shift[c, block], factor[c, block]
            for t in range(blocks[block], blocks[block + 1]):
                left = (values[t, c] - by) * times - memory[c] * ((previous[t, c] - by) * times)
                inside = min(max(left + bins / 2, 0.0), bins - 1.0)
                symbols[t, c] = int(inside) if left == left else bins


@kernel(reorder=True)
def add_moments(
    states: tuple[int, ...],
    values: Array,
    previous: Array,
    blocks: Array,
    shift: Array,
    factor: Array,
    memory: Array,
    levels: Array,
    precision: Array,
    symbols: Array,
    posterior: Array,
    moments: Array,
) -> None:
    """`precision` is (components, bins, states), and `moments` has the fields of `Moments`."""
    for c in range(values.shape[1]):
        for block in range(blocks.size - 1):
            by, times = shift[c, block], factor[c, block]
            n = w = m = e = v = mm = me = mv = ee = ev = vv = 0.0
            for t in range(blocks[block], blocks[block + 1]):
                symbol, before = symbols[t, c], max(t - 1, 0)
                if symbol == precision.shape[1]:
                    continue
                weight = first = second = 0.0
                for k in range(len(states)):
                    stays = min(posterior[t, k], posterior[before, k])
                    own = stays * precision[c, symbol, k]
                    n, weight = n + stays, weight + own
                    first, second = first + own * levels[c, k], second + own * levels[c, k] ** 2
                past = (previous[t, c] - by) * times
                left = (values[t, c] - by) * times - memory[c] * past
                error, level_error = weight * left - first, first * left - second
                w, m, e, v = w + weight, m + first, e + error, v + weight * past
                mm, me, mv = mm + second, me + level_error, mv + first * past
                ee, ev = ee + error * left - level_error, ev + error * past
                vv += weight * past * past
            for k, total in enumerate((n, w, m, e, v, mm, me, mv, ee, ev, vv)):
                moments[k, c, block] = total


@kernel()
def filter_random_walk(
    precision: Array, weighted: Array, variance: Array, known: Array, mean: Array
) -> None:
    """All are (walks, steps). The walks take turns, so that none waits for its own division."""
    for t in range(precision.shape[1] - 1):
        for k in range(precision.shape[0]):
            total = known[k, t] + precision[k, t]
            kept = 1 / (1 + variance[k, t] * total)
            known[k, t + 1], mean[k, t + 1] = total * kept, (mean[k, t] + weighted[k, t]) * kept
