"""The signal as cells on a grid of equal bins, so that any two models' likelihoods compare."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import View, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.instrument import hum
from spectralrate_xp.results.network import Grid
from spectralrate_xp.selection import bins
from spectralrate_xp.selection.channels import Channels
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.resolution import glance
from spectralrate_xp.selection.scales import level_view

_COMPONENTS = 3
_HUM = 2**18
"""Cells, for seeking hum."""
_BINS = (12, 80)
_BINS_A_DEVIATION = 2.5
"""Rounding to such bins adds a hundredth to the noise's variance."""
_LEAST_NOISE = 0.8
"""In bins. With less, a likelihood would depend on where the edges happen to fall."""
_OUTER = 5e-4


def views_of(
    frames: RememberedFrames, look: Look, width: int = 1, levels: Array = None
) -> list[View]:
    """The channels' combinations that keep a memory. The first reaches the user's `levels`."""
    seen = look.hopping or look.one_way
    observable = look.observable._replace(centres=())
    if seen is not None and not look.observable.centres:
        views = [_near_its_range(seen.view._replace(centre=math.nan), observable)]
    else:
        views = []
    if frames.channels > 1:
        own = views[0].observable.weights if views else ()
        others = Channels(frames, observable.periods).lasting(own, _COMPONENTS, width)
        observables = [observable._replace(weights=weights) for weights in others]
    else:
        observables = [observable] * (not views)
    views += [level_view(frames, each, bins.quantiles(frames, each)) for each in observables]
    if levels is not None:
        (low, high), room = views[0].limits, np.diff(levels).max()
        views[0] = views[0]._replace(
            limits=(min(low, levels[0] - room), max(high, levels[-1] + room))
        )
    return views


def _near_its_range(view: View, given: Observable) -> View:
    """An angle that was cut where it is rarest, turned back to lie mostly in its own range."""
    if view.observable.periods == given.periods:
        return view
    (low, high), (_, top) = view.observable.periods[0] or (0, 0), given.periods[0] or (0, 0)
    turn = (high - low) * (sum(view.limits) / 2 > top)
    observable = view.observable._replace(periods=((low - turn, high - turn),))
    return View(observable, (view.limits[0] - turn, view.limits[1] - turn))


def _hum(frames: Frames, view: View, width: int) -> tuple[float, ...]:
    cells = read_cells(frames, view, width, excerpts(frames.total, _HUM * width))
    lines = hum.find_lines(cells.values, cells.ends, cells.noise())
    return tuple(float(x) for line in lines for x in line)


def choose_grid(
    frames: Frames, views: list[View], width: int, corrections: bool, levels: Array = None
) -> Grid:
    """It reaches the user's `levels`, if any are given."""
    rows = []
    for view in views:
        cells = glance(frames, view, width)
        values = np.sort(cells.values[np.isfinite(cells.values)])
        values = values if values.size else np.zeros(1)
        outer, noise, quantum = int(_OUTER * values.size), cells.noise(), bins.quantum_of(values)
        room = noise + quantum + np.ptp(values) / _BINS[1] or 1.0
        low, high = values[outer] - room, values[-1 - outer] + room
        if levels is not None and view is views[0]:
            reached = (levels[[0, -1]] - view.origin) / view.span + np.array([-3, 3]) * room
            low, high = min(low, reached[0]), max(high, reached[1])
        origin = low * view.span + view.origin
        rows.append(
            (origin, (high - low) * view.span, noise / (high - low), quantum / (high - low))
        )
    origin, span, noise, quantum = np.array(rows).T
    most = min(_BINS[1], math.isqrt(frames.total // width))
    count = max(int(min(_BINS_A_DEVIATION / max(noise.min(), 1e-9), most)), _BINS[0])
    lacking = _LEAST_NOISE**2 - np.maximum(noise**2, quantum**2 / 12) * count**2
    return Grid(
        width=width,
        weights=np.array([view.observable.weights for view in views]),
        periods=views[0].observable.periods,
        centre=views[-1].centre,
        centres=views[-1].observable.centres,
        limits=np.array([view.limits for view in views]),
        bins=count,
        origin=origin,
        spacing=span / count,
        dither=np.stack([quantum * count, np.sqrt(np.maximum(lacking, 0))], axis=1),
        hum=_hum(frames, views[0], width) if corrections else (),
    )
