"""The sweep's specification: the forward and backward recursions of a hidden Markov chain.

A stretch of frames acts as one small matrix, its `Passage`, and these multiply. So the line of
frames is cut into tiles that run side by side and are joined exactly. Where a recording opens,
the chain is drawn afresh from `start`, so recordings need no tiles of their own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends.portable import device, like, namespace, widest
from spectralrate_backends.tables import Array, Binned, Indices

Scan = Callable[..., Any]


class Chain(NamedTuple):
    steps: Array
    """(states, states): the chance of each state one frame after each state."""
    start: Array
    """(states,): the chance of each state at a recording's first frame."""
    likelihood: Array
    """(bins, states): the chance of each bin in each state, above zero. A gap has 1 in all."""


class Passage(NamedTuple):
    """What a stretch does to the chain, from each state of the frame before it."""

    rows: Array
    """(..., states, states): the chance of each state at its last frame, given its frames."""
    logs: Array
    """(..., states): the log-likelihood of its frames."""

    def part(self, key: Any) -> Passage:
        return Passage(self.rows[key, ...], self.logs[key, ...])


def normalised(values: Array) -> Array:
    return values / namespace(values).sum(values, axis=-1, keepdims=True)


def multiply(first: Passage, second: Passage) -> Passage:
    """The passage of two stretches, one after the other."""
    xp = namespace(first.rows)
    # Each row has its own scale, or a state that is never left could underflow for good.
    logs = xp.where(first.rows > 0, second.logs[..., None, :], -xp.inf)
    top = xp.max(logs, axis=-1, keepdims=True)
    rows = (first.rows * xp.exp(logs - top)) @ second.rows
    total = xp.sum(rows, axis=-1, keepdims=True)
    return Passage(rows / total, first.logs + (top + xp.log(total))[..., 0])


def joined(first: Passage, second: Passage) -> Passage:
    """Two lists of passages as one."""
    xp = namespace(first.rows)
    return Passage(*(xp.concat(both, axis=0) for both in zip(first, second, strict=True)))


def accumulate(function: Callable[[Passage, Passage], Passage], passages: Passage) -> Passage:
    """The running products of a list of passages, by doubling."""
    span, count = 1, passages.logs.shape[0]
    while span < count:
        later = function(passages.part(slice(count - span)), passages.part(slice(span, count)))
        passages, span = joined(passages.part(slice(span)), later), 2 * span
    return passages


def borders(
    passages: Passage, before: Array, after: Array, running: Callable[..., Passage] = accumulate
) -> tuple[Array, Array]:
    """For each stretch, the forward values of the frame before it and the backward of its last.

    `before` and `after` are the same for all the stretches together.
    """
    xp, (count, states) = namespace(before), passages.logs.shape
    if count == 1:
        return before[None, :], after[None, :]

    def relative(first: Passage, second: Passage) -> Passage:
        # Only differences between the rows matter here, and a large sum would lose their digits.
        rows, logs = multiply(first, second)
        return Passage(rows, logs - xp.max(logs, axis=-1, keepdims=True))

    square = xp.broadcast_to(before, (1, states, states))
    head = Passage(square, xp.zeros_like(before)[None, :])
    tail = Passage(square, xp.log(after + xp.finfo(after.dtype).smallest_normal)[None, :])
    entering = running(relative, joined(head, passages.part(slice(count - 1)))).rows[:, 0, :]
    rest = Passage(
        *(xp.flip(part, axis=0) for part in joined(passages.part(slice(1, count)), tail))
    )
    logs = xp.flip(running(lambda later, earlier: relative(earlier, later), rest).logs, axis=0)
    return entering, normalised(xp.exp(logs - xp.max(logs, axis=-1, keepdims=True)))


def scan(step: Callable[..., Any], state: Any, inputs: Any, reverse: bool = False) -> Any:
    """A plain loop, in the manner of `jax.lax.scan`."""
    count, outputs = inputs[0].shape[0], []
    for k in reversed(range(count)) if reverse else range(count):
        state, output = step(state, tuple(array[k, ...] for array in inputs))
        outputs.append(output)
    if outputs[0] is None:
        return state, None
    return state, namespace(outputs[0]).stack(outputs[::-1] if reverse else outputs)


def _tiled(binned: Binned, chain: Chain, opens: Indices, tile: int) -> tuple[Array, Array, Array]:
    """(tile, tiles, ...): each frame's likelihood, whether it opens, and whether it is padding."""
    xp, frames = namespace(chain.steps), binned.index.shape[0]
    integer = widest(chain.steps, "signed integer")
    table = xp.concat([chain.likelihood, like(np.ones((2, chain.start.shape[0])), chain.steps)])
    at = xp.arange(-(-frames // tile) * tile, dtype=integer, device=device(table))
    at = xp.reshape(xp.reshape(at, (-1, tile)).mT, (-1,))
    within = xp.where(at < frames, at, 0)
    index = xp.astype(xp.take(binned.index, within), integer)
    seen = xp.take(table, index, axis=0)
    if binned.fraction is not None:
        share = xp.take(binned.fraction, within)[:, None]
        seen = seen + share * (xp.take(table, index + 1, axis=0) - seen)
    marks = like(np.append(opens, at.shape[0]), table, integer)
    fresh = xp.take(marks, xp.searchsorted(marks, at)) == at
    flags = (xp.reshape(flag, (tile, -1, 1)) for flag in (fresh, at >= frames))
    return xp.reshape(seen, (tile, -1, seen.shape[1])), *flags


def passages(binned: Binned, chain: Chain, opens: Indices, tile: int, loop: Scan = scan) -> Passage:
    """The passage of each tile of `tile` frames. Recordings open at the rising frames `opens`."""
    xp, states = namespace(chain.steps), chain.start.shape[0]
    inputs = _tiled(binned, chain, opens, tile)

    def step(passage: Passage, frame: tuple[Array, ...]) -> tuple[Passage, None]:
        seen, fresh, padding = (part[:, None, :] for part in frame)
        rows = xp.where(fresh, chain.start, passage.rows @ chain.steps) * seen
        rows = xp.where(padding, passage.rows, rows)
        total = xp.sum(rows, axis=-1, keepdims=True)
        return Passage(rows / total, passage.logs + xp.log(total[..., 0])), None

    none = xp.zeros_like(inputs[0][0, ...])
    return loop(step, Passage(none[..., None] + like(np.eye(states), none), none), inputs)[0]


def sweep_tiles(
    binned: Binned,
    chain: Chain,
    opens: Indices,
    tile: int,
    ends: tuple[Array, Array],
    loop: Scan = scan,
) -> tuple[Array, Array]:
    """Forward and backward values (frames, states), from the `borders` of each tile.

    Forward is the chance of each state given the frames up to this one. Backward is the
    likelihood of the frames after it, in each state. Both are scaled to sum to 1.
    """
    xp, inputs = namespace(chain.steps), _tiled(binned, chain, opens, tile)

    def ahead(forward: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        seen, fresh, _ = frame
        forward = normalised(xp.where(fresh, chain.start, forward @ chain.steps) * seen)
        return forward, forward

    def back(backward: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        seen, fresh, padding = frame
        earlier = normalised(xp.where(fresh, 1.0, (backward * seen) @ chain.steps.mT))
        return xp.where(padding, backward, earlier), backward

    both = loop(ahead, ends[0], inputs)[1], loop(back, ends[1], inputs, reverse=True)[1]
    forward, backward = (
        xp.reshape(xp.moveaxis(values, 0, 1), (-1, values.shape[-1]))[: binned.index.shape[0], :]
        for values in both
    )
    return forward, backward
