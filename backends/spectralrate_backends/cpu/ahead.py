"""On a first run, other processes compile the kernels that an estimate will need later.

Numba compiles one function at a time in a process. The helpers leave their work in the cache, so
whatever befalls them, a kernel is only compiled where it is first called.
"""

from __future__ import annotations

import atexit
import contextlib
import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
from pathlib import Path

from numba import float64, int64, uint8

from spectralrate_backends.cpu import cache
from spectralrate_backends.cpu.pool import thread_count

_VALUES, _ROWS, _PLACES, _TABLE = float64[::1], float64[:, ::1], int64[::1], int64[:, ::1]
_BINS, _SIGNAL = uint8[::1], _VALUES.copy(readonly=True)
USUAL = {
    "products.climb": (
        *(_BINS, _VALUES, _VALUES, _ROWS, _TABLE, _TABLE),
        *(int64, _PLACES, _ROWS, float64[:, :, ::1]),
    ),
    "counts.count_narrow": (_BINS, _TABLE, int64, int64, _TABLE),
    "log_ratios.cell_log_ratios": (_SIGNAL, _PLACES, _PLACES, *[_VALUES] * 6),
    "products.pair_sums": (_VALUES, _VALUES, _PLACES, _PLACES, _PLACES, _ROWS),
    "smoothing.local_mean": (_VALUES, _PLACES, int64),
}
"""The slowest to compile come first, each with the types of its arguments."""
_MOST_HELPERS = 4
_PATIENCE = 60.0
"""Seconds for which a helper is waited for."""

_lock = threading.Lock()
_taken: dict[str, threading.Event | None] = {}
"""The kernels that someone has begun. Those of a helper have an event, for when it is done."""


def _start_afresh() -> None:
    global _lock
    _lock = threading.Lock()
    _taken.update(dict.fromkeys(USUAL))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def start_helpers() -> None:
    # A frozen program, or one that embeds Python, would start itself. A pool has no spare core.
    python = Path(sys.executable or "").name.lower().startswith("python")
    if python and multiprocessing.parent_process() is None and cache.folder():
        left = [stem for stem in USUAL if stem not in _taken and not cache.holds(stem)]
        for _ in range(min(thread_count(2**62) - 1, _MOST_HELPERS, len(left))):
            threading.Thread(target=_keep_busy, args=(left,), daemon=True).start()


def take_or_await(stem: str) -> None:
    """Before a kernel's first call. It is then in the cache, or no helper will put it there."""
    with _lock:
        done = _taken.setdefault(stem, None)
    if done:
        done.wait(_PATIENCE)


def _keep_busy(stems: list[str]) -> None:
    own = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-c", f"import {__name__} as ahead; ahead.serve()"]
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=nowhere, env=own) as helper,
    ):
        assert helper.stdin is not None
        assert helper.stdout is not None
        atexit.register(helper.kill)
        alive = helper.stdout.readline()
        for stem in stems:
            with _lock:
                if not alive or stem in _taken:
                    continue
                done = _taken[stem] = threading.Event()
            try:
                helper.stdin.write(f"{stem}\n".encode())
                alive = helper.stdout.readline()
            finally:
                done.set()


def serve() -> None:
    """A helper's work: a kernel for each line of input. An empty line says that it is ready."""
    print(flush=True)
    for line in sys.stdin:
        module, _, name = (stem := line.strip()).partition(".")
        kernel = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        kernel.dispatcher.compile(USUAL[stem])
        cache.seal(stem)
        print(flush=True)
