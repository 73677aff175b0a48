"""The whole rate matrix: look, find the states, connect them, and check."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.channels import identical_channels
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.network import Fitted, check
from spectralrate_xp.checks.relaxations import spectral_rates
from spectralrate_xp.data import progress
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import Traces, as_traces, signal_unit
from spectralrate_xp.hmm.classes import class_numbers
from spectralrate_xp.hmm.crossings import crossings_of
from spectralrate_xp.hmm.differences import differences
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.information import Information, observed_information
from spectralrate_xp.hmm.intervals import Numbers, numbers, plain
from spectralrate_xp.hmm.likelihood import Likelihood
from spectralrate_xp.hmm.path_statistics import Labelled
from spectralrate_xp.hmm.signal import fitted_spans, read_series
from spectralrate_xp.instrument.emissions import counted, occupied_bins
from spectralrate_xp.results.classes import COMPONENT_COLUMNS, Classes
from spectralrate_xp.results.network import NAMES, Grid, Network, NetworkNumbers
from spectralrate_xp.selection import connections as scheme
from spectralrate_xp.selection import refusals
from spectralrate_xp.selection.bins import density_of
from spectralrate_xp.selection.classes import classes_in, have_peaks
from spectralrate_xp.selection.look import first_look
from spectralrate_xp.selection.states import find_states
from spectralrate_xp.selection.wanted import Wanted, checked_levels, wanted, width_of

_FEWEST_FRAMES, _FEWEST_EACH = 64, 3
_STAIRS = 4
"""In a bin. The noise is at least 0.8 bins, and they add under a hundredth to its variance."""


def network(
    traces: Any,
    dt: Any = None,
    states: int | None = None,
    connections: Any = None,
    *,
    levels: Any = None,
    resolution: Any = None,
    corrections: bool = True,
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
        levels: Values of the signal. There is then a class near each, and no other.
        resolution: The time over which frames are averaged, given as `dt` is. By default, as
            short as the noise allows.
        corrections: False takes no baseline, offset or gain off, and cuts no frames.
        backend: "cupy" or "jax" sends host data through that library.

    Returns:
        A `Network`. Its `rates[i, j]` is the rate from state i to state j.

    Raises:
        InputError: For unusable input.
        NoRateError: For data that hold no rate. Given `states` or `levels`, only for a signal
            that is constant, or too short.

    Example:
        >>> sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]])
        >>> sr.network(sample.signal).states
        3
    """
    states, given = wanted(states, connections)
    traces = as_traces(traces, dt)
    asked = Wanted(
        states, checked_levels(levels, states), width_of(resolution, traces), corrections
    )
    return analysed(traces, asked, given, backend).network


class Analysed(NamedTuple):
    """A network, with what a scheme needs to be fitted to the same cells."""

    network: Network
    traces: Traces
    frames: Frames
    fit: Fit
    likelihood: Likelihood


def analysed(traces: Traces, asked: Wanted, given: Array | None, backend: str | None) -> Analysed:
    if not isinstance(asked.corrections, (bool, np.bool_)):
        raise InputError(f"corrections is {asked.corrections!r}; give True or False")
    frames = RememberedFrames(traces.recordings, backend)
    if not frames.on_host and frames.backend.is_quicker_from_host(frames.recordings):
        frames = frames.from_host()
    periods = {"periods": checked("periods", traces.periods)} if any(traces.periods) else {}
    check_frames(frames, Observable(**periods), (), choosing=True)
    if frames.total < _FEWEST_FRAMES or frames.typical_length < _FEWEST_EACH:
        raise refusals.too_short(frames.total)
    with frames.working(), frames.backend.double_precision():
        found = find_states(frames, first_look(frames, periods), asked)
        progress.report("fitting the rates and their errors")
        grid, allowed = (
            found.grid,
            ~np.eye(found.fit.model.states, dtype=bool) if given is None else given,
        )
        information = _connected(scheme.in_order(found.fit), given, allowed)
        fit = information.parameters.fit
        decided = given is not None or np.unique(fit.model.level).size == fit.model.states
        measured = numbers(information, allowed, decided)
        kept = _corrections(fit, frames, grid) if asked.corrections else ()
        result = _assembled(traces, grid, fit, measured, found.rate, kept)
        crossings = crossings_of(frames, grid, fit, classes_in(fit.model))
        result = dataclasses.replace(result, crossings=crossings.table())
        if (molecules := differences(fit, classes_in(fit.model))) is not None:
            result = dataclasses.replace(
                result, molecules=molecules.in_unit(grid.spacing[0]).table()
            )
        if fit.signal.is_corrected or grid.hum:
            bare = dataclasses.replace(grid, hum=())
            raw = read_series(frames, bare, fitted_spans(frames.total, grid)).values
            density = density_of(grid.in_unit(raw[:, 0]), *result.signal[[0, -1]])
            result = dataclasses.replace(result, raw_density=density)
        case = Case(
            traces,
            frames,
            result,
            Fitted(
                found,
                information,
                given,
                measured.spread,
                crossings,
                Labelled.of(fit, classes_in(fit.model)),
            ),
        )
        likelihood, free = Likelihood.of(frames, result), _free_parameters(fit)
        value = float(likelihood.at(fit.model.rates))
        bic = free * math.log(likelihood.frames) - 2 * value
        more: dict[str, Any] = {"log_likelihood": value, "free_parameters": free, "bic": bic}
        warnings, of_classes = check(case)
        more |= _classes(result, information, measured, of_classes)
        if channels := identical_channels(more["classes"]):
            warnings += (finding("identical channels", **channels),)
        result = dataclasses.replace(result, warnings=warnings, identical_channels=channels, **more)
        return Analysed(result, traces, frames, fit, likelihood)


def constrained(free: Analysed, information: Information, warnings: tuple[Caution, ...]) -> Network:
    """The network of a scheme, on the same cells."""
    old, fit = free.network, information.parameters.fit
    measured = numbers(information, fit.model.rates > 0, True)._replace(balance_p=math.nan)
    result = _assembled(free.traces, old.grid, fit, measured, old.hopping, old.corrections)
    result = dataclasses.replace(result, molecules=old.molecules, raw_density=old.raw_density)
    return dataclasses.replace(
        result,
        warnings=warnings,
        log_likelihood=float(free.likelihood._replace(model=fit.model).at(fit.model.rates)),
        **_classes(result, information, measured, warnings),
    )


def _classes(
    network: Network, information: Information, measured: Numbers, warnings: tuple[Caution, ...]
) -> dict[str, Any]:
    grid, cell = network.grid, network.grid.width * network.dt
    fit = information.parameters.fit
    of_state = classes_in(fit.model)
    own, rows = class_numbers(
        information, of_state, measured.levels, have_peaks(Labelled.of(fit, of_state))
    )
    levels = own["levels"].scaled(grid.spacing[0], grid.origin[0])
    if len(network.molecules.get("class", ())) == levels.value.size:
        # Each molecule's levels were brought to the shared ones, whose error is that of a mean.
        scatter = network.molecules["level_spread"] / math.sqrt(network.traces)
        levels = plain(levels.value, np.hypot(levels.error, scatter))
    own |= {"levels": levels, "rates": own["rates"].scaled(1 / cell)}
    own |= {"lifetimes": own["lifetimes"].scaled(cell)}
    table = dict(zip(COMPONENT_COLUMNS, rows.T * np.c_[[1, *[cell] * 4, *[1] * 4]], strict=True))
    units = network.time_unit, network.signal_unit
    return {
        "classes": Classes.of(of_state, own, warnings, *units),
        "dwell_components": table | {"class": table["class"].astype(int)},
    }


def _connected(fit: Fit, given: Array | None, allowed: Array) -> Information:
    if given is not None:
        return scheme.settled(scheme.with_connections(fit, given), allowed)
    found = scheme.settled(scheme.thinned(fit), allowed)
    if scheme.is_in_order(found.parameters.fit):
        return found
    return observed_information(scheme.in_order(found.parameters.fit))


def _corrections(fit: Fit, frames: Frames, grid: Grid) -> tuple[Corrections, ...]:
    """Those of a sample of the frames are not kept, for they would leave the rest as they are."""
    signal, series = fit.signal, fit.signal.series
    if not signal.is_corrected:
        return (frames.corrections(),) * frames.resident
    if frames.total > fitted_spans(frames.total, grid)[0, 1]:
        return ()
    shifts = np.zeros_like(series.values) if signal.baseline is None else signal.baseline
    shifts = np.round(shifts * _STAIRS) / _STAIRS * grid.spacing
    if series.cut is not None:
        shifts[series.cut] = np.nan
    gains = np.ones((frames.lengths.size * (signal.gains is not None), shifts.shape[1]))
    if signal.gains is not None:
        gains[series.recording] = signal.gains
    first = series.stairs(frames)
    return tuple(frames.corrections(first, *own) for own in zip(shifts.T, gains.T, strict=True))


def _free_parameters(fit: Fit) -> int:
    """The rates, the start, the emissions' filled bins, the response, and the instrument's."""
    model, signal = fit.model, fit.signal
    start = min(model.states - 1, signal.series.recording.size)
    filled = occupied_bins(model, fit.jumps_and_times[1])
    emissions = filled - math.prod(model.emissions.shape[:2]) + model.response.size - 1
    instrument = np.count_nonzero(model.coefficients) + signal.freedom
    return int(np.count_nonzero(model.rates) + start + emissions + round(instrument))


def _assembled(
    traces: Traces,
    grid: Grid,
    fit: Fit,
    measured: Numbers,
    hopping: float,
    corrections: tuple[Corrections, ...],
) -> Network:
    cell, (jumps, times) = grid.width * traces.dt, fit.jumps_and_times
    scaled = {
        "rates": measured.rates.scaled(1 / cell),
        "populations": measured.populations,
        "levels": measured.levels.scaled(grid.spacing[0], grid.origin[0]),
        "lifetimes": measured.lifetimes.scaled(cell),
        "relaxation_rates": measured.relaxation_rates.scaled(1 / cell),
    }
    error, low, high = (NetworkNumbers(*(scaled[name][k] for name in NAMES)) for k in (1, 2, 3))
    spectral, spectral_error = spectral_rates(fit, measured.relaxation_rates.value)
    bins = np.fmin(np.clip(fit.signal.values[:, :1], 0, grid.bins - 1), grid.bins).astype(int)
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
        spectral_rates=spectral / cell,
        spectral_error=spectral_error / cell,
        signal=grid.in_unit(np.arange(grid.bins) + 1 / 2),
        densities=counted(bins, fit.posterior, grid.bins)[0] / (fit.signal.seen * grid.spacing[0]),
        warnings=(),
        dt=traces.dt,
        time_unit=traces.time_unit,
        signal_unit=signal_unit(traces),
        frames=traces.frames,
        traces=len(traces.recordings),
        moving=fit.signal.is_corrected,
        hopping=hopping,
        grid=grid,
        model=dataclasses.replace(fit.model, outline=None),
        corrections=corrections,
    )
