"""The sweep in XLA: the reference's steps under `scan`, on all tiles at once."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import numpy as np

from spectralrate_backends import chains
from spectralrate_backends.chains import Chain, Passage
from spectralrate_backends.tables import Array, Binned


@functools.partial(jax.jit, static_argnums=(2, 3))
def passages(binned: Binned, chain: Chain, opens: tuple[int, ...], tile: int) -> Passage:
    return chains.passages(binned, chain, np.array(opens, int), tile, jax.lax.scan)


@functools.partial(jax.jit, static_argnums=(2, 3))
def sweep_tiles(
    binned: Binned, chain: Chain, opens: tuple[int, ...], tile: int, ends: tuple[Array, Array]
) -> tuple[Array, Array]:
    return chains.sweep_tiles(binned, chain, np.array(opens, int), tile, ends, jax.lax.scan)


def _running(function: Callable[[Passage, Passage], Passage], passages: Passage) -> Passage:
    # In turn: there are only √frames tiles, and `associative_scan` takes seconds to compile.
    def step(product: Passage, following: Passage) -> tuple[Passage, Passage]:
        return (function(product, following),) * 2

    later = jax.lax.scan(step, passages.part(0), passages.part(slice(1, None)))[1]
    return chains.joined(passages.part(slice(1)), later)


@jax.jit
def product(passages: Passage) -> Passage:
    return _running(chains.multiply, passages).part(slice(-1, None))


@jax.jit
def borders(passages: Passage, before: Array, after: Array) -> tuple[Array, Array]:
    return chains.borders(passages, before, after, _running)
