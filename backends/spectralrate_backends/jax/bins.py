"""Bins in XLA."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np

from spectralrate_backends import reference
from spectralrate_backends.jax.fixed import opaque
from spectralrate_backends.portable import round_up
from spectralrate_backends.tables import Array, Binned


def _ordered(values: Array) -> Array:
    """Integers in the order of the floats. XLA would compare tiny floats as if they were zero."""
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    bits = values.view(integer)
    size = bits & np.iinfo(integer).max
    return jnp.where(bits < 0, -size, size)


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def assign_bins(
    signal: Array, edges: tuple[float, ...], bounds: tuple[float, float], linear: bool
) -> tuple[Binned, Array]:
    bits = 8 * signal.dtype.itemsize
    keys = _ordered(jax.lax.stop_gradient(signal))
    low, high = _ordered(round_up(bounds, bits))
    valid = (keys >= low) & (keys < high) & jnp.isfinite(signal)
    inner = opaque(_ordered(round_up(edges[1:-1] if linear else edges, bits)))
    index = jnp.searchsorted(inner, keys, side="right", method="scan_unrolled").astype(jnp.int32)
    values = jnp.where(valid, signal, 0)
    fraction = reference.share_above(values, index, valid, edges) if linear else None
    index = jnp.where(valid, index, len(edges) + (not linear))
    return Binned(index, fraction), jnp.count_nonzero(jnp.isinf(signal))
