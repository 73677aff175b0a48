"""Arrays padded to a few lengths, since XLA compiles a function anew for each shape."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from spectralrate_backends.tables import Array

_last_lengths: dict[str, int] = {}


def padded_length(length: int, axis: str) -> int:
    """The axis's last length, if that wastes at most half; or else 2 or 3 times a power of two.

    A new length has an eighth to spare, so that the next, slightly longer array fits too.
    """
    if not length <= _last_lengths.get(axis, 0) <= 2 * length:
        wanted = length + -(-length // 8)
        unit = 1 << max(wanted.bit_length() - 2, 0)
        _last_lengths[axis] = -(-wanted // unit) * unit
    return _last_lengths[axis]


@functools.partial(jax.jit, static_argnums=(3, 4))
def rows(array: Array, start: int, stop: int, length: int, fill: float) -> Array:
    at = start + jnp.arange(length)
    return array.at[jnp.where(at < stop, at, len(array))].get(mode="fill", fill_value=fill)


def joined(parts: Sequence[Array], lengths: Sequence[int], length: int) -> Array:
    # Each part overwrites the padding of the one before.
    line = jnp.zeros(length, parts[0].dtype, device=parts[0].device)
    for part, start in zip(parts, itertools.accumulate(lengths, initial=0), strict=False):
        line = _written(line, part, start)
    return line


@functools.partial(jax.jit, donate_argnums=0)
def _written(line: Array, part: Array, start: int) -> Array:
    return line.at[start + jnp.arange(len(part))].set(part, mode="drop", unique_indices=True)
