"""Whether the raw signal hops among three levels or more, before any correction can hide one.

Leaps, offsets and dark ends make further peaks too. But two states always go back to where they
came from, and only a third lets the signal go on.
"""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import View, excerpts
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.signal import read_series
from spectralrate_xp.selection.flaws import NEAR
from spectralrate_xp.selection.grid import choose_grid
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.peaks import histogram, peaks_of
from spectralrate_xp.selection.survey import spectrum
from spectralrate_xp.spectral.transition import symmetrised

_SAMPLE = 2**15
_DIP, _LOWEST = 1 / 3, 0.03
"""A peak has a valley this deep beside it, and this share of the tallest's height."""
_LASTING = 0.2
"""A correlation of neighbouring cells. Dwells of two cells give about twice this."""
_CORE = 1 / 4
"""Of the distance between peaks. Two cells in a row, this near to one, begin a dwell there."""
_FEWEST, _LEAST_SHARE = 8, 1 / 6
"""Of the dwells that lead on. A leap of the baseline, or a dark spell, makes one or two."""


def further_levels(frames: Frames, look: Look) -> tuple[float, ...]:
    """The peaks among which the signal hops, if they are over two: in frames, or in wider cells."""
    # Several channels are searched for all their slow processes, which tells more.
    if look.hopping is None or look.observable.centres or frames.channels > 1:
        return ()
    view = look.hopping.view._replace(centre=math.nan)
    widths = sorted({1, look.hopping.fit.path.cells.width})
    # Hum splits a level's peak in two. It takes long to seek, so that is done last.
    found = (_levels(frames, view, k, True) for k in widths if _levels(frames, view, k, False))
    return next(filter(None, found), ())


def _levels(frames: Frames, view: View, width: int, less_hum: bool) -> tuple[float, ...]:
    grid = choose_grid(frames, [view], width, less_hum)
    series = read_series(frames, grid, excerpts(frames.total, _SAMPLE * width))
    counts = histogram(series.values, grid.bins)
    at = peaks_of(counts, _DIP)
    if (at := _apart(at[counts[at.astype(int)] > _LOWEST * counts.max()])).size < 3:
        return ()
    place = np.interp(series.values[:, 0], at, np.arange(at.size))
    stretch = series.of_cells(np.arange(series.recording.size))
    hops = _all_last(place, at.size) and _leads_on(place, stretch, at.size)
    return tuple(grid.in_unit(at).tolist()) if hops else ()


def _apart(peaks: Array) -> Array:
    """With those that lie near each other as one."""
    steps = np.diff(peaks)
    group = np.cumsum(np.append(0, steps > NEAR * steps.max(initial=0)))[: peaks.size]
    return np.bincount(group, peaks) / np.bincount(group)


def _all_last(place: Array, count: int) -> bool:
    """By the least eigenvalue of the counts between peaks. Those of photon counts give 0."""
    nearest = place.round()
    pairs = np.histogram2d(nearest[:-1], nearest[1:], [np.arange(count + 1) - 1 / 2] * 2)[0]
    joint = symmetrised(pairs)
    return bool(spectrum(joint, np.diag(joint.sum(0)))[0][-1] > _LASTING)


def _leads_on(place: Array, stretch: Array, count: int) -> bool:
    """Whether many a dwell and its two neighbours lie at the same three peaks."""
    nearest = np.where(np.abs(place - place.round()) < _CORE, place.round(), math.nan)
    labels = nearest + count * stretch
    labels = labels[1:][labels[1:] == labels[:-1]].astype(int)
    stretch, peak = np.divmod(labels[np.diff(labels, prepend=-1) != 0], count)
    # The first dwell and the last may be dark, so they are no neighbours.
    inside, bits = stretch[4:] == stretch[:-4], 1 << peak
    on = (bits[1:-3] | bits[2:-2] | bits[3:-1])[inside & (peak[1:-3] != peak[3:-1])]
    most = np.unique(on, return_counts=True)[1].max(initial=0)
    return bool(most >= max(_FEWEST, _LEAST_SHARE * inside.sum()))
