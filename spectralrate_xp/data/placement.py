"""A stage whose small arrays lie on the host, run on the backend that works on the frames."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from spectralrate_backends import Array, Backend
from spectralrate_backends.portable import mapped

Answer = TypeVar("Answer")


def run_on(
    backend: Backend,
    place: Callable[[Array], Array],
    stage: Callable[..., Answer],
    *arguments: Any,
    **static: Any,
) -> Answer:
    """`stage(*arguments, **static)`, compiled and in 64 bits, with its answer on the host.

    `place` puts each host array where the stage is to run. Arguments and answers may be tuples.
    """
    with backend.double_precision():
        found = backend.compiled(stage, tuple(static))(*mapped(place, arguments), **static)
        return backend.fetch(found)
