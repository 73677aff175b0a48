"""The launches of forward_backward.cu and readout.cu."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectralrate_backends.cuda.launching import Launcher, views_of
from spectralrate_backends.e_step import Moments, Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.tables import Array, Indices

_TILE = _FAN = 32
"""As in the kernels."""
_THREADS = 64
"""Few, since a thread takes a whole tile and many registers."""
_NOTHING, _POSTERIOR, _BOTH = range(3)
"""What is kept of each step."""


def forward_backward(gpu: Launcher, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
    chains = Chain(*(own[None] for own in chain))
    return Posterior(*(own[0] for own in _passes(gpu, chains, observed, blocks, _BOTH)))


def expected_statistics(
    gpu: Launcher, chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
) -> Statistics:
    if not isinstance(shown, Readout):
        return Statistics(*_passes(gpu, chains, Observed(shown, ends), groups, _NOTHING)[:3])
    cupy, (models, components, states, bins) = gpu.cupy, shown.precision.shape
    blocks, floats = shown.blocks.size - 1, (*shown[:2], *shown[3:])
    values, previous, *instrument, levels, precision = map(gpu.floats, floats)
    job = values, previous, gpu.upload(shown.blocks), *instrument
    job = *job, np.int64(blocks), np.int32(components), np.int32(bins)
    grid = *gpu.blocks(components * blocks), models
    symbols = cupy.empty((models, *values.shape), np.int32)
    gpu.launch("read_symbols", grid, 0, *job, symbols)
    found = _passes(gpu, chains, Observed(symbols, ends), groups, _POSTERIOR)
    moments = cupy.empty((len(Moments._fields), models, components, blocks), np.float64)
    tables = levels, precision, np.int32(states)
    gpu.launch("block_moments", grid, 0, *job, *tables, symbols, found.backward, moments)
    return Statistics(*found[:3], Moments(*moments))


def _passes(
    gpu: Launcher, chains: Chain, observed: Observed, groups: Indices, kept: int
) -> Posterior:
    """For a batch. The symbols may have a first axis, with each model's own."""
    cupy, (symbols, ends, likelihood) = gpu.cupy, observed
    start, transfer = map(gpu.floats, chains)
    (models, components, size, states, _), steps = transfer.shape, symbols.shape[-2]
    bounds = views_of(gpu.upload(np.append(ends, groups)), [ends.shape, groups.shape])
    job = (
        cupy.ascontiguousarray(symbols, np.int32),
        np.int64(steps * components if symbols.ndim == 3 else 0),
        *(np.int32(components), transfer, np.int32(size)),
        gpu.unused() if likelihood is None else gpu.floats(likelihood),
        *(np.int32(likelihood is not None), start),
        *(bounds[0], np.int32(ends.size - 1), np.int64(steps)),
    )
    threads = min(_THREADS, gpu.threads)

    def launch(name: str, jobs: int, *arguments: Any, shared: int = 0) -> None:
        grid = -(-jobs // threads), models
        gpu.launch(name, grid, shared, *arguments, threads=threads, states=states)

    def matrices(count: int) -> Array:
        return cupy.empty((models, count, states, states + 1), np.float64)

    tree = [matrices(tiles := -(-steps // _TILE))]
    launch("tile_products", tiles * states, *job, tree[0])
    while (count := tree[-1].shape[1]) > _FAN:
        tree.append(matrices(fans := -(-count // _FAN)))
        launch("join_matrices", fans * states, tree[-2], np.int64(count), tree[-1])
    borders = gpu.unused()
    for level in reversed(tree):
        outer, count = borders, level.shape[1]
        borders = cupy.empty((models, count, 2, states), np.float64)
        launch("spread_borders", 2 * -(-count // _FAN), level, np.int64(count), outer, borders)

    table, stretches = transfer.shape[1:], (models, ends.size - 1)
    shapes = (models, groups.size - 1, *table), (*stretches, states), stretches
    sums = views_of(cupy.zeros(sum(map(math.prod, shapes)), np.float64), shapes)
    both = [
        cupy.empty((models, steps, states), np.float64) if kept >= least else gpu.unused()
        for least in (_BOTH, _POSTERIOR)
    ]
    room = 8 * math.prod(table)
    shared = room if groups.size > 1 and room <= gpu.most_shared else 0
    ways = bounds[1], *map(np.int32, (groups.size - 1, shared > 0, kept))
    launch("expectations", tiles, *job, borders, *ways, *both, *sums, shared=shared)
    return Posterior(sums[2], sums[0], sums[1], *both)


def filter_random_walk(gpu: Launcher, *given: Array) -> tuple[Array, Array]:
    shape = given[0].shape
    columns = [gpu.floats(own.reshape(-1, shape[-1]).T) for own in given]
    both, sizes = gpu.cupy.empty((2, *columns[0].shape), np.float64), columns[0].shape
    gpu.launch(
        "filter_random_walk", gpu.blocks(sizes[1]), 0, *columns, *map(np.int64, sizes), *both
    )
    return both[0].T.reshape(shape), both[1].T.reshape(shape)
