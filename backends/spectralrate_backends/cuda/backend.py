"""CuPy arrays, on the kernels in the .cu files beside this one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from spectralrate_backends.base import Backend, State, UnavailableError
from spectralrate_backends.cuda import hidden_markov
from spectralrate_backends.cuda.launching import Launcher, views_of
from spectralrate_backends.e_step import Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior
from spectralrate_backends.portable import mapped
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, RatioRule, Term, ladder

_STEPS_BETWEEN_WAITS = 4
"""A wait costs about as much as a few launches, and a step of a fit makes dozens."""
_FRAMES_A_THREAD = 32
_PARTS = 32
_MOST_RUNS = 2**16 - 1
"""The limit of a grid's second axis."""


class CudaBackend(Backend):
    name = "cupy"
    tile = 8192
    whole_up_to = 2**20
    """Frames. More are filtered and combined in parts, so that the temporaries stay small."""

    def __init__(self, cupy: Any) -> None:
        self.cupy, self.gpu = cupy, Launcher(cupy)

    def kernel_times(self) -> contextlib.AbstractContextManager[list[float]]:
        return self.gpu.kernel_times()

    def on_part(self, function: Callable[..., State], *arrays: Any, **static: Any) -> State:
        with self.gpu.between_events():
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

    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        cupy, frames = self.cupy, signal.shape[0]
        index = cupy.empty(frames, np.uint16)
        fraction = cupy.empty(frames, np.float64) if linear else self.gpu.unused()
        infinities = cupy.zeros(1, np.uint64)
        self.gpu.launch(
            f"assign_bins_{8 * signal.dtype.itemsize}",
            self.gpu.blocks(frames),
            8 * len(edges),
            cupy.ascontiguousarray(signal),
            np.int64(frames),
            self.gpu.upload(edges, np.float64),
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
        self.gpu.launch(
            "adopt_bins", self.gpu.blocks(frames), 0, *job, np.int32(n_bins), index, strays
        )
        return Binned(index), bool(self.to_host(strays)[0])

    def _over_cells(self, name: str, signal: Array, cells: Pieces, *rule: Any) -> Array:
        count, widest = cells.start.size, int(np.max(cells.stop - cells.start, initial=0))
        team, sums = max(widest // _FRAMES_A_THREAD, 1), self.cupy.zeros((2, count), np.float64)
        job = self.cupy.ascontiguousarray(signal), self.gpu.upload([cells.start, cells.stop])
        sizes, grid = (np.int64(count), np.int32(team)), self.gpu.blocks(count * team)
        self.gpu.launch(f"{name}_{8 * signal.dtype.itemsize}", grid, 0, *job, *sizes, *rule, sums)
        return sums

    def cell_sums(
        self, signal: Array, cells: Pieces, limits: tuple[float, float], centre: float
    ) -> Array:
        return self._over_cells("cell_sums", signal, cells, *map(np.float64, (*limits, centre)))

    def cell_log_ratios(self, signal: Array, cells: Pieces, rule: RatioRule) -> Array:
        sizes = np.int32(len(rule.coefficients)), np.int32(len(rule.peaks))
        numbers = self.gpu.upload(np.concatenate(rule), np.float64)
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
        room = self.gpu.most_shared // tally_bytes
        rows_per_band = min(n_bins, room // n_bins)
        groups = -(-len(lags) // (room // (rows_per_band * n_bins)))
        lags_per_group, bands = -(-len(lags) // groups), -(-n_bins // rows_per_band)
        tiles = pieces.tiles(self.tile)[0].table()
        # Each block merges all its tallies, so there are only enough to keep the GPU full.
        runs = max(4 * self.gpu.attribute("MultiProcessorCount") // (groups * bands), 1)
        least = max(-(-len(tiles) // _MOST_RUNS), 4)
        tiles_per_block = int(np.clip(-(-len(tiles) // runs), least, most // self.tile))
        shape = (n_blocks, len(lags), n_bins, n_bins)
        totals = self.cupy.zeros(shape, np.float64 if weighted else np.uint64)
        self.gpu.launch(
            "count_weighted" if weighted else "count_plain",
            (groups, -(-len(tiles) // tiles_per_block), bands),
            tally_bytes * lags_per_group * rows_per_band * n_bins,
            binned.index,
            binned.fraction if weighted else self.gpu.unused(),
            np.int64(len(binned.index)),
            self.gpu.upload(tiles),
            np.int64(len(tiles)),
            np.int32(tiles_per_block),
            self.gpu.upload(lags),
            np.int32(len(lags)),
            np.int32(lags_per_group),
            np.int32(n_bins),
            np.int32(rows_per_band),
            totals,
            threads=min(threads, self.gpu.attribute("MaxThreadsPerBlock")),
        )
        return totals if weighted else totals.view(np.int64)

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        cupy = self.cupy
        kind, cells = int(binned.fraction is not None), self.gpu.unused()
        fraction = self.gpu.unused() if binned.fraction is None else binned.fraction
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
                tables = (
                    self.gpu.upload(tiles._replace(block=parent).table()),
                    self.gpu.upload(rows),
                )
                sizes = np.int32(len(rows)), np.int32(len(terms))
                self.gpu.launch(
                    "lagged_products", grid, 16 * self.gpu.threads, *source, *tables, *sizes, sums
                )
            if rung.coarser is not None:
                kind, cells = 2, cupy.empty((int(rung.coarser.end[-1]), 2), np.float64)
                places = self.gpu.upload(tiles._replace(block=rung.coarser.origin[parent]).table())
                self.gpu.launch("sum_cells", grid, 0, *source, places, np.int32(rung.factor), cells)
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
        job = *both, self.gpu.upload(tiles), self.gpu.upload(lags), np.int32(len(lags))
        self.gpu.launch("pair_sums", (len(tiles),), 8 * self.gpu.threads, *job, sums)
        return sums

    def for_small_work(self, array: Any) -> Array:
        # On the device, its many small operations would cost more than the frames do.
        return array

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        return hidden_markov.forward_backward(self.gpu, chain, observed, blocks)

    def expected_statistics(
        self, chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
    ) -> Statistics:
        return hidden_markov.expected_statistics(self.gpu, chains, shown, ends, groups)

    def filter_random_walk(
        self, precision: Array, weighted: Array, variance: Array
    ) -> tuple[Array, Array]:
        return hidden_markov.filter_random_walk(self.gpu, precision, weighted, variance)

    def fetch(self, tree: State) -> State:
        leaves: list[Array] = []
        mapped(leaves.append, tree)
        if not (arrays := [own for own in leaves if isinstance(own, self.cupy.ndarray)]):
            return super().fetch(tree)
        line = self.to_host(self.cupy.concatenate([own.ravel() for own in arrays]))
        parts = dict(
            zip(map(id, arrays), views_of(line, [own.shape for own in arrays]), strict=True)
        )
        return mapped(lambda own: np.array(parts.get(id(own), own), own.dtype), tree)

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
