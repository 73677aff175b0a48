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
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.jax import autodiff, bins, counts, forward_backward, linear, products
from spectralrate_backends.jax.fixed import FixedPieces
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, Term

_registered: set[type] = set()
_registering = threading.Lock()


class JaxBackend(Backend):
    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        return bins.assign_bins(signal, tuple(edges), tuple(bounds), linear)

    def count_pairs(
        self, binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
    ) -> Array:
        job = FixedPieces(pieces), tuple(map(int, lags)), n_bins, n_blocks
        if self.is_known(binned.index) and counts.can_share(binned, max(lags)):
            return counts.count_on_shards(binned.index, *job)
        return counts.count_pairs(jax.tree.map(self.gather, binned), *job)

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        return products.lagged_products(binned, table, FixedPieces(pieces), tuple(terms))

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        return forward_backward.forward_backward(chain, observed, blocks)

    def to_host(self, array: Array) -> Any:
        return np.asarray(array)

    def from_host(self, array: Any) -> Array:
        return jnp.asarray(array)

    def float_bits(self) -> int:
        return 8 * jax.dtypes.canonicalize_dtype(np.float64).itemsize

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
        # A GPU would otherwise multiply matrices with 10-bit fractions.
        with np.errstate(all="ignore"), jax.default_matmul_precision("highest"):
            yield


@functools.cache
def _jitted(function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static)


def load() -> Backend:
    return JaxBackend()
