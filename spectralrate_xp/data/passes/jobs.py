"""The sums of one chunk. They are plain functions so that Dask can send them to a worker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, Binned, Pieces, Term, backend_named
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.binning import Binning, bin_signal, choose_backend, widened
from spectralrate_xp.data.projection import Observable, corrected, observe


class Chunk(NamedTuple):
    """Everything about a chunk but its frames, on its own line."""

    lengths: list[int]
    pieces: Pieces
    rows: Array
    backend_name: str | None
    binning: Binning | None = None
    stairs: tuple[Array, Array] = ((), ())
    start: int = 0
    """Where its first frame lies in its recording."""
    origin: int = 0
    """Where that lies on the line of all the frames."""

    @property
    def backend(self) -> Backend:
        return choose_backend(self.backend_name)

    def signal(self, parts: list[Any], observable: Observable) -> Array:
        with np.errstate(all="ignore"):
            return corrected(observe(chunks.joined(parts), self.lengths, observable), *self.stairs)

    def bins(self, parts: list[Any]) -> tuple[Binned, Array]:
        assert self.binning is not None
        signal = self.backend.from_host(self.signal(parts, self.binning.observable))
        return bin_signal(signal, self.binning, self.backend)


def signal_chunk(parts: list[Any], chunk: Chunk, observable: Observable) -> Array:
    """The signal of the frames that the chunk owns. Only its last part reads on beyond them."""
    return chunk.signal(parts, observable)[: chunk.pieces.stop[chunk.rows >= 0][-1]]


def raw_chunk(parts: list[Any], chunk: Chunk, job: Callable[[Array], Array]) -> Array:
    with np.errstate(all="ignore"):
        return job(chunks.joined(parts))


def sample_chunk(parts: list[Any], chunk: Chunk, observable: Observable | None) -> Array:
    signal = chunks.joined(parts) if observable is None else chunk.signal(parts, observable)
    return signal[chunk.pieces.start[chunk.rows >= 0]]


def cell_chunk(
    parts: list[Any],
    chunk: Chunk,
    observable: Observable,
    limits: tuple[float, float],
    centre: float,
) -> Array:
    cells = chunk.pieces.take(chunk.rows >= 0)
    return backend_named("numpy").cell_sums(chunk.signal(parts, observable), cells, limits, centre)


def count_chunk(parts: list[Any], chunk: Chunk, lags: Sequence[int]) -> tuple[int, Array, int]:
    backend, pieces = chunk.backend, chunk.pieces.take(chunk.rows >= 0)
    if not pieces.start.size or chunk.binning is None:
        return 0, np.zeros((0, 1, 1, 1), np.int64), 0
    first, n_bins = int(pieces.block[0]), chunk.binning.n_bins
    pieces = pieces._replace(block=pieces.block - first)
    with backend.double_precision():
        binned, infinities = chunk.bins(parts)
        counts = backend.count_pairs(binned, pieces, lags, n_bins, int(pieces.block[-1]) + 1)
    return first, widened(backend.to_host(counts)), int(infinities)


def product_chunk(parts: list[Any], chunk: Chunk, table: Array, terms: Sequence[Term]) -> Array:
    backend = chunk.backend
    with backend.double_precision():
        binned = chunk.bins(parts)[0]
        both = backend.lagged_products(binned, backend.from_host(table), chunk.pieces, terms)
    return np.stack([backend.to_host(part) for part in both])
