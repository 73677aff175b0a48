"""The instrument of a fit, fitted to its posterior: what must not become a state."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import Cells, runs
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.molecules import MoleculeFit
from spectralrate_xp.hmm.signal import Series, Signal, read_series
from spectralrate_xp.instrument import baseline, course, emissions, noise
from spectralrate_xp.instrument.baseline import GAINS
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.kinetics import rate_matrix
from spectralrate_xp.results.network import CellModel, Network

ORDERS = (1, 2, 3)
NOTABLE = 30.0
"""In log-likelihood: about what chance gives a needless state."""
LEVELLINGS = 3
_MOST_MEMORY = 0.95
_AWAY = 2.5
"""Deviations of the noise, beyond which a cell is likelier to be hopping than at rest."""
_LEAST_SHIFT = 0.03
"""Of the noise's variance in a cell. A baseline with less cannot pass for a state."""


def _relearned(fit: Fit, model: CellModel, signal: Signal) -> Fit:
    """With the emissions that the old posterior finds in the new bins."""
    weights = (model.member.T @ fit.staying.T).T
    learn = emissions.gaussian if signal.series.gaussian else emissions.from_counts
    found = learn(emissions.counted(signal.symbols, weights, model.bins))
    return Fit.of(dataclasses.replace(model, emissions=found), signal)


def with_coefficients(fit: Fit, coefficients: Array) -> Fit:
    model, signal = dataclasses.replace(fit.model, coefficients=coefficients), fit.signal
    if np.abs(coefficients - fit.model.coefficients).max() < math.sqrt(noise.LEAST_GAIN) / 4:
        return fit
    symbols = emissions.symbols(signal.values, signal.series.ends, model)
    return _relearned(fit, model, dataclasses.replace(signal, symbols=symbols))


def whitened(fit: Fit) -> Fit:
    """With the AR model that the posterior asks for."""
    model, signal = fit.model, fit.signal
    coefficients = np.zeros_like(model.coefficients)
    for c, variances in enumerate(variances_of(model)):
        values = np.clip(signal.values[:, c], 0, model.bins)
        own = noise.fit(values, signal.series.ends, fit.staying, ORDERS, variances=variances)
        coefficients[c, : own.size] = own * _MOST_MEMORY / max(own.sum(), _MOST_MEMORY)
    return with_coefficients(fit, coefficients)


def levelled(fit: Fit, block: int) -> Fit:
    """With the baseline and the gains that the posterior asks for; `fit` itself if none."""
    signal = level_signal(fit, block)
    return fit if signal is fit.signal else _relearned(fit, fit.model, signal)


def level_signal(fit: Fit, block: int, held: bool = False) -> Signal:
    """With `held`, the signal is brought to the model's levels; else those are free to follow."""
    model, signal, series = fit.model, fit.signal, fit.signal.series
    shifts = np.zeros_like(series.values)
    gains, cost = np.ones((series.recording.size, shifts.shape[1])), np.zeros(2)
    for c, (levels, variances) in enumerate(
        zip(levels_of(model), variances_of(model), strict=True)
    ):
        middle = model.middle[c]
        old = (shifts if signal.baseline is None else signal.baseline)[:, c]
        left = baseline.Residuals(
            series.values[:, c] - middle, fit.posterior, levels - middle, variances
        )
        own, freedom = left.gains(series.ends, series.recording, old, held)
        gains[:, c], cost = own[series.recording], cost + freedom
        found = left.baseline(series.ends, block, old, series.of_cells(gains[:, c]), held)
        if np.mean(found.shifts**2) > _LEAST_SHIFT * left.noise.mean():
            shifts[:, c], cost = found.shifts, cost + found[1:]
    if not cost.any():
        return signal if signal.baseline is None else Signal.of(series, model)
    return Signal.of(series, model, shifts, gains, *cost.tolist())


def of_molecules(fit: MoleculeFit, series: Series, bins: int, corrections: bool) -> Fit:
    """A state for each class, with the offset and gain that give each recording their levels."""
    (levels, _, own, *_), middle = fit.model, fit.model.levels.mean()
    rates = fit.counts.sum(0) / fit.times.sum(0)[:, None] * (1 - np.eye(levels.size))
    model = CellModel.white(rates, np.ones((1, levels.size, bins)), ORDERS[-1], middle)
    signal = Signal.of(series, model)
    moved = np.average((own - levels) ** 2, weights=fit.times)
    if corrections and moved > _LEAST_SHIFT * np.median(fit.model.noise):
        gains = np.clip((own - middle) @ (levels - middle) / np.sum((levels - middle) ** 2), *GAINS)
        shifts = series.of_cells(own.mean(1) - middle)
        freedom = np.sum(1 - fit.model.unsure / np.diag(fit.model.scatter)) * 2 / levels.size
        signal = Signal.of(series, model, shifts[:, None], gains[:, None], freedom, freedom)
    found = emissions.from_counts(emissions.counted(signal.symbols, fit.posterior, bins))
    return Fit.of(dataclasses.replace(model, emissions=found), signal)


def followed(
    model: CellModel, series: Series, rate: float, held: bool = False
) -> tuple[Array, Array]:
    """A rough baseline, and the cells that lie in no state, from the course of the levels.

    `rate` is that of the hopping. Unless the model is `held`, its levels are only a guess: the
    recordings may open anywhere, and a pause at a level is cut too.
    """
    levels, factor = levels_of(model)[0], max(round(course.CELL / rate), 1)
    populations = (rate_matrix.long_run(model.rates, model.start) + 1 / model.states) / 2
    variance = populations @ variances_of(model)[0] / (1 - model.coefficients[0].sum()) ** 2
    transition = rate_matrix.transition_matrix(np.minimum(model.rates * factor, 3.0))
    spread, (size, _) = math.sqrt(variance / factor), series.values.shape
    hopping = course.Hopping(levels - levels.min(), spread, transition, populations)
    cells = Cells(series.values[:, 0], series.ends, np.arange(size), 1).coarser(factor)
    prior = (levels.min(), hopping.step / 2) if held else None
    shifts, sizes = np.zeros_like(series.values), np.diff(cells.first, append=size)
    if (found := course.follow(cells.values, cells.ends, hopping, prior)) is None:
        return shifts, np.zeros(size, bool)
    shifts[:, 0] = np.repeat(np.where(found.hops, found.level - levels.min(), 0), sizes)
    cut = found.stray if held else found.cut
    spans = runs(cut, cells.ends)
    edges = np.isin(spans, cells.ends).sum(1)
    # A recording may stay in one state; and what comes again and again is a state of its own.
    kept = (edges == 2) | ((edges == 0) & (np.count_nonzero(edges == 0) >= course.ACCIDENTS))
    for start, stop in spans[kept]:
        cut[start:stop] = False
    return shifts, _trimmed(np.repeat(cut, sizes), series, 2 * course.STRIDE * factor, variance)


def _trimmed(cut: Array, series: Series, margin: int, variance: float) -> Array:
    """Less the cells of hopping that a coarse course cuts on either side of a rest."""
    for start, stop in runs(cut, series.ends):
        values = series.values[start:stop, 0]
        level = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
        away = np.nan_to_num((values - level) ** 2 / variance - _AWAY**2)
        for side in (slice(None), slice(None, None, -1)) if stop - start > 4 * margin else ():
            sums = np.cumsum(np.append(0, np.minimum(away[side][:margin], _AWAY**2)))
            cut[start:stop][side][: max(int(sums.argmax()) - 1, 0)] = False
    return cut


def adapted(model: CellModel, series: Series, rate: float) -> Fit:
    """The model as it is, with the baseline, gains and cuts that other cells ask for, if any."""
    plain = Fit.of(model, Signal.of(series, model))
    if not plain.signal.seen:
        return plain
    (shifts, cut), block = followed(model, series, rate, held=True), baseline.block_for(rate)
    # A course that stays near the levels gives the plain path, which is quicker to test.
    near = np.abs(shifts).max() < np.ptp(levels_of(model)[0]) / (2 * model.states)
    if near and not cut.any() and level_signal(plain, block, held=True) is plain.signal:
        return plain
    starts = [series, series.without(cut, model)] if cut.any() else [series]
    fits = [plain, *(Fit.of(model, Signal.of(each, model, shifts)) for each in starts)]
    if np.ptp(shifts) > 0:
        # The course may have slipped by a step for a while.
        usual = [np.median(own, axis=0) for own in np.split(shifts, series.ends[1:-1])]
        fits.append(Fit.of(model, Signal.of(series, model, series.of_cells(np.array(usual)))))
    fits = plain.each(lambda fit: _brought_to_levels(fit, plain, block), fits)
    best = max(fits, key=lambda fit: fit.objective)
    return best if best.objective > plain.objective + NOTABLE / 3 else plain


def _brought_to_levels(fit: Fit, plain: Fit, block: int) -> Fit:
    """Or the `plain` fit, once it is seen to need no correction."""
    for _ in range(LEVELLINGS):
        if (signal := level_signal(fit, block, held=True)) is fit.signal:
            break
        if signal.baseline is None and signal.series is plain.signal.series:
            return plain
        fit = Fit.of(fit.model, signal)
    return fit


def network_on(frames: Frames, network: Network, spans: Array) -> Fit:
    """A network's model on these spans: with its own instrument, or else with one for them."""
    grid, model, kept = network.grid, network.model, network.corrections
    if frames.owns(kept[0]) if kept else not network.moving:
        return Fit.of(
            model, Signal.corrected(read_series(frames, grid, spans), model, kept, grid.spacing)
        )
    # Other frames may lie at other levels, which must not be taken for spikes.
    wider = grid.limits + np.diff(grid.limits) * [-1, 1]
    series = read_series(frames, dataclasses.replace(grid, limits=wider), spans)
    return adapted(model, series, network.hopping)


def baseline_size(fit: Fit) -> float:
    """Its standard deviation, over the mean step between the levels."""
    levels, shifts = np.unique(levels_of(fit.model)[0]), fit.signal.baseline
    if levels.size < 2:
        return math.inf
    return 0.0 if shifts is None else float(shifts[:, 0].std() / np.diff(levels).mean())
