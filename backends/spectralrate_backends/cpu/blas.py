"""One BLAS thread while an estimate runs.

Its matrices are tiny, and BLAS threads that spin after each product slow the kernels down.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The setting belongs to the whole process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self.callers = 0
        self.controller = ThreadpoolController()
        self.limiter: Any = None


@functools.cache
def _limit() -> _Limit:
    return _Limit()


_lock = threading.Lock()


def _start_afresh() -> None:
    global _lock
    _lock = threading.Lock()
    _limit.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    with _lock:
        limit = _limit()
        if not limit.callers:
            limit.limiter = limit.controller.limit(limits=1, user_api="blas")
        limit.callers += 1
    try:
        yield
    finally:
        with _lock:
            limit.callers -= 1
            if not limit.callers:
                limit.limiter.restore_original_limits()
