"""Threads for kernels that release the GIL.

Numba's own threading layers hang after a fork or abort under concurrent callers; this does neither.
"""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_FRAMES_WORTH_A_THREAD = 2**17
_share = threading.local()


def thread_count(frames: int) -> int:
    """How many threads to use for work on this many frames."""
    asked = os.environ.get("SPECTRALRATE_THREADS") or os.environ.get("NUMBA_NUM_THREADS", "")
    if getattr(_share, "threads", 0):
        threads = _share.threads
    elif asked.isdecimal() and int(asked) > 0:
        threads = int(asked)
    elif hasattr(os, "sched_getaffinity"):
        threads = len(os.sched_getaffinity(0))
    else:
        threads = os.cpu_count() or 1
    return max(1, min(threads, frames // _FRAMES_WORTH_A_THREAD))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(256, thread_name_prefix="spectralrate")


if hasattr(os, "register_at_fork"):
    # A child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(work: Callable[[Job], Answer], jobs: Sequence[Job]) -> list[Answer]:
    """Run each job on a thread of its own; the caller's thread takes the first."""
    # The context holds NumPy's settings for floating-point errors.
    others = [_pool().submit(contextvars.copy_context().run, work, job) for job in jobs[1:]]
    return [work(jobs[0]), *(other.result() for other in others)]


def side_by_side(work: Callable[[], Answer], ahead: Callable[[], object]) -> Answer:
    """Run `work` on one thread, and `ahead` beside it if there is a core to spare."""
    spare = thread_count(2**62) - 1

    def within(job: tuple[Callable[[], Any], int]) -> Any:
        function, _share.threads = job
        try:
            return function()
        finally:
            _share.threads = 0

    return run_all(within, [(work, 1), (ahead, spare + 1)])[0] if spare else work()
