"""Forward-backward in XLA: the reference's steps under `scan`, and its counts by scatter-add."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from spectralrate_backends import e_step
from spectralrate_backends import forward_backward as reference
from spectralrate_backends.e_step import Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.jax.fixed import opaque
from spectralrate_backends.tables import Array, Indices


def _scan(step: Callable[..., Any], state: Array, inputs: Array) -> Any:
    # Under `shard_map` the state must differ between devices from the start, as the inputs do.
    return jax.lax.scan(step, state + jnp.zeros_like(inputs, shape=()), inputs)


def _add(cells: Array, values: Array, size: int) -> Array:
    return jax.ops.segment_sum(values, cells, size)


@jax.jit
def forward_backward(chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
    observed = observed._replace(symbols=opaque(observed.symbols), ends=opaque(observed.ends))
    return reference.forward_backward(chain, observed, opaque(blocks), _scan, _add)


@jax.jit
def expected_statistics(
    chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
) -> Statistics:
    # One model at a time, since each step's matrices of a whole batch may not fit in memory.
    ways = forward_backward, _add, jax.lax.map
    return e_step.expected_statistics(chains, shown, ends, groups, *ways)


@jax.jit
def filter_random_walk(precision: Array, weighted: Array, variance: Array) -> tuple[Array, Array]:
    """Step by step, which compiles in a fraction of the time that the reference's scan takes."""

    def step(known: Array, own: Array) -> tuple[Array, Array]:
        return (known + own[:2]) / (1 + own[2] * (known[0] + own[0])), known

    steps = jnp.moveaxis(jnp.stack([precision, weighted, variance]), -1, 0)
    known, mean = jnp.moveaxis(_scan(step, jnp.zeros_like(steps[0, :2]), steps)[1], 0, -1)
    return known, mean
