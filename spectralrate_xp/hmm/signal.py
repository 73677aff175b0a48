"""The frames as cells on a grid of bins, and those cells once the instrument is taken off."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import View, excerpts, read_cells, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.instrument import emissions, hum
from spectralrate_xp.results.network import CellModel, Grid

MOST_CELLS = 2**21
"""That are fitted. Each takes about a hundred bytes for each state."""
STRETCHES = 32
"""In a sample, so that it misses no level that lasts a thirtieth of the time."""
_LONG_GAP = 32
"""Cells. The state is all but forgotten across so many, where cells suit the hopping."""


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
    cut: Array = None
    """The cells that were cut, if any were."""

    @property
    def seen(self) -> Array:
        return np.isfinite(self.values[:, 0])

    def of_cells(self, of_stretches: Array) -> Array:
        return np.repeat(of_stretches, np.diff(self.ends), axis=0)

    def without(self, cut: Array) -> Series:
        if not cut.any():
            return self
        cut = cut if self.cut is None else cut | self.cut
        return self._replace(values=np.where(cut[:, None], np.nan, self.values), cut=cut)

    def only(self, kept: Array) -> Series:
        """These cells. A stretch ends wherever some are left out."""
        spans = runs(kept, self.ends)
        recording = self.recording[np.searchsorted(self.ends, spans[:, 0], side="right") - 1]
        ends = np.append(0, np.cumsum(np.diff(spans)))
        return Series(self.values[kept], ends, self.first[kept], recording, self.backend)

    def stairs(self, frames: Frames) -> Array:
        """Each cell's first frame; but each recording's first cell reaches back to its start."""
        first, opens = self.first.copy(), self.ends[:-1][np.diff(self.recording, prepend=-1) > 0]
        first[opens], first[0] = frames.origins[np.unique(self.recording)], 0
        return first

    def sample(self, most: float) -> Series:
        return self if (kept := sampled(len(self.values), most)).all() else self.only(kept)

    def without_long_gaps(self) -> Series:
        """So that the time of a fit goes with the cells that were seen."""
        gaps = runs(~self.seen, self.ends)
        gaps = gaps[(np.diff(gaps)[:, 0] > _LONG_GAP) | np.isin(gaps, self.ends).any(1)]
        size = len(self.values) + 1
        edges = np.bincount(gaps[:, 0], minlength=size) - np.bincount(gaps[:, 1], minlength=size)
        return self.only(np.cumsum(edges)[:-1] == 0) if gaps.size else self


def sampled(cells: int, most: float) -> Array:
    """The cells of evenly spaced stretches; all, unless there are many more than `most`."""
    kept = np.zeros(cells, bool)
    for start, stop in excerpts(cells, most if cells > 3 * most / 2 else cells, STRETCHES):
        kept[start:stop] = True
    return kept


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
    """The effective number of parameters in those two."""

    @classmethod
    def of(
        cls,
        series: Series,
        model: CellModel,
        baseline: Array | None = None,
        gains: Array | None = None,
        freedom: float = 0.0,
    ) -> Signal:
        values = series.values if baseline is None else series.values - baseline
        if gains is not None:
            values = model.middle + (values - model.middle) / series.of_cells(gains)
        symbols = emissions.symbols(values, series.ends, model)
        return cls(series, values, symbols, baseline, gains, freedom)

    @classmethod
    def corrected(
        cls, series: Series, model: CellModel, corrections: Sequence[Corrections], spacing: Array
    ) -> Signal:
        """With the instrument that was fitted to these very recordings."""
        if not any(each or each.gains for each in corrections):
            return cls.of(series, model)
        shifts = np.stack([each.at(series.first) for each in corrections], axis=1) / spacing
        gains = np.array([each.gains for each in corrections]).T
        series = series.without(np.isnan(shifts[:, 0]))
        return cls.of(
            series, model, np.nan_to_num(shifts), gains[series.recording] if gains.size else None
        )

    @property
    def is_corrected(self) -> bool:
        return self.baseline is not None or self.series.cut is not None

    @functools.cached_property
    def on_backend(self) -> tuple[Array, Array, Array]:
        """The symbols, the ends of the stretches, and those of the whole."""
        ends = self.series.ends
        return self.series.backend.from_host(self.symbols), ends, ends[[0, -1]]

    @functools.cached_property
    def seen(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values[:, 0])))

    @functools.cached_property
    def log_jacobian(self) -> float:
        """What the gains add to the chain's log-likelihood."""
        if self.gains is None:
            return 0.0
        seen = np.add.reduceat(np.isfinite(self.values), self.series.ends[:-1], dtype=int)
        return -float(np.sum(seen * np.log(self.gains)))


def views_in(grid: Grid) -> list[View]:
    views = [
        View(Observable(tuple(weights), grid.periods), tuple(limits))
        for weights, limits in zip(grid.weights.tolist(), grid.limits.tolist(), strict=True)
    ]
    last = views[-1].observable._replace(centres=grid.centres)
    return [*views[:-1], View(last, views[-1].limits, grid.centre)]


def read_series(frames: Frames, grid: Grid, spans: Array) -> Series:
    columns = []
    for k, view in enumerate(views_in(grid)):
        cells = read_cells(frames, view, grid.width, spans)
        values = (cells.values * view.span + (view.origin - grid.origin[k])) / grid.spacing[k]
        for line in np.reshape(grid.hum, (-1, len(hum.Line._fields))):
            values -= hum.fitted(values, cells.ends, hum.Line(*line))
        columns.append(values)
    values = np.stack(columns, axis=1) + dither(grid, cells.first.size, int(spans[0, 0]))
    recording = frames.recording_at(cells.first[cells.ends[:-1]])
    return Series(values, cells.ends, cells.first, recording, frames.backend)


def dither(grid: Grid, cells: int, first_frame: int) -> Array:
    """(cells, components). It is the same on every run, so the answer needs no seed."""
    found, random = np.zeros((len(grid.dither), cells)), np.random.default_rng(first_frame)
    for own, (uniform, gaussian) in zip(found, grid.dither, strict=True):
        own += random.uniform(-uniform / 2, uniform / 2, cells) if uniform else 0
        own += random.normal(0, gaussian, cells) if gaussian else 0
    return found.T


def fitted_spans(frames: int, grid: Grid) -> Array:
    """All the frames, or as many as memory allows."""
    return excerpts(frames, MOST_CELLS * grid.width)
