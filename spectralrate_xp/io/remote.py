"""Files that the workers of a Dask cluster read for themselves."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.stored import Part
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.io.reading import joined, read


class _Elsewhere(Stored):
    """The shape of a recording that only a worker holds."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def frames(self, start: int, stop: int) -> Array:
        raise InputError("this recording is on the cluster")


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install spectralrate-xp with the dask extra"
        ) from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no scheduler answers at {address} ({error}); check the address"
        ) from error
    with client:
        if not client.nthreads():
            raise InputError(f"the scheduler at {address} has no workers; start some")
        yield client


def read_on_workers(client: Any, paths: Sequence[str], column: Any, **options: Any) -> Traces:
    """`Traces` of Dask arrays. Only their shapes and names come back here."""
    import dask
    import dask.array as da

    reader = functools.partial(read, column=column, **options)
    held = client.map(reader, [os.path.abspath(path) for path in paths], pure=False)
    each = []
    for future, outline in zip(held, client.gather(client.map(_outline, held)), strict=True):
        arrays = []
        for k, recording in enumerate(outline.recordings):
            rows, *rest = recording.shape
            size = max(chunks.CHUNK_VALUES >> (outline.n_channels - 1).bit_length(), 1)
            parts = []
            for start in range(0, max(rows, 1), size):
                stop = min(start + size, rows)
                if isinstance(recording, _Elsewhere):
                    task = dask.delayed(_stretch)(future, k, start, stop)
                else:
                    task = dask.delayed(np.asarray)(Part(recording, start, stop), np.float64)
                parts.append(da.from_delayed(task, (stop - start, *rest), np.float64))
            arrays.append(da.concatenate(parts))
        each.append(dataclasses.replace(outline, recordings=tuple(arrays)))
    return joined(each, paths)


def _outline(traces: Traces) -> Traces:
    light = [r if isinstance(r, Stored) else _Elsewhere(r.shape) for r in traces.recordings]
    return dataclasses.replace(traces, recordings=tuple(light))


def _stretch(traces: Traces, recording: int, start: int, stop: int) -> Array:
    return np.asarray(traces.recordings[recording][start:stop], np.float64)
