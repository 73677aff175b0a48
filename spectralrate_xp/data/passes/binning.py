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

_OUTER_SHARE = 5e-4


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
    def borders(self) -> Array:
        """Where bins meet; between hat functions, halfway."""
        edges = np.array(self.edges)
        return (edges[1:] + edges[:-1]) / 2 if self.linear else edges

    @property
    def n_bins(self) -> int:
        return len(self.edges) + (not self.linear)


def choose_edges(
    values: Array, bounds: tuple[float, float], bins: int, linear: bool
) -> tuple[float, ...]:
    """Half the edges at equal widths, for a rare state; half at equal shares, for heavy tails."""
    values = values[(values >= bounds[0]) & (values < bounds[1])]
    if not values.size:
        raise InputError(f"no value lies within the bounds {bounds}; widen them")
    steps = np.flatnonzero(np.diff(values)) + 1
    if not steps.size:
        # The sample may have missed a very rare state.
        value = float(values[0])
        return (value - max(abs(value), 1e-30) * 1e-6, value + max(abs(value), 1e-30) * 1e-6)
    if steps.size < bins:
        ranks = steps
    else:
        least = max(_OUTER_SHARE * values.size, min(10, values.size / (2 * bins)), 1)
        outer = int(least)
        wide = np.linspace(values[outer], values[-1 - outer], bins // 2 if bins > 3 else 0)
        shares = bins - wide.size
        wanted = np.concatenate(
            [np.searchsorted(values, wide), np.arange(1, shares) * values.size // shares]
        )
        snapped = steps[np.minimum(np.searchsorted(steps, wanted), steps.size - 1)]
        ranks = _apart(np.unique(snapped), min(least, values.size / (4 * bins)))
    if linear:
        return tuple(np.unique(values[np.append(ranks[0] - 1, ranks)]).tolist())
    # Between two values, so that rounding or scaling the signal moves no frame to another bin.
    between = values[ranks - 1] / 2 + values[ranks] / 2
    return tuple(np.unique(np.where(between > values[ranks - 1], between, values[ranks])).tolist())


def _apart(ranks: Array, least: float) -> Array:
    kept = [ranks[0]]
    for rank in ranks[1:].tolist():
        if rank - kept[-1] >= least:
            kept.append(rank)
    return np.array(kept)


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


def bin_signal(signal: Array, binning: Binning, backend: Backend) -> tuple[Binned, Array]:
    """Step 1. The bins of a signal, and how many infinities it has."""
    if not binning.linear:
        signal = backend.refuse_gradient(signal, _no_gradient)
    return backend.assign_bins(signal, binning.edges, binning.bounds, binning.linear)


def _no_gradient() -> Exception:
    return InputError(
        'indicator bins have no gradient in the signal; choose the settings with basis="linear"'
    )


def widened(array: Array) -> Array:
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
