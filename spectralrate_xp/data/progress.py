"""Long work says what it is doing, to whoever listens: the terminal, or the app."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, float | None], None]
"""It is told the work, and the share of it that is done if that is known."""

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("to", default=None)


@contextlib.contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(work: str, share: float | None = None) -> None:
    if listener := _listener.get():
        listener(work, share)


def watched(items: Iterable[Item], total: int, work: str = "reading") -> Iterator[Item]:
    for done, item in enumerate(items):
        if total > 1:
            report(work, done / total)
        yield item
    if total > 1:
        report("working")
