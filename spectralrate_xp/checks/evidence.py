"""The evidence for a result, and the tests of its fit."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import View
from spectralrate_xp.results.result import Evidence, Result
from spectralrate_xp.selection import bins, survey
from spectralrate_xp.selection.planning import Plan, unfiltered
from spectralrate_xp.spectral import populations, transition, weighting
from spectralrate_xp.spectral.correlation import decay
from spectralrate_xp.spectral.eigenfunction import centred, diagonal
from spectralrate_xp.spectral.jackknife import standard_error
from spectralrate_xp.spectral.processes import Process, innovations
from spectralrate_xp.spectral.shape import examine
from spectralrate_xp.spectral.solving import Solution, solve
from spectralrate_xp.spectral.with_memory import Remembered
from spectralrate_xp.theory import multi_tau_bound

_LEAST_SHARE = 0.08
"""A second eigenvalue below this share of the first is no sign of a third state."""
_NEAR, _LATEST, _FURTHER = 0.1, 0.25, 0.3
"""In relaxation times: its best lag, the latest that will do, and the way to a second lag."""
_ABOVE_THE_EDGE, _Z_SECOND_LAG = 1.2, 3.0
"""How far it must stand above the noise at the first lag, and at the second (once in 700)."""
_DISTINCT = 1.5
"""Rates within this factor are taken for one process."""
_SHAPE_AFTER = 0.3
"""In relaxation times: the latest lag from which the shape is measured."""
_NEARER = 0.05
"""Of the step. Cells that hold a jump draw the path's levels in, never out."""
FEW_BINS = 12
"""Fewer draw no histogram."""
_OFF = 0.15
"""Of the step: more than those cells, or the populations' error, can account for."""
_BEYOND = 4
"""The curve is shown, and the fit tested, up to this many times the window's end."""


def gather(plan: Plan, solution: Solution, dt: float) -> Evidence:
    settings, curve, found, chosen, span = plan[:5]
    rate, quality, population_a = solution.numbers[0, :3].tolist()
    psi = solution.whole_psi
    if settings.populations == "pcca":
        in_a = populations.pcca_membership(psi)
    else:
        in_a = populations.three_point_membership(psi, np.array(population_a), np.array(quality))
    middles, widths = _bin_geometry(plan)
    density = psi.density / widths
    shown = curve.lags <= _BEYOND * settings.lags[-1]
    starts = slice(min(int(np.searchsorted(curve.lags, 2 / rate)) + 1, span.scan.scatter.size))
    by_start = chosen.process.rate * (1 + span.scan.shift[:, starts])
    following = _next_process(plan, solution)
    shape = examine(curve, found, chosen.process, min(settings.lags[0], _SHAPE_AFTER / rate))
    largest, second = survey.spectrum(*_moving(plan, settings.eigen_lags[0])[:2])[0][:2].tolist()
    first_pairs = np.interp(settings.lags[0], curve.lags, curve.pairs)
    return Evidence(
        lags=curve.lags[shown] * dt,
        correlation=curve.values[shown],
        correlation_error=curve.errors[shown],
        fitted=solution.tail.at(curve.lags[shown], curve.widths[shown])[0],
        window=(settings.lags[0] * dt, settings.lags[-1] * dt),
        starts=curve.lags[starts] * dt,
        rate_by_start=by_start[0] / dt,
        rate_by_start_error=curve.error(by_start) / dt,
        signal=middles,
        eigenfunction=np.where(psi.density > 0, psi.values, np.nan),
        density=density,
        density_a=density * in_a,
        density_b=density * (1 - in_a),
        eigenvalue=largest,
        next_eigenvalue=second,
        eigenvalue_lag=settings.eigen_lags[0] * dt,
        transitions=2 * population_a * (1 - population_a) * rate * curve.valid,
        processes=np.array(found.processes).reshape(-1, 2) / [1, dt],
        next_rate=following.rate / dt,
        next_amplitude=following.amplitude,
        systematic_bound=_bound(plan, rate, quality, following),
        shape=shape.shape,
        shape_error=shape.shape_error,
        held_out_p=_held_out(plan, solution),
        used=float(first_pairs / curve.frames.total),
        unfiltered_quality=_unfiltered_quality(plan),
        raw_density=_raw_density(plan, middles),
    )


def with_memory(
    shown: Evidence, memory: Memory, fit: Remembered, shares: Array, dt: float
) -> Evidence:
    lags, errors = np.array(memory.separations), standard_error(fit.correlation, shares)
    columns = lags * dt, fit.correlation[0], errors, fit.tail.at(lags, np.ones(lags.size))[0]
    quality = float(fit.tail.amplitudes[0, 0])
    return dataclasses.replace(
        shown, quality_with_memory=quality, memory_curve=np.stack(columns, axis=1)
    )


def plain_levels(plan: Plan, view: View | None, result: Result) -> Array | None:
    """Those of a clear path, where ψ's decay is not all of the hopping and puts them too near."""
    path = plan.path
    if path is None or view is None or view.observable != Binning.of(plan.settings).observable:
        return None
    if not (path.levels.separate and view.is_level):
        return None
    levels = view.limits[0] + view.span * (path.baseline[0] + np.array([0, path.levels.step]))
    nearer = np.ptp(result.levels) < (1 - _NEARER) * np.ptp(levels)
    return (
        levels if nearer or np.abs(result.levels - levels).max() > _OFF * np.ptp(levels) else None
    )


def by_membership(shown: Evidence, plan: Plan) -> Evidence:
    """With each state's density from the path."""
    assert plan.membership is not None
    in_b = plan.membership.share_of_b(plan.curve.binning)
    return dataclasses.replace(
        shown, density_a=shown.density * (1 - in_b), density_b=shown.density * in_b
    )


def _raw_density(plan: Plan, middles: Array) -> Array:
    if not plan.settings.corrections and middles.size >= FEW_BINS:
        return np.empty(0)
    values = bins.quantiles(plan.curve.frames, plan.curve.binning.observable)
    return bins.density_of(values, middles[0], middles[-1])


def _unfiltered_quality(plan: Plan) -> float:
    if plan.settings.filter_frames == 1:
        return math.nan
    frames = plan.curve.frames
    return float(solve(frames, unfiltered(frames, plan.settings)).numbers[0, 1])


def _bin_geometry(plan: Plan) -> tuple[Array, Array]:
    edges = np.array(plan.settings.edges)
    if plan.settings.linear:
        return edges, np.gradient(edges)
    low, high = plan.settings.bounds
    values = plan.quantiles[(plan.quantiles >= low) & (plan.quantiles < high)]
    least = np.ptp(values) / 100 or 1.0
    # An outer bin has no far edge; give it one at twice the distance of its median.
    below, above = values[values < edges[0]], values[values >= edges[-1]]
    down = max(2 * (edges[0] - below[below.size // 2]) if below.size else 0, least)
    up = max(2 * (above[above.size // 2] - edges[-1]) if above.size else 0, least)
    every = np.concatenate([[edges[0] - down], edges, [edges[-1] + up]])
    return (every[1:] + every[:-1]) / 2, np.diff(every)


def _moving(plan: Plan, lag: int) -> tuple[Array, Array, Array]:
    """The flux at a lag, less its stationary part and any floor; the mass; and the counts."""
    settings, curve = plan.settings, plan.curve
    lags = [lag, *[settings.floor_lag] * settings.floor, *[0] * settings.linear]
    counts = curve.frames.counts(curve.binning, lags)[0]
    joint = transition.symmetrised(counts)
    moving = centred(joint[0]) - (centred(joint[1]) if settings.floor else 0)
    return moving, joint[-1] if settings.linear else diagonal(joint[0].sum(1)), counts[0]


def second_eigenfunction(plan: Plan, evidence: Evidence, rate: float) -> Process | None:
    """The next eigenfunction, if it is clear of the noise: its share of the first, and its rate."""
    curve, lags = plan.curve, plan.settings.eigen_lags
    if lags[0] * rate < _LATEST and evidence.next_eigenvalue < _LEAST_SHARE * evidence.eigenvalue:
        return None
    near = min(lags, key=lambda lag: abs(math.log(lag * rate / _NEAR)))
    near = near if near * rate < _LATEST else curve.lag_near(_NEAR / rate)
    moving, mass, counts = _moving(plan, near)
    values, functions = survey.spectrum(moving, mass)
    # A function that lives on a rare state rests on that state's few pairs.
    squares = functions[1] ** 2
    pairs = counts.sum() / max(squares @ counts @ squares / counts.sum() / 2, 1)
    far = curve.lag_near(near + _FURTHER / rate)
    least = max(_LEAST_SHARE * values[0], _ABOVE_THE_EDGE * survey.noise_edge(len(mass), pairs))
    if far <= near or values[1] < least:
        return None
    later = functions[1] @ _moving(plan, far)[0] @ functions[1]
    if later < _Z_SECOND_LAG * math.sqrt((1 + values[1] ** 2 / rate) / pairs):
        return None
    return Process(values[1] / values[0], max(math.log(values[1] / later) / (far - near), rate))


def _next_process(plan: Plan, solution: Solution) -> Process:
    if plan.settings.exponentials == 2:
        return Process(float(solution.tail.amplitudes[0, 1]), float(solution.tail.rates[0, 1]))
    return plan.faster[0] if plan.faster else Process(math.nan, math.nan)


def _bound(plan: Plan, rate: float, quality: float, following: Process) -> float:
    if not following.rate > 0:
        return 0.0
    beyond = sum(p.amplitude for p in plan.found.processes if p.rate > _DISTINCT * following.rate)
    remainder = abs(following.amplitude) + beyond
    bound = multi_tau_bound(rate, quality, following.rate, plan.settings.lags[0], remainder)
    return float(bound) / rate


def _held_out(plan: Plan, solution: Solution) -> float:
    """Predict the lags past the window from the fit, as a Chapman-Kolmogorov test does."""
    settings, curve = plan.settings, plan.curve
    first, stop = np.searchsorted(curve.lags, [settings.lags[0], settings.lags[-1] + 1])
    end = int(np.searchsorted(curve.lags, _BEYOND * settings.lags[-1], side="right"))
    if end <= stop or stop - first < 3:
        return math.nan
    lags, widths = curve.lags[first:end], curve.widths[first:end]
    whiten = innovations(curve, [Process(*p) for p in settings.processes], settings.skewness)
    matrix = np.linalg.inv(whiten.T @ whiten)[first:end, first:end]
    rate = solution.tail.rates[0, 0]
    shape = decay(rate, lags, widths)
    columns = [shape, shape * lags * rate, *[np.ones(lags.size)] * settings.floor]
    free = np.column_stack([*columns, weighting.hum_columns(settings.hum, lags.tolist())])
    left = curve.values[first:end] - solution.tail.at(lags, widths)[0]
    # The first rows of a triangular whitening are the whitening of the first lags.
    white = np.linalg.solve(np.linalg.cholesky(matrix), np.column_stack([left, free]))
    misfits = [
        np.sum((rows[:, 0] - rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]) ** 2)
        for rows in (white, white[: stop - first])
    ]
    return float(chi_square_tail(end - stop, max(misfits[0] - misfits[1], 0)))
