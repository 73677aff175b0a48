"""The processes in a correlation, and the weights that follow from them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.curve import Curve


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

    def under(self, process: Process) -> float:
        """The amplitude of the processes that are slower than this one."""
        return sum(other.amplitude for other in self.processes if other.rate < process.rate)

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


def merged(parts: list[Process]) -> Process:
    total = sum(part.amplitude for part in parts)
    return Process(total, sum(part.amplitude * part.rate for part in parts) / total)
