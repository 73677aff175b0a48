"""The names and the times that pandas, polars and xarray keep beside their numbers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import library_of
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.labels import seconds_of, time_label
from spectralrate_xp.data.time_axis import TimeAxis, read_times, rises_evenly


class Labelled(NamedTuple):
    values: Any
    channels: tuple[str, ...] = ()
    times: Array = None
    label: str = ""
    """That of the times."""

    def axis(self) -> tuple[TimeAxis, float, str]:
        """The time axis, its step, and the step's unit."""
        if self.times is None:
            return TimeAxis(1.0), 1.0, "frame"
        times, seconds = self.times, seconds_of(self.label)
        if times.dtype.kind in "mM":
            times, seconds = (times - times[:1]) / np.timedelta64(1, "s"), 1.0
        axis = read_times(times)
        return axis, float(f"{axis.step * (seconds or 1):.15g}"), "s" if seconds else "unknown"


def is_labelled(item: Any) -> bool:
    return library_of(item) in ("pandas", "polars", "xarray")


def labelled(item: Any) -> Labelled:
    if library_of(item) == "xarray":
        return _of_xarray(item)
    if not is_labelled(item):
        return Labelled(item)
    index: Any = getattr(item, "index", None)
    found = [(str(index.name), _numbers(index))] if getattr(index, "nlevels", 0) == 1 else []
    if not hasattr(item, "columns"):
        names = [name] if isinstance(name := getattr(item, "name", None), str) else []
    else:
        names = list(item.columns)
        # Only one of several columns can be the time; a lone one is the signal.
        own = [(n, _numbers(item[n])) for n in names if len(set(names)) == len(names) > 1]
        if clocks := [pair for pair in own if _is_time(str(pair[0]), pair[1])]:
            names = [name for name in names if name not in dict(clocks)]
            item, found = item[names], found + clocks
    label, times = next(((str(n), t) for n, t in found if _is_time(str(n), t)), ("", None))
    return Labelled(item, tuple(map(str, names)), times, label)


def _numbers(series: Any) -> Array:
    zoned = getattr(series.dtype, "tz", None)
    return series.to_numpy("datetime64[ns]") if zoned else np.asarray(series)


def _is_time(label: str, values: Array) -> bool:
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        return bool(values.dtype.kind in "mM")
    return time_label(label) is not None and (label != "T" or rises_evenly(values))


def _of_xarray(item: Any) -> Labelled:
    if hasattr(item, "data_vars"):
        item = item.to_dataarray()
        item = item.transpose(*item.dims[1:], item.dims[0])
    label, times = "", None
    for name, coordinate in item.coords.items():
        unit = coordinate.attrs.get("units")
        own = f"{name} ({unit})" if unit else str(name)
        if times is None and coordinate.ndim == 1 and _is_time(own, coordinate.values):
            label, times, item = own, coordinate.values, item.transpose(coordinate.dims[0], ...)
    if times is None and "time" in item.dims:
        item = item.transpose("time", ...)
    if item.ndim > 2:
        raise InputError(
            f"the array has the dimensions {item.dims}; give time, and one more at most"
        )
    named = item.ndim == 2 and item.dims[1] in item.coords
    names = item[item.dims[1]].values.tolist() if named else [item.name] * (item.name is not None)
    return Labelled(item.data, tuple(map(str, names)), times, label)
