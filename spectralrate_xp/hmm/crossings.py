"""The referee: does the path follow the trace? It asks what a person asks of the plot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.passes.cells import Cells, View, read_cells, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.signal import sampled, views_in
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.results.network import Grid

_PLAIN_SHARE, _PLAIN_NOISE = 0.75, 4.5
"""A plain visit goes this share of the step, and this many deviations of the noise."""
_LOUDER = 2.0
"""The most by which a class's own noise is taken to exceed its neighbour's."""
_SHORT = 0.4
"""A visit whose mean goes less than this share of the step lies on the wrong side."""
TOO_MANY = 1 / 3
"""Of the jumps across a border: the missed, or unsupported, ones that earn a doubt."""
_WIDTHS = (1, 2, 4, 8, 16, 32)
_Z_MISSED = 3.0
SAMPLE = 2**18
"""Frames, or cells where those are wide."""


class Crossings(NamedTuple):
    """For each class but the highest: of the border between it and those above."""

    jumps: Array
    missed: Array
    """Two for each plain visit across the border that the path does not make."""
    unsupported: Array
    """Two for each of the path's visits whose own mean lies on the wrong side."""
    width: int
    """The finest resolution, in frames, at which jumps are plain."""
    factor: float = 1.0
    """By which the counts of a sample were multiplied, to stand for all the data."""

    def table(self) -> dict[str, Array]:
        counts = {name: np.rint(getattr(self, name)) for name in self._fields[:3]}
        return {"class": np.arange(self.jumps.size)} | counts

    def beyond(self, expected: float) -> Crossings:
        """Only the missed jumps that a model does not foresee among its `expected` ones."""
        unseen = max(expected - self.jumps.sum(), 0)
        return self._replace(missed=np.maximum(self.missed - unseen, 0), unsupported=0 * self.jumps)

    @property
    def faults(self) -> float:
        return self.share(self.missed + self.unsupported)

    def share(self, counts: Array) -> float:
        """Of the jumps, at the worst border. Chance is allowed for."""
        return float(
            np.max(
                (counts - 2 * np.sqrt(counts * self.factor)) / (self.jumps + self.factor), initial=0
            )
        )


def crossings_of(frames: Frames, grid: Grid, fit: Fit, of_state: Array) -> Crossings:
    """Of the path of a model's classes."""
    series, view, member = (
        fit.signal.series,
        views_in(grid)[0],
        np.eye(of_state.max() + 1)[of_state],
    )
    times = fit.jumps_and_times[1] + 1e-9
    levels = (levels_of(fit.model)[0] * times) @ member / (times @ member)
    values, levels = (
        (grid.in_unit(own) - view.origin) / view.span for own in (fit.signal.values[:, 0], levels)
    )
    cells = Cells(values, series.ends, series.first, grid.width)
    found = against_frames(frames, view, cells, (fit.posterior @ member).argmax(1), levels)
    # Classes may also differ in their noise alone, or in another component.
    noise = np.sqrt(variances_of(fit.model)[0].max()) * grid.spacing[0] / view.span
    apart = np.diff(levels) > noise / 2
    return found._replace(missed=found.missed * apart, unsupported=found.unsupported * apart)


def against_frames(
    frames: Frames, view: View, cells: Cells, path: Array, levels: Array, most: float = SAMPLE
) -> Crossings:
    """A path through corrected cells, against a sample of their frames. The counts are for all."""
    width, seen = max(cells.width // _WIDTHS[-1], 1), np.isfinite(cells.values)
    spans = runs(sampled(seen.size, most * width / cells.width), cells.ends)
    starts, stops = cells.first[spans[:, 0]], cells.first[spans[:, 1] - 1] + cells.width
    fine = read_cells(
        frames, view, width, np.c_[starts, np.minimum(stops, np.append(starts[1:], frames.total))]
    )
    cell: Array = np.repeat(
        np.arange(seen.size), np.diff(fine.first.searchsorted(cells.first), append=fine.first.size)
    )
    inside = seen[cell]
    known = inside & np.isfinite(fine.values)
    # Each frame moves as its cell did: by the hum, the baseline and the gain.
    counts, sums = (np.bincount(cell[known], own, seen.size) for own in (None, fine.values[known]))
    values = fine.values + (cells.values - sums / np.maximum(counts, 1))[cell]
    # A gap of a frame or two, as among photon counts, does not end a dwell.
    ends = ~inside
    ends[fine.ends[1:] - 1] = True
    # A jump may lie anywhere in the cells beside it, and noise would break that part into visits.
    calm = ((path == np.roll(path, 1)) & (path == np.roll(path, -1))) | (cells.width == width)
    kept, labels = known | ends, np.where(ends, -1, path[cell])
    jumps, missed, wrong, plain, _ = crossings(values[kept], labels[kept], calm[cell][kept], levels)
    factor = np.count_nonzero(seen) * cells.width / width / max(int(inside.sum()), 1)
    return Crossings(jumps * factor, missed * factor, wrong * factor, plain * width, factor)


def crossings(values: Array, path: Array, calm: Array, levels: Array) -> Crossings:
    """`path` has the class of each of the `values`, and -1 at each gap and between stretches.

    Missed visits are sought only where it is `calm`.
    """
    rows, sums = [], np.append(0, np.cumsum(np.where(path < 0, 0, values)))
    for k, step in enumerate(np.diff(levels)):
        sides = (path >= 0) & (path <= k), path > k
        jumps = np.count_nonzero((sides[0][1:] & sides[1][:-1]) | (sides[1][1:] & sides[0][:-1]))
        below, above = (np.diff(sums[own]) / np.diff(own) for own in map(runs, sides))
        wrong = np.count_nonzero(
            np.append(levels[k + 1] - below, above - levels[k]) < _SHORT * step
        )
        toward = np.where(path == k, values - levels[k], levels[k + 1] - values)
        missed, crosses = _missed(toward, calm & (path == np.c_[[k, k + 1]]), step)
        plain = np.extract((crosses == 0) | (2 * missed > missed.max()), _WIDTHS)
        rows.append((jumps, 2 * missed.max(), 2 * wrong, plain.min(initial=_WIDTHS[-1])))
    jumps, missed, wrong, widths = np.array(rows, float).T
    return Crossings(jumps, missed, wrong, int(widths.max()))


def _missed(toward: Array, stays: Array, step: float) -> Array:
    """At each resolution: the plain visits; and 1 or more if noise reaches as far as a visit.

    For each of two levels, `stays` says where the path is at it. `toward` is the signal's distance
    from that level, toward the other.
    """
    found = np.zeros((2, len(_WIDTHS)))
    for k in range(len(_WIDTHS)):
        # The cell on either side of a visit must belong to the dwell too.
        insides = stays & np.roll(stays, 1, axis=1) & np.roll(stays, -1, axis=1)
        insides = [own for own in insides if np.count_nonzero(own) > 2 * _WIDTHS[-1]]
        noises = [_noise(toward[own]) for own in insides]
        for inside, (middle, noise) in zip(insides, noises, strict=True):
            # A class that is a burst of brief dwells would hide them in its own width.
            reach = middle + _PLAIN_NOISE * min(
                noise, *(_LOUDER * own for _, own in noises if own), np.inf
            )
            far = toward > max(_PLAIN_SHARE * step, reach)
            found[:, k] += _visits(far, toward < step / 4, inside), reach > _PLAIN_SHARE * step
        toward, stays = (toward[:-1:2] + toward[1::2]) / 2, stays[:, :-1:2] & stays[:, 1::2]
    return found


def _noise(toward: Array) -> tuple[float, float]:
    """The median, and the deviation on the other side of it, which visits cannot swell."""
    quartile, middle = np.quantile(toward[:: toward.size // 2**12 + 1], [1 / 4, 1 / 2])
    return middle, DEVIATION * (middle - quartile)


def _visits(far: Array, back: Array, inside: Array) -> float:
    """Runs of two cells or more, beyond those that outliers make by chance.

    Runs are one visit unless the signal comes `back` between them.
    """
    spans = runs(far)
    spans = spans[inside[spans[:, 0]] & inside[spans[:, 1] - 1]]
    lasting, chance = spans[np.diff(spans)[:, 0] > 1, 0], len(spans) * np.mean(far[inside])
    visits = np.unique(np.flatnonzero(back).searchsorted(lasting)).size if lasting.size else 0
    return float((visits - chance) * (visits > chance + _Z_MISSED * np.sqrt(chance)))
