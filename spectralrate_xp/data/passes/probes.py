"""Whether frames are those that some corrections were made for. It works under a trace."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace, widest

COUNT = 128
_CLOSE, _ROUNDING = 1e-2, 1e-6
"""Of the probes' spread, and of their size: a small step of a gradient, and 32-bit floats."""
_CHANGED = 0.05
"""The share of the probes that may differ, as where a few spikes were mended."""


def places(frames: int, count: int) -> Array:
    return np.linspace(0, frames - 1, min(count, frames)).astype(int)


def values_of(raw: Array) -> Array:
    """One for each frame: the sum of the channels that have a value, or NaN if none has."""
    xp = namespace(raw)
    raw = xp.reshape(xp.astype(raw, widest(raw)), (raw.shape[0], -1))
    seen = xp.isfinite(raw)
    return xp.where(xp.any(seen, axis=1), xp.sum(xp.where(seen, raw, 0.0), axis=1), xp.nan)


def agree(values: Array, probes: tuple[float | None, ...]) -> Array:
    """Gaps say nothing, so frames may be masked."""
    xp, kept = namespace(values), np.array(probes, float)
    known = kept[np.isfinite(kept)]
    spread = np.median(np.abs(known - np.median(known))) if known.size else 0.0
    apart = xp.abs(values - like(kept, values))
    differ = apart > like(_CLOSE * spread + _ROUNDING * np.abs(kept), values)
    counts = [xp.sum(xp.astype(x, values.dtype)) for x in (differ, xp.isfinite(apart))]
    return counts[0] <= _CHANGED * counts[1]
