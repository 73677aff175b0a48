"""Every estimator against lag, beside the spectral one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_backends.portable import like, widest
from spectralrate_xp import theory
from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.settings import Settings, checked
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.results.result import Comparison, Result, Series
from spectralrate_xp.selection import bins
from spectralrate_xp.spectral import classical, own_model, ways, with_memory
from spectralrate_xp.spectral.correlation import decay
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.decay import fit_tail
from spectralrate_xp.spectral.decomposing import decompose
from spectralrate_xp.spectral.memory import correlation, trial_functions
from spectralrate_xp.spectral.states import evidence_of


def compare(
    traces: Any,
    dt: Any = None,
    *,
    surface: float | None = None,
    cores: tuple[float, float] | None = None,
    trials: Mapping[str, Any] | None = None,
    **options: Any,
) -> Comparison:
    """Show what the classical estimators of the rate give on these data, against their lag.

    Args:
        traces, dt: As for `estimate`.
        surface: The threshold between the states, in the signal's unit. By default it lies
            midway between their levels.
        cores: Where the committor's two core sets begin. By default they begin at the levels.
        trials: More trial functions by name, each with a value for every frame.
        options: Those of `estimate`.

    Returns:
        A `Comparison`. `comparison[trial, way]` has `lags`, `rate` and `error`, in the units of
        its `result`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> markov = sr.compare(signal)["step", "single-tau"]
        >>> bool(markov.rate[0] > 10 * 0.03)
        True
    """
    traces = as_traces(traces, dt)
    result = estimate(traces, **options)
    settings, evidence = result.settings, evidence_of(result)
    frames = RememberedFrames(traces.recordings, options.get("backend"))
    binning = Binning.of(settings)
    with frames.working():
        values = bins.quantiles(frames, binning.observable, binning.corrections)
    values = values[(values >= binning.bounds[0]) & (values < binning.bounds[1])]
    means = _state_means(result, values)
    surface = sum(means) / 2 if surface is None else checked("edges", [surface])[0]
    if not values[0] < surface <= values[-1]:
        raise InputError(
            f"the surface is {surface:g}; put it within the signal, {values[0]:g} to {values[-1]:g}"
        )
    with frames.working():
        ends, first = (float(values[0]), float(values[-1])), settings.filter_frames
        tables = {
            "step": (binning._replace(edges=(surface,), linear=False), np.array([0.0, 1.0])),
            "signal": (binning._replace(edges=ends, linear=True), np.array(ends) - values.mean()),
            "committor": classical.committor_table(frames, binning, cores or means, first),
            "eigenfunction": (binning, np.nan_to_num(evidence.eigenfunction)),
        }
        curves = {
            name: Curve.about_mean(frames, *table, settings.blocks)
            for name, table in tables.items()
        }
        for name, trial in (trials or {}).items():
            own = RememberedFrames(own_model.within_unit(Frames(as_traces(trial).recordings)))
            curves[name] = Curve.about_mean(
                own, own_model.IDENTITY, np.array([-1.0, 1.0]), settings.blocks
            )
        rate = float(result.rate) * traces.dt
        series = [_crossings(curves["step"], surface, rate)]
        for name, curve in curves.items():
            series += _ways(name, curve, settings, rate)
        series += _with_memory(curves["eigenfunction"], settings)
    below = float(np.mean(values < surface))
    with frames.working():
        return Comparison(
            result, surface, below, tuple(_in_units(s, traces.dt, frames) for s in series)
        )


def _state_means(result: Result, values: Array) -> tuple[float, float]:
    evidence = evidence_of(result)
    filled = evidence.density > 0
    in_a = np.interp(
        values,
        evidence.signal[filled],
        (evidence.density_a / np.where(filled, evidence.density, 1))[filled],
    )
    low, high = sorted(float(np.average(values, weights=w)) for w in (in_a, 1 - in_a))
    if high - low < 0.1 * values.std():
        # The states differ in something other than their level.
        return low - values.std() / 2, high + values.std() / 2
    return low, high


def _in_units(series: Series, dt: float, frames: RememberedFrames) -> Series:
    arrays = [series.lags * dt, *(x / dt for x in (series.rate, series.error, series.systematic))]
    if not frames.on_host:
        arrays = [
            like(array, frames.recordings[0], widest(frames.recordings[0])) for array in arrays
        ]
    return Series(series.trial, series.way, *arrays)


def _crossings(step: Curve, surface: float, rate: float) -> Series:
    longest = min(max(1 / rate, 2), step.frames.lengths.max() / 4)
    windows = 2 ** np.arange(int(math.log2(max(longest, 1))) + 1)
    rates, errors = np.array(
        [
            classical.crossing_rate(step.frames, step.binning, surface, w, step.blocks)
            for w in windows.tolist()
        ]
    ).T
    # The paper's expression is for the signal as it is; a frame's fall stands in for each rate.
    parts = [(a, -math.expm1(-k)) for a, k in decompose(step).processes]
    noise = 1 - sum(a for a, _ in parts)
    expected = theory.transition_state_error(rate, 0.0, [*parts, (noise, 1.0)])
    unfiltered = (windows == 1) & (step.binning.observable.filter_frames == 1)
    return Series(
        "step", "transition-state", windows, rates, errors, np.where(unfiltered, expected, np.nan)
    )


def _ways(name: str, curve: Curve, settings: Settings, rate: float) -> Iterator[Series]:
    stop = max(int(np.searchsorted(curve.lags, 6 / rate, side="right")), 3)
    lags, rows = curve.lags[:stop], curve.rows[:, :stop]
    quality, faster = _spectrum(curve, settings, rate)
    middles = (lags[1:] + lags[:-1]) / 2
    whole = theory.integral_error(
        rate, quality, [*faster, (1 - quality - sum(a for a, _ in faster), 2.0)]
    )
    each = {
        "reactive-flux": (
            middles,
            ways.reactive_flux,
            theory.reactive_flux_error(rate, quality, middles, faster),
        ),
        "integral": (lags, ways.integral, np.full(lags.size, whole)),
        "single-tau": (lags, ways.single_tau, theory.single_tau_bound(np.float64(quality), lags)),
    }
    for way, (at, function, systematic) in each.items():
        rates = function(rows, lags.tolist())
        yield Series(name, way, at, rates[0], curve.error(rates), systematic)
    yield _multi_tau(name, curve, settings, rate, quality, faster)


def _spectrum(
    curve: Curve, settings: Settings, rate: float
) -> tuple[float, list[tuple[float, float]]]:
    """The amplitude of the reported process in this correlation, and the faster processes."""
    faster = [(a, k) for a, k in decompose(curve).processes if k > 2.5 * rate]
    window = np.flatnonzero(curve.lags >= min(settings.lags[0], curve.lags[-1]))[:4]
    lags, widths = curve.lags[window], curve.widths[window]
    others = sum(a * decay(np.array(k), lags, widths) for a, k in faster)
    return float(
        np.mean((curve.values[window] - others) / decay(np.array(rate), lags, widths))
    ), faster


def _multi_tau(
    name: str, curve: Curve, settings: Settings, rate: float, quality: float, faster: list[Any]
) -> Series:
    rows = []
    for start in np.flatnonzero((curve.lags <= 2 / rate) & (curve.lags & (curve.lags - 1) == 0)):
        stop = max(int(np.searchsorted(curve.lags, settings.lags[-1], side="right")), start + 6)
        lags = curve.lags[start:stop].tolist()
        if len(lags) < 4 + 2 * len(settings.hum):
            break
        pilot = ((max(quality, 1e-3), rate), *faster)
        moved = dataclasses.replace(settings, lags=lags, processes=pilot, exponentials=1)
        tail = fit_tail(
            curve.rows[:, start:stop], np.ones(len(lags), bool), moved, backend_named("numpy")
        )
        rates = np.where(tail.converged, tail.rates[:, 0], np.nan)
        remainder = sum(a for a, _ in faster)
        bound = (
            theory.multi_tau_bound(rate, quality, faster[0][1], lags[0], remainder)
            if faster
            else 0.0
        )
        rows.append((lags[0], rates[0], curve.error(rates), bound))
    return Series(name, "multi-tau", *np.array(rows, float).reshape(-1, 4).T)


def _with_memory(curve: Curve, settings: Settings) -> list[Series]:
    """The rate from each start of the window, if the result has a memory."""
    if (memory := settings.memory) is None:
        return []
    sums = with_memory.read_to_host(curve.frames, settings, memory)
    trials, rows = trial_functions(sums, memory), []
    for start in range(max(len(memory.lags) - len(memory.ignored) - 4, 1)):
        moved = dataclasses.replace(memory, lags=memory.lags[start:], triple_lag=0)
        points = correlation(trials, moved.lags)
        tail = with_memory.fit_correlation(
            *points, trials, moved, settings.floor, backend_named("numpy")
        ).tail
        rates = np.where(tail.converged, tail.rates[:, 0], np.nan)
        rows.append((moved.separations[0], rates[0], curve.error(rates), np.nan))
    return [Series("memory", "multi-tau", *np.array(rows).T)]
