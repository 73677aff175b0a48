"""The small host tables that tell a primitive which frames to pair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
Indices: TypeAlias = NDArray[np.int64]

MOST_FACTORS = 4
_MOST_HALVINGS = 6


class Binned(NamedTuple):
    """Frames as bin numbers. A gap has the spare number `n_bins`."""

    index: Array
    fraction: Array | None = None
    """For the linear basis: the share of each frame that goes to bin `index + 1`."""


class Term(NamedTuple):
    """The product of cells at `offsets` from each other; a cell sums `width` frames.

    `width` is a power of two. Offsets count cells and rise from 0; they may repeat only
    at width 1.
    """

    width: int
    offsets: tuple[int, ...]

    @property
    def reach(self) -> int:
        """How many frames the product spans."""
        return self.width * (self.offsets[-1] + 1)


class RatioRule(NamedTuple):
    """A frame's log-likelihood ratio: a line through `values` at `peaks`, of its AR residual."""

    bounds: tuple[float, float]
    """Frames outside are gaps."""
    limits: tuple[float, float]
    """With coefficients, frames are clipped to these."""
    coefficients: tuple[float, ...]
    """Of the AR model, the nearest frame first."""
    peaks: tuple[float, ...]
    values: tuple[float, ...]


class Pieces(NamedTuple):
    """Blocks of time on a line of recordings laid end to end, in order.

    A piece owns the pairs whose first frame lies in `start:stop`. Their other frames stay
    within its recording, `origin:end`, from whose first frame cells are also counted.
    """

    origin: Indices
    start: Indices
    stop: Indices
    end: Indices
    block: Indices
    """Which count matrix takes the piece's pairs; it never falls."""

    @classmethod
    def whole(cls, lengths: Sequence[int] | Indices) -> Pieces:
        """One piece for each recording, all in block 0."""
        end = np.cumsum(lengths, dtype=np.int64)
        origin = end - np.asarray(lengths, np.int64)
        return cls(origin, origin, end, end, np.zeros_like(end))

    def take(self, rows: Any) -> Pieces:
        return Pieces(*(column[rows] for column in self))

    def table(self) -> Indices:
        """The columns side by side, as kernels read them."""
        return np.array(self).T.copy()

    def tiles(self, size: int) -> tuple[Pieces, Indices]:
        """The pieces cut to at most `size` frames, and the piece that each came from."""
        number = -((self.start - self.stop) // size)
        if number.size == 1:
            # One long recording has many tiles, and most of their columns are constant.
            start = np.arange(self.start[0], self.stop[0], size)
            stop, constants = start + size, np.array([self.origin, self.end, self.block, [0]])
            stop[-1:] = self.stop
            origin, end, block, parent = np.broadcast_to(constants, (4, start.size))
            return Pieces(origin, start, stop, end, block), parent
        parent = np.repeat(np.arange(number.size), number)
        shifted = self._replace(start=self.start - (np.cumsum(number) - number) * size)
        tiles = Pieces(*(np.repeat(column, number) for column in shifted))
        start = tiles.start + np.arange(0, parent.size * size, size)
        return tiles._replace(start=start, stop=np.minimum(start + size, tiles.stop)), parent

    def coarsened(self, factor: int) -> Pieces:
        """The same pieces counted in cells. A cell goes to the piece with its first frame."""
        cells = -((self.origin - self.end) // factor)
        opens = self.origin != np.concatenate([[-1], self.origin[:-1]])
        end = np.cumsum(cells * opens)
        origin = end - cells
        start, stop = (origin - (self.origin - at) // factor for at in (self.start, self.stop))
        return Pieces(origin, start, stop, end, self.block)


class Rung(NamedTuple):
    """One step of the correlator: take products, then sum `factor` cells into one."""

    pieces: Pieces
    terms: Indices
    """A row for each term: halvings from this rung, number of factors, four offsets."""
    columns: list[int]
    """Where each term stood in the request."""
    factor: int
    coarser: Pieces | None
    """The pieces of the next rung, if there is one."""


def ladder(pieces: Pieces, terms: Sequence[Term], levels_per_rung: int) -> Iterator[Rung]:
    """Plan the correlator, whose cost is O(frames) because each rung is shorter than the last."""
    levels = [term.width.bit_length() - 1 for term in terms]
    padded = ((len(t.offsets), *t.offsets, *(0,) * (MOST_FACTORS - len(t.offsets))) for t in terms)
    table = np.array([(level, *row) for level, row in zip(levels, padded, strict=True)], np.int64)
    base = 0
    while True:
        columns = [i for i, level in enumerate(levels) if 0 <= level - base < levels_per_rung]
        rows = table[columns]
        rows[:, 0] -= base
        later = [level - base for level in levels if level - base >= levels_per_rung]
        if not later:
            yield Rung(pieces, rows, columns, 1, None)
            return
        halvings = min(*later, _MOST_HALVINGS)
        coarser = pieces.coarsened(2**halvings)
        yield Rung(pieces, rows, columns, 2**halvings, coarser)
        pieces, base = coarser, base + halvings
