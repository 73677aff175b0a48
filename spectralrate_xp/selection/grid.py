"""The signal as cells on a grid of equal bins, so that any two models' likelihoods compare."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_xp.data.passes.cells import Cells, View, excerpts, read_cells
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.instrument import hum
from spectralrate_xp.results.network import Grid
from spectralrate_xp.selection import bins
from spectralrate_xp.selection.channels import Channels
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.scales import level_view

_COMPONENTS = 3
_HOPS = 0.1
"""A correlation between cells that chance does not reach."""
_OWN_SPREAD = 4
"""Frames, from which a cell's mean and its spread are nearly independent."""
_GLANCE = 2**15
"""Cells, for choosing the grid."""
_HUM = 2**18
"""And for seeking hum."""
_BINS = (12, 80)
_BINS_A_DEVIATION = 2.5
"""Rounding to such bins adds a hundredth to the noise's variance."""
_LEAST_NOISE = 0.8
"""In bins. With less, a likelihood would depend on where the edges happen to fall."""
_OUTER = 5e-4
_SMOOTH = 1.45
"""The variance of changes over two cells, over that for one, when a third of the noise is left."""
_WIDEST = 0.15
"""In relaxation times: the widest cells that the noise's memory may ask for."""


def views_of(frames: RememberedFrames, look: Look, width: int = 1) -> list[View]:
    """The combinations of the channels that keep a memory, and the spread if that hops."""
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
    if seen is not None and (look.observable.centres or not math.isnan(seen.view.centre)):
        # A level that hops moves its distance from a centre too, and must not count twice.
        cells = _glance(frames, views[0], seen.fit.path.cells.width)
        if np.nanmean(cells.changes(1) ** 2) / 2 > (1 - _HOPS) * np.nanvar(cells.values):
            return [*views[: _COMPONENTS - 1], seen.view]
    return views


def _near_its_range(view: View, given: Observable) -> View:
    """An angle that was cut where it is rarest, turned back to lie mostly in its own range."""
    if view.observable.periods == given.periods:
        return view
    (low, high), (_, top) = view.observable.periods[0] or (0, 0), given.periods[0] or (0, 0)
    turn = (high - low) * (sum(view.limits) / 2 > top)
    observable = view.observable._replace(periods=((low - turn, high - turn),))
    return View(observable, (view.limits[0] - turn, view.limits[1] - turn))


def _glance(frames: Frames, view: View, width: int) -> Cells:
    return read_cells(frames, view, width, excerpts(frames.total, _GLANCE * width))


def narrowest_width(frames: Frames, view: View, rate: float) -> int:
    """Cells in which the noise, and so the instrument's response, is nearly over."""
    width = 1
    while 2 * width * rate <= _WIDEST:
        cells = _glance(frames, view, width)
        if not cells.noise(2) ** 2 > _SMOOTH * cells.noise() ** 2 > 0:
            break
        width *= 2
    return width


def _hum(frames: Frames, view: View, width: int) -> tuple[float, ...]:
    cells = read_cells(frames, view, width, excerpts(frames.total, _HUM * width))
    lines = hum.find_lines(cells.values, cells.ends, cells.noise())
    return tuple(float(x) for line in lines for x in line)


def choose_grid(frames: Frames, views: list[View], width: int, corrections: bool) -> Grid:
    # In narrow cells the level's density shows the spread as well.
    plain = [view for view in views if math.isnan(view.centre)]
    views, rows = plain if width < _OWN_SPREAD else views, []
    for view in views:
        cells = _glance(frames, view, width)
        values = np.sort(cells.values[np.isfinite(cells.values)])
        values = values if values.size else np.zeros(1)
        outer, noise, quantum = int(_OUTER * values.size), cells.noise(), bins.quantum_of(values)
        room = noise + quantum + np.ptp(values) / _BINS[1] or 1.0
        low, high = values[outer] - room, values[-1 - outer] + room
        origin = low * view.span + (view.limits[0] if math.isnan(view.centre) else 0.0)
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
