"""The whole rate matrix: look, find the states, connect them, and check."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import backend_named
from spectralrate_backends.portable import library_of
from spectralrate_xp.checks import network as checks
from spectralrate_xp.checks.relaxations import spectral_rates
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.traces import as_traces, signal_unit
from spectralrate_xp.hmm import instrument
from spectralrate_xp.hmm.intervals import numbers
from spectralrate_xp.results.network import NAMES, Network, NetworkNumbers
from spectralrate_xp.selection import connections as scheme
from spectralrate_xp.selection.search import told_apart
from spectralrate_xp.selection.wanted import wanted
from spectralrate_xp.selection.widths import find_states, in_all_cells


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
        found, grid, rate = find_states(traces, frames, states)
        fit = in_all_cells(found.fit, frames, grid, rate)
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
