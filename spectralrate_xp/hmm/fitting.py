"""Alternating the sweep with updates of the rates and the densities, hastened by SQUAREM."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from spectralrate_backends import Array, Steps, backend_named
from spectralrate_xp.kinetics import rate_matrix as stages
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection.grid import Series

_PSEUDOCOUNTS = 4.0
"""Cells of a wide Gaussian that are added to each density, so that no bin is ever ruled out."""
_RATES = (1e-14, 4.0)
"""For a cell. A faster state cannot be told from noise."""
_LONGEST_LEAP = 30.0
_LEARNED = ("rates", "start", "densities", "response")


@dataclass(frozen=True, eq=False)
class Signal:
    """A series, less its baseline, and the bins of what its past does not predict."""

    series: Series
    values: Array
    index: Array
    baseline: Array | None = None
    gains: Array | None = None
    """Of each stretch and component."""
    cost: float = 0.0
    """What the baseline and the gains take off the log-likelihood."""

    @functools.cached_property
    def seen(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.values[:, 0])))


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and the sweep of a signal by it."""

    model: CellModel
    signal: Signal
    ways: Array
    tables: Array
    steps: Steps

    @classmethod
    def of(cls, model: CellModel, signal: Signal, blocks: Array | None = None) -> Fit:
        ways = stages.jump_densities(model.densities[:, model.level], overshoot(model))
        tables = stages.step_tables(model.rates, ways, model.response)
        return cls(model, signal, ways, tables, sweep(signal, tables, model.start, blocks))

    @property
    def score(self) -> float:
        return float(self.steps.log_likelihood) - self.signal.cost

    @functools.cached_property
    def counts(self) -> Array:
        """The expected cells with each bin and each pair of states at their ends."""
        return self.steps.slopes.sum(0) * self.tables

    @functools.cached_property
    def chances(self) -> Array:
        """Of each state after each cell."""
        return self.steps.forward * self.steps.backward

    @functools.cached_property
    def jumps_and_times(self) -> tuple[Array, Array]:
        """Within the cells that are not gaps."""
        return stages.jumps_and_times(self.model.rates, self.counts[0, :-1].sum(0))


def sweep(signal: Signal, tables: Array, start: Array, blocks: Array | None = None) -> Steps:
    ends = signal.series.ends
    blocks = ends[[0, -1]] if blocks is None else blocks
    return backend_named("numpy").expected_steps(signal.index, tables, start, ends, blocks)


def overshoot(model: CellModel) -> Array:
    return 1 / (1 - model.coefficients.sum(1)) - 1


def densities_from(counts: Array) -> Array:
    """From counts (components, levels, bins)."""
    at, total = np.arange(counts.shape[-1]), counts.sum(-1, keepdims=True) + 1e-9
    away = (at - (counts @ at)[..., None] / total) ** 2
    wide = (1 + away / (4 * (counts * away).sum(-1, keepdims=True) / total + 4)) ** -3
    counts = counts + _PSEUDOCOUNTS * wide / wide.sum(-1, keepdims=True)
    return counts / counts.sum(-1, keepdims=True)


def updated(fit: Fit, sparsity: float = 0.0) -> CellModel:
    """One step of expectation and maximisation. Each connection is charged `sparsity` jumps."""
    model, counts = fit.model, np.moveaxis(fit.counts[:, :-1], 1, -1)
    eye = np.eye(model.states)[..., None]
    shares = fit.ways * model.response[:, None, None, None, None]
    by_way = (1 - eye) * counts * shares / (shares.sum(0) + 1e-300)
    own = (eye * counts + by_way[0]).sum(1)
    response = by_way.sum((1, 2, 3, 4)) + 1
    jumps, times = stages.jumps_and_times(model.rates, fit.counts[0].sum(0))
    rates = np.clip((jumps - sparsity) / (times[:, None] + 1e-9), *_RATES)
    start = fit.steps.opening.sum(0) + 1 / model.states
    return dataclasses.replace(
        model,
        rates=np.where(model.rates > 0, rates, 0.0),
        start=start / start.sum(),
        densities=densities_from(np.eye(model.densities.shape[1])[model.level].T @ own),
        response=response / response.sum(),
    )


def improved(fit: Fit, cycles: int, enough: float = 0.5, sparsity: float = 0.0) -> Fit:
    """At most `cycles` of three sweeps each, until one gains less than `enough`."""
    for _ in range(cycles):
        once = Fit.of(updated(fit, sparsity), fit.signal)
        twice = updated(once, sparsity)
        leapt = Fit.of(_leap(fit, once.model, twice), fit.signal)
        better = Fit.of(updated(leapt, sparsity), fit.signal)
        if not better.score > once.score - sparsity:
            better = Fit.of(twice, fit.signal)
        fit, gain = better, better.score - fit.score
        if abs(gain) < enough:
            break
    return fit


def _leap(fit: Fit, once: CellModel, twice: CellModel) -> CellModel:
    """Where two steps are heading, on the log scale (Varadhan and Roland, 2008)."""
    model, (jumps, times) = fit.model, fit.jumps_and_times
    logs = {
        name: [np.log(getattr(each, name) + 1e-300) for each in (model, once, twice)]
        for name in _LEARNED
    }
    # Each parameter counts by its information, or those that no cell tests would set the length.
    in_level = np.bincount(model.level, times)[:, None]
    weights = {"rates": jumps, "start": 0.0, "densities": once.densities * in_level}
    weights["response"] = once.response * jumps.sum()
    moves = {name: (b - a, c - 2 * b + a) for name, (a, b, c) in logs.items()}
    first, second = (sum(np.sum(weights[n] * moves[n][k] ** 2) for n in moves) for k in (0, 1))
    length = min(max(math.sqrt(first / (second or 1.0)), 1.0), _LONGEST_LEAP)
    found = {}
    for name, (step, bend) in moves.items():
        further = np.clip((2 * length - 2) * step + (length**2 - 1) * bend, -1.5, 1.5)
        found[name] = getattr(twice, name) * np.exp(further)
        if name != "rates":
            found[name] /= found[name].sum(-1, keepdims=True)
    found["rates"] = np.minimum(found["rates"], _RATES[1])
    return dataclasses.replace(twice, **found)
