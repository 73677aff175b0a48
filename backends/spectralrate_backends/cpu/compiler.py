"""How kernels are compiled: without the GIL, and cached on disk where there is a place."""

from __future__ import annotations

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from spectralrate_backends.cpu import ahead, cache

Decorator = Callable[[Callable[..., Any]], Any]

_log = logging.getLogger("spectralrate")
_lock = threading.Lock()


def _options(reorder: bool) -> dict[str, Any]:
    flags = {"reassoc", "contract"} if reorder else False
    # No C code calls these, and each wrapper takes about as long to compile as a small function.
    return {"error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}


def _compiled(function: Callable[..., Any], reorder: bool, cache: bool = False) -> Any:
    return numba.njit(nogil=True, cache=cache, **_options(reorder))(function)


def helper(*, reorder: bool = False) -> Decorator:
    """For what kernels call. It is built into them, so that no run has two builds of its sums."""
    return register_jitable(forceinline=True, **_options(reorder))


def kernel(*, reorder: bool = False) -> Decorator:
    """For what Python calls. `reorder` lets sums be reordered, without which they stay scalar."""
    return lambda function: function if numba.config.DISABLE_JIT else _Kernel(function, reorder)


class _Kernel:
    def __init__(self, function: Callable[..., Any], reorder: bool) -> None:
        self.function, self.reorder, self.builds = function, reorder, 0
        self.stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @functools.cached_property
    def dispatcher(self) -> Any:
        ahead.take_or_await(self.stem)
        folder = cache.folder() if cache.drop_damaged(self.stem) else None
        with _lock:
            # Numba reads this as a function is decorated, and never again.
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                return _compiled(self.function, self.reorder, cache=folder is not None)
            finally:
                numba.config.CACHE_DIR = usual

    def __call__(self, *arguments: Any) -> Any:
        try:
            found = self.dispatcher(*arguments)
        except OSError:
            # The disk is full, or the folder is gone. A build that could not be saved is kept.
            if len(self.dispatcher.signatures) == self.builds:
                self.dispatcher = _compiled(self.function, self.reorder)
            found = self.dispatcher(*arguments)
        if (builds := len(self.dispatcher.overloads)) != self.builds:
            self.builds = builds
            if self.dispatcher.stats.cache_misses:
                cache.seal(self.stem)
        return found


class _Announcer(event.Listener):
    said = helped = False

    def on_start(self, happening: Any) -> None:
        module = str(happening.data["dispatcher"].__module__)
        # Every analysis opens with the kernels that take samples.
        if not self.helped and module == f"{__package__}.series":
            self.helped = True
            ahead.start_helpers()
        if not self.said and module.startswith(__package__):
            self.said = True
            _log.info("compiling the kernels; later runs find them on disk")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
