"""The Numba kernel of forward-backward."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import carray, config, float64, types
from numba.core import cgutils
from numba.extending import intrinsic

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.tables import Array, Indices

_SMALLEST_SCALE = 1e-200
"""A logarithm is slow, so likelihoods are multiplied until they near the end of the floats."""
_UNROLLED = 10
"""Up to this many states get code of their own, which is several times as quick."""


@intrinsic
def _on_the_stack(typing: Any) -> Any:
    """Room for one vector, which the compiler then keeps in registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(float64), size=_UNROLLED)

    return types.CPointer(float64)(), build


@helper(inline=True)
def _matrix(symbols: Array, matrices: Array, t: int, components: int, each: int, n: int) -> int:
    """Where a step's matrix lies. With several components it is made in the spare one, the last."""
    if components == 1:
        return symbols[t] * n * n
    spare = components * each
    for e in range(n * n):
        value = 1.0
        for c in range(components):
            value *= matrices[c * each + symbols[t * components + c] * n * n + e]
        matrices[spare + e] = value
    return spare


@kernel(reorder=True)
def _recursions(
    size: tuple[int, ...],
    parts: tuple[int, ...],
    symbols: Array,
    likelihood: Array,
    matrices: Array,
    start: Array,
    ends: Array,
    blocks: Array,
    counts: Array,
    opening: Array,
    forward: Array,
    backward: Array,
) -> float:
    """The length of `size` is the number of states, as a constant; or 1, for any number.

    That of `parts` is the number of components. Arrays are flat, and their indices unsigned,
    so that the compiler knows their strides. `likelihood` and `counts` may be empty.
    """
    n: Array = np.uint64(len(size) if len(size) > 1 else start.size)
    components, heap = np.uint64(len(parts)), np.empty((2, start.size))
    old = carray(_on_the_stack(), _UNROLLED) if len(size) > 1 else heap[0]
    new = carray(_on_the_stack(), _UNROLLED) if len(size) > 1 else heap[1]
    weighted, counted = likelihood.size > 0, counts.size > 0
    each = (np.uint64(matrices.size) - n * n) // components
    logs, scale, one = 0.0, 1.0, np.uint64(1)
    for k in range(ends.size - 1):
        first: Array = np.uint64(ends[k])
        stop: Array = np.uint64(ends[k + 1])
        inverse = 1.0
        for j in range(n):
            old[j] = start[j]
        for t in range(first, stop):
            at, total = _matrix(symbols, matrices, t, components, each, n), 0.0
            for j in range(n):
                value = 0.0
                for i in range(n):
                    value += old[i] * matrices[at + i * n + j]
                # The division of one step runs beside the products of the next.
                new[j] = value * (inverse * likelihood[t * n + j] if weighted else inverse)
                total += new[j]
            # It waits where the backward values will go.
            backward[t * n] = inverse = 1 / total
            for j in range(n):
                old[j], forward[t * n + j] = new[j], new[j] * inverse
            scale *= total
            if not _SMALLEST_SCALE < scale < 1 / _SMALLEST_SCALE:
                logs, scale = logs + np.log(scale), 1.0
        block = np.searchsorted(blocks, ends[k + 1] - 1, side="right") - 1
        for j in range(n):
            old[j] = 1.0
        for done in range(stop - first):
            t = stop - one - done
            block -= counted and np.int64(t) < blocks[block]
            at, inverse = _matrix(symbols, matrices, t, components, each, n), backward[t * n]
            for j in range(n):
                backward[t * n + j] = old[j]
                new[j] = old[j] * (inverse * likelihood[t * n + j] if weighted else inverse)
            for i in range(n):
                old[i] = 0.0
                for j in range(n):
                    old[i] += matrices[at + i * n + j] * new[j]
            for c in range(components if counted else np.uint64(0)):
                row = (np.uint64(block) * components + c) * each + symbols[
                    t * components + c
                ] * n * n
                for i in range(n):
                    before = forward[(t - one) * n + i] if t > first else start[i]
                    for j in range(n):
                        counts[row + i * n + j] += before * matrices[at + i * n + j] * new[j]
        for i in range(n):
            opening[k, i] = start[i] * old[i]
    return logs + np.log(scale)


def forward_backward(chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
    (start, transfer), (symbols, ends, likelihood), states = chain, observed, chain.start.size
    opening, both = np.empty((ends.size - 1, states)), np.empty((2, len(symbols), states))
    counts = np.zeros((blocks.size - 1, *transfer.shape))
    logs = _recursions(
        (0,) * (states if states <= _UNROLLED and not config.DISABLE_JIT else 1),
        (0,) * len(transfer),
        np.ravel(np.asarray(symbols, np.int32)).view(np.uint32),
        np.empty(0) if likelihood is None else np.ravel(likelihood),
        np.append(transfer, transfer[0, 0]),
        np.array(start, np.float64),
        *(ends, blocks, counts.ravel(), opening, both[0].ravel(), both[1].ravel()),
    )
    return Posterior(np.float64(logs), counts, opening, both[0], both[1])
