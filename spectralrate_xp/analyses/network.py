"""The whole rate matrix: look, find the states, connect them, and check."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_backends.portable import library_of
from spectralrate_xp.choosing import refusals
from spectralrate_xp.choosing.look import first_look
from spectralrate_xp.estimators.spectral import check_frames
from spectralrate_xp.networks import checks, instrument, scheme
from spectralrate_xp.networks.errors import numbers
from spectralrate_xp.networks.fitting import Fit
from spectralrate_xp.networks.flaws import distances
from spectralrate_xp.networks.grid import choose_grid, narrowest_width, read_series, views_of
from spectralrate_xp.networks.search import MOST_STATES, Found, extended, search, told_apart
from spectralrate_xp.networks.spectral import spectral_rates
from spectralrate_xp.passes.cells import View, excerpts
from spectralrate_xp.passes.remembered import RememberedFrames
from spectralrate_xp.records.errors import InputError, NoRateError
from spectralrate_xp.records.network import NAMES, Grid, Network, NetworkNumbers
from spectralrate_xp.records.settings import checked
from spectralrate_xp.records.traces import Traces, as_traces, signal_unit
from spectralrate_xp.stages.observable import Observable

_SEARCHED = 2**17
"""Cells in which the states are sought. Longer data get wider cells, and then a sample."""
_GLANCE, _RELAXATIONS = 2**13, 250
"""A first sample holds this many cells, and this many relaxation times."""
_FITTED = 2**23
"""The most cells times states. Each takes about a hundred bytes."""
_WIDEST = 0.05
"""In relaxation times of the clearest hopping: the widest cells that speed may ask for."""
_CELLS_A_VISIT = 3
"""With fewer in a state's lifetime, the search is made again in narrower cells."""
_MEMORY = 0.3
"""Of the noise, from one cell to the next. With more, the predictor's faults bias the rates."""
_OVERRULED = 4
_FEWEST_FRAMES = 64


class _Searched(NamedTuple):
    found: Found
    grid: Grid
    rate: float
    """Of the clearest hopping, for a cell."""


def network(
    traces: Any,
    dt: Any = None,
    states: int | None = None,
    connections: Any = None,
    *,
    backend: str | None = None,
) -> Network:
    """The rates between two or more states, with intervals, and a verdict on them.

    Args:
        traces: As for `estimate`. The recordings may start out of equilibrium.
        dt: The time step, as for `estimate`. Rates are per second if it has a unit.
        states: How many, from 2 to 10. By default, as many as the data show.
        connections: The scheme: a (states, states) array that is true where i may go to j; or
            a list of pairs (i, j), each for that direction alone. States count from 0 by rising
            level. By default, those that the data show.
        backend: "cupy" or "jax" sends host data through that library.

    Returns:
        A `Network`. Its `rates[i, j]` is the rate from state i to state j.

    Raises:
        InputError: For unusable input.
        NoRateError: For data that hold no rate.

    Example:
        >>> sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]])
        >>> sr.network(sample.signal).states
        3
    """
    states, given = wanted(states, connections)
    traces = as_traces(traces, dt)
    frames = RememberedFrames(traces.recordings, backend)
    on_jax = backend == "jax" or library_of(frames.recordings[0]) in ("jax", "jaxlib")
    autodiff = backend_named("jax" if on_jax else "numpy")
    with frames.working(), backend_named("numpy").arithmetic():
        found, grid, rate = _states(traces, frames, states)
        fit = _in_all_cells(found.fit, frames, grid, rate)
        apart = told_apart(fit)
        found = found if apart is fit else found._replace(refused=[])
        fit = scheme.in_order(apart)
        allowed = ~np.eye(fit.model.states, dtype=bool) if given is None else given
        fit = scheme.thinned(fit) if given is None else scheme.with_connections(fit, given)
        curvature = scheme.settled(fit, allowed, autodiff)
        if given is None and not scheme.is_in_order(curvature.moves.fit):
            curvature = scheme.settled(scheme.in_order(curvature.moves.fit), allowed, autodiff)
        fit = curvature.moves.fit
        decided = given is not None or np.unique(fit.model.level).size == fit.model.states
        measured = numbers(curvature, autodiff, allowed, decided)
        spectral = spectral_rates(fit, measured.relaxation_rates.value)
        case = checks.Case(traces, frames.total, grid, found, curvature, measured, spectral, given)
        return _assembled(case, rate)


def wanted(states: Any, connections: Any) -> tuple[int | None, Array | None]:
    given = None if connections is None else _connections(connections, states)
    states = len(given) if states is None and given is not None else states
    whole = isinstance(states, (int, np.integer)) and not isinstance(states, bool)
    if states is not None and not (whole and 2 <= states <= MOST_STATES):
        raise InputError(f"states is {states!r}; give a whole number from 2 to {MOST_STATES}")
    if given is not None and len(given) != states:
        raise InputError(f"states is {states}, but the connections are of {len(given)}; match them")
    if given is not None:
        reached = np.linalg.matrix_power(
            given | given.T | np.eye(len(given), dtype=bool), len(given)
        )
        if not reached.all():
            raise InputError(
                f"the connections leave no way between states 0 and {reached[0].argmin()}; add one"
            )
    return states and int(states), given


def _connections(connections: Any, states: Any) -> Array:
    """As a matrix. Two pairs look like one, so a square of 0 and 1 is taken for a matrix."""
    cure = "give a square array that is true where i may go to j, or a list of pairs (i, j)"
    try:
        ordered = sorted(connections) if isinstance(connections, (set, dict)) else connections
        table = np.array(ordered, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"connections is {connections!r}; {cure}") from None
    if table.ndim != 2 or not table.size or not np.isfinite(table).all():
        raise InputError(f"connections is {connections!r}; {cure}")
    pairs = table.shape[1] == 2 and np.all((table == table.round()) & (table >= 0))
    listed = isinstance(connections, (set, dict)) or (pairs and table.max() > 1)
    if len(table) == table.shape[1] and not listed:
        return (table != 0) & ~np.eye(len(table), dtype=bool)
    if not pairs or table.max() >= MOST_STATES or np.any(table[:, 0] == table[:, 1]):
        raise InputError(f"connections is {connections!r}; {cure} of states below {MOST_STATES}")
    count = max(int(table.max()) + 1, states if isinstance(states, int) else 0)
    matrix = np.zeros((min(count, MOST_STATES),) * 2, bool)
    matrix[tuple(table.astype(int).T)] = True
    return matrix


def _states(traces: Traces, frames: RememberedFrames, states: int | None) -> _Searched:
    given = {"periods": checked("periods", traces.periods)} if any(traces.periods) else {}
    check_frames(frames, Observable(**given), (), choosing=True)
    if frames.total < _FEWEST_FRAMES or frames.typical_length < _CELLS_A_VISIT:
        raise refusals.too_short(frames.total)
    look = first_look(frames, given)
    views, seen = views_of(frames, look), look.hopping or look.one_way
    rate = max(seen.rate if seen else 0.0, 2 / frames.typical_length)
    width = narrowest = narrowest_width(frames, views[0], rate)
    # With the number of states known, cells that are too wide show themselves by a missing one.
    while (
        frames.total > (0.75 if states else 1.5) * _SEARCHED * width and 2 * width * rate <= _WIDEST
    ):
        width *= 2
    searched = _search(frames, views, width, rate, states)
    if (factor := _widening(searched)) > 1:
        width = narrowest = width * factor
        searched = _search(frames, views, width, rate, states)
    brief = [each.fit for each in searched.found.refused if each.flaw.kind == "brief"]
    fastest = max(float(fit.model.rates.sum(1).max()) for fit in [searched.found.fit, *brief])
    fastest = max(fastest, 1 / 2) if searched.found.forced else fastest
    # What outlasts a cell is not the instrument's response, and the predictor can take more noise.
    narrowest = max(narrowest // _OVERRULED, 1) if fastest < 1 else narrowest
    if width > narrowest and fastest * _CELLS_A_VISIT > 1:
        width = max(width >> math.ceil(math.log2(fastest * _CELLS_A_VISIT)), narrowest)
        finer = _search(frames, views, width, rate, states)
        # A sample of narrow cells may be too short for the slow states.
        searched = max(finer, searched, key=lambda each: each.found.shown)
    if searched.found.fit.model.states == 1:
        raise checks.no_states(searched.found)
    return searched


def _widening(searched: _Searched) -> int:
    """Cells should outlast the noise's memory, if the states that are plain to see allow it."""
    fit, memory = searched.found.fit, float(searched.found.fit.model.coefficients[0].sum())
    if memory < _MEMORY or fit.model.states == 1:
        return 1
    clear = distances(fit)[1].all(1)[fit.model.level]
    fastest = max([searched.rate, *fit.model.rates.sum(1)[clear]])
    factor = min(-4 / math.log(memory), 1 / (2 * _CELLS_A_VISIT * fastest))
    return 1 << int(math.log2(max(factor, 1)))


def _search(
    frames: RememberedFrames, views: list[View], width: int, rate: float, states: int | None
) -> _Searched:
    grid = choose_grid(frames, views, width)
    glance = max(_GLANCE, _RELAXATIONS / (rate * width))
    # A glance may miss a rare state, so it does only where it shows all that were asked for.
    for cells in (glance, _SEARCHED) if states and 2 * glance < _SEARCHED else (_SEARCHED,):
        whole = frames.total <= 1.5 * cells * width
        spans = excerpts(frames.total, math.inf if whole else cells * width)
        series = read_series(frames, grid, spans)
        if np.count_nonzero(np.isfinite(series.values).all(1)) < _FEWEST_FRAMES / 2:
            raise NoRateError("too few transitions: nearly every frame is a gap; check the column")
        found = search(series, grid.bins, rate * width, states)
        if whole or (found.fit.model.states == states and not found.forced):
            break
    return _Searched(found, grid, rate * width)


def _in_all_cells(fit: Fit, frames: RememberedFrames, grid: Grid, rate: float) -> Fit:
    if len(fit.signal.values) * grid.width >= frames.total:
        return fit
    most = _FITTED // max(fit.model.states, 4) * grid.width
    series = read_series(frames, grid, excerpts(frames.total, most))
    return extended(fit.model, series, rate, fit.signal.baseline is not None, learn=True)


def _assembled(case: checks.Case, hopping: float) -> Network:
    traces, grid, measured = case.traces, case.grid, case.numbers
    fit, cell = case.curvature.moves.fit, grid.width * traces.dt
    scaled = {
        "rates": measured.rates.scaled(1 / cell),
        "populations": measured.populations,
        "levels": measured.levels.scaled(grid.spacing[0], grid.origin[0]),
        "lifetimes": measured.lifetimes.scaled(cell),
        "relaxation_rates": measured.relaxation_rates.scaled(1 / cell),
    }
    error, low, high = (NetworkNumbers(*(scaled[name][k] for name in NAMES)) for k in (1, 2, 3))
    jumps, times = fit.jumps_and_times
    return Network(
        states=fit.model.states,
        **{name: each.value for name, each in scaled.items()},
        error=error,
        low=low,
        high=high,
        transitions=jumps,
        occupancy=times / times.sum(),
        flows=measured.flows.value / cell,
        flow_error=measured.flows.error / cell,
        balance_p=measured.balance_p,
        spectral_rates=case.spectral[0] / cell,
        spectral_error=case.spectral[1] / cell,
        signal=grid.origin[0] + grid.spacing[0] * (np.arange(grid.bins) + 1 / 2),
        densities=instrument.histograms(fit) / grid.spacing[0],
        warnings=(*traces.warnings, *checks.check(case)),
        dt=traces.dt,
        time_unit=traces.time_unit,
        signal_unit=signal_unit(traces),
        frames=traces.frames,
        traces=len(traces.recordings),
        moving=fit.signal.baseline is not None,
        hopping=hopping,
        grid=grid,
        model=fit.model,
    )
