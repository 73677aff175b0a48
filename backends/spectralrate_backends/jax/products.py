"""The correlator in XLA. The size of its program depends on the terms, not on the frames."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spectralrate_backends import reference
from spectralrate_backends.jax.fixed import FixedPieces, opaque
from spectralrate_backends.tables import Array, Binned, Pieces, Term, ladder

_LONGEST_TILE = 1024
_SHARED = 3
"""Levels. For fewer, the products that nobody asked for cost more than the compiling."""


class _Level(NamedTuple):
    cells: Array
    pieces: Pieces


@functools.partial(jax.jit, static_argnums=(2, 3))
def lagged_products(
    binned: Binned, table: Array, fixed: FixedPieces, terms: tuple[Term, ...]
) -> tuple[Array, Array]:
    # Values and frames go apart, because only the values have a gradient.
    values, frames = (
        _climb(cells, fixed.pieces, terms) for cells in reference.look_up(binned, table)
    )
    return values, frames


def _climb(cells: Array, pieces: Pieces, terms: tuple[Term, ...]) -> Array:
    levels, width = {}, 1
    for rung in ladder(pieces, terms, 1):
        levels[width] = _Level(cells, rung.pieces)
        if rung.coarser is not None:
            cells = _coarsen(cells, rung.pieces, rung.coarser, rung.factor)
            width *= rung.factor
    sums, taken = [], 0
    columns: dict[tuple[int, tuple[int, ...]], int] = {}
    for batch in _batches(terms):
        widths, offsets = (sorted(set(part)) for part in zip(*batch, strict=True))
        sums.append(_products([levels[width] for width in widths], offsets))
        columns |= dict(zip(itertools.product(widths, offsets), itertools.count(taken)))
        taken += len(widths) * len(offsets)
    return jnp.concatenate(sums, axis=1)[:, np.array([columns[term] for term in terms])]


def _batches(terms: tuple[Term, ...]) -> list[list[Term]]:
    """Offsets that many levels have are taken on all of them at once, to spare compiling."""
    uses, batches = Counter(term.offsets for term in terms), defaultdict(list)
    for term in terms:
        shared = uses[term.offsets] >= _SHARED and term.width > 1
        batches[0 if shared else term.width].append(term)
    return list(batches.values())


def _windows(cells: Array, starts: Array, ends: Array, size: int) -> Array:
    """`size` cells from each start, with zeros from its end on."""
    padded = jnp.pad(cells, (0, size))
    rows = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(padded, start, size))(starts)
    return jnp.where(jnp.arange(size) < (ends - starts)[:, None], rows, 0)


def _products(levels: list[_Level], offsets: list[tuple[int, ...]]) -> Array:
    """(pieces, levels · offsets). The levels are laid end to end."""
    cells, count = jnp.concatenate([level.cells for level in levels]), levels[0].pieces.start.size
    shifts = np.cumsum([0, *(level.cells.size for level in levels[:-1])])
    shifted = [np.array(level.pieces) + at for level, at in zip(levels, shifts, strict=True)]
    pieces = Pieces(*np.concatenate(shifted, axis=1))
    usual = max(float(np.mean(pieces.stop - pieces.start)), 1.0)
    size = int(np.clip(2 ** math.ceil(math.log2(usual / 4)), 8, _LONGEST_TILE))
    tiles, parent = pieces.tiles(size)
    start, stop, end = (opaque(column) for column in tiles[1:4])
    # One window serves all the offsets that lie within a tile's length of one another.
    spare: dict[int, int] = {}
    for offset in sorted({offset for term in offsets for offset in term}):
        spare[offset // size] = offset % size
    windows = {k: _windows(cells, start + k * size, end, size + more) for k, more in spare.items()}
    owned = jnp.where(jnp.arange(size) < (stop - start)[:, None], windows[0][:, :size], 0)
    columns = []
    for term in offsets:
        later = (windows[k // size][:, k % size : k % size + size] for k in term[1:])
        columns.append(jnp.sum(math.prod(later, start=owned), axis=1))
    by_tile = jnp.stack(columns, axis=1)
    level, piece = np.divmod(parent, count)
    sums = jax.ops.segment_sum(by_tile, piece * len(levels) + level, pieces.start.size)
    return sums.reshape(count, -1)


def _coarsen(cells: Array, fine: Pieces, coarse: Pieces, factor: int) -> Array:
    size = int(coarse.end[-1])
    if fine.origin[-1] == 0:
        return jnp.pad(cells, (0, size * factor - cells.size)).reshape(size, factor).sum(axis=1)
    opens = np.flatnonzero(np.diff(fine.origin, prepend=-1))
    first, origin, end = (opaque(c[opens]) for c in (coarse.origin, fine.origin, fine.end))
    at = jnp.arange(size)
    recording = jnp.searchsorted(first, at, side="right", method="scan_unrolled") - 1
    starts = origin[recording] + (at - first[recording]) * factor
    return _windows(cells, starts, end[recording], factor).sum(axis=1)
