"""How the points of a correlation covary, which is how the fit weights them.

This depends on settings alone, so it runs on the host. Wrong weights cost precision but
cannot bias the fit, and the errors come from the data.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.spectral.correlation import cell_width

_LEAST_NOISE = 0.02
"""Without it, a clean signal would put all the weight on the first lags."""
_STEP = 0.025


def wave(frequencies: Array, lags: Sequence[int]) -> Array:
    """The correlation of a unit oscillation at each frequency: (frequencies, lags)."""
    widths, level = np.unique([cell_width(lag) for lag in lags], return_inverse=True)
    half = np.asarray(frequencies)[:, None] / 2
    kept = (np.sin(half * widths) / (widths * np.sin(half))) ** 2
    return np.cos(2 * half * np.array(lags)) * kept[:, level]


@functools.lru_cache(maxsize=16)
def wave_table(lags: tuple[int, ...]) -> tuple[Array, Array]:
    """Frequencies fine enough to follow every term, and `wave` at them."""
    cells = max(lag // cell_width(lag) for lag in lags)
    step = _STEP / min(max(cells / 8, 1), 16)
    frequencies = np.pi * np.exp(-np.arange(step / 2, np.log(400 * lags[-1]), step))[::-1]
    return frequencies, np.asfortranarray(wave(frequencies, lags))


def covariance(
    lags: Sequence[int], processes: Sequence[tuple[float, float]], skewness: float
) -> Array:
    """The covariance of λ between lags, times the number of frames (Bartlett's formula)."""
    return _covariance(tuple(lags), tuple((a, k) for a, k in processes), skewness)


@functools.lru_cache(maxsize=4)
def _covariance(
    lags: tuple[int, ...], processes: tuple[tuple[float, float], ...], skewness: float
) -> Array:
    frequencies, waves = wave_table(lags)
    amplitudes, rates = np.array(processes, float).reshape(-1, 2).T
    noise = max(1 - amplitudes.sum(), _LEAST_NOISE)
    times, widths = np.array([lags, [cell_width(lag) for lag in lags]], float)
    half = np.minimum(rates, 50.0)[:, None] / 2
    at = np.concatenate([frequencies, np.pi / widths])
    shapes = np.sinh(2 * half) / 2 / (np.sinh(half) ** 2 + np.sin(at / 2) ** 2)
    spectrum = noise + amplitudes @ shapes
    step = np.log(frequencies[1] / frequencies[0])
    scaled = waves.T * (spectrum[: -len(lags)] * np.sqrt(2 / np.pi * step * frequencies))
    matrix = scaled @ scaled.T
    # Cells start only every `width` frames, which adds noise of its own to each term.
    aliased = spectrum[-len(lags) :] ** 2 * (1 - 1 / widths) / (3 * widths)
    matrix += np.diag(aliased + 1e-9 * np.diag(matrix) + 0.02 * noise**2 / widths)
    if amplitudes.size and skewness:
        # Unequal populations make the number of jumps scatter more than a Gaussian's would.
        apart = np.abs(times[:, None] - times)
        later = np.maximum(times[:, None], times)
        matrix += (
            (amplitudes[0] * skewness) ** 2 * np.exp(-rates[0] * later) * (2 / rates[0] + apart)
        )
        # Up to half of ψ's noise falls in the rare state, where it meets itself in every pair.
        crowded = amplitudes[0] * (noise * skewness / 2) ** 2 * np.exp(-rates[0] * times)
        matrix += np.diag(crowded / widths)
    matrix.flags.writeable = False
    return matrix


def hum_columns(hum: Sequence[float], lags: Sequence[int]) -> Array:
    """Columns that span an oscillation near each frequency: (lags, 2 · frequencies)."""
    if not hum:
        return np.empty((len(lags), 0))
    return wave(np.array([w * side for w in hum for side in (0.997, 1.003)]), lags).T


def whitening(matrix: Array, ignored: Array) -> Array:
    """W such that W·residuals are independent, with the nuisance regressors `ignored` removed."""
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))
    if ignored.size:
        basis = np.linalg.qr(whiten @ ignored)[0]
        whiten = whiten - basis @ (basis.T @ whiten)
    return whiten


def backward_whitening(matrix: Array) -> Array:
    """An upper triangular whitening: row k uses only the lags from k on."""
    return np.linalg.inv(np.linalg.cholesky(matrix[::-1, ::-1])[::-1, ::-1])
