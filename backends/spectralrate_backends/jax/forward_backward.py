"""Forward-backward in XLA: the reference's steps under `scan`, and its counts by scatter-add."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax

from spectralrate_backends import forward_backward as reference
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.jax.fixed import opaque
from spectralrate_backends.tables import Array, Indices


def _scan(step: Callable[..., Any], state: Array, inputs: Array) -> Any:
    # Under `shard_map` the state must differ between devices from the start, as the inputs do.
    return jax.lax.scan(step, state + jax.numpy.zeros_like(inputs, shape=()), inputs)


def _add(cells: Array, values: Array, size: int) -> Array:
    return jax.ops.segment_sum(values, cells, size)


@jax.jit
def forward_backward(chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
    observed = observed._replace(symbols=opaque(observed.symbols), ends=opaque(observed.ends))
    return reference.forward_backward(chain, observed, opaque(blocks), _scan, _add)
