"""A Markov chain, for the simulations."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import kernel
from spectralrate_backends.tables import Array


@kernel()
def walk(totals: Array, state: int, draws: Array) -> Array:
    """The path that uniform `draws` take. Each row of `totals` is a running sum that ends at 1."""
    path = np.empty(draws.size, np.int32)
    for t in range(draws.size):
        low, high = 0, totals.shape[1] - 1
        while low < high:
            middle = (low + high) // 2
            if totals[state, middle] > draws[t]:
                high = middle
            else:
                low = middle + 1
        path[t] = state = low
    return path
