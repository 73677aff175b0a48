"""How kernels are compiled: without the GIL, and cached on disk where there is a place."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event

_log = logging.getLogger("spectralrate")
_kernels: set[int] = set()
_LAST_CHECKED = (0, 68)
"""The newest Numba on whose internals `_QuickCache` has been run."""


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without first importing the whole compiler, a third of the command's time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile with Numba. `reorder` lets sums be reordered, without which they stay scalar."""

    def compile_(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return function
        flags = {"reassoc", "contract"} if reorder else False
        options = {"fastmath": flags, "inline": "always" if inline else "never"}
        # A helper that is not inlined has two builds. The first run would use one, and later runs
        # the other, whose sums are in another order.
        options["forceinline"] = True
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # With no writable cache folder, each process compiles for itself.
        with contextlib.suppress(RuntimeError, OSError):
            compiled.enable_caching()
            if numba.version_info[:2] <= _LAST_CHECKED:
                compiled._cache = _QuickCache(function)
        _kernels.add(id(compiled))
        return compiled

    return compile_


class _Announcer(event.Listener):
    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and id(happening.data["dispatcher"]) in _kernels:
            self.said = True
            _log.info("compiling the kernels; later runs find them on disk")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
