"""The parameters and the occupancies of a joint fit, with their intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm import intervals
from spectralrate_xp.hmm.joint import Joint, JointInformation
from spectralrate_xp.kinetics import rate_matrix
from spectralrate_xp.kinetics.laws import Parameter, natural
from spectralrate_xp.kinetics.tied import units_of
from spectralrate_xp.results.classes import Classes

_ROUGH, _UNKNOWN = 0.6, 2.5
"""Errors of a log-rate, at which its interval spans a factor of ten, and of 20,000."""
_FASTEST = 3.0
"""For a cell. Hardly a dwell that ends so fast is seen."""
_AS_GOOD = 2.0
"""In log-likelihood: within a 95% interval."""


def _variances(information: JointInformation, along: Array) -> tuple[Array, Array]:
    """Of numbers with these derivatives: if the model is right, and from the blocks' scatter."""
    blocks = len(information.by_block)
    scatter = np.sum((information.by_block @ along) ** 2, axis=0)
    by_model = np.sum(along * (information.covariance @ along), axis=0)
    return by_model, scatter * blocks / (blocks - len(information.each))


def parameters(
    best: Joint, others: Sequence[Joint], information: JointInformation
) -> tuple[dict[str, tuple[float, ...]], list[str], float, bool]:
    """Each one's numbers; those that are undetermined; the dispersion; whether it converged."""
    tied, at = best.tied, best.at
    by_model, by_blocks = _variances(information, np.eye(at.size))
    slopes = tied.linearised(at)[1]
    units = np.where(tied.positive, 1.0, units_of(slopes))
    allowance = max(intervals.allowance(fit.model) for fit in best.fits) * units * (by_model > 0)
    errors = np.sqrt(np.maximum(by_model, by_blocks) + allowance**2)
    # Another maximum that is as likely belongs in the interval.
    rivals = [own.at for own in others if own.log_likelihood > best.log_likelihood - _AS_GOOD]
    away = np.abs(np.array([at, *rivals]) - at).max(0)
    elsewhere = away > 2 * intervals.REACH * errors + 1e-6 * units
    errors = np.where(elsewhere, errors + away / intervals.REACH, errors)
    # A rate beyond what the cells can show has only a lower bound.
    beyond = best.log_rates(at) > math.log(_FASTEST)
    fastest = np.any(np.abs(slopes) * beyond > 1e-6 / units[:, None, None], (1, 2))
    rough = (errors > _ROUGH * units) | elsewhere | fastest
    errors = np.where((errors > _UNKNOWN * units) | fastest, np.inf, errors)
    numbers: dict[str, tuple[float, ...]] = {
        name: (value, 0.0, value, value) for name, value in tied.scheme._given("fixed").items()
    }
    for k, name in enumerate(tied.names):
        scale = "log" if tied.positive[k] else "linear"
        numbers[name] = natural(Parameter(at[k], "", scale), errors[k], intervals.REACH)
    known = ~rough & (by_model > 0)
    dispersion = max(float(np.median((by_blocks / by_model)[known])), 1.0) if known.any() else 1.0
    converged = bool(np.all(np.abs(information.newton) <= errors + 1e-9))
    ordered = {name: numbers[name] for name in tied.scheme._names if name in numbers}
    return (
        ordered,
        [n for n, own in zip(tied.names, rough, strict=True) if own],
        dispersion,
        converged,
    )


def occupancy(
    best: Joint, information: JointInformation, free: Sequence[Classes]
) -> dict[str, Array]:
    """Of one copy. What was seen is the `free` network's, where that has the scheme's levels."""
    scheme, (level, ways) = best.tied.scheme, best.tied.scheme._single
    member, nudge = np.eye(level.max() + 1)[level], 1e-5

    def shares(at: Array) -> Array:
        rates = np.tensordot(np.exp(np.minimum(best.log_rates(at), 1.0)), ways, 1)
        return (rate_matrix.long_run(rates, np.full(level.size, 1 / level.size)) @ member).ravel()

    value, units = shares(best.at), nudge * units_of(best.tied.linearised(best.at)[1])
    along = np.array([shares(best.at + move) - value for move in np.diag(units)])
    error = np.sqrt(
        np.maximum(*_variances(information, along.reshape(-1, value.size) / units[:, None]))
    )
    seen = []
    for classes, fit in zip(free, best.fits, strict=True):
        times = fit.jumps_and_times[1] @ fit.model.member
        raised = times @ np.arange(times.size) / times.sum() / scheme.copies
        own = classes.occupancy if classes.count == times.size else times / times.sum()
        seen.append([1 - raised, raised] if scheme.copies > 1 else own)
    count, parts = len(scheme.classes), ("occupancy", "error", "low", "high")
    return {
        "experiment": np.repeat(np.arange(len(free)), count),
        "name": np.tile([*scheme.classes], len(free)),
        **dict(zip(parts, intervals.shares(value, error), strict=True)),
        "seen": np.ravel(seen),
    }
