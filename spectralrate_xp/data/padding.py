"""Recordings that were filled up to one length with a constant."""

from __future__ import annotations

import collections
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution

_RUN = 8
_REPEATS = 0.02
"""A share of neighbouring frames. Where so few are equal, a run of eight is no measurement."""


def without_padding(recordings: Sequence[Array]) -> tuple[tuple[Array, ...], tuple[Caution, ...]]:
    """With gaps where several noisy recordings end in a run of one and the same value."""
    plain = [r for r in recordings if type(r) is np.ndarray and r.dtype.kind == "f"]
    ends = collections.Counter(
        r[-1].astype(float).tobytes()
        for r in plain
        if len(r) > _RUN and r[-1].tolist() == r[-2].tolist() and np.all(r[-_RUN:] == r[-1])
    )
    if len(plain) < len(recordings) or max(ends.values(), default=0) < 2:
        return tuple(recordings), ()
    fill = np.frombuffer(ends.most_common(1)[0][0])
    measured = [np.flatnonzero((r.reshape(len(r), fill.size) != fill).any(1)) for r in plain]
    stops = [own[-1] + 1 if own.size else 0 for own in measured]
    repeats = sum(
        np.count_nonzero(np.diff(r[:n], axis=0) == 0) for r, n in zip(plain, stops, strict=True)
    )
    if not repeats < _REPEATS * sum(stops) * fill.size:
        return tuple(recordings), ()
    cleaned = tuple(r.copy() for r in plain)
    for recording, stop in zip(cleaned, stops, strict=True):
        recording[stop:] = np.nan
    message = (
        f"{ends.most_common(1)[0][1]} recordings end in a run of exactly {fill[0]:g}, with no "
        "noise. That was taken for padding, and left out."
    )
    return cleaned, (Caution("ambiguous-file", message, "note"),)
