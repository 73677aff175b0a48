"""Pair counts by XLA scatter-add, one lag at a time, on one device or on several."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax.sharding import NamedSharding, PartitionSpec

from spectralrate_backends.jax.fixed import opaque
from spectralrate_backends.tables import Array, Binned, Indices, Pieces

_STRIPE = 4096
"""Weights are added in stripes of this many frames: a long float32 sum stops growing."""
_MOST_STRIPE_CELLS = 2**22


def _count(
    binned: Binned,
    size: int,
    first: Array,
    pieces: Pieces,
    lags: Array,
    n_bins: int,
    n_blocks: int,
) -> Array:
    """Counts for the `size` frames from `first`; `binned` runs on past them by the longest lag."""
    index, fraction = binned
    side = n_bins + 1
    cells = n_blocks * side * side
    start, stop, end, block = (opaque(column) for column in pieces[1:])
    at = first + jnp.arange(size)
    piece = jnp.searchsorted(start, at, side="right", method="scan_unrolled") - 1
    room = jnp.where((piece >= 0) & (at < stop[piece]), end[piece] - at, 0)
    row = (block[piece] * side + index[:size]) * side
    stripes = max(min(size // _STRIPE, _MOST_STRIPE_CELLS // cells), 1)

    def one_lag(lag: Array) -> Array:
        later = jax.lax.dynamic_slice_in_dim(index, lag, size)
        cell = row + jnp.where(lag < room, later, n_bins)
        if fraction is None:
            return jnp.zeros(cells, int).at[cell].add(1).reshape(n_blocks, side, side)[:, :-1, :-1]
        f, g = fraction[:size], jax.lax.dynamic_slice_in_dim(fraction, lag, size)
        shares = jnp.stack([(1 - f) * (1 - g), (1 - f) * g, f * (1 - g), f * g], axis=1)
        stripe = jnp.arange(size) // -(-size // stripes)
        sums = jnp.zeros((stripes * cells, 4), f.dtype).at[stripe * cells + cell].add(shares)
        sums = sums.reshape(stripes, n_blocks, side, side, 4).sum(0)[:, : n_bins - 1, : n_bins - 1]
        corners = [(i, j) for i in (0, 1) for j in (0, 1)]
        return sum(
            jnp.pad(sums[..., k], ((0, 0), (i, 1 - i), (j, 1 - j)))
            for k, (i, j) in enumerate(corners)
        )

    return jax.lax.map(jax.checkpoint(one_lag), lags).swapaxes(0, 1)


def count_pairs(binned: Binned, pieces: Pieces, lags: Indices, n_bins: int, n_blocks: int) -> Array:
    """Other pieces and other lags, if they are as many, compile nothing new."""
    size = binned.index.shape[0]
    reach = size // 8 if lags.max() <= size // 8 else size
    return _on_one_device(binned, pieces, lags, reach, n_bins, n_blocks)


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def _on_one_device(
    binned: Binned, pieces: Pieces, lags: Array, reach: int, n_bins: int, n_blocks: int
) -> Array:
    padded = jax.tree.map(lambda array: jnp.pad(array, (0, reach)), binned)
    return _count(padded, binned.index.shape[0], 0, pieces, lags, n_bins, n_blocks)


def can_share(binned: Binned, longest: int) -> bool:
    """Whether the frames lie along one axis of a mesh, in shards that hold the longest lag."""
    sharding = binned.index.sharding
    if binned.fraction is not None or not isinstance(sharding, NamedSharding):
        return False
    along_one = len(sharding.spec) == 1 and isinstance(sharding.spec[0], str)
    return along_one and longest <= sharding.shard_shape(binned.index.shape)[0]


def count_on_shards(
    index: Array, pieces: Pieces, lags: Indices, n_bins: int, n_blocks: int
) -> Array:
    return _on_shards(
        index, pieces, lags, index.sharding, max(int(lags.max()), 1), n_bins, n_blocks
    )


@functools.partial(jax.jit, static_argnums=(3, 4, 5, 6))
def _on_shards(
    index: Array,
    pieces: Pieces,
    lags: Array,
    sharding: NamedSharding,
    reach: int,
    n_bins: int,
    n_blocks: int,
) -> Array:
    """Each device counts its own frames, borrowing only the start of the next shard."""
    axis = sharding.spec[0]
    devices = sharding.mesh.shape[axis]

    def own(shard: Array) -> Array:
        size = shard.shape[0]
        backwards = [((k + 1) % devices, k) for k in range(devices)]
        borrowed = jax.lax.ppermute(shard[:reach], axis, backwards)
        line, first = Binned(jnp.concatenate([shard, borrowed])), jax.lax.axis_index(axis) * size
        return jax.lax.psum(_count(line, size, first, pieces, lags, n_bins, n_blocks), axis)

    specs = {"in_specs": sharding.spec, "out_specs": PartitionSpec()}
    return jax.shard_map(own, mesh=sharding.mesh, check_vma=False, **specs)(index)
