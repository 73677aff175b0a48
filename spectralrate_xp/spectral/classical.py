"""The estimators that came before: a dividing surface, core sets, and counting crossings."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes import blocks
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.spectral import jackknife, ways

_COMMITTOR_BINS = 32


def committor_table(
    frames: Frames, binning: Binning, cores: tuple[float, float], lag: int
) -> tuple[Binning, Array]:
    """Bins from one core to the other, and the committor in each."""
    if not -math.inf < cores[0] < cores[1] < math.inf:
        raise InputError(f"the cores are {cores[0]} and {cores[1]}; A's must be the lower")
    edges = tuple(np.linspace(*cores, _COMMITTOR_BINS - 1).tolist())
    binning = binning._replace(edges=edges, linear=False)
    counts = frames.counts(binning, [lag])[0, 0, ...]
    return binning, ways.committor(namespace(counts).astype(counts, widest(counts)))


def crossing_rate(
    frames: Frames, binning: Binning, surface: float, window: int, n_blocks: int
) -> tuple[Array, Array]:
    """Transition-state theory after averaging over `window` frames: the rate and its error."""
    observable = binning.observable._replace(filter_frames=window)
    sides = binning._replace(observable=observable, edges=(surface,), linear=False)
    counts = frames.counts(sides, [1], blocks.labelled(frames.pieces, n_blocks))[:, 0, ...]
    xp = namespace(counts)
    counts = jackknife.leave_out(xp.astype(counts, widest(counts)))
    rows = ways.transition_state(counts)
    shares = jackknife.block_shares(xp.sum(counts, axis=(1, 2)))
    return rows[0], jackknife.standard_error(rows, shares)
