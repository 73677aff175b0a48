"""How frames become bins, and on which backend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import (
    Array,
    Backend,
    Binned,
    UnavailableError,
    backend_for,
    backend_named,
)
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.data.traces import on_host


class Binning(NamedTuple):
    """How frames become bins. The fields are those of `Settings`."""

    observable: Observable
    edges: tuple[float, ...]
    bounds: tuple[float, float]
    linear: bool
    corrections: Corrections = Corrections()

    @classmethod
    def of(cls, settings: Settings) -> Binning:
        observable = Observable(*(getattr(settings, name) for name in Observable._fields))
        bins = settings.edges, settings.bounds, settings.linear
        return cls(observable, *bins, settings.corrections)

    @property
    def n_bins(self) -> int:
        return len(self.edges) + (not self.linear)


def choose_backend(name: str | None, recording: Array = None) -> Backend:
    """The backend that was asked for, or else that of the array's library."""
    try:
        own = backend_for(recording)
        chosen = own if name is None else backend_named(name)
    except UnavailableError as error:
        raise InputError(str(error)) from error
    if chosen is not own and recording is not None and not on_host(recording):
        raise InputError(f"backend is {name!r}, but the array is another library's; leave it out")
    return chosen


def bin_signal(
    signal: Array, binning: Binning, backend: Backend, from_host: bool
) -> tuple[Binned, Array]:
    """Step 1. The bins of a signal, and how many infinities it has."""
    edges, bounds, linear = binning.edges, binning.bounds, binning.linear
    if from_host:
        if backend.float_bits() < 8 * signal.itemsize:
            # A large offset would take all the digits of a narrower float.
            middle = edges[len(edges) // 2]
            signal, edges = signal - middle, tuple(edge - middle for edge in edges)
            bounds = (bounds[0] - middle, bounds[1] - middle)
        signal = backend.from_host(signal)
    if not linear:
        signal = backend.refuse_gradient(signal, _no_gradient)
    return backend.assign_bins(signal, edges, bounds, linear)


def _no_gradient() -> Exception:
    return InputError(
        'indicator bins have no gradient in the signal; choose the settings with basis="linear"'
    )


def widened(array: Array) -> Array:
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
