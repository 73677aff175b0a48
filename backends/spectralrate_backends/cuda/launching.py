"""Compiling the kernels, launching them, and timing them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np

from spectralrate_backends.tables import Array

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
    "join_matrices": "forward_backward.cu",
    "spread_borders": "forward_backward.cu",
    "expectations": "forward_backward.cu",
    "read_symbols": "readout.cu",
    "block_moments": "readout.cu",
    "filter_random_walk": "readout.cu",
}
_THREADS = 256
_SHARED_UNASKED = 48 * 1024
"""The bytes of shared memory that every GPU gives a block without being asked for more."""


def source_of(file: str, states: int = 0) -> str:
    """Some kernels are compiled for each number of `states`."""
    code = resources.files(__package__).joinpath(file).read_text()
    return f"#define STATES {states}\n{code}" if states else code


class Launcher:
    """Every launch goes to the current stream of the current device, and none waits for it."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        self._modules: dict[tuple[str, int], Any] = {}
        self._events: list[tuple[Any, Any]] | None = None

    def attribute(self, name: str) -> int:
        return int(self.cupy.cuda.Device().attributes[name])

    @property
    def threads(self) -> int:
        return min(_THREADS, self.attribute("MaxThreadsPerBlock"))

    @property
    def most_shared(self) -> int:
        return self.attribute("MaxSharedMemoryPerBlockOptin")

    def blocks(self, jobs: int) -> tuple[int]:
        return (min(-(-jobs // self.threads), 32 * self.attribute("MultiProcessorCount")),)

    def upload(self, values: Any, dtype: type = np.int64) -> Array:
        return self.cupy.asarray(np.ascontiguousarray(values, dtype))

    def floats(self, array: Array) -> Array:
        return self.cupy.ascontiguousarray(array, np.float64)

    def unused(self) -> Array:
        return self.cupy.empty(1, np.float64)

    def launch(
        self,
        name: str,
        grid: tuple[int, ...],
        shared: int,
        *arguments: Any,
        threads: int = 0,
        states: int = 0,
    ) -> None:
        if not all(grid):
            return
        # CuPy compiles a module once for each device, and keeps it on disk.
        if (key := (KERNELS[name], states)) not in self._modules:
            self._modules[key] = self.cupy.RawModule(code=source_of(*key))
        kernel = self._modules[key].get_function(name)
        if shared > _SHARED_UNASKED:
            kernel.max_dynamic_shared_size_bytes = self.most_shared
        with self.between_events():
            kernel(grid, (threads or self.threads,), arguments, shared_mem=shared)

    @contextlib.contextmanager
    def between_events(self) -> Iterator[None]:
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


def views_of(line: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Views of one buffer, which takes one transfer."""
    stops = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    each = zip([0, *stops], stops, shapes, strict=False)
    return [line[start:stop].reshape(shape) for start, stop, shape in each]
