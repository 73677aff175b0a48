"""The sweep of a chain whose cells depend on the states at both of their ends.

This is the specification. `index` is (cells, components). `tables` is (components, bins,
states, states): the product of a cell's entries is the chance of its bins and of the state after
it, given the state before it. Stretches of cells lie between `ends`, and each opens with `start`.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from spectralrate_backends.chains import scan
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_backends.tables import Array, Indices


class Steps(NamedTuple):
    log_likelihood: Array
    slopes: Array
    """Its derivative in each entry of the tables, for each block: (blocks, *tables.shape)."""
    opening: Array
    """(stretches, states): the chance of each state before the first cell, given all."""
    forward: Array
    """(cells, states): the chance of each state after a cell, given the cells up to it."""
    backward: Array
    """Times `forward`, the same given all the cells."""


def expected_steps(
    index: Array, tables: Array, start: Array, ends: Indices, blocks: Indices
) -> Steps:
    """`blocks` are 0, and then where each block of cells ends."""
    xp, (components, bins, _, _) = namespace(tables), tables.shape
    index = xp.astype(index, widest(tables, "signed integer"))
    factors = [xp.take(tables[c, ...], index[:, c], axis=0) for c in range(components)]
    matrices = xp.prod(xp.stack(factors), axis=0)

    def ahead(before: Array, cell: tuple[Array]) -> tuple[Array, Array]:
        after = before @ cell[0]
        return after / xp.sum(after), after

    def back(later: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        return cell[0] @ later / cell[1], later

    parts = []
    for first, stop in itertools.pairwise(ends.tolist()):
        own = matrices[first:stop, ...]
        forward = scan(ahead, start, (own,))[1]
        scale = xp.sum(forward, axis=1, keepdims=True)
        forward = forward / scale
        opening, backward = scan(back, xp.ones_like(start), (own, scale), reverse=True)
        before = xp.concat([start[None, :], forward[: stop - first - 1, :]])
        pairs = before[:, :, None] * (backward / scale)[:, None, :] * own
        parts.append((xp.log(scale), pairs, (start * opening)[None, :], forward, backward))
    logs, pairs, *rest = (xp.concat(part) for part in zip(*parts, strict=True))
    member = np.repeat(np.eye(len(blocks) - 1), np.diff(blocks), axis=1)
    in_bin = xp.astype(index.mT[:, None, :] == like(np.arange(bins)[:, None], index), tables.dtype)
    weights = like(member, tables)[:, None, None, :] * in_bin
    return Steps(xp.sum(logs), xp.tensordot(weights, pairs, axes=1) / tables, *rest)
