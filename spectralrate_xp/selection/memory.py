"""Whether to use ψ with memory, and with which lags."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array, Pieces, backend_named
from spectralrate_xp.data.memory import MOST_CELLS, WIDEST_CELL, Memory
from spectralrate_xp.hmm import two_states
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.instrument import noise
from spectralrate_xp.results.network import CellModel
from spectralrate_xp.selection import window
from spectralrate_xp.selection.planning import Plan, cut_allowance
from spectralrate_xp.spectral import memory as stages
from spectralrate_xp.spectral import populations, weighting, with_memory
from spectralrate_xp.spectral.correlation import lag_ladder
from spectralrate_xp.spectral.jackknife import standard_error
from spectralrate_xp.spectral.solving import Solution
from spectralrate_xp.spectral.with_memory import Remembered

_CELL = 1 / 48
"""In relaxation times. Cells add half their width to the relative error."""
_SAMPLE = (2**16, 2**19)
_RELAXATIONS = 300
"""The sample holds this many relaxation times, within the least and the most frames."""
_LEAST_GAIN = 1.03
"""A plain fit within this factor of knowing every jump is left as it is."""
_ROUGH = 0.3
"""A plain fit with a larger relative error agrees with anything, so it can vouch for nothing."""
_ENDS = {False: 2.0, True: 6.0}
"""Where the window ends, in relaxation times, without and with a floor."""
_LATEST_START = 0.5
"""In relaxation times. A later start loses more than the memory can gain."""
_SPARE_LAGS = 2
"""Beyond the parameters, to test them."""
_Z_FITS = 3.5
"""By which two fits of the same data may differ: by chance, once in 2,000."""
_HARMLESS = 0.25
"""Of the error. A smaller shift changes no interval."""
_GONE = 7.0
"""Relaxation times after which a thousandth of a process is left."""
_SAME_RATE = 2.0
_SURE = 0.01
"""The plain fit's membership is clipped to this, for its outer bins are noisy."""
_CLEAN = 1e3
"""A signal over a noise at which one cell leaves no doubt."""
_GAINS = 64


def choose_memory(plan: Plan, plain: Solution) -> tuple[Memory, Remembered] | None:
    """The memory and its fit, if that narrows the error and agrees with the `plain` fit."""
    settings, frames = plan.settings, plan.curve.frames
    cell, shares = _cell(plan, plain), plain.shares
    if cell is None:
        return None
    size = np.clip(_RELAXATIONS / plain.numbers[0, 0], *_SAMPLE)
    sample = two_states.sample(frames, plan.curve.binning, size, backend_named("numpy"))
    learned = two_states.learn(sample, _first_model(plan, plain))
    if (memory := _memory_of(learned, cell)) is None:
        return None
    memory = _with_lags(memory, plan)
    sums = with_memory.read_to_host(frames, settings, memory)
    trials = stages.trial_functions(sums, memory)
    if (found := _settled(trials, memory, settings.floor, shares)) is None:
        return None
    memory, rows = found
    unsure = _edge_effect(sums, memory, settings.floor, rows)
    allowance = min(math.hypot(unsure, cut_allowance(settings.corrections, memory.rate)), 1.0)
    memory = dataclasses.replace(memory, allowance=allowance)
    present = np.ones(len(memory.lags), bool)
    fit = with_memory.fit_correlation(rows, present, trials, memory, settings.floor, frames.backend)
    new, old = np.log([fit.tail.rates[:, 0], plain.numbers[:, 0]])
    if not (fit.tail.converged.all() and _better(new, old, shares, allowance, settings.allowance)):
        return None
    if fit.population_a is not None and not _better(fit.population_a, plain.numbers[:, 2], shares):
        return dataclasses.replace(memory, triple_lag=0), fit._replace(population_a=None)
    return memory, fit


def _cell(plan: Plan, plain: Solution) -> int | None:
    """The frames in a cell; or None where a memory cannot help."""
    settings, curve = plan.settings, plan.curve
    rate, quality, in_a = plain.numbers[0, :3].tolist()
    cell = max(round(_CELL / rate), -(-curve.frames.total // MOST_CELLS))
    limit = math.sqrt((1 / (in_a * (1 - in_a)) - 2) / (rate * curve.valid))
    # A hum or a broad decay is no exponential in the new correlation either.
    suits = settings.allow_memory and not settings.hum and plan.breadth == 1 and quality > 0
    error = standard_error(np.log(plain.numbers[:, 0]), plain.shares)
    worth = plan.window.scan.scatter[plan.window.start] > _LEAST_GAIN * limit and error < _ROUGH
    return cell if suits and worth and cell <= max(WIDEST_CELL / rate, 1) else None


def _first_model(plan: Plan, plain: Solution) -> CellModel:
    """With the emissions that the plain ψ implies."""
    rate, quality, in_a = plain.numbers[0, :3].tolist()
    share = populations.three_point_membership(plain.whole_psi, np.array(in_a), np.array(quality))
    share = np.clip(share, _SURE * in_a, 1 - _SURE * (1 - in_a))
    # Noise that lasts repeats what it says, by its power at low frequency over its variance.
    repeats = 1 + sum(2 * a / math.expm1(k) for a, k in plan.faster) / max(1 - quality, _SURE)
    model = two_states.first_model(rate, in_a, plan.curve.binning.borders, 1 - share)
    return dataclasses.replace(model, emissions=model.emissions ** (1 / repeats))


def _memory_of(fit: Fit, cell: int) -> Memory | None:
    """The log-likelihood ratio of the emissions, as a line through each bin's mean AR residual."""
    model, series, symbols = fit.model, fit.signal.series, fit.signal.symbols[:, 0]
    if model.limits is None:
        return None
    coefficients, values = model.coefficients[0], np.clip(series.values[:, 0], *model.limits)
    left = noise.residuals(values, series.ends, coefficients, 0.0)
    counts, sums = (np.bincount(symbols, x, model.bins + 1)[:-1] for x in (None, left))
    peaks, at = np.unique(sums[counts > 0] / counts[counts > 0], return_index=True)
    if peaks.size < 2:
        return None
    table = np.append(np.log(model.emissions[0, 1] / model.emissions[0, 0]), 0.0)
    line = tuple(peaks), tuple(table[:-1][counts > 0][at])
    memory = Memory(
        cell, tuple(coefficients), model.limits, *line, model.rates.sum(), model.start[0]
    )
    starts = Pieces.whole(np.diff(series.ends)).tiles(cell)[0].start
    ratios, opens = np.add.reduceat(table[symbols], starts), starts.searchsorted(series.ends[:-1])
    return dataclasses.replace(memory, information=_information(memory, ratios, opens))


def _information(memory: Memory, log_ratios: Array, opens: Array) -> float:
    """That of a Kalman filter which loses as much as the chain's does when it starts afresh."""
    size, step = log_ratios.size, memory.rate * memory.cell
    length = min(math.ceil(1 / step), int(np.diff(opens, append=size).max()) // 2) + 1
    restarts = np.union1d(opens, np.arange(0, size, length))
    past, afresh = (stages.past_and_future(log_ratios, at, memory)[0] for at in (opens, restarts))
    change = past - past.mean()
    lost = change @ (past - afresh) / (change @ change or 1.0)
    # One short recording for each gain that is tried.
    logs = np.linspace(math.log(step / 10), math.log(_CLEAN), _GAINS)
    symbols = np.repeat(np.arange(float(_GAINS)), 3 * length)
    starts = 3 * length * np.arange(_GAINS)
    known = stages.explained(symbols, np.exp(logs), math.exp(-2 * step), starts)[0]
    known = known.reshape(_GAINS, -1)
    losses = 1 - known[:, :length].mean(1) / known[:, -1]
    return math.exp(np.interp(-lost, -losses, logs)) / memory.cell


def _with_lags(memory: Memory, plan: Plan) -> Memory:
    """With every lag that may be fitted, and the faster processes that may be left at them."""
    curve, settings = plan.curve, plan.settings
    ringing = window.past_ringing(curve, plan.found, plan.chosen.process, plan.window.scan)
    clear = curve.lags[min(ringing, curve.lags.size - 1)]
    if len(memory.coefficients) > 1:
        # A higher order only approximates the noise, and what it misses lies just beyond it.
        clear = max(clear, 2 * len(memory.coefficients))
    roots = np.roots([1, *(-weight for weight in memory.coefficients)])
    # What the AR model misses of the noise decays as the noise does.
    poles = sorted(-math.log(root.real) for root in roots if not root.imag and 0 < root.real < 1)
    ignored = [pole for pole in poles[:1] if pole > _SAME_RATE * memory.rate]
    own = [k for _, k in plan.faster if not ignored or k < ignored[0] / _SAME_RATE]
    start = math.ceil((clear - 1) / memory.cell) + 1
    longest = min(_ENDS[settings.floor] / memory.rate, curve.lags[-1]) / memory.cell
    lags = [start - 1 + lag for lag in lag_ladder(max(longest - start, 4 + _SPARE_LAGS))]
    triple = max(start, math.ceil(settings.triple_lag / memory.cell) if own else 0)
    return dataclasses.replace(
        memory,
        lags=tuple(lags),
        ignored=(*own, *ignored),
        triple_lag=0 if settings.floor else triple,
        plain_lags=settings.lags,
    )


def _from(memory: Memory, start: int) -> Memory:
    lags, first = memory.lags[start:], memory.separations[start]
    ignored = tuple(rate for rate in memory.ignored if rate * first < _GONE)
    triple_lag = memory.triple_lag and max(memory.triple_lag, lags[0])
    return dataclasses.replace(memory, lags=lags, ignored=ignored, triple_lag=triple_lag)


def _shifts(memory: Memory, floor: bool, rows: Array, starts: int = 1) -> Array:
    """The rate, relative to the assumed one, for each row and each of the first `starts` lags."""
    separations = np.array(memory.separations)
    times, shape = memory.rate * separations, np.exp(-memory.rate * separations)
    ignored = stages.ignored_columns(memory).T
    # Row k of `whiten` uses lags from k on, so each start only drops rows.
    whiten = weighting.backward_whitening(stages.covariance(memory))
    design = whiten @ np.array([-times * shape, shape, *[np.ones(times.size)] * floor, *ignored]).T
    within = np.arange(times.size) >= np.arange(starts)[:, None]
    lasts = np.outer(separations[:starts], [0.0] * (2 + floor) + [*memory.ignored]) < _GONE
    fits = np.linalg.pinv(design * within[:, :, None] * lasts[:, None, :])
    white = rows @ whiten.T
    return white @ fits[:, 0].T / (fits[:, 1] @ white[0])


def _settled(
    trials: stages.Trials, memory: Memory, floor: bool, shares: Array
) -> tuple[Memory, Array] | None:
    """From the first lag whose rate later starts do not contradict; and the correlation there."""
    rows, present = stages.correlation(trials, memory.lags)
    rows = rows[:, present]
    memory = dataclasses.replace(memory, lags=tuple(np.array(memory.lags)[present]))
    most = len(memory.lags) - (2 + floor + len(memory.ignored) + _SPARE_LAGS)
    early = int(np.searchsorted(memory.separations, _LATEST_START / memory.rate, side="right"))
    starts = min(max(early, 2), most + 1)
    if starts < 1 or not np.isfinite(rows).all():
        return None
    shifts = _shifts(memory, floor, rows, starts)
    errors = standard_error(shifts, shares)
    for k in range(max(starts - 1, 1)):
        change = shifts[:, k + 1 :] - shifts[:, k, None]
        allowed = _Z_FITS * standard_error(change, shares) + _HARMLESS * errors[k]
        if np.all(np.abs(change[0]) <= allowed):
            # What moved the window is still there, just too faint to see.
            k = k and min(k + 1 + k // 2, starts - 1)
            return _from(memory, k), rows[:, k:]
    return None


def _edge_effect(sums: stages.CellSums, memory: Memory, floor: bool, rows: Array) -> float:
    """How far the rate would move if the filter settled sooner than is assumed, after each gap."""
    if sums.opens.size == 1 and sums.frames[:-1].all():
        return 0.0
    sooner = dataclasses.replace(memory, information=2 * memory.information)
    other = stages.correlation(stages.trial_functions(sums, sooner), memory.lags)[0]
    return abs(float(_shifts(memory, floor, other)[0, 0] - _shifts(memory, floor, rows)[0, 0]))


def _better(new: Array, old: Array, shares: Array, allowed: float = 0, before: float = 0) -> bool:
    """Whether rows of a new estimate agree with the old, and have the smaller error.

    The errors are estimates too. A strict test would keep an old fit whose error is too small.
    """
    error, old_error, apart = standard_error(np.array([new, old, new - old]).T, shares)
    agrees = abs(new[0] - old[0]) <= _Z_FITS * math.hypot(apart, before) + _HARMLESS * old_error
    chance = 2 * apart * old_error * math.sqrt(shares @ shares)
    return bool(agrees and error**2 + allowed**2 < old_error**2 + before**2 + chance)
