"""From the command's arguments to traces and to the options of `estimate`."""

from __future__ import annotations

import contextlib
import dataclasses
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.binning import choose_backend
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import parse_step, step_of_sample_rate
from spectralrate_xp.dyes.factors import Factors
from spectralrate_xp.io import reading, remote
from spectralrate_xp.io.selection import Selection, is_of, key_of, read_selection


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
        if getattr(arguments, "backend", None):
            choose_backend(arguments.backend)
        given = vars(arguments)
        self.factors = Factors(**{n: given[n] for n in Factors._fields if given.get(n) is not None})
        self.factors.check()
        self.selection = read_selection(arguments.selection) if given.get("selection") else {}
        self.unmatched = _unmatched(self.selection, self.files)
        if given.get("bins") is not None:
            checked("bins", arguments.bins)
        names = ("filter", "window", "floor", "bins", "exponentials", "populations", "backend")
        self.options = {name: given[name] for name in names if name in given}
        self.options |= {
            name: False for name in ("memory", "corrections") if given.get(f"no_{name}")
        }

    @contextlib.contextmanager
    def connected(self) -> Iterator[Inputs]:
        address = getattr(self.arguments, "scheduler", None)
        cluster = remote.cluster(address) if address else contextlib.nullcontext()
        with cluster as self.client:
            yield self

    @property
    def _reading(self) -> dict[str, Any]:
        names = ("start", "stop", "molecules", "group", "dtype", "decimal")
        return {"dt": self.dt, "fret": self.fret} | {
            n: getattr(self.arguments, n, None) for n in names
        }

    def _with_period(self, traces: Traces) -> Traces:
        if not self.arguments.period:
            return traces
        return dataclasses.replace(
            traces, periods=checked("periods", [self.arguments.period] * traces.n_channels)
        )

    def opened(self, files: Sequence[str] | None = None, column: Any = None) -> reading.Opened:
        found = reading.opened(
            files or self.files, column or self.arguments.column, **self._reading
        )
        traces = found.traces if found.are_dyes else self._with_period(found.traces)
        found = found._replace(traces=traces, crop=not self.arguments.no_crop, factors=self.factors)
        return found.chosen(self.selection)

    def read(
        self, files: Sequence[str] | None = None, column: Any = None, crop: bool = True
    ) -> Traces:
        if self.client is None:
            traces = self.opened(files, column).finished(crop)
        elif self.selection or self.factors != Factors():
            raise InputError("--scheduler takes no --selection, --gamma or --leak; leave it out")
        else:
            options = self._reading | {"crop": crop and not self.arguments.no_crop}
            wanted = files or self.files, column or self.arguments.column
            traces = self._with_period(remote.read_on_workers(self.client, *wanted, **options))
        return dataclasses.replace(traces, warnings=(*traces.warnings, *self.unmatched))

    def source(self, traces: Traces, result: Any, files: Sequence[str] | None = None) -> Any:
        """For a report. Dyes are read again, for their counts."""
        from spectralrate_xp.report import page

        if traces.channels != ("FRET efficiency",):
            return page.Source(traces, result)
        if self.client is None:
            return page.source_of(self.opened(files), traces, result)
        return page.Source(traces, result, self.read(files, crop=False))


def _unmatched(selection: Selection, files: Sequence[str]) -> tuple[Caution, ...]:
    """A path that is typed in another way must not pass in silence."""
    known = {*map(key_of, files)}
    names = [name for name in selection if not is_of(name, known)]
    if names and len(names) == len(selection):
        raise InputError(
            f"the selection names {names[0]!r}, and none of these files, such as {files[0]!r}; "
            "type their paths as it has them"
        )
    message = (
        f"The selection has {len(names)} rows for other files, such as {next(iter(names), '')}."
    )
    return (Caution("selection", message, "note"),) * bool(names)
