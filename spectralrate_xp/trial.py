"""The paper's trial functions, as a value for each frame.

Each takes one array or a list of them, in any array library, and returns the same. The signal
itself is a trial function too. Give any of them to `correlation`, `compare` or `estimate`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import as_traces, shaped_like
from spectralrate_xp.results.result import Result
from spectralrate_xp.spectral import classical
from spectralrate_xp.spectral import eigenfunction as eigen
from spectralrate_xp.spectral.states import each_frame, evidence_of

__all__ = ["committor", "eigenfunction", "ritz", "step"]

_WHOLE = Binning(Observable(), (), (-math.inf, math.inf), False)


def step(signal: Any, surface: float) -> Any:
    """The trial function of a threshold: 0 below it, and 1 at or above it.

    Args:
        signal: One array, or a list of them.
        surface: The threshold, in the signal's unit.

    Returns:
        A value for each frame, shaped as the signal is; NaN in a gap.

    Example:
        >>> sr.trial.step(np.array([0.2, 0.9]), 0.5).tolist()
        [0.0, 1.0]
    """
    traces = as_traces(signal)
    binning = _WHOLE._replace(edges=checked("edges", [surface]))
    return shaped_like(signal, traces, each_frame(Frames(traces.recordings), binning, [0.0, 1.0]))


def committor(signal: Any, core_a: float, core_b: float, lag: int = 1) -> Any:
    """The chance of reaching `core_b` or above before falling below `core_a`.

    Args:
        signal: One array, or a list of them.
        core_a, core_b: In the signal's unit.
        lag: In frames: that of the Markov model, on fine bins between the cores, that gives it.

    Returns:
        A value for each frame, shaped as the signal is; NaN in a gap.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.trial.committor(signal, 0, 1).shape
        (200000,)
    """
    traces = as_traces(signal)
    frames = Frames(traces.recordings)
    check_frames(frames, Observable(), checked("eigen_lags", [lag]))
    with frames.working():
        binning, table = classical.committor_table(frames, _WHOLE, (core_a, core_b), lag)
    return shaped_like(signal, traces, each_frame(frames, binning, table))


def eigenfunction(signal: Any, result: Result) -> Any:
    """The best trial function, ψ, as `estimate` found it.

    Args:
        signal: One array, or a list of them.
        result: From `estimate`.

    Returns:
        A value for each frame, shaped as the signal is; NaN in a gap.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.trial.eigenfunction(signal, sr.estimate(signal)).shape
        (200000,)
    """
    traces, table = as_traces(signal), np.nan_to_num(evidence_of(result).eigenfunction)
    values = each_frame(Frames(traces.recordings), Binning.of(result.settings), table)
    return shaped_like(signal, traces, values)


def ritz(basis: Any, lag: int) -> Any:
    """The combination of some functions that is most correlated at a lag.

    Args:
        basis: An array (frames, functions), or a list of them.
        lag: In frames.

    Returns:
        A value for each frame, with mean 0 and variance 1. It rises with the first function.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.trial.ritz(np.c_[signal, np.tanh(signal)], lag=5).shape
        (200000,)
    """
    traces = as_traces(basis)
    frames = Frames(traces.recordings)
    check_frames(frames, None, checked("eigen_lags", [lag]))
    if frames.channels == 1:
        raise InputError("the basis has one function; give (frames, functions) with two or more")
    with frames.working():
        xp = namespace(frames.line)
        line = xp.reshape(xp.astype(frames.line, widest(frames.line)), (frames.total, -1))
        valid = xp.astype(xp.all(xp.isfinite(line), axis=1, keepdims=True), line.dtype)
        line = xp.where(valid > 0, line, 0.0)
        line = (line - xp.sum(line, axis=0) / xp.sum(valid)) * valid
        recording = np.repeat(np.arange(frames.lengths.size), frames.lengths)
        joined = like((recording[lag:] == recording[:-lag]).astype(float)[:, None], line)
        lagged = (line[:-lag, :] * joined).mT @ line[lag:, :]
        mass = line.mT @ line / xp.sum(valid)
        weights = eigen.ritz((lagged + lagged.mT) / (2 * xp.sum(valid)), mass)[0]
        weights = weights / xp.sqrt(weights @ mass @ weights)
        values = line @ xp.where((mass @ weights)[0] < 0, -weights, weights)
        return shaped_like(basis, traces, xp.where(valid[:, 0] > 0, values, xp.nan))
