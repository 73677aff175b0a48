"""Which exponentials, and which oscillations, a correlation holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_xp.judging.chance import chi_square_tail
from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.stages import weighting
from spectralrate_xp.stages.correlation import cell_width, decay

_GAIN = 14.0
"""The fall in χ² that earns another exponential: about one chance in a thousand."""
_HUM_GAIN = 35.0
_MOST_PARTS = 8
_FEW_RELAXATIONS = 100
"""A process with fewer relaxation times in the data has no dependable shape."""
_MISFIT_P = 1e-4


class Process(NamedTuple):
    amplitude: float
    rate: float


class Decomposition(NamedTuple):
    processes: list[Process]
    """The slowest first."""
    hum: list[Process]
    """Oscillations; their `rate` is an angular frequency."""
    first: int
    """How many of the first lags no sum of decays can describe, as behind a low-pass filter."""
    fits: bool

    def pilot(self, curve: Curve, chosen: Process | None = None) -> list[Process]:
        """The processes as the weights need them, with `chosen` first."""
        others = [process for process in self.processes if process is not chosen]
        found = others if chosen is None else [chosen, *others]
        found = [Process(min(a, 2.0), max(rate, 1 / curve.valid)) for a, rate in found]
        hidden = 1 - sum(part.amplitude for part in [*found, *self.hum])
        if hidden > 0 and (self.first or curve.binning.observable.filter_frames > 1):
            found.append(Process(hidden, 2 / float(curve.lags[self.first])))
        return found


def innovations(curve: Curve, pilot: list[Process], skewness: float = 0.0) -> Array:
    """An upper triangular W: row k is what lag k adds to the longer lags, in standard errors."""
    matrix = weighting.covariance(curve.lags.tolist(), pilot, skewness) / curve.valid
    whiten = weighting.backward_whitening(matrix)
    # Where the blocks scatter more than the model says, believe the blocks.
    scatter = curve.error(curve.linear_rows @ whiten.T) ** 2
    near = np.convolve(np.r_[scatter[:2], scatter, scatter[-2:]], np.full(5, 0.2), "valid")
    return whiten / np.sqrt(np.maximum(np.maximum(near, 0.6 * scatter), 1.0))[:, None]


def decompose(curve: Curve, rough: list[Process] | None = None) -> Decomposition:
    """The fewest exponentials that describe the correlation within its errors.

    `rough` processes, from an earlier look, give sharper weights.
    """
    slowest = max(_FEW_RELAXATIONS / curve.valid, (0.3 if rough else 2) / curve.lags[-1])
    known, rough = rough or [], rough or _rough(curve)
    # A very slow process is tested against weights that lack it: its own would excuse it.
    sampled = [part for part in rough if part.rate > slowest]
    found = _Search(curve, innovations(curve, sampled), 0).run([], known)
    slow = [part for part in found.processes if part.rate <= slowest]
    remainder = _remainder(curve, found, sampled, slowest)
    if found.fits and not slow and remainder is None:
        return found
    kept = [merged(slow)] if slow else []
    if remainder is not None and (not kept or kept[0].amplitude < remainder.amplitude / 2):
        kept = [remainder]
    whiten = innovations(curve, [*sampled, *(Process(a, max(k, 1 / curve.valid)) for a, k in kept)])
    found = _past_the_shoulder(curve, whiten, kept)
    left = sum(part.amplitude for part in found.processes if part.rate <= 3 * slowest)
    if remainder is None or left > remainder.amplitude / 2:
        return found
    # A smooth swing starts level, as no exponential does, so the search must be blind to it.
    free = whiten @ np.stack(
        [np.ones(curve.lags.size), decay(np.array(remainder.rate), curve.lags, curve.widths)],
        axis=1,
    )
    found = _past_the_shoulder(curve, whiten, [], free)
    return found._replace(
        processes=[remainder, *(p for p in found.processes if p.rate > remainder.rate)]
    )


def _past_the_shoulder(
    curve: Curve, whiten: Array, kept: list[Process], free: Array | None = None
) -> Decomposition:
    """Drop first lags until a sum of decays fits the rest; if it never does, keep them all."""
    attempts: list[Decomposition] = []
    for first in (0, 1, 2, 3, 5, 7, 9, 11, 13, 15, 18, 21, 24):
        if attempts and (
            first + 8 > curve.lags.size or curve.values[first] < 4 * curve.errors[first]
        ):
            break
        attempts.append(_Search(curve, whiten, first, free).run(kept))
        if attempts[-1].fits:
            return attempts[-1]
    return attempts[0]


def _remainder(
    curve: Curve, found: Decomposition, sampled: list[Process], slowest: float
) -> Process | None:
    """Whatever stands far above zero once the well-sampled processes are gone, in any shape."""
    fast = [part for part in found.processes if part.rate > slowest]
    left = curve.values - sum(a * decay(np.array(k), curve.lags, curve.widths) for a, k in fast)
    for amplitude, frequency in found.hum:
        left = left - amplitude * weighting.wave([frequency], curve.lags.tolist())[0]
    # Bartlett's variance at long lags, were there no remainder.
    memory = 1 + sum(4 * a * b / (k + m) for a, k in sampled for b, m in sampled)
    clear = left * np.sqrt(curve.pairs / memory) > 5
    clear &= curve.lags * min((part.rate for part in fast), default=1.0) > 3
    if np.count_nonzero(clear) < 4:
        return None
    first = int(clear.argmax())
    level = float(np.median(left[first : first + 4]))
    fallen = curve.lags[first:][left[first:] < level / math.e]
    rate = 1 / float(fallen[0] if fallen.size else 10 * curve.lags[-1])
    return Process(level, min(rate, slowest)) if level > 0 else None


def merged(parts: list[Process]) -> Process:
    total = sum(part.amplitude for part in parts)
    return Process(total, sum(part.amplitude * part.rate for part in parts) / total)


def _rough(curve: Curve) -> list[Process]:
    """A first spectrum: what the correlation, made to fall, loses over each doubling of the lag."""
    clear = np.maximum(np.where(curve.values > 2.5 * curve.errors, curve.values, 0), 0)
    falling = np.minimum.accumulate(np.maximum.accumulate(clear[::-1])[::-1])
    at = np.unique(np.searchsorted(curve.lags, 2.0 ** np.arange(24)).clip(max=curve.lags.size - 1))
    drops = -np.diff(falling[at], append=0.0)
    rates = 0.6 / curve.lags[at]
    return [Process(a, k) for a, k in zip(drops.tolist(), rates.tolist(), strict=True) if a > 0]


class _Fit(NamedTuple):
    logs: Array
    waves: Array
    """Which of the parts oscillate."""
    amplitudes: Array
    design: Array
    """Whitened shapes, and then their derivatives, in rows."""
    misfit: float


class _Search:
    """Add the part that gains most and refit, until none gains enough."""

    def __init__(self, curve: Curve, whiten: Array, first: int, free: Array | None = None) -> None:
        self.first, self.curve = first, curve
        self.lags, self.widths = curve.lags[first:], curve.widths[first:]
        self.whiten = whiten[first:, first:].T
        if free is not None:
            basis = np.linalg.qr(free[first:])[0]
            self.whiten = self.whiten - self.whiten @ basis @ basis.T
        self.target = curve.values[first:] @ self.whiten
        self.limits = math.log(0.01 / self.lags[-1]), math.log(3 / self.lags[0])
        self.grid = np.arange(*self.limits, 0.2)
        self.decays = self.shapes(self.grid, np.zeros(self.grid.size, bool))
        frequencies, waves = weighting.wave_table(tuple(curve.lags.tolist()))
        many_cycles = frequencies * curve.valid > 45
        self.frequencies, self.waves = frequencies[many_cycles], waves[many_cycles, first:]

    def shapes(self, logs: Array, waves: Array) -> Array:
        shapes = decay(np.exp(logs)[:, None], self.lags, self.widths)
        if waves.any():
            shapes[waves] = weighting.wave(np.exp(logs[waves]), self.lags.tolist())
        return shapes @ self.whiten

    def evaluate(self, logs: Array, waves: Array) -> _Fit:
        count = logs.size
        design = self.shapes(np.concatenate([logs, logs + 1e-6]), np.concatenate([waves, waves]))
        design[count:] = (design[count:] - design[:count]) * 1e6
        amplitudes = _solve(design[:count], self.target)
        left = self.target - amplitudes @ design[:count]
        return _Fit(logs, waves, amplitudes, design, float(left @ left))

    def refine(self, logs: Array, waves: Array, roughly: bool = False) -> _Fit:
        fit, stride = self.evaluate(logs, waves), np.where(waves, 0.02, 0.7)
        lowest, highest = np.where(waves, [[-np.inf], [np.inf]], np.array(self.limits)[:, None])
        for _ in range(25):
            count = logs.size
            move = _solve(fit.design, self.target)[count:] / np.maximum(fit.amplitudes, 1e-12)
            move = np.minimum(np.maximum(move, -stride), stride)
            moved = np.minimum(np.maximum(fit.logs + move, lowest), highest)
            trial = self.evaluate(moved, waves)
            gain = fit.misfit - trial.misfit
            if gain > 0 and trial.amplitudes.min(initial=1) > 0:
                fit = trial
            else:
                stride = np.minimum(stride, np.abs(move).max(initial=0)) / 2.5
            # While much is still unexplained, the next part matters more than these digits.
            excess = max(fit.misfit - 3 * self.lags.size, 0)
            if abs(gain) < 0.1 + (0.5 if roughly else 3e-3) * excess:
                break
        return fit

    def gains(self, fit: _Fit, shapes: Array) -> Array:
        """The fall in χ² that each shape would bring, with a positive amplitude."""
        basis = np.linalg.qr(fit.design.T)[0]
        fresh = shapes - shapes @ basis @ basis.T
        size = np.sum(fresh**2, axis=1) + 1e-9 * np.sum(shapes**2, axis=1) + 1e-300
        return np.maximum(fresh @ self.target, 0) ** 2 / size

    def grown(self, fit: _Fit) -> _Fit | None:
        options = []
        gains = self.gains(fit, self.decays)
        if gains.max() > _GAIN / 2:
            peaks = np.flatnonzero(np.diff(np.sign(np.diff(gains, prepend=-1, append=-1))) < 0)
            for k in peaks[np.argsort(-gains[peaks])][:2]:
                logs = np.append(fit.logs, self.grid[k])
                trial = self.refine(logs, np.append(fit.waves, False), roughly=True)
                if trial.misfit < fit.misfit - _GAIN and trial.amplitudes.min() > 0:
                    options.append(trial)
                    break
        excess = fit.misfit - self.lags.size
        if not options or fit.logs.size:
            gains = self.gains(fit, self.waves @ self.whiten) if excess > _HUM_GAIN / 2 else None
            if gains is not None and gains.max(initial=0) > _HUM_GAIN:
                logs = np.append(fit.logs, math.log(self.frequencies[gains.argmax()]))
                trial = self.refine(logs, np.append(fit.waves, True))
                # A true oscillation explains most of the misfit; a filter's shoulder does not.
                rival = max((fit.misfit - option.misfit for option in options), default=0)
                needed = max(0.65 * excess, 2 * rival)
                gained = fit.misfit - trial.misfit > needed and trial.amplitudes.min() > 0
                if gained and _lasts(self.curve, trial.amplitudes[-1], math.exp(trial.logs[-1])):
                    options.append(trial)
        return min(options, key=lambda option: option.misfit, default=None)

    def pruned(self, fit: _Fit, kept: int) -> _Fit:
        for k in range(fit.logs.size - 1, kept - 1, -1):
            # Only a part that its neighbours could replace is worth a refit.
            others = np.delete(fit.design, [k, k + fit.logs.size], axis=0)
            shape = fit.design[k] * fit.amplitudes[k]
            if np.sum((shape - _solve(others, shape) @ others) ** 2) < 3 * _GAIN:
                trial = self.refine(np.delete(fit.logs, k), np.delete(fit.waves, k))
                if trial.misfit < fit.misfit + _GAIN and trial.amplitudes.min(initial=1) > 0:
                    fit = trial
        return fit

    def run(self, kept: list[Process], hints: Sequence[Process] = ()) -> Decomposition:
        logs = np.clip(np.log([part.rate for part in kept]), *self.limits)
        fit = self.evaluate(logs, np.zeros(logs.size, bool))
        if hints:
            warm = self.refine(
                np.clip(np.log([p.rate for p in hints]), *self.limits), np.zeros(len(hints), bool)
            )
            fit = warm if warm.amplitudes.min() > 0 else fit
        most = min(_MOST_PARTS, self.lags.size // 2)
        while fit.logs.size < most and (larger := self.grown(fit)) is not None:
            fit = larger
        if kept or fit.misfit > 3 * self.lags.size:
            fit = self.refine(fit.logs, fit.waves)
        fit = self.pruned(fit, len(kept))
        parts = sorted(
            zip(np.exp(fit.logs).tolist(), fit.amplitudes.tolist(), fit.waves, strict=True)
        )
        decays, hum = (
            [Process(a, rate) for rate, a, wave in parts if wave == wanted and a > 0]
            for wanted in (False, True)
        )
        freedom = max(self.lags.size - 2 * fit.logs.size, 1)
        return Decomposition(
            decays, hum, self.first, chi_square_tail(freedom, fit.misfit) > _MISFIT_P
        )


def _lasts(curve: Curve, amplitude: float, frequency: float) -> bool:
    """Whether an oscillation is still there after five periods, as a filter's ringing is not."""
    period = 2 * math.pi / frequency
    width = cell_width(2 ** int(math.log2(period)), 8)
    cells = np.rint(np.array([4.5, 5, 5.5]) * period / width + [-0.01, 0, 0.01]).astype(int)
    terms = [Term(width, (0, k)) for k in cells.tolist()]
    if not curve.has_pairs(terms):
        return bool(terms[-1].reach > curve.frames.lengths.max())
    crest = np.array([-0.5, 1, -0.5])
    expected = amplitude * np.cos(frequency * width * cells) @ crest
    return bool(curve.measure(terms).correlation(terms)[0] @ crest > 0.3 * expected)


def _solve(rows: Array, target: Array) -> Array:
    gram = rows @ rows.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-11) + 1e-200
    return np.linalg.solve(gram, rows @ target)
