"""The one place that knows of ragged lists, gaps, channels and time units."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectralrate_backends import Array, working_on
from spectralrate_backends.portable import is_foreign, namespace, widest
from spectralrate_xp.data.arrays import Stored, as_recording, is_series
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.labelled import is_labelled, labelled
from spectralrate_xp.data.padding import without_padding
from spectralrate_xp.data.time_axis import TimeAxis, UnevenError
from spectralrate_xp.data.units import parse_step, parse_time, time_text

MOST_CHANNELS = 8000
_SUFFIXES = ("pN", "nN", "nm", "um", "pA", "nA", "mV", "uV", "deg", "rad")
"""Units that may end a name, as in force_pN."""
Period = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Traces:
    """Independent recordings of one system, with their time step.

    Each recording is `(frames,)` or `(frames, channels)`, and NaN marks a gap. `time_unit`
    is "s", "unknown" or "frame". `periods` has `(low, high)` for each periodic channel and
    None for the others. `names` has a name for each recording, and `left_out` the reason why
    `fret` made it all gaps, if it did.
    """

    recordings: tuple[Array, ...]
    dt: float = 1.0
    time_unit: str = "frame"
    channels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    periods: tuple[Period, ...] = ()
    names: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    left_out: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        step, unit = parse_step(self.dt)
        if self.time_unit not in ("s", "unknown", "frame"):
            raise InputError(f"time_unit is {self.time_unit!r}; use 's', 'unknown' or 'frame'")
        if unit == "s" or (self.time_unit == "frame" and step != 1):
            object.__setattr__(self, "time_unit", unit)
        object.__setattr__(self, "dt", step)
        object.__setattr__(self, "recordings", _recordings(self.recordings))

    @property
    def frames(self) -> int:
        return sum(recording.shape[0] for recording in self.recordings)

    @property
    def n_channels(self) -> int:
        return next(math.prod(r.shape[1:]) for r in self.recordings if r.shape[0])

    def __len__(self) -> int:
        return len(self.recordings)

    def __getitem__(self, key: Any) -> Traces:
        """Some recordings: by number from 0, by name, or by a slice, a list or a mask."""
        numbers, names = np.arange(len(self)), [*map(self.name_of, range(len(self)))]
        if not isinstance(key, slice):
            places = {name: k for k, name in enumerate(names)}
            each = [key] if np.ndim(key) == 0 else key
            if absent := [own for own in each if isinstance(own, str) and own not in places]:
                raise KeyError(f"no recording is named {absent[0]!r}; the first is {names[0]!r}")
            key = [places[own] if isinstance(own, str) else own for own in each]
        chosen = numbers[key].tolist()
        return dataclasses.replace(
            self,
            recordings=tuple(self.recordings[k] for k in chosen),
            names=tuple(names[k] for k in chosen),
            left_out=tuple(self.left_out[k] for k in chosen) if self.left_out else (),
        )

    def name_of(self, recording: int) -> str:
        named = len(self.names) == len(self.recordings)
        return self.names[recording] if named else f"recording {recording + 1}"


def as_traces(data: Any, dt: Any = None) -> Traces:
    """Whatever `estimate` accepts, as `Traces`."""
    if not isinstance(data, Traces) and any(map(is_labelled, _items(data))):
        return _labelled_traces(_items(data), dt)
    traces = data if isinstance(data, Traces) else Traces(data)
    step, unit = resolve_step(traces.dt, traces.time_unit, dt)
    recordings, notes = without_padding(traces.recordings)
    if (step, unit) == (traces.dt, traces.time_unit) and not notes:
        return traces
    warnings = traces.warnings + notes
    return dataclasses.replace(
        traces, recordings=recordings, dt=step, time_unit=unit, warnings=warnings
    )


def _labelled_traces(items: Sequence[Any], dt: Any) -> Traces:
    each, recordings, warnings = list(map(labelled, items)), [], []
    steps: list[tuple[float, str]] = []
    for one in each:
        try:
            axis, step, unit = one.axis()
        except UnevenError as error:
            if dt is None:
                raise InputError(f"{error}, or give dt to take each row as one step") from None
            axis, step, unit = TimeAxis(1.0), 1.0, "frame"
            warnings.append(uneven_times(str(error)))
        recordings += axis.recordings(as_recording(one.values))
        steps.append((step, unit))
        warnings += axis.warnings
    (step, unit), channels = steps[0], each[0].channels
    if any(u != unit or not math.isclose(s, step, rel_tol=1e-3) for s, u in steps):
        shown = " and ".join(dict.fromkeys(time_text(*own) for own in steps))
        raise InputError(f"the recordings have steps of {shown}; estimate them apart")
    if any(one.channels != channels and sorted(one.channels) == sorted(channels) for one in each):
        raise InputError(
            f"the recordings have the columns {channels} in different orders; sort them"
        )
    # A bare number may be in any unit, so it cannot contradict an index.
    step, unit = resolve_step(step, unit if dt is None or parse_step(dt)[1] == "s" else "", dt)
    traces = Traces(tuple(recordings), step, unit, warnings=tuple(warnings))
    return dataclasses.replace(traces, channels=channels * (len(channels) == traces.n_channels))


def uneven_times(cause: str) -> Caution:
    message = f"Each row was taken as one step of dt, but {cause.rpartition(';')[0] or cause}."
    return Caution("uneven-times", f"{message} The rates hold only if the frames were even.")


def resolve_step(own: float, own_unit: str, given: Any) -> tuple[float, str]:
    """The user's time step, unless it contradicts one that the data carry in a known unit."""
    if given is None:
        return own, own_unit
    step, unit = parse_step(given)
    if own_unit != "s":
        return step, unit
    if not math.isclose(step, own, rel_tol=1e-3):
        raise InputError(
            f"dt is given as {time_text(step, 's')}, but the data carry a step of "
            f"{time_text(own, 's')}; leave dt out, or correct it"
        )
    return step, "s"


def in_frames(time: Any, traces: Traces, name: str) -> float:
    """A time that the user gave, in frames."""
    value, unit = parse_time(time, name)
    if not 0 <= value < math.inf:
        raise InputError(f"{name} is {time}; give a finite time, 0 or more")
    if unit == "s" and traces.time_unit != "s":
        raise InputError(
            f"{name} is {time}, but the time step has no unit; give dt with one, such as 20us"
        )
    return value / traces.dt


def _items(data: Any) -> Sequence[Any]:
    ragged = isinstance(data, (list, tuple)) and len(data) > 0 and is_series(data[0])
    if getattr(data, "ndim", 0) == 3 and not is_labelled(data) and data.shape[2] < data.shape[1]:
        return [data[k, ...] for k in range(data.shape[0])]
    return data if ragged else [data]


def _recordings(data: Any) -> tuple[Array, ...]:
    recordings = tuple(map(as_recording, _items(data)))
    filled = [recording for recording in recordings if recording.shape[0]]
    if not filled:
        raise InputError("there are no frames; give an array of numbers, or a list of them")
    widths = {math.prod(recording.shape[1:]) for recording in filled}
    if len(widths) > 1:
        raise InputError(f"the recordings have {sorted(widths)} channels; give each the same")
    channels = widths.pop()
    # Runs in a list may be shorter than they are wide.
    if not isinstance(data, (list, tuple)) or channels > MOST_CHANNELS:
        check_upright(max(filled, key=lambda recording: recording.shape[0]).shape[0], channels)
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"there are {channels:,} channels; give 1 to {MOST_CHANNELS:,}")
    if len({_library(r) for r in {type(r): r for r in filled}.values()}) > 1:
        raise InputError("the recordings belong to different array libraries; convert them to one")
    return recordings


def check_upright(frames: int, channels: int) -> None:
    if channels > frames:
        raise InputError(
            f"an array of shape {frames, channels} has more channels than frames, so it looks "
            "transposed; give (frames, channels), or a list with one array for each recording"
        )


def signal_name(traces: Traces) -> str:
    if traces.n_channels > 1:
        return "combined channels"
    name, unit = (next(iter(labels), "") for labels in (traces.channels, traces.units))
    return (name or "signal") + (f" ({unit})" if unit and unit not in name else "")


def signal_unit(traces: Traces) -> str:
    """That of the levels. A combination of channels has one only if they all share it."""
    names = [name.rpartition("_")[2] for name in traces.channels]
    units = traces.units if any(traces.units) else [n * (n in _SUFFIXES) for n in names]
    return units[0] if len(set(units)) == 1 else ""


def split(line: Array, lengths: list[int]) -> list[Array]:
    ends = itertools.accumulate(lengths)
    return [line[end - length : end, ...] for end, length in zip(ends, lengths, strict=True)]


def shaped_like(given: Any, traces: Traces, line: Array) -> Any:
    """Values for every frame: a list if the user gave a list or `Traces`, else one array."""
    if isinstance(given, Traces):
        return split(line, [recording.shape[0] for recording in traces.recordings])
    items, lengths = _items(given), [recording.shape[0] for recording in traces.recordings]
    if any(map(is_labelled, items)):
        # One value for each of the user's rows, and none for the holes in their index.
        rows, lengths, done = [], [], 0
        for one in map(labelled, items):
            frames = np.arange(len(one.values))
            with contextlib.suppress(UnevenError):
                frames = own if (own := one.axis()[0].frames) is not None else frames
            rows.append(done + frames)
            lengths.append(frames.size)
            done += int(frames.max(initial=-1)) + 1
        line = line[np.concatenate(rows)]
    return line if items[0] is given else split(line, lengths)


def on_host(recording: Array) -> bool:
    """Whether the frames arrive as NumPy arrays."""
    return not is_foreign(recording)


def _library(recording: Array) -> Any:
    return np if on_host(recording) else namespace(recording)


def as_float(frames: Array) -> Array:
    """The frames in the narrowest of float32 and float64 that holds them."""
    xp = namespace(frames)
    if frames.dtype in (xp.float32, xp.float64):
        return frames
    if xp.isdtype(frames.dtype, "integral"):
        small = xp.iinfo(frames.dtype).bits <= 16
    else:
        small = frames.dtype == xp.bool or xp.finfo(frames.dtype).bits <= 32
    return xp.astype(frames, xp.float32 if small else widest(frames))


def fret_efficiency(donor: Any, acceptor: Any) -> Array:
    """Compute the plain FRET efficiency. `fret` also cuts the frames in which a dye is dark.

    Args:
        donor, acceptor: The counts in each frame.

    Returns:
        The acceptor's share of each frame's counts. A frame with no photons becomes a gap.

    Example:
        >>> sr.fret_efficiency([30, 0], [10, 0]).tolist()
        [0.25, nan]
    """
    donor, acceptor = (
        as_recording(c[:] if isinstance(c, Stored) else c) for c in (donor, acceptor)
    )
    if donor.shape != acceptor.shape:
        raise InputError(
            f"donor has shape {donor.shape} and acceptor {acceptor.shape}; give equal shapes"
        )
    xp = namespace(donor)
    with working_on(donor):
        acceptor = xp.astype(acceptor, widest(donor))
        total = xp.astype(donor, acceptor.dtype) + acceptor
        lit = total > 0
        return xp.where(lit, acceptor / xp.where(lit, total, xp.ones_like(total)), xp.nan)
