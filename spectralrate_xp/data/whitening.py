"""What the frames before it do not predict of each frame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace, widest


def whitened(signal: Array, lengths: Sequence[int], coefficients: Sequence[float]) -> Array:
    """The signal of recordings laid end to end, less its prediction. A gap stays a gap."""
    if not len(coefficients):
        return signal
    left = signal
    for weight, before in zip(coefficients, past(signal, lengths, len(coefficients)), strict=True):
        left = left - weight * before
    return left


def past(signal: Array, lengths: Sequence[int], count: int) -> Iterator[Array]:
    """The signal 1, 2... `count` frames earlier. Where a frame is missing, the next serves."""
    xp, integer = namespace(signal), widest(signal, "signed integer")
    at = xp.cumulative_sum(xp.ones_like(signal, dtype=integer)) - 1
    origins = like(np.cumsum(lengths) - lengths, signal, integer)
    age = at - xp.take(origins, xp.searchsorted(origins, at, side="right") - 1)
    before = signal
    for lag in range(1, count + 1):
        shifted = xp.roll(signal, lag)
        before = xp.where((age >= lag) & xp.isfinite(shifted), shifted, before)
        yield before
