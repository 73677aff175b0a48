"""The rate and the populations from ψ with memory, with given settings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, Pieces
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.log_ratios import block_starts, cell_log_ratios
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.spectral import memory as stages
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.decay import Decay, Window, fit_window
from spectralrate_xp.spectral.populations import population_from_skewness


class Remembered(NamedTuple):
    """Axis 0 has all the data first, and then each block left out."""

    correlation: Array
    tail: Decay
    population_a: Array | None


def read(frames: Frames, settings: Settings, memory: Memory) -> stages.CellSums:
    cells = Pieces.whole(frames.lengths).tiles(memory.cell)[0]
    sums = cell_log_ratios(frames, Binning.of(settings), memory, cells)
    opens = np.searchsorted(cells.start, frames.origins)
    starts = block_starts(frames, cells, settings.blocks)
    return stages.CellSums(sums[0, :], sums[1, :], opens, starts)


def read_to_host(frames: RememberedFrames, settings: Settings, memory: Memory) -> stages.CellSums:
    sums = read(frames, settings, memory)
    return sums._replace(log_ratios=frames.host(sums.log_ratios), frames=frames.host(sums.frames))


def window_of(memory: Memory, floor: bool) -> Window:
    whiten = weighting.whitening(stages.covariance(memory), stages.ignored_columns(memory))
    lags = np.array(memory.separations)
    return Window(lags, np.ones(1), whiten, 1, floor, memory.rate)


def fit_correlation(
    rows: Array,
    present: Array,
    trials: stages.Trials,
    memory: Memory,
    floor: bool,
    backend: Backend,
) -> Remembered:
    tail = fit_window(rows, present, window_of(memory, floor), backend)
    if not memory.triple_lag:
        return Remembered(rows, tail, None)
    return Remembered(
        rows, tail, population_from_skewness(stages.skewness(trials, memory.triple_lag))
    )


def fit(frames: Frames, settings: Settings) -> Remembered | None:
    if (memory := settings.memory and settings.memory.for_frames(frames.total)) is None:
        return None
    trials = stages.trial_functions(read(frames, settings, memory), memory)
    points = stages.correlation(trials, memory.lags)
    return fit_correlation(*points, trials, memory, settings.floor, frames.backend)
