"""What every result has: a verdict, estimates with intervals, and its text, HTML and JSON."""

from __future__ import annotations

import os
from typing import Any, ClassVar, NamedTuple

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution


class Estimate(NamedTuple):
    value: Array
    error: Array
    low: Array
    high: Array

    def scaled(self, factor: float, origin: float = 0.0) -> Estimate:
        value, error, low, high = (part * factor for part in self)
        return Estimate(value + origin, error, low + origin, high + origin)

    def inverse(self) -> Estimate:
        return Estimate(1 / self.value, self.error / self.value**2, 1 / self.high, 1 / self.low)

    def at(self, *index: int) -> Estimate:
        return Estimate(*(float(part[index] if index else part) for part in self))


def by_name(answer: Answer, values: dict[str, float]) -> dict[str, Estimate]:
    """Of a result whose errors and intervals are dicts."""
    parts = values, answer.error, answer.low, answer.high
    return {name: Estimate(*(part[name] for part in parts)) for name in values}


class Answer:
    """The base of every result."""

    _ESTIMATES: ClassVar[tuple[str, ...]] = ()
    warnings: tuple[Caution, ...]
    error: Any
    low: Any
    high: Any

    def _estimates(self) -> dict[str, Estimate]:
        parts = self, self.error, self.low, self.high
        return {n: Estimate(*(getattr(part, n) for part in parts)) for n in self._ESTIMATES}

    @property
    def verdict(self) -> str | None:
        """Either "sound", or "doubtful" if any warning is a doubt."""
        return "doubtful" if any(w.severity == "doubt" for w in self.warnings) else "sound"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, which `load` reads."""
        from spectralrate_xp.io.saved import save

        save(self, path)

    def __str__(self) -> str:
        from spectralrate_xp.report.mechanisms import summary

        return summary(self).text()

    def _repr_html_(self) -> str:
        from spectralrate_xp.report.mechanisms import summary

        return summary(self).html()
