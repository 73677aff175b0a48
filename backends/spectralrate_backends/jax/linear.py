"""Small linear systems. LAPACK's pivots cost XLA a loop and a dozen kernels to compile."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from spectralrate_backends.tables import Array

_WRITTEN_OUT = 5


@jax.jit
def solve_positive(matrix: Array, columns: Array) -> Array:
    size = matrix.shape[-1]
    if size > _WRITTEN_OUT:
        return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), columns)
    # Gauss-Jordan, which takes no root and so survives a matrix that rounding has made singular.
    both = jnp.concatenate([matrix, columns], axis=-1)
    for k in range(size):
        row = both[..., k : k + 1, 1:] / both[..., k : k + 1, :1]
        both = jnp.where(np.arange(size)[:, None] == k, row, both[..., 1:] - both[..., :1] * row)
    return both
