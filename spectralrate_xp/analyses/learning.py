"""A score and rates for learned coordinates. They have no settings, and JAX can trace them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import clip, is_foreign, like, namespace
from spectralrate_xp.data.arrays import as_recording, host_array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.settings import checked
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.data.units import parse_step

_FAINT = 1e-3
"""A correlation below which a process counts as gone."""


class ModeFit(NamedTuple):
    """From the slowest."""

    relaxation_rates: Array
    timescales: Array


def variational_score(values: Any, lags: Any) -> Array:
    """How slow some coordinates are: the mean over the lags of trace(C(0)⁻¹ C(τ)).

    It is largest for the slowest eigenfunctions, so its negative is a loss to learn them with. It
    is smooth, and the same for any mixture of the columns. A constant column adds nothing.

    Args:
        values: (frames, n), (recordings, frames, n), or a list of recordings. NaN marks a gap.
        lags: Whole numbers of frames, near the time scales that are sought or below them.

    Returns:
        A number, at most about n, in the library of `values`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> round(float(sr.variational_score(signal, [1, 2, 4])), 1)
        0.4
    """
    lags = _checked(lags)
    batch = _batch(values, max(lags))
    xp, backend = namespace(batch), backend_for(batch)
    with backend.arithmetic(batch):
        matrices = _correlations(batch, lags)
        still = matrices[0, ...] + _ridge(batch)
        return xp.linalg.trace(backend.solve_positive(still, xp.mean(matrices[1:, ...], axis=0)))


def fit_modes(values: Any, lags: Any, dt: Any = None) -> ModeFit:
    """The n relaxation rates of n coordinates, from the decay of their correlations.

    The decay is measured from the first lag on, so noise that is gone by then does not matter.
    It assumes equilibrium and judges nothing: give the coordinates to `modes` for a verdict.

    Args:
        values: As for `variational_score`.
        lags: Whole numbers of frames. With only one, the decay is measured from lag 0.
        dt: The time step, as for `estimate`.

    Returns:
        A record with the `relaxation_rates` and `timescales`, in the library of `values`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> round(float(sr.fit_modes(signal, [1, 5, 10, 20]).relaxation_rates[0]), 2)
        0.03
    """
    lags, step = _checked(lags), getattr(values, "dt", 1.0) if dt is None else dt
    batch = _batch(values, max(lags))
    xp, backend, first = namespace(batch), backend_for(batch), int(len(lags) > 1)
    with backend.arithmetic(batch):
        matrices, times = _correlations(batch, lags)[first:, ...], np.array([0, *lags][first:])
        # Chance can leave a column with no memory a negative correlation, which has no root.
        lowest = backend.constant(xp.linalg.eigvalsh(backend.constant(matrices[0, ...]))[0])
        eye = like(np.eye(batch.shape[-1]), batch)
        base = matrices[0, ...] + _ridge(batch) + 2 * clip(-lowest, 0.0) * eye
        whiten = xp.linalg.inv(xp.linalg.cholesky(base))
        # Eigenvalues alone have finite derivatives where two of them meet.
        kept = xp.flip(xp.linalg.eigvalsh(whiten @ matrices[1:, ...] @ whiten.mT), axis=-1)
        kept = clip(kept, _FAINT)
        spans = like((times[1:] - times[0])[:, None] * parse_step(step)[0], batch)
        # The rate from each lag, weighted by the inverse of its variance.
        weights = spans * kept**4
        rates = xp.sum(weights * -xp.log(kept) / spans, axis=0) / xp.sum(weights, axis=0)
        rates = xp.sort(rates)
        return ModeFit(rates, 1 / clip(rates, xp.finfo(rates.dtype).eps / float(times[-1])))


def _checked(lags: Any) -> tuple[int, ...]:
    """As the lags of a fit, but one is enough."""
    given = lags if hasattr(lags, "__len__") else [lags]
    single = len(given) == 1 and isinstance(given[0], (int, np.integer)) and given[0] > 0
    return (int(given[0]),) if single else checked("lags", lags)


def _batch(values: Any, longest: int) -> Array:
    """(recordings, frames, n). Those of a list are laid end to end, with gaps between them."""
    if getattr(values, "ndim", 0) == 3 and not hasattr(values, "coords"):
        shape, size = tuple(values.shape), values.shape[1]
        if not all(shape):
            raise InputError(f"values has shape {shape}; give (recordings, frames, n), none empty")
        values = values if is_foreign(values) else host_array(values)
        flat = namespace(values).reshape(values, (-1, shape[2]))
        with (frames := Frames([as_recording(flat)])).working():
            batch = namespace(frames.line).reshape(frames.line, shape)
    else:
        frames = Frames(as_traces(values).recordings)
        with frames.working():
            batch, size = _end_to_end(frames, longest), int(frames.lengths.max())
    if longest >= size:
        raise InputError(
            f"a lag of {longest} frames is longer than every recording (the longest has {size}); "
            "give a shorter one"
        )
    return batch


def _end_to_end(frames: Frames, longest: int) -> Array:
    xp = namespace(frames.line)
    line = xp.reshape(frames.line, (frames.total, -1))
    gap = like(np.full((min(longest, frames.total), frames.channels), np.nan), line)
    parts = [part for own in frames.apart(line) for part in (gap, own)]
    return xp.concat(parts[1:])[None, ...]


def _ridge(batch: Array) -> Array:
    """Above the rounding of the correlations, so that equal columns have an inverse."""
    return like(
        np.eye(batch.shape[-1]) * float(namespace(batch).finfo(batch.dtype).eps) ** 0.6, batch
    )


def _correlations(batch: Array, lags: tuple[int, ...]) -> Array:
    """Symmetrised, of the standardised columns: at lag 0 and then at each lag."""
    xp, constant = namespace(batch), backend_for(batch).constant
    seen = xp.all(xp.isfinite(batch), axis=-1, keepdims=True)
    weight, (runs, size, width) = xp.astype(seen, batch.dtype), batch.shape
    # Counted from a value that it takes, a constant column is exactly 0.
    first = xp.reshape(xp.argmax(xp.reshape(weight, (-1,))), (1,))
    origin = xp.take(xp.reshape(constant(batch), (-1, width)), first, axis=0)
    both = xp.concat([xp.where(seen, batch - origin, 0.0), weight], axis=-1)
    # One product for all the lags, and the rest on small matrices, is what compiles quickly.
    padded = xp.concat([both, like(np.zeros((runs, lags[-1], width + 1)), both)], axis=1)
    later = xp.concat([padded[:, lag : lag + size, :] for lag in (0, *lags)], axis=-1)
    sums = xp.reshape(later, (runs * size, -1)).mT @ xp.reshape(both, (runs * size, -1))
    sums = xp.reshape(sums, (-1, width + 1, width + 1))
    shares = (sums + sums.mT) / (2 * clip(sums[:, width:, width:], 1.0))
    # The last feature is 1, so this takes each column less its mean.
    centre = xp.concat([like(np.eye(width), shares), -shares[0, :width, width:]], axis=1)
    covariances = centre @ shares @ centre.mT
    variance = constant(xp.linalg.diagonal(covariances[0, ...]))
    scale = xp.sqrt(xp.where(variance > 0, variance, 1.0))
    return covariances / (scale * scale[:, None])
