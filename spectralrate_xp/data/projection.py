"""From channels to one signal: periods, a weighted sum, the moving average, the baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_xp.data.traces import Period


class Observable(NamedTuple):
    """How the signal is made. The fields are those of `Settings`."""

    weights: tuple[float, ...] = ()
    periods: tuple[Period, ...] = ()
    filter_frames: int = 1
    centres: tuple[float, ...] = ()


def observe(frames: Array, lengths: Sequence[int], observable: Observable) -> Array:
    """The signal of recordings laid end to end, from (frames,) or (frames, channels)."""
    xp = namespace(frames)
    weights, periods, width, centres = observable
    if frames.ndim == 2:
        columns = features(frames, periods, centres)
        # A channel with no weight must not spread its gaps.
        used = np.flatnonzero(weights)
        if used.size < len(weights):
            columns = xp.take(columns, like(used, frames, widest(frames, "signed integer")), axis=1)
        finite = xp.isfinite(columns)
        mix = like(np.take(weights, used), columns)
        signal = xp.where(finite, columns, 0.0) @ mix
        # Kept apart from the product, or a gap would make the weights' gradient NaN.
        lost = xp.sum(xp.where(finite, 0.0, xp.abs(columns)), axis=1)
        signal = xp.where(lost == 0, signal, lost)
        return moving_average(signal, lengths, width)
    if not any(periods):
        return moving_average(frames, lengths, width)
    low, high = periods[0] or (0.0, 1.0)
    if width > 1:
        turn = 2 * math.pi / (high - low)
        sine, cosine = (moving_average(f(frames * turn), lengths, width) for f in (xp.sin, xp.cos))
        frames = xp.atan2(sine, cosine) / turn
    return low + (frames - low) % (high - low)


def features(frames: Array, periods: Sequence[Period], centres: Sequence[float] = ()) -> Array:
    """The channels as wide floats, with a cosine and a sine in place of each periodic one.

    With `centres`, each feature's distance from its own, which shows a change of spread.
    """
    xp = namespace(frames)
    if len(centres):
        columns = features(frames, periods)
        return xp.abs(columns - like(centres, columns))
    frames = xp.astype(frames, widest(frames), copy=False)
    if not any(periods):
        return frames
    columns = []
    for k, period in enumerate(periods):
        if period is None:
            columns.append(frames[:, k])
        else:
            angle = frames[:, k] * (2 * math.pi / (period[1] - period[0]))
            columns += [xp.cos(angle), xp.sin(angle)]
    return xp.stack(columns, axis=1)


def corrected(signal: Array, starts: Array, shifts: Array) -> Array:
    """The signal less a staircase, whose stairs open at the frames `starts`."""
    if not len(starts):
        return signal
    xp, integer = namespace(signal), widest(signal, "signed integer")
    at = xp.cumulative_sum(xp.ones_like(signal, dtype=integer)) - 1
    stair = xp.searchsorted(like(starts, signal, integer), at, side="right") - 1
    # An infinity must still be seen where its frame is cut.
    return xp.where(xp.isinf(signal), signal, signal - xp.take(like(shifts, signal), stair))


def moving_average(signal: Array, lengths: Sequence[int], width: int) -> Array:
    """The mean of each frame and the `width - 1` after it, skipping gaps.

    A gap stays a gap, and so do the last frames of a recording, which have too few after them.
    """
    if width == 1:
        return signal
    xp = namespace(signal)
    size = signal.shape[0]
    valid = xp.isfinite(signal)
    values = xp.where(valid, xp.astype(signal, widest(signal)), 0.0)
    total, count = (_window_sums(x, width) for x in (values, xp.astype(valid, values.dtype)))
    ends = like(np.cumsum(lengths), signal, widest(signal, "signed integer"))
    at = xp.cumulative_sum(xp.ones_like(signal, dtype=ends.dtype)) - 1
    room = xp.take(ends, xp.searchsorted(ends, at, side="right")) - at
    mean = xp.where(room >= width, total[:size] / clip(count[:size], 1.0), xp.nan)
    return xp.where(valid, mean, xp.astype(signal, mean.dtype))


def _window_sums(values: Array, width: int) -> Array:
    # Doubling, because a running sum would lose digits over a long recording.
    xp = namespace(values)
    size = values.shape[0]
    run = xp.concat([values, like(np.zeros(width), values)])
    total, done = xp.zeros_like(values), 0
    for bit in range(width.bit_length()):
        span = 1 << bit
        if width & span:
            total = total + run[done : done + size]
            done += span
        if 2 * span <= width:
            run = run[:-span] + run[span:]
    return total
