"""A process that runs one job at a time. It can be ended at any moment, and a crash stays in it."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from spectralrate_xp.data import progress
from spectralrate_xp.data.errors import InputError, NoRateError


class CancelledError(Exception):
    """The job was ended before it was done."""


def words_for(error: BaseException) -> str:
    if isinstance(error, (InputError, NoRateError)):
        return "No rate: " * isinstance(error, NoRateError) + str(error)
    if isinstance(error, MemoryError):
        return "out of memory; save the data as .npy or HDF5, or open fewer files"
    return f"internal error ({type(error).__name__}: {error})"


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def listen(work: str, share: float | None) -> None:
        pipe.send(("progress", (work, share)))

    with contextlib.suppress(EOFError, OSError), progress.reported_to(listen):
        while True:
            function, arguments = pipe.recv()
            try:
                answer = "done", function(*arguments)
            except Exception as error:
                answer = "failed", words_for(error)
            pipe.send(answer)


class Worker:
    """For one thread at a time."""

    def __init__(self) -> None:
        self.process: Any = None
        self.progress: tuple[str, float | None] = "", None
        """The part of the job that is under way, and the share of that which is done."""

    def run(self, wanted: Callable[[], bool], function: Callable[..., Any], *arguments: Any) -> Any:
        """The job's answer, unless it is no longer `wanted` before then."""
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self.process.start()
            theirs.close()
        self.progress = "", None
        try:
            self.pipe.send((function, arguments))
            while wanted():
                if self.pipe.poll(0.05):
                    kind, value = self.pipe.recv()
                    if kind == "done":
                        return value
                    if kind == "failed":
                        raise InputError(value)
                    self.progress = value
        except (EOFError, OSError):
            self.end()
            raise InputError(
                "the analysis ended by itself, as when memory runs out; try fewer files"
            ) from None
        self.end()
        raise CancelledError

    def end(self) -> None:
        if (process := self.process) is not None:
            self.process = None
            process.kill()
            process.join()
