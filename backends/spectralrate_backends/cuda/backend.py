"""CuPy arrays, on the kernels in the .cu files beside this one.

Every launch goes to the current stream of the array's device, and none waits for it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np

from spectralrate_backends.base import Backend, State, UnavailableError
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, RatioRule, Term, ladder

KERNELS = {
    "assign_bins_32": "bins.cu",
    "assign_bins_64": "bins.cu",
    "adopt_bins": "cells.cu",
    "cell_sums_32": "cells.cu",
    "cell_sums_64": "cells.cu",
    "cell_log_ratios_32": "cells.cu",
    "cell_log_ratios_64": "cells.cu",
    "count_plain": "counts.cu",
    "count_weighted": "counts.cu",
    "sum_cells": "products.cu",
    "lagged_products": "products.cu",
    "pair_sums": "products.cu",
    "tile_products": "forward_backward.cu",
    "join_tiles": "forward_backward.cu",
    "recursions": "forward_backward.cu",
    "expectations": "forward_backward.cu",
}
_STEPS_BETWEEN_WAITS = 4
"""A wait costs about as much as a few launches, and a step of a fit makes dozens."""
_FRAMES_A_THREAD = 32
_PARTS = 32
_THREADS = 256
_SHARED_UNASKED = 48 * 1024
"""The bytes of shared memory that every GPU gives a block without being asked for more."""
_MOST_RUNS = 2**16 - 1
"""The limit of a grid's second axis."""


def source_of(file: str) -> str:
    return resources.files(__package__).joinpath(file).read_text()


class CudaBackend(Backend):
    name = "cupy"
    tile = 8192
    whole_up_to = 2**20
    """Frames. More are filtered and combined in parts, so that the temporaries stay small."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        files = set(KERNELS.values())
        self._modules = {file: cupy.RawModule(code=source_of(file)) for file in files}
        self._events: list[tuple[Any, Any]] | None = None

    def _attribute(self, name: str) -> int:
        """Of the current device."""
        return int(self.cupy.cuda.Device().attributes[name])

    @property
    def threads(self) -> int:
        return min(_THREADS, self._attribute("MaxThreadsPerBlock"))

    def _launch(
        self, name: str, grid: tuple[int, ...], shared: int, *arguments: Any, threads: int = 0
    ) -> None:
        if not all(grid):
            return
        # CuPy compiles a module once for each device, and keeps it on disk.
        kernel = self._modules[KERNELS[name]].get_function(name)
        if shared > _SHARED_UNASKED:
            kernel.max_dynamic_shared_size_bytes = self._attribute("MaxSharedMemoryPerBlockOptin")
        with self._between_events():
            kernel(grid, (threads or self.threads,), arguments, shared_mem=shared)

    @contextlib.contextmanager
    def _between_events(self) -> Iterator[None]:
        if self._events is None:
            yield
            return
        start, stop = self.cupy.cuda.Event(), self.cupy.cuda.Event()
        start.record()
        yield
        stop.record()
        self._events.append((start, stop))

    @contextlib.contextmanager
    def kernel_times(self) -> Iterator[list[float]]:
        seconds: list[float] = []
        events: list[tuple[Any, Any]] = []
        self._events = events
        try:
            yield seconds
        finally:
            self._events = None
        for start, stop in events:
            stop.synchronize()
            seconds.append(self.cupy.cuda.get_elapsed_time(start, stop) / 1000)

    def on_part(self, function: Callable[..., State], *arrays: Any, **static: Any) -> State:
        with self._between_events():
            return function(*arrays, **static)

    def describe(self) -> str:
        runtime, device = self.cupy.cuda.runtime, self.cupy.cuda.Device()
        name = runtime.getDeviceProperties(device.id)["name"].decode()
        driver, cuda = (
            f"{version // 1000}.{version % 1000 // 10}"
            for version in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
        )
        return (
            f"{name} (sm_{device.compute_capability}, {device.mem_info[1] / 2**30:.0f} GiB), "
            f"CuPy {self.cupy.__version__}, CUDA {cuda}, a driver for CUDA {driver}"
        )

    def spare_bytes(self) -> int:
        pooled = self.cupy.get_default_memory_pool().free_bytes()
        return int(self.cupy.cuda.Device().mem_info[0] + pooled)

    def _upload(self, values: Any, dtype: type = np.int64) -> Array:
        return self.cupy.asarray(np.ascontiguousarray(values, dtype))

    def _unused(self) -> Array:
        return self.cupy.empty(1, np.float64)

    def _blocks(self, jobs: int) -> tuple[int]:
        return (min(-(-jobs // self.threads), 32 * self._attribute("MultiProcessorCount")),)

    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        cupy, frames = self.cupy, signal.shape[0]
        index = cupy.empty(frames, np.uint16)
        fraction = cupy.empty(frames, np.float64) if linear else self._unused()
        infinities = cupy.zeros(1, np.uint64)
        self._launch(
            f"assign_bins_{8 * signal.dtype.itemsize}",
            self._blocks(frames),
            8 * len(edges),
            cupy.ascontiguousarray(signal),
            np.int64(frames),
            self._upload(edges, np.float64),
            np.int32(len(edges)),
            np.float64(bounds[0]),
            np.float64(bounds[1]),
            np.int32(linear),
            index,
            fraction,
            infinities,
        )
        return Binned(index, fraction if linear else None), infinities[0]

    def adopt_bins(self, numbers: Array, n_bins: int) -> tuple[Binned, bool]:
        cupy, frames = self.cupy, numbers.shape[0]
        index, strays = cupy.empty(frames, np.uint16), cupy.zeros(1, np.uint64)
        kind = np.int32(numbers.dtype.itemsize), np.int32(numbers.dtype.kind == "i")
        job = cupy.ascontiguousarray(numbers).view(np.uint8), np.int64(frames), *kind
        self._launch("adopt_bins", self._blocks(frames), 0, *job, np.int32(n_bins), index, strays)
        return Binned(index), bool(self.to_host(strays)[0])

    def _over_cells(self, name: str, signal: Array, cells: Pieces, *rule: Any) -> Array:
        count, widest = cells.start.size, int(np.max(cells.stop - cells.start, initial=0))
        team, sums = max(widest // _FRAMES_A_THREAD, 1), self.cupy.zeros((2, count), np.float64)
        job = self.cupy.ascontiguousarray(signal), self._upload([cells.start, cells.stop])
        sizes, grid = (np.int64(count), np.int32(team)), self._blocks(count * team)
        self._launch(f"{name}_{8 * signal.dtype.itemsize}", grid, 0, *job, *sizes, *rule, sums)
        return sums

    def cell_sums(
        self, signal: Array, cells: Pieces, limits: tuple[float, float], centre: float
    ) -> Array:
        return self._over_cells("cell_sums", signal, cells, *map(np.float64, (*limits, centre)))

    def cell_log_ratios(self, signal: Array, cells: Pieces, rule: RatioRule) -> Array:
        sizes = np.int32(len(rule.coefficients)), np.int32(len(rule.peaks))
        numbers = self._upload(np.concatenate(rule), np.float64)
        return self._over_cells("cell_log_ratios", signal, cells, numbers, *sizes)

    def parts(self, frames: int) -> list[tuple[int, int]]:
        size = frames if frames <= self.whole_up_to else 1 << (frames // _PARTS).bit_length() - 1
        return [(start, min(start + size, frames)) for start in range(0, frames, size)]

    def count_pairs(
        self, binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
    ) -> Array:
        weighted = binned.fraction is not None
        # A tally wraps after `most` frames. The threads are the kernel's launch bound.
        tally_bytes, most, threads = (8, 2**23, 512) if weighted else (4, 2**31, 1024)
        room = self._attribute("MaxSharedMemoryPerBlockOptin") // tally_bytes
        rows_per_band = min(n_bins, room // n_bins)
        groups = -(-len(lags) // (room // (rows_per_band * n_bins)))
        lags_per_group, bands = -(-len(lags) // groups), -(-n_bins // rows_per_band)
        tiles = pieces.tiles(self.tile)[0].table()
        # Each block merges all its tallies, so there are only enough to keep the GPU full.
        runs = max(4 * self._attribute("MultiProcessorCount") // (groups * bands), 1)
        least = max(-(-len(tiles) // _MOST_RUNS), 4)
        tiles_per_block = int(np.clip(-(-len(tiles) // runs), least, most // self.tile))
        shape = (n_blocks, len(lags), n_bins, n_bins)
        totals = self.cupy.zeros(shape, np.float64 if weighted else np.uint64)
        self._launch(
            "count_weighted" if weighted else "count_plain",
            (groups, -(-len(tiles) // tiles_per_block), bands),
            tally_bytes * lags_per_group * rows_per_band * n_bins,
            binned.index,
            binned.fraction if weighted else self._unused(),
            np.int64(len(binned.index)),
            self._upload(tiles),
            np.int64(len(tiles)),
            np.int32(tiles_per_block),
            self._upload(lags),
            np.int32(len(lags)),
            np.int32(lags_per_group),
            np.int32(n_bins),
            np.int32(rows_per_band),
            totals,
            threads=min(threads, self._attribute("MaxThreadsPerBlock")),
        )
        return totals if weighted else totals.view(np.int64)

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        cupy = self.cupy
        kind, cells = int(binned.fraction is not None), self._unused()
        fraction = self._unused() if binned.fraction is None else binned.fraction
        bins = (
            binned.index,
            fraction,
            cupy.ascontiguousarray(table, np.float64),
            np.int32(len(table)),
        )
        sums = cupy.zeros((pieces.start.size, len(terms), 2), np.float64)
        for rung in ladder(pieces, terms, 1):
            tiles, parent = rung.pieces.tiles(self.tile)
            source, grid = (np.int32(kind), *bins, cells), (parent.size,)
            if rung.columns:
                rows = np.column_stack([rung.columns, rung.terms[:, 1:]])
                tables = self._upload(tiles._replace(block=parent).table()), self._upload(rows)
                sizes = np.int32(len(rows)), np.int32(len(terms))
                self._launch(
                    "lagged_products", grid, 16 * self.threads, *source, *tables, *sizes, sums
                )
            if rung.coarser is not None:
                kind, cells = 2, cupy.empty((int(rung.coarser.end[-1]), 2), np.float64)
                places = self._upload(tiles._replace(block=rung.coarser.origin[parent]).table())
                self._launch("sum_cells", grid, 0, *source, places, np.int32(rung.factor), cells)
        return sums[..., 0], sums[..., 1]

    def pair_sums(
        self, one: Array, other: Array, lags: Sequence[int], starts: Indices, opens: Indices
    ) -> Array:
        size = one.shape[0]
        start = np.union1d(opens, starts[starts < size])
        recordings = Pieces.whole(np.diff(opens, append=size))
        pieces = recordings.take(np.searchsorted(opens, start, side="right") - 1)
        block = np.searchsorted(starts, start, side="right") - 1
        pieces = pieces._replace(start=start, stop=np.append(start[1:], size), block=block)
        tiles = pieces.tiles(self.tile)[0].table()
        sums = self.cupy.zeros((starts.size, len(lags)), np.float64)
        both = (self.cupy.ascontiguousarray(each, np.float64) for each in (one, other))
        job = *both, self._upload(tiles), self._upload(lags), np.int32(len(lags))
        self._launch("pair_sums", (len(tiles),), 8 * self.threads, *job, sums)
        return sums

    def for_model(self, array: Any) -> Array:
        # On the device, a model's small matrices would cost 200 launches for each EM step.
        return array

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        cupy, (symbols, ends, likelihood) = self.cupy, observed
        on_host = isinstance(chain.transfer, np.ndarray)
        if on_host:
            line = self._upload(np.append(chain.start, chain.transfer), np.float64)
            start, transfer = _parts(line, [part.shape for part in chain])
        else:
            start, transfer = (cupy.ascontiguousarray(part, np.float64) for part in chain)
        bounds = _parts(self._upload(np.append(ends, blocks)), [ends.shape, blocks.shape])
        (components, size, states, _), steps = transfer.shape, len(symbols)
        # The root balances the steps that a thread walks against the tiles that one must join.
        tiles, weighted = -(-steps // (tile := math.isqrt(steps))), likelihood is not None
        job = (
            *(cupy.ascontiguousarray(symbols, np.int32), np.int32(components)),
            *(transfer, np.int32(size)),
            cupy.ascontiguousarray(likelihood, np.float64) if weighted else self._unused(),
            *(np.int32(weighted), start, np.int32(states)),
            *(bounds[0], np.int32(len(ends) - 1), np.int64(steps), np.int64(tile)),
        )
        rows, spare = (cupy.empty((tiles, states, states), np.float64) for _ in range(2))
        logs, borders = (cupy.empty((ways * tiles, states), np.float64) for ways in (1, 2))
        both = [cupy.empty((steps, states), np.float64) for _ in range(2)]
        shapes = (len(blocks) - 1, *transfer.shape), (len(ends) - 1, states), (1,)
        sums = cupy.zeros(sum(map(math.prod, shapes)), np.float64)
        self._launch("tile_products", self._blocks(tiles * states), 0, *job, rows, spare, logs)
        self._launch("join_tiles", (1,), 0, rows, logs, np.int64(tiles), np.int32(states), borders)
        self._launch("recursions", self._blocks(2 * tiles), 0, *job, borders, *both)
        rest = bounds[1], np.int32(len(blocks) - 1), *both, *_parts(sums, shapes)
        self._launch("expectations", self._blocks(steps), 0, *job, *rest)
        counts, opening, total = _parts(self.to_host(sums) if on_host else sums, shapes)
        return Posterior(total[0], counts, opening, *both)

    def to_host(self, array: Array) -> Any:
        return array if isinstance(array, np.ndarray) else self.cupy.asnumpy(array)

    def from_host(self, array: Any) -> Array:
        return self.cupy.asarray(np.ascontiguousarray(array))

    def top_eigenvector(self, matrix: Array) -> Array:
        # One at a time: cuSOLVER's batched routine is meant for matrices up to 32 wide.
        each = matrix.reshape(-1, *matrix.shape[-2:])
        vectors = [self.cupy.linalg.eigh(one)[1][:, -1] for one in each]
        return self.cupy.stack(vectors).reshape(matrix.shape[:-1])

    def iterate(
        self,
        step: Callable[[State], State],
        done: Callable[[State], Array],
        state: State,
        most: int,
    ) -> State:
        for count in range(1, most + 1):
            state = step(state)
            if count % _STEPS_BETWEEN_WAITS == 0 and bool(done(state)):
                break
        return state

    @contextlib.contextmanager
    def arithmetic(self, array: Array = None) -> Iterator[None]:
        own = array.device if isinstance(array, self.cupy.ndarray) else contextlib.nullcontext()
        with np.errstate(all="ignore"), own:
            yield


def _parts(line: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Views of one buffer, which takes one transfer."""
    stops = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    each = zip([0, *stops], stops, shapes, strict=False)
    return [line[start:stop].reshape(shape) for start, stop, shape in each]


def load() -> Backend:
    import cupy

    cure = "check nvidia-smi, and install the cuda12 or cuda13 extra that matches the driver"
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            raise RuntimeError("no CUDA device")
    except RuntimeError as error:
        raise UnavailableError(
            f"the cupy backend has no driver or device ({error}); {cure}"
        ) from error
    backend = CudaBackend(cupy)
    try:
        backend.assign_bins(cupy.zeros(1, np.float64), (0.0,), (-np.inf, np.inf), False)
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise UnavailableError(f"the cupy backend cannot run a kernel ({cause}); {cure}") from error
    return backend
