"""The frames as cells on a grid of bins, and those cells once the instrument is taken off."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, Observed
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import View, read_cells, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.instrument import emissions, hum
from spectralrate_xp.results.network import CellModel, Grid

_CUT = 25.0
"""In log-likelihood, for each end of a cut. A level that is entered often is cheaper as a state."""


class Cuts(NamedTuple):
    """Cells that lie in no state. Each run of them has a level of its own."""

    cells: Array = None
    log_likelihood: float = 0.0
    freedom: int = 0
    penalty: float = 0.0
    seen: int = 0
    """How many of them are no gaps."""


class Series(NamedTuple):
    """Stretches of cells, end to end, on the host."""

    values: Array
    """(cells, components), in bins; NaN in a gap or a cut."""
    ends: Array
    first: Array
    """The first frame of each cell, on the line of all recordings."""
    recording: Array
    """That of each stretch, among those that are not empty."""
    backend: Backend
    """Where the model is fitted."""
    cuts: Cuts = Cuts()
    gaussian: bool = False
    """Whether its emissions are fitted as Gaussians of one width, and not as free histograms."""

    def of_cells(self, of_stretches: Array) -> Array:
        return np.repeat(of_stretches, np.diff(self.ends), axis=0)

    def without(self, cut: Array, model: CellModel) -> Series:
        """With these cells cut. They share one emission density, each run about its own median."""
        if not cut.any():
            return self
        found, centred = runs(cut, self.ends), self.values[cut]
        ends = np.append(0, np.cumsum(np.diff(found)))
        for own in np.split(centred, ends[1:-1]):
            seen = own[np.isfinite(own).all(1)]
            own += model.middle - (np.median(seen, axis=0) if seen.size else 0.0)
        counts = emissions.counted(emissions.symbols(centred, ends, model), None, model.bins)
        log_likelihood = float(np.sum(counts * np.log(emissions.from_counts(counts))))
        edges = int(np.count_nonzero(~np.isin(found, self.ends)))
        penalty = _CUT * max(edges, len(found))
        cuts = Cuts(cut, log_likelihood, len(found) + edges, penalty, int(counts[0].sum()))
        return self._replace(values=np.where(cut[:, None], np.nan, self.values), cuts=cuts)


@dataclass(frozen=True, eq=False)
class Signal:
    """A series less its baseline and over its gains, and the bins of its AR residuals."""

    series: Series
    values: Array
    symbols: Array
    baseline: Array | None = None
    gains: Array | None = None
    """Of each stretch and component."""
    freedom: float = 0.0
    penalty: float = 0.0
    """The effective number of parameters in those two, and what they take off the likelihood."""

    @classmethod
    def of(
        cls,
        series: Series,
        model: CellModel,
        baseline: Array | None = None,
        gains: Array | None = None,
        *cost: float,
    ) -> Signal:
        values = series.values if baseline is None else series.values - baseline
        if gains is not None:
            values = model.middle + (values - model.middle) / series.of_cells(gains)
        symbols = emissions.symbols(values, series.ends, model)
        return cls(series, values, symbols, baseline, gains, *cost)

    @classmethod
    def corrected(
        cls, series: Series, model: CellModel, corrections: Sequence[Corrections], spacing: Array
    ) -> Signal:
        """With the instrument that was fitted to these very recordings."""
        if not any(each or each.gains for each in corrections):
            return cls.of(series, model)
        shifts = np.stack([each.at(series.first) for each in corrections], axis=1) / spacing
        gains = np.array([each.gains for each in corrections]).T
        series = series.without(np.isnan(shifts[:, 0]), model)
        return cls.of(
            series, model, np.nan_to_num(shifts), gains[series.recording] if gains.size else None
        )

    @property
    def is_corrected(self) -> bool:
        return self.baseline is not None or self.series.cuts.cells is not None

    @functools.cached_property
    def observed(self) -> Observed:
        return Observed(self.series.backend.from_host(self.symbols), self.series.ends)

    @functools.cached_property
    def seen(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values[:, 0])))

    @functools.cached_property
    def log_likelihood(self) -> float:
        """What the chain's lacks: that of the cuts, and the Jacobian of the gains."""
        if self.gains is None:
            return self.series.cuts.log_likelihood
        seen = np.add.reduceat(np.isfinite(self.values), self.series.ends[:-1], dtype=int)
        return self.series.cuts.log_likelihood - float(np.sum(seen * np.log(self.gains)))


def views_in(grid: Grid) -> list[View]:
    views = [
        View(Observable(tuple(weights), grid.periods), tuple(limits))
        for weights, limits in zip(grid.weights.tolist(), grid.limits.tolist(), strict=True)
    ]
    last = views[-1].observable._replace(centres=grid.centres)
    return [*views[:-1], View(last, views[-1].limits, grid.centre)]


def read_series(frames: Frames, grid: Grid, spans: Array) -> Series:
    # The dither is the same on every run, so the answer needs no seed.
    columns, random = [], np.random.default_rng(int(spans[0, 0]))
    for k, view in enumerate(views_in(grid)):
        cells = read_cells(frames, view, grid.width, spans)
        lowest = view.limits[0] if math.isnan(view.centre) else 0.0
        values = (cells.values * view.span + (lowest - grid.origin[k])) / grid.spacing[k]
        for line in np.reshape(grid.hum, (-1, len(hum.Line._fields))):
            values -= hum.fitted(values, cells.ends, hum.Line(*line))
        if uniform := grid.dither[k, 0]:
            values += random.uniform(-uniform / 2, uniform / 2, values.size)
        if gaussian := grid.dither[k, 1]:
            values += random.normal(0, gaussian, values.size)
        columns.append(values)
    recording = frames.recording_at(cells.first[cells.ends[:-1]])
    return Series(np.stack(columns, axis=1), cells.ends, cells.first, recording, frames.backend)
