"""Shares the work of each primitive out among threads."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numba import config

from spectralrate_backends.base import Backend, State
from spectralrate_backends.cpu import (
    bins,
    blas,
    counts,
    forward_backward,
    log_ratios,
    products,
    readout,
    series,
)
from spectralrate_backends.cpu.pool import run_all, side_by_side, thread_count
from spectralrate_backends.e_step import Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.tables import (
    Array,
    Binned,
    Indices,
    Pieces,
    RatioRule,
    Rung,
    Term,
    ladder,
)

_FEW = 16
"""Cells. One of the first so many has the usual width, though some may be cut short."""
_THREADS_WITH_COPIES = 4
"""Each job of `each` may hold arrays as long as the data."""


class CpuBackend(Backend):
    name = "numpy"

    def to_host(self, array: Array) -> Any:
        return np.asarray(array)

    @contextlib.contextmanager
    def arithmetic(self, array: Array = None) -> Iterator[None]:
        with np.errstate(all="ignore"), blas.single_threaded():
            yield

    def alongside(self, work: Callable[[], State], ahead: Callable[[], object]) -> State:
        return side_by_side(work, ahead)

    def each(self, work: Callable[[Any], State], jobs: Sequence[Any], frames: int) -> list[State]:
        parts = _even_parts(len(jobs), frames, _THREADS_WITH_COPIES)
        return [*itertools.chain(*run_all(lambda part: [*map(work, jobs[part])], parts))]

    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        signal = _read_only(signal)
        peaks = np.array(edges, np.float64)
        inner = peaks[1:-1] if linear else peaks
        n_bins = peaks.size if linear else peaks.size + 1
        index = np.empty(signal.size, _index_type(n_bins))
        fraction = np.empty(signal.size) if linear else None
        grid = bins.bin_grid(inner, bounds)
        low, high = map(float, bounds)

        def work(part: slice) -> int:
            infinite = bins.assign_bins(signal[part], inner, low, high, *grid, n_bins, index[part])
            if fraction is not None:
                bins.share_above(signal[part], peaks, index[part], fraction[part])
            return infinite

        return Binned(index, fraction), np.int64(sum(run_all(work, _even_parts(signal.size))))

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        if config.DISABLE_JIT:
            return super().forward_backward(chain, observed, blocks)
        return forward_backward.forward_backward(chain, observed, blocks)

    def expected_statistics(
        self, chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
    ) -> Statistics:
        if config.DISABLE_JIT:
            return super().expected_statistics(chains, shown, ends, groups)
        return forward_backward.expected_statistics(chains, shown, ends, groups)

    def filter_random_walk(
        self, precision: Array, weighted: Array, variance: Array
    ) -> tuple[Array, Array]:
        both, steps = np.zeros((2, *precision.shape)), precision.shape[-1]
        given = (np.ascontiguousarray(each) for each in (precision, weighted, variance))
        readout.filter_random_walk(*(each.reshape(-1, steps) for each in (*given, *both)))
        return both[0], both[1]

    def cell_sums(
        self, signal: Array, cells: Pieces, limits: tuple[float, float], centre: float
    ) -> Array:
        return _over_cells(series.cell_sums, signal, cells, *limits, centre)

    def cell_log_ratios(self, signal: Array, cells: Pieces, rule: RatioRule) -> Array:
        tables = [np.array(part, np.float64) for part in (rule.bounds + rule.limits, *rule[2:])]
        return _over_cells(log_ratios.cell_log_ratios, signal, cells, *tables)

    def block_sums(self, values: Array, starts: Indices) -> Array:
        filled, sums = np.diff(starts, append=values.size) > 0, np.zeros(starts.size)
        sums[filled] = np.add.reduceat(values, starts[filled])
        return sums

    def pair_sums(
        self, one: Array, other: Array, lags: Sequence[int], starts: Indices, opens: Indices
    ) -> Array:
        sums, ends = np.zeros((starts.size, len(lags))), np.append(opens, one.size)
        one, other = (np.ascontiguousarray(each, np.float64) for each in (one, other))
        products.pair_sums(one, other, np.array(lags, np.int64), starts, ends, sums)
        return sums

    def adopt_bins(self, numbers: Array, n_bins: int) -> tuple[Binned, bool]:
        numbers = _read_only(numbers)
        index = np.empty(numbers.size, _index_type(n_bins))
        stray = run_all(
            lambda part: bins.narrow(numbers[part], n_bins, index[part]), _even_parts(numbers.size)
        )
        return Binned(index), any(stray)

    def count_pairs(
        self, binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
    ) -> Array:
        index, fraction = binned
        side = n_bins + 1
        threads = thread_count(int(np.sum(pieces.stop - pieces.start)) * len(lags))
        # Threads take a lag each; time is cut up too only where lags do not share out evenly.
        parts = 1 if len(lags) % threads == 0 or len(lags) > 4 * threads else threads
        if parts > 1:
            pieces, _ = pieces.tiles(2**18)
        table = pieces.table()
        rows = _equal_work(pieces, parts)
        dtype = np.int64 if fraction is None else np.float64
        totals = np.zeros((len(rows), len(lags), n_blocks, side * side), dtype)
        jobs = list(itertools.product(range(len(rows)), range(len(lags))))

        def work(thread: int) -> None:
            for part, k in jobs[thread::threads]:
                job = table[rows[part]], int(lags[k]), side, totals[part, k]
                if fraction is not None:
                    counts.count_weighted(index, fraction, *job)
                elif index.dtype == np.uint8:
                    counts.count_narrow(index, *job)
                else:
                    counts.count_wide(index, *job)

        run_all(work, range(threads))
        total = totals[0] if len(rows) == 1 else totals.sum(0)
        return total.reshape(-1, n_blocks, side, side).swapaxes(0, 1)[..., :n_bins, :n_bins]

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        padded = np.concatenate([table, [0.0, 0.0]])
        sums = np.empty((pieces.start.size, 2, len(terms)))
        cells = np.empty((2, 0))
        for rung in ladder(pieces, terms, products.LEVELS_PER_RUNG):
            order = np.lexsort((rung.terms[:, 1], rung.terms[:, 0]))
            part, cells = _climb(binned, padded, cells, rung._replace(terms=rung.terms[order]))
            sums[:, :, np.array(rung.columns, int)[order]] = part
        return sums[:, 0], sums[:, 1]


def _over_cells(kernel: Callable[..., None], signal: Array, cells: Pieces, *more: Any) -> Array:
    """A sum and a number of frames for each cell. Cells are about equal, and so are the parts."""
    signal, count = _read_only(signal), cells.start.size
    sums = np.empty((2, count))

    def work(part: slice) -> None:
        kernel(signal, cells.start[part], cells.stop[part], *more, sums[0, part], sums[1, part])

    width = int(np.max(cells.stop[:_FEW] - cells.start[:_FEW], initial=0))
    run_all(work, _even_parts(count, width))
    return sums


def _climb(binned: Binned, table: Array, below: Array, rung: Rung) -> tuple[Array, Array]:
    pieces, coarser = rung.pieces, rung.coarser
    fraction = np.empty(0) if binned.fraction is None else binned.fraction
    above = np.empty((2, 0 if coarser is None else coarser.end[-1]))
    coarse_origin = (pieces if coarser is None else coarser).origin
    sums = np.zeros((pieces.start.size, 2, len(rung.columns)))
    rows = pieces.table()
    halvings = rung.factor.bit_length() - 1

    def work(part: slice) -> None:
        source = binned.index, fraction, table, below
        products.climb(
            *source, rows[part], rung.terms, halvings, coarse_origin[part], above, sums[part]
        )

    # A piece is summed by one thread, in one order, so the thread count changes no digit.
    run_all(work, _equal_work(pieces, thread_count(int(pieces.end[-1]))))
    return sums, above


def _index_type(n_bins: int) -> type:
    return np.uint8 if n_bins < 256 else np.uint16


def _read_only(array: Array) -> Array:
    # Numba compiles again for each layout and write flag, so give it only one of each.
    view = np.require(array, array.dtype.newbyteorder("="), ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def _even_parts(size: int, frames_each: int = 1, most: int = 256) -> list[slice]:
    parts = min(thread_count(size * frames_each), most)
    return [slice(size * k // parts, size * (k + 1) // parts) for k in range(parts)]


def _equal_work(pieces: Pieces, parts: int) -> list[slice]:
    if parts == 1:
        return [slice(None)]
    work = np.cumsum(pieces.stop - pieces.start)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, parts) / parts, side="right")
    return [slice(a, b) for a, b in itertools.pairwise([0, *cuts, work.size])]


def load() -> Backend:
    return CpuBackend()
