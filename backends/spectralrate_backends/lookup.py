"""Which backend serves a name or an array."""

from __future__ import annotations

import contextlib
import functools
import importlib
from typing import Any

from spectralrate_backends.base import Backend, UnavailableError
from spectralrate_backends.portable import is_foreign, library_of
from spectralrate_backends.tables import Array

_MODULES = {
    "numpy": "cpu.backend",
    "cupy": "cuda.backend",
    "jax": "jax.backend",
    "reference": "base",
}
_BY_LIBRARY = {"cupy": "cupy", "jax": "jax", "jaxlib": "jax"}
_EXTRAS = {"cupy": "the cuda12 or cuda13 extra", "jax": "the jax extra"}


@functools.cache
def backend_named(name: str) -> Backend:
    """The backend called `name`, or `UnavailableError` with the cause and the cure."""
    if name not in _MODULES:
        raise UnavailableError(f"there is no backend {name!r}; use numpy, cupy or jax")
    try:
        backend: Backend = importlib.import_module(f"{__package__}.{_MODULES[name]}").load()
    except ImportError as error:
        if name not in _EXTRAS:
            raise
        cause = str(error).strip().splitlines()[0]
        raise UnavailableError(
            f"the {name} backend cannot load its library ({cause}); "
            f"install spectralrate-xp with {_EXTRAS[name]}"
        ) from error
    return backend


def backend_for(array: Array) -> Backend:
    """The backend for an array's library. No other code asks which library it is on."""
    if not is_foreign(array):
        return backend_named("numpy")
    return backend_named(_BY_LIBRARY.get(library_of(array), "reference"))


def working_on(array: Array) -> contextlib.AbstractContextManager[Any]:
    """New arrays go to this one's device, whichever is current."""
    return backend_for(array).arithmetic(array)
