"""The Numba kernel of forward-backward, compiled for each number of states.

Each recursion waits for its own last step, so the two run side by side from the ends of a stretch.
Once they have passed each other, each finds the other's values stored, and counts the pairs.
"""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu import readout, vectors
from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.cpu.pool import run_all, thread_count
from spectralrate_backends.cpu.vectors import (
    add_pairs,
    exceeds,
    load,
    places,
    store,
    through,
    times,
    total,
)
from spectralrate_backends.e_step import Moments, Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.tables import Array, Indices

_SMALL, _USUAL, _LARGE = 1e-50, 1e40, 1e50
"""A division at each step would take longer than the step, so values are scaled at these bounds."""
_LEAST_GROUP, _MOST_GROUPS = 2**17, 8
"""Of stretches that share a thread. The first is in steps times states."""
_SIZES = (2, 3, 4, 6, 8)
"""The numbers of states to which the models of a batch are padded, to spare compiling."""


@kernel()
def _recursions(
    states: tuple[int, ...],
    firsts: tuple[int, ...],
    symbols: Array,
    likelihood: Array | None,
    matrices: tuple[Array, Array],
    slots: Array,
    counts: tuple[Array, Array],
    start: Array,
    ends: Array,
    opening: Array,
    log_likelihood: Array,
    forward: Array,
    backward: Array,
    each_step: bool,
    multiplied: bool,
) -> None:
    """The second of `matrices` and of `counts` is transposed, for the backward recursion.

    `firsts` has each component's first matrix, and `slots` are to the counts what `symbols` are
    to the matrices. Without `each_step`, `forward` and `backward` may be one array, which each
    stretch uses from its start, so that it stays in the cache. With `multiplied`, `backward` gets
    the posterior.
    """
    one, counted = vectors.ones(states), counts[0].size > 0
    for k in range(ends.size - 1):
        first, last, logs = ends[k], ends[k + 1] - 1, 0.0
        past, later, shift = load(one, start, 0), one, 0 if each_step else first
        for t in range(first, last + 1):
            u = first + last - t
            if each_step or t <= u:
                store(past, forward, t - shift)
                store(later, backward, u - shift)
            on, back = places(one, firsts, symbols, t), places(one, firsts, symbols, u)
            before, after, weights = past, later, one
            past = through(before, matrices[0], on)
            if likelihood is not None:
                weights, after = load(one, likelihood, t), times(after, load(one, likelihood, u))
                past = times(past, weights)
            later = through(after, matrices[1], back)
            if counted and t >= u:
                other = load(one, backward, t - shift)
                other = times(times(other, weights), 1 / total(times(past, other)))
                add_pairs(before, matrices[0], on, other, counts[0], places(one, firsts, slots, t))
            if counted and t > u:
                other = load(one, forward, u - shift)
                other = times(other, 1 / total(times(later, other)))
                add_pairs(after, matrices[1], back, other, counts[1], places(one, firsts, slots, u))
            if exceeds(past, _LARGE) or not exceeds(past, _SMALL):
                scale = _USUAL / total(past)
                past, logs = times(past, scale), logs - np.log(scale)
            if exceeds(later, _LARGE) or not exceeds(later, _SMALL):
                later = times(later, _USUAL / total(later))
        log_likelihood[k] = logs + np.log(total(past))
        later = times(later, load(one, start, 0))
        store(times(later, 1 / total(later)), opening, k)
        # What was stored is the forward value before each step, and none is scaled.
        for t in range(first, last + 1 if each_step else first):
            after, later = load(one, forward, t + 1) if t < last else past, load(one, backward, t)
            if multiplied:
                store(times(times(after, later), 1 / total(times(after, later))), backward, t)
                continue
            store(times(after, 1 / total(after)), forward, t)
            store(times(later, total(after) / total(times(after, later))), backward, t)


def forward_backward(
    chain: Chain,
    observed: Observed,
    blocks: Indices,
    each_step: bool = True,
    multiplied: bool = False,
    threaded: bool = True,
) -> Posterior:
    """Without `each_step` there are no forward and backward values. See `_recursions`."""
    (start, transfer), (symbols, ends, likelihood) = chain, observed
    components, size, n, _ = transfer.shape
    matrices = vectors.tables(2, components, size, n)
    matrices[0, ..., :n], matrices[1, ..., :n] = transfer, transfer.mT
    slots = symbols = np.require(symbols, np.int32, ["C", "W"])
    if blocks.size > 2:
        further = np.arange(blocks.size - 1, dtype=np.int32) * (components * size)
        slots = symbols + np.repeat(further, np.diff(blocks))[:, None]
    if likelihood is not None:
        likelihood = np.require(likelihood, np.float64, ["C", "W"])
    # Each group has counts of its own, which would be too many with several blocks.
    cuts = _groups(ends, n) if blocks.size <= 2 and threaded else [0, ends.size - 1]
    counts = vectors.tables(len(cuts) - 1, 2, blocks.size - 1, components, size, n)
    opening, logs = np.empty((ends.size - 1, n)), np.empty(ends.size - 1)
    kept = tuple(np.empty((2, len(symbols), n))) if each_step else (None, None)
    threads = min(thread_count(len(symbols) * n), len(counts))

    def work(thread: int) -> None:
        for k in range(thread, len(counts), threads):
            own = ends[cuts[k] : cuts[k + 1] + 1]
            both = kept if each_step else [np.empty(((own[1:] - own[:-1]).max(initial=0), n))] * 2
            _recursions(
                *((0,) * n, tuple(range(0, components * size, size)), symbols, likelihood),
                *(tuple(matrices), slots, tuple(counts[k]), np.array(start, np.float64)),
                *(own, opening[cuts[k] :], logs[cuts[k] :], *both, each_step, multiplied),
            )

    run_all(work, range(threads))
    onward, back = counts.sum(0)[..., :n] if len(counts) > 1 else counts[0, ..., :n]
    return Posterior(logs, onward + back.mT, opening, *kept)


def expected_statistics(
    chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
) -> Statistics:
    """The models share the threads, and each is as small as the states that it uses allow."""
    (models, states), read = chains.start.shape, isinstance(shown, Readout)
    counts = np.zeros((models, groups.size - 1, *chains.transfer.shape[1:]))
    logs, opening = np.empty((models, ends.size - 1)), np.zeros((models, ends.size - 1, states))
    moments = np.empty((models, len(Moments._fields), *shown.shift.shape[1:])) if read else None
    used = states - np.argmax(chains.start[:, ::-1] > 0, axis=1)
    sizes = np.minimum(np.take(_SIZES, np.searchsorted(_SIZES, used), mode="clip"), states)
    sizes = np.maximum(sizes, used)
    threads = min(thread_count(int(ends[-1] * sizes.sum())), models)

    def of_model(k: int) -> None:
        n, symbols = int(sizes[k]), shown
        if read:
            own = *shown[:3], *(np.ascontiguousarray(each[k]) for each in shown[3:6])
            symbols = np.empty(shown.values.shape, np.int32)
            readout.read_symbols(*own, shown.precision.shape[-1], symbols)
        chain = Chain(chains.start[k, :n], chains.transfer[k, ..., :n, :n])
        found = forward_backward(chain, Observed(symbols, ends), groups, read, read, models == 1)
        logs[k], counts[k, ..., :n, :n], opening[k, :, :n] = found[:3]
        if moments is not None:
            tables = shown.levels[k, :, :n].copy(), shown.precision[k, :, :n].mT.copy()
            readout.add_moments((0,) * n, *own, *tables, symbols, found.backward, moments[k])

    largest_first = np.argsort(-sizes, kind="stable").tolist()
    run_all(lambda thread: [*map(of_model, largest_first[thread::threads])], range(threads))
    sums = None if moments is None else Moments(*moments.swapaxes(0, 1))
    return Statistics(logs, counts, opening, sums)


def _groups(ends: Indices, states: int) -> list[int]:
    """Where the stretches are shared out. That depends on their sizes alone, and so do the sums."""
    count = min(int(ends[-1]) * states // _LEAST_GROUP, _MOST_GROUPS) // 2 * 2
    if not count:
        return [0, ends.size - 1]
    nearest = np.interp(np.linspace(0, ends[-1], count + 1), ends, np.arange(ends.size)).round()
    return np.unique(nearest).astype(int).tolist()
