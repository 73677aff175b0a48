"""Whether an observable and some lags suit the recordings."""

from __future__ import annotations

import math
from collections.abc import Sequence

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.traces import Traces, check_upright
from spectralrate_xp.data.units import time_text

_MOST_ADDED = 512
"""Channels that are added up to one signal."""


def check_frames(
    frames: Frames, observable: Observable | None, lags: Sequence[int], choosing: bool = False
) -> None:
    """Refuse settings that do not suit these recordings."""
    weights, periods, width, centres = observable or Observable()
    check_upright(frames.total, frames.channels)
    if frames.channels > _MOST_ADDED:
        raise InputError(
            f"there are {frames.channels:,} channels; give 1 to {_MOST_ADDED}, or use `modes`, "
            "which takes thousands"
        )
    if observable and frames.channels > 1 and not weights and not choosing:
        raise InputError(
            f"there are {frames.channels} channels but no weights for them; "
            "give one channel, or settings that estimate chose for these"
        )
    if periods and len(periods) != frames.channels:
        raise InputError(f"there are {len(periods)} periods for {frames.channels} channels")
    wanted = 0 if frames.channels == 1 else frames.channels + sum(p is not None for p in periods)
    if weights and (len(weights) != wanted or not any(weights)):
        raise InputError(f"weights is {weights}; these channels take {wanted}, not all zero")
    if centres and len(centres) != wanted:
        raise InputError(f"centres is {centres}; these channels take {wanted}")
    longest = int(frames.lengths.max())
    for name, size in (("a lag", max(lags, default=0)), ("the filter", width - 1)):
        if size >= longest:
            raise InputError(
                f"{name} of {size} frames is longer than every trace (the longest has {longest}); "
                "give a shorter one"
            )


def check_known(frames: Frames, cure: str) -> None:
    if not frames.own_backend.is_known(frames.recordings[0]):
        raise InputError(
            f"this chooses its settings from the values, which jit, vmap and grad hide; {cure}"
        )


def check_step(traces: Traces, dt: float, time_unit: str) -> None:
    """Refuse traces that carry another step than a result's. Bare arrays carry none."""
    if "frame" not in (traces.time_unit, time_unit) and not math.isclose(
        traces.dt, dt, rel_tol=1e-3
    ):
        raise InputError(
            f"the traces have a step of {time_text(traces.dt, traces.time_unit)}, but the result "
            f"has {time_text(dt, time_unit)}; give traces of the same step, or their bare arrays"
        )
