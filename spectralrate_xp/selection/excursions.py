"""Dwells that are plain in the raw signal but too brief for the cells: the flickers of a channel.

They are excursions toward another level. Noise and spikes also lead away from all levels, and
diffusion over a barrier turns back as often from one side as from the other.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.passes.cells import excerpts, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.signal import read_series
from spectralrate_xp.instrument.emissions import levels_of
from spectralrate_xp.results.network import Grid

_MISSED = 0.1
"""Of a model's jumps. For each that is plain, several more are too brief to be seen."""
_JUMPS, _SAMPLE = 600, (2**14, 2**20)
"""A sample holds this many jumps, within the least and the most frames."""
_REACH, _NOISE = 0.7, 0.2
"""In steps. Gaussian noise of this size gets that far in one cell of 4,000."""
_Z_EXCESS = 4.0
"""By chance, once in 30,000."""
_SURE = 0.5


def jumps_a_cell(fit: Fit, within: float = math.inf) -> float:
    """Between classes; or of those, the ones into a dwell that ends `within` so many cells."""
    (jumps, times), level = fit.jumps_and_times, fit.model.level
    ended = -np.expm1(-(fit.model.rates.sum(1) + 1e-300) * within)
    return float((jumps * ended)[level[:, None] != level].sum() / (times.sum() + 1e-9))


def width_of_missed_dwells(frames: Frames, grid: Grid, fit: Fit) -> int | None:
    """The least at which jumps are plain; if the fit misses many of them."""
    levels, of_state = np.unique(levels_of(fit.model)[0], return_inverse=True)
    if levels.size < 2 or grid.width == 1:
        return None
    (left, classes), width = _residuals(frames, grid, fit, levels, of_state), 1
    left /= np.diff(levels).min()
    while max(_deviation(left[classes == k]) for k in range(levels.size)) > _NOISE:
        if (width := 2 * width) >= grid.width:
            return None
        left, classes = (left[:-1:2] + left[1::2]) / 2, classes[:-1:2]
    times = np.bincount(classes[np.isfinite(left)], minlength=levels.size) + 1e-9
    down, up = (
        np.bincount(classes[_starts(side * left)], minlength=levels.size) for side in (-1, 1)
    )
    inward, one_way = np.sum(up[:-1] + down[1:]), np.abs(up[:-1] - down[1:]).sum()
    by_noise = max(down[0] / times[0], up[-1] / times[-1]) * (times[:-1].sum() + times[1:].sum())
    cells = times.sum() * width / grid.width
    # The model allows for its own dwells of under half a cell.
    expected = by_noise + cells * jumps_a_cell(fit, 1 / 2)
    least = max(_Z_EXCESS * math.sqrt(inward + by_noise), _MISSED * cells * jumps_a_cell(fit) / 2)
    return width if one_way - expected > least else None


def _starts(away: Array) -> Array:
    """Of the excursions. One goes on until it is half back, so that noise does not split it."""
    spans, reached = runs(away > _REACH / 2), np.append(0, np.cumsum(away > _REACH))
    # A single cell may be the tail of a skewed noise.
    spans = spans[spans[:, 1] - spans[:, 0] > 1]
    return spans[reached[spans[:, 1]] > reached[spans[:, 0]], 0]


def _residuals(
    frames: Frames, grid: Grid, fit: Fit, levels: Array, of_state: Array
) -> tuple[Array, Array]:
    """Of a sample of the frames, in bins, or NaN where the path is unsure; and their classes."""
    series = fit.signal.series
    size = int(np.clip(_JUMPS * grid.width / (jumps_a_cell(fit) + 1e-9), *_SAMPLE))
    spans = series.first[excerpts(series.first.size - 1, max(size / grid.width, 64))]
    # The fitted cells may be excerpts themselves, far apart.
    spans[:, 1] = np.minimum(spans[:, 1], spans[:, 0] + size // len(spans))
    finer = read_series(frames, dataclasses.replace(grid, width=1, hum=()), spans)
    cell = series.first.searchsorted(finer.first, side="right") - 1
    staying = fit.staying[cell] @ np.eye(levels.size)[of_state]
    classes = staying.argmax(1)
    correction = (fit.signal.values[cell] - series.values[cell])[:, 0]
    sure = (staying.max(1) > _SURE) & (finer.first < series.first[cell] + grid.width)
    return np.where(sure, finer.values[:, 0] + correction - levels[classes], np.nan), classes


def _deviation(left: Array) -> float:
    left = left[np.isfinite(left)]
    return DEVIATION * float(np.median(np.abs(left))) if left.size else 0.0
