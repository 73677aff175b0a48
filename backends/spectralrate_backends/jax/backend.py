"""JAX arrays: XLA primitives, and hooks by autodiff. No global setting is changed."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spectralrate_backends.base import Backend, Function, Solver, State
from spectralrate_backends.e_step import Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.jax import (
    autodiff,
    bins,
    counts,
    forward_backward,
    linear,
    padding,
    products,
)
from spectralrate_backends.jax.fixed import FixedPieces
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, Term

_registered: set[type] = set()
_registering = threading.Lock()
_QUICKLY_COPIED = 2**27
"""Bytes. They go to the host and back in about the time that one new shape takes to compile."""


class JaxBackend(Backend):
    name = "jax"
    fixed_shapes = True

    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        return bins.assign_bins(signal, tuple(edges), tuple(bounds), linear)

    def count_pairs(
        self, binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
    ) -> Array:
        job = pieces, np.array(lags, np.int64), n_bins, n_blocks
        if self.is_known(binned.index) and counts.can_share(binned, max(lags)):
            return counts.count_on_shards(binned.index, *job)
        return counts.count_pairs(jax.tree.map(self.gather, binned), *job)

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        return products.lagged_products(binned, table, FixedPieces(pieces), tuple(terms))

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        return forward_backward.forward_backward(chain, observed, blocks)

    def expected_statistics(
        self, chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
    ) -> Statistics:
        return forward_backward.expected_statistics(chains, shown, ends, groups)

    def filter_random_walk(
        self, precision: Array, weighted: Array, variance: Array
    ) -> tuple[Array, Array]:
        return forward_backward.filter_random_walk(precision, weighted, variance)

    def to_host(self, array: Array) -> Any:
        return np.asarray(array)

    def from_host(self, array: Any) -> Array:
        return jax.device_put(array)

    def spare_bytes(self) -> int:
        memory = jax.local_devices()[0].memory_stats() or {}
        return int(memory.get("bytes_limit", 0) - memory.get("bytes_in_use", 0))

    def padded_length(self, length: int, axis: str) -> int:
        return padding.padded_length(length, axis)

    def rows(self, array: Array, start: int, stop: int, length: int, fill: float) -> Array:
        if isinstance(array, np.ndarray):
            return super().rows(array, start, stop, length, fill)
        return padding.rows(array, start, stop, length, fill)

    def joined(self, parts: Sequence[Array], lengths: Sequence[int], length: int) -> Array:
        return padding.joined(parts, lengths, length)

    def is_quicker_from_host(self, recordings: Sequence[Array]) -> bool:
        on_cpu = all(device.platform == "cpu" for device in recordings[0].devices())
        return on_cpu or sum(each.nbytes for each in recordings) <= _QUICKLY_COPIED

    def describe(self) -> str:
        first, *others = jax.local_devices()
        more = f", the first of {len(others) + 1}" if others else ""
        return f"{first.device_kind} (JAX's {first.platform} platform{more}), JAX {jax.__version__}"

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        return jax.enable_x64(True)

    def is_known(self, array: Array) -> bool:
        return not isinstance(array, jax.core.Tracer)

    def gather(self, array: Array) -> Array:
        if self.is_known(array):
            if len(array.devices()) == 1:
                return array
            return jax.device_put(np.asarray(array), min(array.devices(), key=lambda d: d.id))
        sharding = jax.typeof(array).sharding
        if not any(sharding.spec):
            return array
        return jax.sharding.reshard(array, sharding.update(spec=jax.sharding.PartitionSpec()))

    def iterate(
        self,
        step: Callable[[State], State],
        done: Callable[[State], Array],
        state: State,
        most: int,
    ) -> State:
        return jax.lax.while_loop(
            lambda carried: (carried[0] == 0) | ((carried[0] < most) & ~done(carried[1])),
            lambda carried: (carried[0] + 1, step(carried[1])),
            (0, state),
        )[1]

    def jacobian(self, function: Function, at: Array) -> tuple[Array, Array]:
        return autodiff.jacobian(function, at)

    def batched(self, function: Function) -> Function:
        return jnp.vectorize(function, signature="(p)->(m)")

    def solve_positive(self, matrix: Array, columns: Array) -> Array:
        return linear.solve_positive(matrix, columns)

    def root(self, condition: Function, start: Array, solve: Solver) -> tuple[Array, Array]:
        return autodiff.root(condition, start, solve)

    def top_eigenvector(self, matrix: Array) -> Array:
        return autodiff.top_eigenvector(matrix)

    def constant(self, array: Array) -> Array:
        return jax.lax.stop_gradient(array)

    def refuse_gradient(self, array: Array, error: Callable[[], Exception]) -> Array:
        return autodiff.refuse_gradient(array, error)

    def where_it_holds(self, function: Callable[[Any], tuple[State, Array]], at: Any) -> State:
        return autodiff.where_it_holds(function, at)

    def compiled(self, function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
        return _jitted(function, static)

    def register(self, record: type, static: tuple[str, ...]) -> None:
        with _registering:
            if record not in _registered:
                leaves = [f.name for f in dataclasses.fields(record) if f.name not in static]
                jax.tree_util.register_dataclass(record, leaves, list(static))
                _registered.add(record)

    @contextlib.contextmanager
    def arithmetic(self, array: Array = None) -> Iterator[None]:
        with np.errstate(all="ignore"), autodiff.full_precision():
            yield


@functools.cache
def _jitted(function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static)


def load() -> Backend:
    return JaxBackend()
