"""In cells of which width, and in how much of the data, the states are sought."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes.cells import View, excerpts
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.signal import Series, read_series
from spectralrate_xp.instrument.emissions import about, levels_of
from spectralrate_xp.kinetics.rate_matrix import of_two
from spectralrate_xp.results.network import CellModel, Grid
from spectralrate_xp.selection import excursions, peaks, refusals, slices
from spectralrate_xp.selection.flaws import distances, has_peaks
from spectralrate_xp.selection.grid import choose_grid, narrowest_width, views_of
from spectralrate_xp.selection.growth import Found
from spectralrate_xp.selection.look import first_look
from spectralrate_xp.selection.scales import Hopping
from spectralrate_xp.selection.search import Wanted, extended, search, within_peaks

_SEARCHED = 2**17
"""Cells in which the states are sought. Longer data get wider cells, and then a sample."""
_GLANCE, _RELAXATIONS = 2**13, 250
"""A first sample holds this many cells, and this many relaxation times."""
_FITTED = 2**23
"""The most cells times states. Each takes about a hundred bytes."""
_WIDEST = 0.05
"""In relaxation times of the clearest hopping: the widest cells that speed may ask for."""
_CELLS_A_DWELL = 3
"""With fewer in a state's lifetime, the search is made again in narrower cells."""
_MEMORY = 0.3
"""Of the noise, from one cell to the next. With more, the AR model's faults bias the rates."""
_OVERRULED = 4
"""A brief state may ask for cells this many times narrower than the noise's memory does."""
_FINEST = 8
"""And plain dwells that are briefer still, this many times."""
_SLACK = 1.5
"""Data up to this many times a sample's size are taken whole."""
_FAR = 5.0
_FEWEST_FRAMES = 64


class Searched(NamedTuple):
    found: Found
    grid: Grid
    rate: float
    """Of the clearest hopping, for a cell."""


def find_states(traces: Traces, frames: RememberedFrames, wanted: Wanted) -> Searched:
    given = {"periods": checked("periods", traces.periods)} if any(traces.periods) else {}
    check_frames(frames, Observable(**given), (), choosing=True)
    if frames.total < _FEWEST_FRAMES or frames.typical_length < _CELLS_A_DWELL:
        raise refusals.too_short(frames.total)
    look = first_look(frames, given)
    views, seen = views_of(frames, look), look.hopping or look.one_way
    rate = max(seen.rate if seen else 0.0, 2 / frames.typical_length)
    width = narrowest = narrowest_width(frames, views[0], rate)
    finest = max(narrowest // _FINEST, 1)
    # With the number of states known, cells that are too wide show themselves by a missing one.
    most = _SLACK * _SEARCHED / (2 if wanted.states else 1)
    while frames.total > most * width and 2 * width * rate <= _WIDEST:
        width *= 2

    def in_cells_of(width: int) -> Searched:
        own = views_of(frames, look, width) if len(views) > 1 and width > 1 else views
        grid = choose_grid(frames, own, width, wanted.corrections)
        return _search(frames, grid, rate * width, look.hopping, wanted)

    searched = in_cells_of(width)
    if (factor := _widening(searched)) > 1:
        wider = in_cells_of(width * factor)
        if not _lose_their_levels(searched.found, wider.found):
            searched, width, narrowest = wider, width * factor, width * factor
    brief = [each.fit for each in searched.found.refused if each.flaw.kind == "brief"]
    fastest = max(float(fit.model.rates.sum(1).max()) for fit in [searched.found.fit, *brief])
    fastest = max(fastest, 1 / 2) if searched.found.forced else fastest
    # What outlasts a cell is not the instrument's response, and the AR model can take more noise.
    narrowest = max(narrowest // _OVERRULED, 1) if fastest < 1 else narrowest
    if width > narrowest and fastest * _CELLS_A_DWELL > 1:
        width = max(width >> math.ceil(math.log2(fastest * _CELLS_A_DWELL)), narrowest)
        finer = in_cells_of(width)
        # A sample of narrow cells may be too short for the slow states.
        searched = max(finer, searched, key=lambda each: each.found.shown)
    searched = _with_every_peak(frames, views, searched, wanted)
    if wanted.finer:
        searched = _with_brief_dwells(frames, searched, finest, in_cells_of)
    if look.hopping and look.clear and _only_the_noise(searched, look.hopping):
        raise refusals.too_few(look.hopping)
    if searched.found.fit.model.states == 1:
        raise _no_states(searched.found)
    return searched


def _with_every_peak(
    frames: RememberedFrames, views: list[View], searched: Searched, wanted: Wanted
) -> Searched:
    """Or else states at the peaks of the histogram, where those that were found miss one."""
    found, old, _ = searched
    if len(views) > 1 or found.molecules or found.fit.signal.is_corrected:
        return searched
    levels = old.in_unit(levels_of(found.fit.model)[0])

    def missed(grid: Grid, series: Series) -> Array | None:
        at = peaks.peaks_of(peaks.histogram(series.values, grid.bins))
        return at if peaks.are_missed(grid.in_unit(at), levels) else None

    def of_frames(corrections: bool) -> tuple[Grid, Series]:
        grid = choose_grid(frames, views, 1, corrections)
        return grid, read_series(frames, grid, excerpts(frames.total, _SEARCHED))

    tried = [(old, found.fit.signal.series)]
    # Hum takes long to seek, so that waits until a peak is missed.
    if old.width > 1 and missed(*of_frames(False)) is not None:
        tried.append(of_frames(wanted.corrections))
    # Wide cells blur the peaks of brief dwells, so the frames come first if they show more.
    each = [(at, *own) for own in tried if (at := missed(*own)) is not None]
    for at, grid, series in sorted(each, key=lambda own: -own[0].size):
        rate = searched.rate * grid.width / old.width
        better = within_peaks(peaks.at_peaks(series, at, grid.bins), rate, wanted)
        if better is None or slices.are_among(better.fit):
            continue
        # Skewed noise moves a level off its peak too, but then no Gaussians reproduce it.
        if peaks.are_shared(at, found.fit) or peaks.are_reproduced(better.fit):
            return Searched(better, grid, rate)
    return searched


def _with_brief_dwells(
    frames: RememberedFrames,
    searched: Searched,
    finest: int,
    in_cells_of: Callable[[int], Searched],
) -> Searched:
    """Or else in finer cells, where these miss plain dwells and those show the same classes."""
    fit, grid = searched.found.fit, searched.grid
    if (width := excursions.width_of_missed_dwells(frames, grid, fit)) is None:
        return searched
    finer = in_cells_of(width := max(width, min(finest, grid.width // 2)))
    other = finer.found.fit
    more = excursions.jumps_a_cell(other) / width > excursions.jumps_a_cell(fit) / grid.width
    better = finer if more and other.model.level.max() == fit.model.level.max() else searched
    return better._replace(found=better.found._replace(brief=grid.width))


def _only_the_noise(searched: Searched, hopping: Hopping) -> bool:
    """Whether the states all lie in the noise of one level, which a few far jumps leave."""
    fit = searched.found.fit
    span = np.ptp(levels_of(fit.model)[0]) * searched.grid.spacing[0]
    return bool(hopping.view.is_level and hopping.step > _FAR * span > 0 and not has_peaks(fit))


def _widening(searched: Searched) -> int:
    """Cells should outlast the noise's memory, if the states that are plain to see allow it."""
    fit, memory = searched.found.fit, float(searched.found.fit.model.coefficients[0].sum())
    if memory < _MEMORY or fit.model.states == 1:
        return 1
    clear = distances(fit)[1].all(1)[fit.model.level]
    fastest = max([searched.rate, *fit.model.rates.sum(1)[clear]])
    factor = min(-4 / math.log(memory), 1 / (2 * _CELLS_A_DWELL * fastest))
    return 1 << int(math.log2(max(factor, 1)))


def _lose_their_levels(narrow: Found, wide: Found) -> bool:
    """Whether wide cells blur plain levels into one, or slice levels that wander."""
    wander = narrow.molecules or any(each.flaw.kind == "sliced" for each in wide.refused)
    sliced = wander and wide.fit.model.level.max() > narrow.fit.model.level.max()
    return bool((wide.shown == 1 or sliced) and has_peaks(narrow.fit))


def _search(
    frames: RememberedFrames, grid: Grid, rate: float, hopping: Hopping | None, wanted: Wanted
) -> Searched:
    glance, states = max(_GLANCE, _RELAXATIONS / rate), wanted.states
    # A glance may miss a rare state, so it does only where it shows all that were asked for.
    for cells in (glance, _SEARCHED) if states and 2 * glance < _SEARCHED else (_SEARCHED,):
        whole = frames.total <= _SLACK * cells * grid.width
        spans = excerpts(frames.total, math.inf if whole else cells * grid.width)
        series = read_series(frames, grid, spans)
        if np.count_nonzero(np.isfinite(series.values).all(1)) < _FEWEST_FRAMES / 2:
            raise NoRateError("too few transitions: nearly every frame is a gap; check the column")
        found = search(series, _rough_model(series, grid, hopping), rate, wanted)
        if whole or (found.fit.model.states == states and not found.forced):
            break
    return Searched(found, grid, rate)


def _rough_model(series: Series, grid: Grid, hopping: Hopping | None) -> CellModel:
    """The two levels that the first look saw, on the grid; or else a single one."""
    levels, variance, rates = np.full(1, grid.bins / 2), 1.0, np.zeros((1, 1))
    if hopping and hopping.view.is_level:
        path, bins = hopping.fit.path, hopping.view.span / grid.spacing[0]
        low = np.median(path.baseline[path.seen]) * bins
        low += (hopping.view.limits[0] - grid.origin[0]) / grid.spacing[0]
        step = path.levels.step * bins
        levels = np.clip(low, 1, max(grid.bins - 1 - step, 1)) + np.array([0, step])
        variance = (path.levels.noise * bins) ** 2 * path.cells.width / grid.width
        rates = of_two(hopping.rate * grid.width, 1 - path.levels.in_b)
    each = np.tile(levels, (series.values.shape[1], 1))
    return CellModel.white(rates, about(each, np.array([[variance]]), grid.bins), 0, grid.bins / 2)


def _no_states(found: Found) -> NoRateError:
    if "rare" in {each.flaw.kind for each in found.refused} or found.fit.signal.is_corrected:
        return NoRateError(
            "too few transitions, or not stationary: the signal changes level only a few times, "
            "or it drifts; record for longer"
        )
    if "blurred" in {each.flaw.kind for each in found.refused}:
        return NoRateError(
            "no slow process that can be fitted: the histogram has one peak, and no dwell is long "
            "enough to tell two levels in it; run `spectralrate rank` to look for a clearer signal"
        )
    return NoRateError(
        "no slow process: the signal does not jump between levels that last for more than a "
        "frame or two; check the column, or sample faster"
    )


def fitted_spans(frames: int, grid: Grid, states: int) -> Array:
    """All the frames, or as many as memory allows."""
    return excerpts(frames, _FITTED // max(states, 4) * grid.width)


def in_all_cells(searched: Searched, frames: RememberedFrames, wanted: Wanted) -> Found:
    found, grid, rate = searched
    if len(found.fit.signal.values) * grid.width >= frames.total:
        return found
    spans = fitted_spans(frames.total, grid, found.fit.model.states)
    return extended(found, read_series(frames, grid, spans), rate, wanted)
