"""The correlation of any function of the frames, and a fit of the user's own decay model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Term, backend_for
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.spectral import jackknife
from spectralrate_xp.spectral.least_squares import least_squares
from spectralrate_xp.spectral.solving import correlate

IDENTITY = Binning(Observable(), (-1.0, 1.0), (-np.inf, np.inf), True)
"""Two hat functions, whose peaks as a table give back any value between -1 and 1."""
_TINY = 1e-20


class Correlation(NamedTuple):
    """λ at `lags`, which are in units of dt, with its standard error."""

    lags: Array
    value: Array
    error: Array
    left_out: Array
    """λ with each block of time left out in turn: (blocks, lags)."""
    shares: Array
    """Each block's share of the frames."""


class DecayFit(NamedTuple):
    parameters: Array
    error: Array
    converged: Array


def within_unit(frames: Frames) -> list[Array]:
    """The recordings, centred and scaled to lie between -1 and 1."""
    if frames.channels > 1:
        raise InputError(f"there are {frames.channels} channels; give one value for each frame")
    line = frames.line
    xp = namespace(line)
    line = xp.astype(line, widest(line))
    valid = ~xp.isnan(line)
    values = xp.where(valid, line, 0.0)
    values = xp.where(valid, values - xp.sum(values) / xp.sum(xp.astype(valid, line.dtype)), 0.0)
    reach = 1.01 * frames.own_backend.constant(xp.max(xp.abs(values)))
    return frames.apart(xp.where(valid, values / reach, xp.nan))


def correlation(values: Any, lags: Any, dt: Any = None, *, blocks: int = 64) -> Correlation:
    """Measure the normalised autocorrelation of a signal. It works under `jit` and `grad`.

    Args:
        values: One array or a list of them, with NaN for gaps.
        lags: Whole numbers of frames.
        dt: The time step, as for `estimate`.
        blocks: How many are left out in turn for the errors. Each should last several
            relaxation times.

    Returns:
        A record with the `lags` in the unit of `dt`, and the `value` and its `error` at each.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.correlation(signal, [1, 30, 100]).value.round(1).tolist()
        [0.5, 0.2, 0.0]
    """
    traces, lags = as_traces(values, dt), checked("lags", lags)
    given = Frames(traces.recordings)
    check_frames(given, Observable(), lags)
    with given.working():
        frames = Frames(within_unit(given))
        first = frames.recordings[0]
        terms = [Term(1, (0, lag)) for lag in lags]
        table = like(IDENTITY.edges, first)
        sums = correlate(frames, IDENTITY, table, terms, checked("blocks", blocks))
        xp = namespace(first)
        rows = xp.where(sums.pick(sums.pairs, terms) > 0, sums.correlation(terms), xp.nan)
        shares = jackknife.block_shares(sums.pairs[:, 0])
        times = like(np.array(lags) * traces.dt, first)
        error = jackknife.standard_error(rows, shares)
        return Correlation(times, rows[0, :], error, rows[1:, :], shares)


def fit_decay(
    model: Callable[[Array, Array], Array], correlation: Correlation, start: Any
) -> DecayFit:
    """Fit a decay model of your own to a correlation, by least squares.

    On JAX the Jacobian is the model's own, and gradients pass through the solution.

    Args:
        model: A function of the parameters and the lags, which are in the correlation's unit of
            time.
        correlation: From `correlation`.
        start: A guess at the parameters.

    Returns:
        A record with the `parameters`, their `error` from leaving each block out, and whether
        the fit `converged`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> curve = sr.correlation(signal, range(1, 60, 5))
        >>> found = sr.fit_decay(lambda p, lags: p[0] * np.exp(-p[1] * lags), curve, [1, 0.1])
        >>> round(float(found.parameters[1]), 2)
        0.03
    """
    lags, value, _, left_out, shares = correlation
    xp, backend = namespace(value), backend_for(value)
    with backend.arithmetic(value):
        start = like(start, value)
        if start.ndim != 1 or not 0 < start.shape[0] <= value.shape[0]:
            raise InputError(
                f"start has shape {start.shape}; give 1 to {value.shape[0]} parameters"
            )
        # In units of the guess, so that a rate of 1e-9 is searched for as well as one of 1.
        scale = backend.constant(xp.where(start == 0, 1.0, xp.abs(start)))
        batched = backend.batched(lambda parameters: model(parameters * scale, lags))
        solution, converged = least_squares(
            lambda at: batched(at) - value, (start / scale)[None, :]
        )
        # Leaving a block out moves the fit so little that one linear step follows it.
        slopes = backend.jacobian(batched, solution)[1][0, ...]
        gram = slopes @ slopes.mT
        ridge = xp.finfo(gram.dtype).eps * like(np.eye(start.shape[0]), gram) * (gram + _TINY)
        moves = xp.linalg.solve(gram + ridge, slopes @ (left_out - value).mT).mT
        rows = xp.concat([solution, solution + moves], axis=0) * scale
        return DecayFit(rows[0, :], jackknife.standard_error(rows, shares), xp.all(converged))
