"""From the command's arguments to traces and to the options of `estimate`."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.binning import choose_backend
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import parse_step, step_of_sample_rate
from spectralrate_xp.io import reading, remote


class Inputs:
    def __init__(self, arguments: Namespace) -> None:
        self.arguments, self.client = arguments, None
        self.files = reading.expanded(arguments.files)
        self.dt = (
            step_of_sample_rate(arguments.sample_rate) if arguments.sample_rate else arguments.dt
        )
        if arguments.direct and not arguments.fret:
            raise InputError(
                "--direct goes with --fret; give the donor's and the acceptor's column"
            )
        self.fret = arguments.fret and [*arguments.fret, *filter(None, [arguments.direct])]
        # What is wrong for every file is said once, before any is read.
        if self.dt is not None:
            parse_step(self.dt, "--dt")
        if arguments.backend:
            choose_backend(arguments.backend)
        given = vars(arguments)
        if given.get("bins") is not None:
            checked("bins", arguments.bins)
        names = ("filter", "window", "floor", "bins", "exponentials", "populations", "backend")
        self.options = {name: given[name] for name in names if name in given}
        self.options |= {
            name: False for name in ("memory", "corrections") if given.get(f"no_{name}")
        }

    @contextlib.contextmanager
    def connected(self) -> Iterator[Inputs]:
        address = self.arguments.scheduler
        cluster = remote.cluster(address) if address else contextlib.nullcontext()
        with cluster as self.client, chunks.showing(_progress):
            yield self

    def read(
        self, files: Sequence[str] | None = None, column: Any = None, crop: bool = True
    ) -> Traces:
        given = self.arguments
        options = {"dt": self.dt, "fret": self.fret, "start": given.start, "stop": given.stop}
        options |= {"dtype": given.dtype, "decimal": given.decimal}
        options |= {
            "molecules": given.molecules,
            "group": given.group,
            "crop": crop and not given.no_crop,
        }
        files, column = files or self.files, column or given.column
        if self.client is None:
            traces = reading.read(files, column, **options)
        else:
            traces = remote.read_on_workers(self.client, files, column, **options)
        if given.period:
            periods = checked("periods", [given.period] * traces.n_channels)
            traces = dataclasses.replace(traces, periods=periods)
        return traces

    def uncut(self, traces: Traces, files: Sequence[str] | None = None) -> Traces | None:
        """The same traces with the frames of their dark dyes, if any were cut."""
        cropped = any(w.code == "bleaching" for w in traces.warnings) and not self.arguments.no_crop
        whole = self.read(files, crop=False) if cropped else None
        shapes = ([each.shape for each in own.recordings] for own in (traces, whole or traces))
        return whole if next(shapes) == next(shapes) else None


def _progress(items: Iterable[Any], total: int) -> Iterable[Any]:
    if total < 2 or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, leave=False, delay=0.3, unit="part", desc="reading")
