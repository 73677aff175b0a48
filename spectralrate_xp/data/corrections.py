"""What is taken off the signal before it is binned: a baseline, and stretches that are cut."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectralrate_backends import Array


@dataclass(frozen=True)
class Corrections:
    """A staircase over the recordings, laid end to end. It holds for these recordings alone."""

    lengths: tuple[int, ...] = ()
    """The frames in each recording that is not empty. Empty if no corrections were sought."""
    starts: tuple[int, ...] = ()
    """The first frame of each stair."""
    shifts: tuple[float | None, ...] = ()
    """What is subtracted on each stair; None cuts its frames out."""
    probes: tuple[float | None, ...] = ()
    """The raw values at a few frames, by which other data of the same lengths are told apart."""
    gains: tuple[float, ...] = ()
    """Of each recording, for a network. The spectral estimate needs none."""
    still: tuple[float | None, ...] = ()
    """The shift of each recording that never moves. It is cut for the rates, and has a path."""

    def __bool__(self) -> bool:
        return bool(self.starts)

    def __hash__(self) -> int:
        # The tuples are long, and settings are hashed at every pass.
        return hash((len(self.starts), self.starts[-3:], self.shifts[-3:]))

    def __repr__(self) -> str:
        return f"Corrections({len(self.starts)} stairs)"

    @functools.cached_property
    def arrays(self) -> tuple[Array, Array]:
        """`starts` and `shifts`, with NaN for a cut."""
        return np.array(self.starts, np.int64), np.array(self.shifts, float)

    @property
    def has_baseline(self) -> bool:
        return any(self.shifts)

    def share_cut(self, briefer_than: float) -> float:
        """The frames in cuts that are briefer than this, over the frames that are kept."""
        if not self:
            return 0.0
        starts, shifts = self.arrays
        sizes, cut = np.diff(starts, append=sum(self.lengths)), np.isnan(shifts)
        return float(sizes[cut & (sizes < briefer_than)].sum() / max(sizes[~cut].sum(), 1))

    def at(self, frames: Array) -> Array:
        """The shift at these frames of the line."""
        if not self:
            return np.zeros(len(frames))
        starts, shifts = self.arrays
        return shifts[np.searchsorted(starts, frames, side="right") - 1]

    def with_still(self) -> Corrections:
        """With the recordings that never move put back."""
        if not self.still:
            return self
        origins = np.cumsum(self.lengths) - self.lengths
        starts = np.union1d(self.arrays[0], origins)
        own = np.array(self.still, float)[np.searchsorted(origins, starts, side="right") - 1]
        shifts = _or_none(np.where(np.isnan(own), self.at(starts), own))
        return replace(self, starts=tuple(starts.tolist()), shifts=shifts, still=())

    @classmethod
    def of(cls, value: Any) -> Corrections:
        """From a record, its fields by name, or False for none. Raises `ValueError`."""
        if value is False:
            return cls()
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping) or {*value, "probes", "gains", "still"} != {
            *cls.__dataclass_fields__
        }:
            raise ValueError
        lengths, starts = (tuple(map(int, value[name])) for name in ("lengths", "starts"))
        shifts, probes, still = (_or_none(value.get(n, ())) for n in ("shifts", "probes", "still"))
        if len(shifts) != len(starts) or any(starts[:1]) or np.any(np.diff(starts) <= 0):
            raise ValueError
        gains = tuple(map(float, value.get("gains", ())))
        if len(probes) > sum(lengths) or {len(gains), len(still)} - {0, len(lengths)}:
            raise ValueError
        if not all(0 < gain < math.inf for gain in gains):
            raise ValueError
        return cls(lengths, starts, shifts, probes, gains, still)


def _or_none(values: Any) -> tuple[float | None, ...]:
    return tuple(None if x is None or math.isnan(x) else float(x) for x in values)
