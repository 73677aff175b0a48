"""Blocks of time for the errors."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.data.settings import MOST_BLOCKS

_ENOUGH_RECORDINGS = 12


def are_many(lengths: Array) -> bool:
    """Whether recordings are enough, and even enough, to be left out whole."""
    return bool(lengths.sum() ** 2 >= _ENOUGH_RECORDINGS * np.sum(lengths.astype(float) ** 2))


def cut(lengths: Array) -> Pieces:
    """The finest pieces of time. They do not depend on the settings, so their sums can be kept."""
    whole = Pieces.whole(lengths)
    if are_many(lengths.astype(float)):
        return whole
    total = int(whole.end[-1])
    start = np.union1d(whole.origin, np.arange(MOST_BLOCKS) * total // MOST_BLOCKS)
    pieces = whole.take(np.searchsorted(whole.end, start, side="right"))
    return pieces._replace(start=start, stop=np.append(start[1:], total))


def labelled(pieces: Pieces, blocks: int) -> Pieces:
    """The pieces, each in one of at most `blocks` blocks of about equal length."""
    if pieces.start.size <= blocks:
        return pieces._replace(block=np.arange(pieces.start.size))
    middle = (pieces.start + pieces.stop) / (2 * pieces.stop[-1])
    return pieces._replace(block=np.unique((middle * blocks).astype(int), return_inverse=True)[1])


def by_block(by_piece: Array, pieces: Pieces) -> Array:
    """Sums (pieces, terms) added up within each block."""
    if namespace(by_piece) is np:
        return np.add.reduceat(by_piece, np.flatnonzero(np.diff(pieces.block, prepend=-1)))
    member = np.arange(pieces.block[-1] + 1)[:, None] == pieces.block
    return like(member.astype(float), by_piece) @ by_piece
