"""Step 4: the multi-τ fit of α·exp(-κτ), with a floor or a faster process if asked."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend, backend_for
from spectralrate_backends.portable import clip, is_foreign, like, namespace
from spectralrate_xp.data.placement import run_on
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.correlation import cell_width, decay
from spectralrate_xp.spectral.least_squares import least_squares


class Decay(NamedTuple):
    """A fit for each row. Amplitudes and rates are (rows, exponentials), the slowest first."""

    amplitudes: Array
    rates: Array
    floor: Array
    converged: Array

    def at(self, lags: Array, widths: Array) -> Array:
        """The fitted curve: (rows, lags)."""
        times, cells = (like(np.array(x, float), self.rates) for x in (lags, widths))
        return curve(self.amplitudes, self.rates, self.floor[..., None], times, cells)


class Window(NamedTuple):
    """The points of a fit and their weights, on the host."""

    lags: Array
    widths: Array
    whiten: Array
    exponentials: int
    floor: bool
    rough_rate: float | None


def curve(amplitudes: Array, rates: Array, floor: Array, lags: Array, widths: Array) -> Array:
    """The one model of every multi-τ fit."""
    parts = amplitudes[..., None] * decay(rates[..., None], lags, widths)
    return namespace(rates).sum(parts, axis=-2) + floor


def fit_tail(correlation: Array, present: Array, settings: Settings, backend: Backend) -> Decay:
    """Fit each row of `correlation` (rows, lags), at the lags that are `present`."""
    lags, widths = np.array([settings.lags, [cell_width(lag) for lag in settings.lags]])
    rough = settings.processes[0][1] if settings.processes else None
    window = Window(
        lags, widths, _whitening(settings), settings.exponentials, settings.floor, rough
    )
    return fit_window(correlation, present, window, backend)


def fit_window(correlation: Array, present: Array, window: Window, backend: Backend) -> Decay:
    """The fit runs on `backend`, so by autodiff on JAX. It comes back in the arrays' library."""
    tables = window.lags.astype(float), window.widths.astype(float), window.whiten, *_grid(window)
    if is_foreign(correlation):
        return _fit(correlation, present, *(like(table, correlation) for table in tables))
    return run_on(backend, backend.from_host, _fit, correlation, present, *tables)


def _fit(
    correlation: Array,
    present: Array,
    lags: Array,
    widths: Array,
    whiten: Array,
    log_rates: Array,
    shapes: Array,
) -> Decay:
    """`log_rates` and `shapes` are those of `_grid`."""
    xp, backend = namespace(correlation), backend_for(correlation)
    count = log_rates.shape[1]
    has_floor, whiten = shapes.shape[1] > count, _without(whiten, ~present)

    def unpack(parameters: Array) -> tuple[Array, Array, Array]:
        rates = xp.exp(clip(parameters[..., count : 2 * count], -40.0, 3.0))
        floor = parameters[..., -1:] if has_floor else xp.zeros_like(parameters[..., :1])
        return parameters[..., :count], rates, floor

    def residuals(parameters: Array) -> Array:
        return (curve(*unpack(parameters), lags, widths) - correlation) @ whiten.mT

    start = _best_on_grid(backend.constant(correlation[0, :]), whiten, log_rates, shapes)
    start = xp.broadcast_to(start, (correlation.shape[0], start.shape[0]))
    solution, converged = least_squares(residuals, start)
    amplitudes, rates, floor = unpack(solution)
    ordered = rates[:, :1] <= rates[:, -1:]
    amplitudes, rates = (xp.where(ordered, x, xp.flip(x, axis=1)) for x in (amplitudes, rates))
    inside = (rates[:, 0] * lags[-1] > 1e-3) & (rates[:, 0] * lags[0] < 15)
    return Decay(amplitudes, rates, floor[:, 0], converged & inside)


@functools.lru_cache(maxsize=8)
def _whitening(settings: Settings) -> Array:
    lags = settings.lags
    processes = settings.processes or ((0.5, 2 / lags[-1]),)
    matrix = weighting.covariance(lags, processes, settings.skewness)
    return weighting.whitening(matrix / matrix[0, 0], weighting.hum_columns(settings.hum, lags))


def _without(whiten: Array, missing: Array) -> Array:
    """A whitening that gives the missing lags no weight."""
    xp = namespace(whiten)
    missing = xp.astype(missing, whiten.dtype)
    free = whiten * missing
    gram = free.mT @ free + like(np.eye(whiten.shape[0]), whiten) * (1 - missing)
    return (whiten - free @ backend_for(gram).solve_positive(gram, free.mT @ whiten)) * (
        1 - missing
    )


def _grid(window: Window) -> tuple[Array, Array]:
    """Log rates to start from (starts, exponentials), and their curves (starts, parts, lags)."""
    lags, widths = window.lags, window.widths
    grid = np.geomspace(0.05 / lags[-1], min(4 / lags[0], 4), 32 // window.exponentials)
    if window.rough_rate:
        grid = np.union1d(grid, min(window.rough_rate, 4))
    rates = np.array(list(itertools.combinations(grid, window.exponentials)))
    shapes = decay(rates[..., None], lags, widths)
    if window.floor:
        shapes = np.concatenate([shapes, np.ones_like(shapes[:, :1])], axis=1)
    return np.log(rates), shapes


def _best_on_grid(correlation: Array, whiten: Array, log_rates: Array, shapes: Array) -> Array:
    """Parameters to start from: the amplitudes are linear, so only the rates need a search."""
    xp, design = namespace(correlation), shapes @ whiten.mT
    target = whiten @ correlation[:, None]
    eye = like(np.eye(shapes.shape[1]), correlation)
    gram = (design @ design.mT) * (1 + 1e-6 * eye) + 1e-30 * eye
    linear = backend_for(gram).solve_positive(gram, design @ target)
    cost = xp.sum((design.mT @ linear - target) ** 2, axis=(1, 2))
    usable = xp.isfinite(cost) & (linear[:, 0, 0] > 0)
    best = xp.reshape(xp.argmin(xp.where(usable, cost, xp.inf)), (1,))
    count = log_rates.shape[1]
    rows = [linear[:, :count, 0], log_rates, linear[:, count:, 0]]
    return xp.take(xp.concat(rows, axis=1), best, axis=0)[0, :]
