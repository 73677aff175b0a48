"""The filters of `both_ways` as one small scan. The general sweep takes seconds to compile."""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from spectralrate_backends.both_ways import SUREST
from spectralrate_backends.jax.fixed import opaque
from spectralrate_backends.jax.sweep import scan
from spectralrate_backends.portable import clip
from spectralrate_backends.tables import Array

Pair = tuple[Array, Array]


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def past_and_future(evidence: Array, up: float, down: float, opens: tuple[int, ...]) -> Pair:
    usual, odds = up / (up + down), jnp.exp(clip(evidence, -SUREST, SUREST))
    past, future = _filtered(odds, up, down, opens, adds=False)
    return past - usual, future - usual


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def knowledge(share: Array, gain: float, kept: float, opens: tuple[int, ...]) -> Pair:
    return _filtered(gain * share, 0.0, 1 - kept, opens, adds=True)


def _filtered(values: Array, up: float, down: float, opens: tuple[int, ...], adds: bool) -> Pair:
    """The share of B's weight, both ways. Each value multiplies B's odds, or else `adds` to them.

    The weights are linear in those that enter a tile, so tiles run side by side from each state.
    """
    size, usual = values.shape[0], up / (up + down)
    tile = math.isqrt(size)
    padded = -(-size // tile) * tile
    marks = np.array([*opens, *(padded + size - end for end in (*opens[1:], size))])
    fresh = jnp.zeros(2 * padded, bool).at[opaque(marks)].set(True)
    padding = jnp.ones(padded - size, values.dtype)
    line = jnp.concatenate([values, padding, values[::-1], padding])

    def within(weights: Pair, cell: Pair) -> tuple[Pair, Pair]:
        (a, b), (value, opening) = weights, cell
        both = (a + b).sum(0)
        a, b = (
            jnp.where(opening, (1 - usual) * (a + b), a * (1 - up) + b * down) / both,
            jnp.where(opening, usual * (a + b), a * up + b * (1 - down)) / both,
        )
        return ((a, b + a * value if adds else b * value),) * 2

    def between(entering: Pair, passage: Pair) -> tuple[Pair, Pair]:
        a, b = (entering[0] * each[0] + entering[1] * each[1] for each in passage)
        return (a / (a + b), b / (a + b)), entering

    inputs = tuple(each.reshape(-1, tile).T for each in (line, fresh))
    each_state = jnp.broadcast_to(
        jnp.eye(2, dtype=line.dtype)[..., None], (2, 2, line.size // tile)
    )
    last, running = scan(within, tuple(each_state), inputs)
    entering = scan(between, (line.dtype.type(1),) * 2, tuple(each.T for each in last))[1]
    a, b = (entering[0] * each[:, 0] + entering[1] * each[:, 1] for each in running)
    forward, backward = (b / (a + b)).T.reshape(2, padded)[:, :size]
    return forward, backward[::-1]
