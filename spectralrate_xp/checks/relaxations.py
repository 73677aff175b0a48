"""The relaxation rates by ψ with memory, which hold even if the hidden Markov model is wrong.

With f the forward and b the backward probabilities, the mean of f(t) b(t + τ)ᵀ is A exp(Qτ) B.
A wrong model changes A and B, and those cancel between two lags.
"""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array, Posterior
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.kinetics.rate_matrix import generator

_BLOCKS = 32
_FIRST, _SPAN = 0.15, 0.7
"""In relaxation times: the first lag, and from there to the second."""
_ROOM = 1 / 3
"""Of a typical stretch: the most that the lags may take, and as much again for b to settle."""
_FASTER = 2.0
_PAIRS = 2**17


def spectral_rates(fit: Fit, expected: Array) -> tuple[Array, Array]:
    """Rates and errors for a cell, each measured at lags that suit the rate that is `expected`."""
    ends, (jumps, times) = fit.signal.series.ends, fit.jumps_and_times
    lengths = np.diff(ends)
    room = max(int(_ROOM * (lengths @ lengths) / ends[-1]), 2)
    # A whitened cell holds something of those before it, and a jump's response may too.
    earliest = 1 + int(np.count_nonzero(fit.model.coefficients.any(0)))
    settling = int(min(2 * times.sum() / jumps.sum(), room))
    found, values = np.full((2, expected.size), np.nan), fit.on_host
    for mode, rate in enumerate(np.maximum(expected, 1e-9)):
        first = max(round(min(_FIRST / rate, room / 4)), earliest)
        span = max(round(min(_SPAN / rate, room - first)), 1)
        stride = max(span // 8, math.ceil(ends[-1] / _PAIRS))
        rows = np.arange(0, ends[-1], stride)
        rows = rows[rows + first + span + settling < ends[np.searchsorted(ends, rows, "right")]]
        if rows.size >= 4 * _BLOCKS:
            # What has died out by the first lag is only noise, which must not be divided by.
            slow = _slow_functions(fit, max(_FASTER * rate, 1 / first / _FASTER))
            both = [
                slow.T @ _products(fit, values, rows, lag) @ slow for lag in (first, first + span)
            ]
            sizes = np.sort(np.abs(np.linalg.eigvals(np.linalg.pinv(both[0]) @ both[1])), axis=1)
            rates = -np.log(sizes[:, -2 - mode] + 1e-300) / span
            if rates[0] > 0:
                found[:, mode] = rates[0], rates[1:].std() * math.sqrt(_BLOCKS - 1)
    return found[0], found[1]


def _slow_functions(fit: Fit, fastest: float) -> Array:
    """(states, functions): the span of the model's eigenfunctions up to this rate."""
    values, right = np.linalg.eig(generator(fit.model.rates))
    return np.where(values.imag < 0, right.imag, right.real)[:, -values.real <= fastest]


def _products(fit: Fit, values: Posterior, rows: Array, lag: int) -> Array:
    """Of all the rows, and then with each block left out."""
    rows = rows[: rows.size - rows.size % _BLOCKS]
    forward, backward = values.forward[rows], values.backward[rows + lag]
    later = backward * (fit.jumps_and_times[1] + 1)
    later /= later.sum(1, keepdims=True)
    shape = (_BLOCKS, -1, fit.model.states)
    each = forward.reshape(shape).mT @ later.reshape(shape)
    return each.sum(0) - np.concatenate([each[:1] * 0, each])
