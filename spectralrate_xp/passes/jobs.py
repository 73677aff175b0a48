"""The sums of one chunk. They are plain functions so that Dask can send them to a worker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spectralrate_backends import (
    Array,
    Pieces,
    Term,
)
from spectralrate_xp.passes import chunks
from spectralrate_xp.passes.binning import Binning, bin_signal, choose_backend, widened
from spectralrate_xp.stages.observable import Observable, observe


def raw_chunk(parts: list[Any], job: Callable[[Array], Array], **_: Any) -> Array:
    with np.errstate(all="ignore"):
        return job(chunks.joined(parts))


def _signal(parts: list[Any], lengths: list[int], observable: Observable) -> Array:
    with np.errstate(all="ignore"):
        return observe(chunks.joined(parts), lengths, observable)


def sample_chunk(
    parts: list[Any], lengths: list[int], pieces: Pieces, rows: Array, observable: Observable | None
) -> Array:
    signal = chunks.joined(parts) if observable is None else _signal(parts, lengths, observable)
    return signal[pieces.start[rows >= 0]]


def count_chunk(
    parts: list[Any],
    lengths: list[int],
    pieces: Pieces,
    rows: Array,
    binning: Binning,
    lags: Sequence[int],
    name: str | None,
) -> tuple[int, Array, int]:
    backend, pieces = choose_backend(name), pieces.take(rows >= 0)
    if not pieces.start.size:
        return 0, np.zeros((0, 1, 1, 1), np.int64), 0
    signal = _signal(parts, lengths, binning.observable)
    binned, infinities = bin_signal(signal, binning, backend, True)
    first = int(pieces.block[0])
    pieces = pieces._replace(block=pieces.block - first)
    counts = backend.count_pairs(binned, pieces, lags, binning.n_bins, int(pieces.block[-1]) + 1)
    return first, widened(backend.to_host(counts)), int(infinities)


def product_chunk(
    parts: list[Any],
    lengths: list[int],
    pieces: Pieces,
    rows: Array,
    binning: Binning,
    table: Array,
    terms: Sequence[Term],
    name: str | None,
) -> Array:
    backend = choose_backend(name)
    binned, _ = bin_signal(_signal(parts, lengths, binning.observable), binning, backend, True)
    both = backend.lagged_products(binned, backend.from_host(table), pieces, terms)
    return np.stack([backend.to_host(part) for part in both])
