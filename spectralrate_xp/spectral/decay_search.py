"""A greedy search for the decays and oscillations that describe a correlation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_backends.portable import clip
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.correlation import cell_width, decay
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.least_squares import least_squares
from spectralrate_xp.spectral.processes import Decomposition, Process

_GAIN = 14.0
"""The fall in χ² that earns another exponential: about one chance in a thousand."""
_HUM_GAIN = 35.0
"""The same for an oscillation, which is sought at thousands of frequencies."""
_HUM_SHARE = 0.65
"""Of the misfit. A true oscillation explains this much; a filter's shoulder does not."""
_MOST_PARTS = 8
_RINGING = 48
"""Frames. A sharp digital filter rings for dozens."""
_MISFIT_P = 1e-4
_FEWEST_RADIANS = 45
"""Seven cycles. With fewer in the data, an oscillation cannot be told from a drift."""
_GROSS = 3
"""χ² for each lag above which the fit plainly lacks a part."""
_LASTING = 0.3
"""The share of its amplitude that an oscillation must keep; a filter's ringing loses more."""


class _Fit(NamedTuple):
    logs: Array
    waves: Array
    """Which of the parts oscillate."""
    amplitudes: Array
    design: Array
    """Whitened shapes, and then their derivatives, in rows."""
    misfit: float


class Search:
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
        many_cycles = frequencies * curve.valid > _FEWEST_RADIANS
        self.frequencies, self.waves = frequencies[many_cycles], waves[many_cycles, first:]

    def shapes(self, logs: Array, waves: Array) -> Array:
        """Whitened, (..., parts, lags), for log rates or log frequencies (..., parts)."""
        rates = np.exp(logs)
        shapes = decay(rates[..., None], self.lags, self.widths)
        if waves.any():
            own = weighting.wave(rates[..., waves].ravel(), self.lags.tolist())
            shapes[..., waves, :] = own.reshape(*rates.shape[:-1], -1, self.lags.size)
        return shapes @ self.whiten

    def evaluate(self, logs: Array, waves: Array) -> _Fit:
        shapes, moved = self.shapes(np.array([logs, logs + 1e-6]), waves)
        amplitudes = _solve(shapes, self.target)
        left = self.target - amplitudes @ shapes
        design = np.concatenate([shapes, (moved - shapes) * 1e6])
        return _Fit(logs, waves, amplitudes, design, float(left @ left))

    def refine(self, logs: Array, waves: Array, roughly: bool = False) -> _Fit:
        """By variable projection (Golub and Pereyra, 1973): only the rates are searched for."""
        lowest, highest = np.where(waves, [[-np.inf], [np.inf]], np.array(self.limits)[:, None])

        def residuals(logs: Array) -> Array:
            shapes = self.shapes(clip(logs, lowest, highest), waves)
            amplitudes = np.maximum(_solve(shapes, self.target), 0)
            return (amplitudes[..., None, :] @ shapes)[..., 0, :] - self.target

        def negligible(misfit: Array) -> Array:
            # While much is still unexplained, the next part matters more than these digits.
            return 0.1 + (0.5 if roughly else 3e-3) * clip(misfit - _GROSS * self.lags.size, 0)

        if logs.size:
            logs = least_squares(residuals, logs, np.where(waves, 0.02, 0.7), negligible)[0]
        return self.evaluate(clip(logs, lowest, highest), waves)

    def gains(self, fit: _Fit, shapes: Array) -> Array:
        """The fall in χ² that each shape would bring, with a positive amplitude."""
        basis = np.linalg.qr(fit.design.T)[0]
        fresh = shapes - shapes @ basis @ basis.T
        size = np.sum(fresh**2, axis=1) + 1e-9 * np.sum(shapes**2, axis=1) + 1e-300
        return np.maximum(fresh @ self.target, 0) ** 2 / size

    def with_decay(self, fit: _Fit) -> _Fit | None:
        gains = self.gains(fit, self.decays)
        around = np.concatenate([[-1], gains, [-1]])
        peaks = np.flatnonzero((gains >= around[:-2]) & (gains > around[2:]) & (gains > _GAIN / 2))
        for k in peaks[np.argsort(-gains[peaks])][:2]:
            logs = np.append(fit.logs, self.grid[k])
            trial = self.refine(logs, np.append(fit.waves, False), roughly=True)
            if trial.misfit < fit.misfit - _GAIN and trial.amplitudes.min() > 0:
                return trial
        return None

    def with_hum(self, fit: _Fit, rival: _Fit | None) -> _Fit | None:
        excess = fit.misfit - self.lags.size
        needed = max(_HUM_SHARE * excess, 0 if rival is None else 2 * (fit.misfit - rival.misfit))
        if excess <= _HUM_GAIN / 2 or needed >= fit.misfit:
            return None
        gains = self.gains(fit, self.waves @ self.whiten)
        if not gains.max(initial=0) > _HUM_GAIN:
            return None
        logs = np.append(fit.logs, math.log(self.frequencies[gains.argmax()]))
        trial = self.refine(logs, np.append(fit.waves, True))
        gained = fit.misfit - trial.misfit > needed and trial.amplitudes.min() > 0
        lasts = gained and _lasts(self.curve, trial.amplitudes[-1], math.exp(trial.logs[-1]))
        return trial if lasts else None

    def grown(self, fit: _Fit) -> _Fit | None:
        larger = self.with_decay(fit)
        if larger is None or fit.logs.size:
            return self.with_hum(fit, larger) or larger
        return larger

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
        if kept or fit.misfit > _GROSS * self.lags.size:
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
    if not curve.measure(terms).correlation(terms)[0] @ crest > _LASTING * expected:
        return False
    # By the end of a filter's ringing the phase is no longer known, so only the swing is tested.
    terms = [Term(1, (0, lag)) for lag in range(_RINGING, _RINGING + 12)]
    if 5 * period > _RINGING or not curve.has_pairs(terms):
        return True
    swing = np.std(np.diff(curve.measure(terms).correlation(terms)[0]))
    return bool(swing > _LASTING * amplitude * math.sqrt(2) * math.sin(frequency / 2))


def _solve(rows: Array, target: Array) -> Array:
    """The weights (..., parts) of the `rows` (..., parts, lags) that come nearest to `target`."""
    gram = rows @ rows.mT
    gram += np.eye(rows.shape[-2]) * (1e-11 * gram + 1e-200)
    return np.linalg.solve(gram, (rows @ target)[..., None])[..., 0]
