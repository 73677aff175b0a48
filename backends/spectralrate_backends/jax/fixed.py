"""Host tables as static arguments of `jit`."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from spectralrate_backends.tables import Array, Pieces


class FixedPieces:
    """`Pieces` that compare and hash by value."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self._key = pieces, pieces.table().tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FixedPieces) and self._key == other._key


def opaque(values: Array) -> Array:
    """A constant that XLA will not fold into frame-sized ones while it compiles."""
    return jax.lax.optimization_barrier(jnp.asarray(values))
