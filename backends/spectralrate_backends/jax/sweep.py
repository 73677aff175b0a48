"""The sweep in XLA: the reference's steps under `scan`, on all tiles at once."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from spectralrate_backends import chains
from spectralrate_backends.chains import Chain, Passage
from spectralrate_backends.tables import Array, Binned


def scan(step: Callable[..., Any], state: Any, inputs: Any, reverse: bool = False) -> Any:
    # Under `shard_map` the state must differ between devices from the start, as the inputs do.
    zero = sum(jax.numpy.zeros_like(leaf, bool, ()) for leaf in jax.tree.leaves(inputs)) > 0
    return jax.lax.scan(
        step, jax.tree.map(lambda leaf: leaf + zero, state), inputs, reverse=reverse
    )


@functools.partial(jax.jit, static_argnums=(2, 3))
def passages(binned: Binned, chain: Chain, opens: tuple[int, ...], tile: int) -> Passage:
    return chains.passages(binned, chain, np.array(opens, int), tile, scan)


@functools.partial(jax.jit, static_argnums=(2, 3))
def sweep_tiles(
    binned: Binned, chain: Chain, opens: tuple[int, ...], tile: int, ends: tuple[Array, Array]
) -> tuple[Array, Array]:
    return chains.sweep_tiles(binned, chain, np.array(opens, int), tile, ends, scan)


def _running(function: Callable[[Passage, Passage], Passage], passages: Passage) -> Passage:
    # In turn: there are only √frames tiles, and `associative_scan` takes seconds to compile.
    def step(product: Passage, following: Passage) -> tuple[Passage, Passage]:
        return (function(product, following),) * 2

    later = scan(step, passages.part(0), passages.part(slice(1, None)))[1]
    return chains.joined(passages.part(slice(1)), later)


@jax.jit
def product(passages: Passage) -> Passage:
    return _running(chains.multiply, passages).part(slice(-1, None))


@jax.jit
def borders(passages: Passage, before: Array, after: Array) -> tuple[Array, Array]:
    return chains.borders(passages, before, after, _running)
