"""The signal of frames in memory, made a part at a time where memory is short, as on a GPU."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import device, namespace
from spectralrate_xp.data import projection as stages
from spectralrate_xp.data.projection import Observable


def _assembled(line: Array, part: Callable[[int, int], Array]) -> Array:
    first, *rest = backend_for(line).parts(line.shape[0])
    whole = opening = part(*first)
    if rest:
        whole = namespace(line).empty(line.shape[0], dtype=opening.dtype, device=device(line))
        whole[: first[1]] = opening
    for start, stop in rest:
        whole[start:stop] = part(start, stop)
    return whole


def observed(line: Array, lengths: Array, observable: Observable) -> Array:
    if line.ndim == 1 and observable.filter_frames == 1 and not any(observable.periods):
        return line
    ends = np.append(0, np.cumsum(lengths))

    def part(start: int, stop: int) -> Array:
        end = min(stop + observable.filter_frames - 1, int(ends[-1]))
        own = np.diff(np.clip(ends, start, end))
        signal = stages.observe(line[start:end, ...], own[own > 0].tolist(), observable)
        return signal[: stop - start]

    return _assembled(line, part)


def corrected(signal: Array, starts: Array, shifts: Array) -> Array:
    if not len(starts):
        return signal
    return _assembled(signal, lambda a, b: stages.corrected(signal[a:b], starts - a, shifts))
