"""Over how many frames the signal is averaged while its levels are sought."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_xp.data.passes.cells import Cells, View, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.signal import STRETCHES
from spectralrate_xp.selection.bins import quantum_of
from spectralrate_xp.selection.peaks import valleys_of

SEARCHED = 2**15
"""The cells in which the levels are sought."""
_RELAXATIONS = 300
"""The cells should span half as many, or half of the data."""
_WIDEST = 0.15
"""In relaxation times."""
_COLOURED, _SMOOTH = 1.3, 2.0
"""The variance of changes over two cells, over that for one: 1 plus an AR(1) coefficient."""
_LOUD = 1 / 2
"""The noise's share of the variance when it is half the step between two even states."""
_BINS, _OUTER = 60, 1e-3
_FILLED = 0.75
"""Of the valleys' depth: what wider cells must keep."""


def search_width(frames: Frames, view: View, rate: float, hops: bool) -> int:
    """Cells are doubled while noise hides what `hops`; or, unless that fills a valley, while the
    sample is too short, or the noise is smooth and gets less so.

    `rate` is that of the clearest hopping, for a frame.
    """
    width, here = 1, _Sight.of(glance(frames, view, 1), rate)
    deepest = here.depth
    while 2 * width * rate <= _WIDEST:
        loud = hops and here.noise_share > _LOUD
        short = min(_RELAXATIONS / rate, frames.total * here.seen) > 2 * SEARCHED * width
        # In pairs of frames, white noise over coloured noise comes nearer to the AR model.
        short |= width == 1 and here.smoothness > _COLOURED and 8 * rate <= _WIDEST
        if not (loud or short or here.smoothness > _SMOOTH):
            break
        wider = _Sight.of(glance(frames, view, 2 * width), rate)
        filled = wider.depth < _FILLED * deepest
        if not loud and (filled or not (short or wider.smoothness <= here.smoothness)):
            break
        width, here, deepest = 2 * width, wider, max(wider.depth, deepest * (not loud))
    return width


class _Sight(NamedTuple):
    seen: float
    noise_share: float
    smoothness: float
    depth: float
    """The sum over the histogram's valleys of their depths, each as a share of the lower peak."""

    @classmethod
    def of(cls, cells: Cells, rate: float) -> _Sight:
        values, (near, far) = (
            np.sort(cells.values[np.isfinite(cells.values)]),
            map(cells.noise, (1, 2)),
        )
        if not values.size or not values.var():
            return cls(0.0, 0.0, 0.0, 0.0)
        low, high = values[[outer := int(_OUTER * values.size), -1 - outer]]
        depths = valleys_of(2 + (values - low) * (_BINS - 4) / (high - low or 1.0), _BINS)[1]
        # The steps of a converter make valleys, and hide the changes of smooth noise.
        depth = depths.sum() * (quantum_of(values) * _BINS < np.ptp(values))
        noise = cells.noise(int(np.clip(_WIDEST / 3 / rate / cells.width, 2, _BINS // 4)))
        return cls(
            values.size / cells.values.size,
            noise**2 / values.var(),
            (far / near) ** 2 if near else np.inf,
            depth,
        )


def glance(frames: Frames, view: View, width: int) -> Cells:
    return read_cells(frames, view, width, excerpts(frames.total, SEARCHED * width, STRETCHES))
