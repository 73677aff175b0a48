"""Recordings that are made from others only when a stretch is read."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.arrays import Stored


class Part(Stored):
    def __init__(self, whole: Array, start: int, stop: int) -> None:
        self.whole, self.start = whole, start
        self.shape = (stop - start, *whole.shape[1:])

    def frames(self, start: int, stop: int) -> Array:
        return self.whole[self.start + start : self.start + stop]


class Combined(Stored):
    """Series of equal length, side by side or through a function of them."""

    def __init__(self, series: Sequence[Array], function: Callable[..., Array] | None) -> None:
        self.series, self.function = series, function
        self.shape = (len(series[0]),) if function else (len(series[0]), len(series))

    def frames(self, start: int, stop: int) -> Array:
        first = self.series[0]
        if not self.function and isinstance(first, Stored):
            together = first.together(self.series)
            if together is not None:
                return together.frames(start, stop)
        parts = [series[start:stop] for series in self.series]
        return self.function(*parts) if self.function else np.stack(parts, axis=1)


def part(recording: Array, start: int, stop: int) -> Array:
    """Frames of any recording. A stored one stays in its file."""
    start, stop = (min(at, recording.shape[0]) for at in (start, stop))
    return (
        Part(recording, start, stop)
        if isinstance(recording, Stored)
        else recording[start:stop, ...]
    )


class OfChannels(Stored):
    """One value for each frame, from a function of its channels."""

    def __init__(self, whole: Array, function: Callable[[Array], Array]) -> None:
        self.whole, self.function, self.shape = whole, function, whole.shape[:1]

    def frames(self, start: int, stop: int) -> Array:
        return self.function(self.whole[start:stop])
