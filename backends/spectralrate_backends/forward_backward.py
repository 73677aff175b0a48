"""The forward-backward algorithm of a hidden Markov chain, in the array API. It is the reference.

Each step has a transfer matrix: the probability of what the step shows and of the state after
it, given the state before it. These multiply, so the steps are cut into tiles that run side by
side and are joined exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends.portable import device, like, namespace, widest
from spectralrate_backends.reference import scatter_add
from spectralrate_backends.tables import Array, Indices


class Chain(NamedTuple):
    start: Array
    """(states,): the probability of each state before a stretch's first step."""
    transfer: Array
    """(components, symbols, states, states). A step's matrix is the product, entry by entry, of
    one for each component. Every state must keep some probability, however small."""


class Observed(NamedTuple):
    symbols: Array
    """(steps, components), as 32-bit integers."""
    ends: Indices
    """0, and then where each stretch ends. They are independent, and none is empty."""
    likelihood: Array | None = None
    """(steps, states): a further factor, by the state after each step."""


class Posterior(NamedTuple):
    log_likelihood: Array
    """(stretches,)."""
    counts: Array
    """(blocks, *transfer.shape): the expected steps with each symbol and each pair of states.
    Over the transfer matrices, they are the score."""
    opening: Array
    """(stretches, states): the posterior before the first step."""
    forward: Array
    """(steps, states): the probability of each state after a step, given the steps up to it."""
    backward: Array
    """The likelihood of the later steps, scaled so that times `forward` it is the posterior."""


def loop(step: Callable[..., Any], state: Array, inputs: Array) -> tuple[Array, Array]:
    """A plain loop, in the manner of `jax.lax.scan`."""
    outputs = []
    for k in range(inputs.shape[0]):
        state, output = step(state, inputs[k, ...])
        outputs.append(output)
    return state, namespace(state).stack(outputs)


def holding(ends: Indices, steps: int, beside: Array) -> Array:
    """For each step, the number of the run between `ends` that holds it; on `beside`'s device."""
    xp = namespace(beside)
    at = xp.arange(steps, dtype=widest(beside, "signed integer"), device=device(beside))
    return xp.searchsorted(like(ends, at), at, side="right") - 1


def forward_backward(
    chain: Chain,
    observed: Observed,
    blocks: Indices,
    scan: Callable[..., Any] = loop,
    add: Callable[[Array, Array, int], Array] = scatter_add,
) -> Posterior:
    """`blocks` are 0, and then where each block of steps ends. With 0 alone nothing is counted."""
    (start, transfer), xp = chain, namespace(chain.start)
    (components, size, _, _), integer = transfer.shape, widest(start, "signed integer")
    symbols, ends = xp.astype(observed.symbols, integer), like(observed.ends, start, integer)
    matrices: Array = math.prod(
        xp.take(transfer[c, ...], symbols[:, c], axis=0) for c in range(components)
    )
    if observed.likelihood is not None:
        matrices = matrices * observed.likelihood[:, None, :]
    at = xp.arange(symbols.shape[0], dtype=integer, device=device(start))
    opens = (xp.take(ends, xp.searchsorted(ends, at)) == at)[:, None]
    # Where a stretch opens every state leads on as the start does, which cuts both recursions.
    afresh = xp.where(opens[..., None], _times(start[None, :], matrices), matrices)
    before, backward = _recursions(afresh, scan)

    joint = xp.where(opens, start, before)[:, :, None] * matrices
    scale = xp.sum(joint, axis=(1, 2))[:, None]
    forward = xp.sum(joint, axis=1) / scale
    backward = backward / xp.sum(forward * backward, axis=1, keepdims=True)
    pairs = joint * (backward / scale)[:, None, :]
    counts, count = transfer[None, ...][:0, ...], blocks.shape[0] - 1
    if count:
        first = holding(blocks, at.shape[0], at) * size
        each = [add(first + symbols[:, c], pairs, count * size) for c in range(components)]
        counts = xp.stack([xp.reshape(own, (count, *transfer.shape[1:])) for own in each], axis=1)
    opening = xp.sum(xp.take(pairs, ends[: ends.shape[0] - 1], axis=0), axis=2)
    logs = add(holding(ends, at.shape[0], at), xp.log(scale), ends.shape[0] - 1)[:, 0]
    return Posterior(logs, counts, opening, forward, backward)


def _times(rows: Array, matrices: Array) -> Array:
    # Written out, because libraries are slow at a batch of tiny matrix products.
    return namespace(rows).sum(rows[..., None] * matrices[..., None, :, :], axis=-2)


def _recursions(matrices: Array, scan: Callable[..., Any]) -> tuple[Array, Array]:
    """The forward values before each step, and the backward values after it."""
    xp, (steps, states, _) = namespace(matrices), matrices.shape
    tile, eye = math.isqrt(steps), like(np.eye(states), matrices)

    def step(rows: Array, matrix: Array) -> tuple[Array, Array]:
        moved = _times(rows, matrix)
        return moved / xp.sum(moved, axis=(-2, -1), keepdims=True), rows[..., 0, :]

    def both_ways(each: Array, time: tuple[int, ...]) -> Array:
        # The backward recursion is the forward one of the transposes, in reverse order.
        return xp.stack([each, xp.flip(each, axis=time).mT], axis=1)

    padded = xp.concat([matrices, xp.broadcast_to(eye, (-steps % tile, states, states))])
    tiles = xp.moveaxis(xp.reshape(padded, (-1, tile, states, states)), 1, 0)
    products = scan(step, xp.broadcast_to(eye, tiles.shape[1:]), tiles)[0]
    even = like(np.full((2, 1, states), 1 / states), matrices)
    entering = xp.moveaxis(scan(step, even, both_ways(products, (0,)))[1], 0, 1)
    within = scan(step, entering[..., None, :], both_ways(tiles, (0, 1)))[1]
    lines = xp.reshape(xp.moveaxis(within, 0, 2), (2, -1, states))
    return lines[0, :steps, :], xp.flip(lines[1, ...], axis=0)[:steps, :]
