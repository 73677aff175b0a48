"""Photon-HDF5: arrival times, counted in bins of the user's step. Each spot is a recording."""

from __future__ import annotations

import functools
import re
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.units import time_text
from spectralrate_xp.io.columns import Column, Contents, check_unpacked

_MOST_BINS = 2**28
_NO_STEP = "it holds photons, not frames; give the time in which to count them, as in --dt 1ms"


def spots_of(file: Any) -> list[Any]:
    names = sorted(filter(re.compile(r"photon_data\d*").fullmatch, file), key=lambda n: (len(n), n))
    return [file[name] for name in names if "timestamps" in file[name]]


def read(spots: list[Any], size: int) -> Contents:
    """A column for each detector, and for each dye where the file says which those are."""
    check_unpacked(sum(spot["timestamps"].nbytes for spot in spots), size)
    each = []
    for spot in spots:
        ticks = spot["timestamps"][()].astype(np.int64)
        if ticks.size and np.any(np.diff(ticks) < -np.ptp(ticks) / 2):
            raise InputError("its timestamps start over; correct their overflow, as phconvert does")
        if ticks.size:
            tick = float(spot["timestamps_specs/timestamps_unit"][()])
            each.append((ticks, tick, _channels(spot, ticks, numbered=len(spots) > 1)))
    names = [name for name in each[0][2] if all(name in own for *_, own in each)] if each else []

    def in_bins(name: str, dt: float) -> Column:
        counts = [_counted(ticks, own[name], dt / tick, dt) for ticks, tick, own in each]
        return Column(name, counts.copy, sum(map(len, counts)), len(counts), dt, "s")

    columns = [
        Column(name, list, 0, len(each), problem=_NO_STEP, in_bins=functools.partial(in_bins, name))
        for name in names
    ]
    return Contents(columns, channels=tuple(names))


def _channels(spot: Any, ticks: Array, numbered: bool) -> dict[str, Array]:
    """Which photons each channel has. Spots differ in their detectors, so those go by order."""
    detectors = spot["detectors"][()] if "detectors" in spot else np.zeros(ticks.size, int)
    specs = spot.get("measurement_specs", {})
    ids = {name: np.ravel(item[()]) for name, item in specs.get("detectors_specs", {}).items()}
    markers = [one for name in ids if name.startswith("non_photon") for one in ids[name]]
    channels = {
        f"detector {k if numbered else own}": detectors == own
        for k, own in enumerate(np.setdiff1d(detectors, markers).astype(int))
    }
    if {name for name in ids if name.startswith("spectral")} != {"spectral_ch1", "spectral_ch2"}:
        return channels
    donor, acceptor = (np.isin(detectors, ids[f"spectral_ch{k}"]) for k in (1, 2))
    if "alex_excitation_period1" not in specs:
        # Lasers that alternate at unknown times would mix the direct acceptor into the acceptor.
        return channels if "alex_period" in specs else channels | _dyes(donor, acceptor)
    if "alex_period" in specs:
        offset = specs["alex_offset"][()] if "alex_offset" in specs else 0
        phase = (ticks - offset) % specs["alex_period"][()]
    else:
        phase = spot["nanotimes"][()]
    first, second = (_during(phase, specs[f"alex_excitation_period{k}"][()]) for k in (1, 2))
    return channels | _dyes(donor & first, acceptor & first, acceptor & second)


def _dyes(*photons: Array) -> dict[str, Array]:
    return dict(zip(("donor", "acceptor", "direct"), photons, strict=False))


def _during(phase: Array, periods: Array) -> Array:
    """A period whose stop comes before its start runs through the end of the cycle."""
    inside = [
        (phase >= start) ^ (phase >= stop) ^ (stop < start)
        for start, stop in np.reshape(periods, (-1, 2))
    ]
    return np.any(inside, axis=0)


def _counted(ticks: Array, own: Array, width: float, dt: float) -> Array:
    """In bins of `width` ticks, less the last one, which is not whole."""
    if width < 1 or not 1 <= np.ptp(ticks) / width <= _MOST_BINS:
        raise InputError(
            f"dt is {time_text(dt, 's')}, and the photons span "
            f"{time_text(np.ptp(ticks) * dt / width, 's')}; give a step that makes 2 to "
            f"{_MOST_BINS:,} bins, none shorter than a tick of their clock"
        )
    bins = (ticks // (round(width) if abs(width / round(width) - 1) < 1e-7 else width)).astype(int)
    return np.bincount(bins[own] - bins.min(), minlength=np.ptp(bins) + 1)[:-1].astype(np.int32)
