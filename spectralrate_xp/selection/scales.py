"""The jumping that one signal shows, averaged in cells of 1, 2, 4... frames."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import Cells, View, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.selection.bins import BULK
from spectralrate_xp.selection.jumping import Jumping, find_jumping

_SCALES_A_PASS = 5
"""The finest cells of a pass are sixteen samples, which bounds its memory."""
_FEWEST_CELLS = 128
_FEWEST_CELLS_EACH = 8
"""In all, and in a typical recording: fewer cannot hold a dwell and the AR model's past."""
_SPIKE_SAMPLE = 2**15
_WILD = 0.1
"""The share of the values, on each side, that wild noise may make in a recording's opening."""
_RAREST = 2e-4
"""The rarest state that is sought, as a share of the frames."""
_ROOM = 0.5
"""Beyond what lasts, as a share of its range: room for the noise, and none for spikes."""
_ABSURD = 50.0
"""In ranges of the bulk. Values further out would take the digits of the rest."""


class Hopping(NamedTuple):
    """Jumping that was seen at one scale."""

    view: View
    fit: Jumping
    sampled: float
    """The share of the data in which `fit` counted its jumps."""

    @property
    def rate(self) -> float:
        """For a frame."""
        return self.fit.path.rate

    @property
    def step(self) -> float:
        """In the signal's unit."""
        return self.fit.path.levels.step * self.view.span

    @property
    def jumps(self) -> float:
        return self.fit.jumps / self.sampled

    @property
    def weight(self) -> float:
        """The variance that belongs to jumps that come back, less for those that are faint."""
        return self.fit.variance * math.sqrt(self.fit.credibility) * self.fit.balance


def level_view(frames: Frames, observable: Observable, quantiles: Array) -> View:
    """Limits that leave out spikes: values far from anything that lasts two frames."""
    outer = int(BULK * quantiles.size)
    bulk = quantiles[outer : quantiles.size - outer]
    view = View(observable, _widened(bulk if np.ptp(bulk) > 0 else quantiles, _ABSURD))
    values = read_cells(frames, view, 1, excerpts(frames.total, _SPIKE_SAMPLE)).values
    values = view.limits[0] + view.span * values[np.isfinite(values)]
    before, now, after = values[:-2], values[1:-1], values[2:]
    medians = np.clip(now, np.minimum(before, after), np.maximum(before, after))
    lasting = np.sort(np.concatenate([medians, bulk]))
    lasting = lasting[(outer := int(_RAREST * lasting.size)) : lasting.size - outer]
    return View(observable, _widened(lasting, _ROOM)) if np.ptp(lasting) > 0 else view


def bulk_view(observable: Observable, quantiles: Array) -> View:
    """Limits that also leave out wild stretches, such as the ratio of two dark channels."""
    outer = int(_WILD * quantiles.size)
    return View(observable, _widened(quantiles[outer : quantiles.size - outer], _ROOM))


def _widened(ordered: Array, margin: float) -> tuple[float, float]:
    low, high = float(ordered[0]), float(ordered[-1])
    more = margin * (high - low) or abs(high) or 1.0
    return low - more, high + more


def seen_in(frames: Frames, view: View, sample: int) -> list[Hopping]:
    """The credible jumping at each scale, in a sample of about this many cells."""
    seen, scales = [], list(_scales(frames, view, sample))
    for cells in scales:
        sampled = min(cells.values.size * cells.width / frames.total, 1)
        # In brief excerpts, slow jumps and a drift look alike; a wider scale judges them better.
        slow_too = sampled == 1 or cells is scales[-1]
        seen += [
            Hopping(view, fit, sampled) for fit in find_jumping(cells) if slow_too or not fit.slow
        ]
    return seen


def _scales(frames: Frames, view: View, sample: int) -> Iterator[Cells]:
    widest = min(frames.typical_length / _FEWEST_CELLS_EACH, frames.total / _FEWEST_CELLS)
    finest, whole = None, False
    for scale in range(int(widest).bit_length() + 1):
        # Once a pass has covered all the frames, its cells serve every wider scale.
        if finest is None or (not scale % _SCALES_A_PASS and not whole):
            size = sample << scale + _SCALES_A_PASS - 1
            # Most of the frames cost as much as all of them, which later steps need anyway.
            whole = 2 * size >= frames.total
            spans = excerpts(frames.total, math.inf if whole else size)
            finest = read_cells(frames, view, 1 << scale, spans)
        if 2 << scale >= view.observable.filter_frames:
            yield finest.coarser((1 << scale) // finest.width, sample)
