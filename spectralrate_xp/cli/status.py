"""A line at the terminal that says what a long run is doing."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TextIO

from spectralrate_xp.data import progress

_QUIET, _TICK = 1.0, 0.2
"""Seconds: before the line shows, and between its changes."""


class _Line:
    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.words, self.lock = terminal, "working", threading.RLock()
        self.began = self.written = time.monotonic()
        self.bar: Any = None

    def listen(self, work: str, share: float | None) -> None:
        self.words = work if share is None else f"{work}, {share:.0%}"

    def keep_up(self, ended: threading.Event) -> None:
        while not ended.wait(_TICK):
            with self.lock:
                if (now := time.monotonic()) > self.written + _QUIET:
                    self._draw(f"{self.words} ({now - self.began:.0f} s)")

    def _draw(self, words: str) -> None:
        from tqdm import tqdm

        if self.bar is None:
            self.bar = tqdm(desc=words, bar_format="{desc}", file=self.terminal, leave=False)
        self.bar.set_description_str(words)

    def clear(self) -> None:
        with self.lock:
            if self.bar is not None:
                self.bar.close()
            self.bar, self.written = None, time.monotonic()


class _Clearing:
    """A stream that takes the line away before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, words: str) -> int:
        with self._line.lock:
            self._line.clear()
            return self._stream.write(words)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Nothing is shown unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    line, ended = _Line(sys.stderr), threading.Event()
    ticker = threading.Thread(target=line.keep_up, args=(ended,), daemon=True)
    out, errors = (_Clearing(stream, line) for stream in (sys.stdout, sys.stderr))
    ticker.start()
    try:
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(errors),
            progress.reported_to(line.listen),
        ):
            yield
    finally:
        ended.set()
        ticker.join()
        line.clear()
