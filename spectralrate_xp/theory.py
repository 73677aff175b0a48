"""The systematic error of each way to a rate, from the spectrum of a correlation.

The correlation is λ(τ) = α·exp(-κτ) + Σ aᵢ·exp(-κᵢτ). Each function gives the estimate minus
κ. `faster` holds the pairs (aᵢ, κᵢ). Arguments may be arrays of any one library.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import array_api_compat
import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import namespace

__all__ = [
    "integral_error",
    "multi_tau_bound",
    "reactive_flux_error",
    "single_tau_bound",
    "transition_state_error",
]

Faster = Sequence[tuple[Any, Any]]


def _library(value: Any) -> Any:
    return namespace(value) if array_api_compat.is_array_api_obj(value) else np


def _exp(value: Any) -> Array:
    return _library(value).exp(value)


def reactive_flux_error(rate: Any, quality: Any, lag: Any, faster: Faster = ()) -> Array:
    """The exact error of the reactive flux, -dλ/dτ. It has either sign.

    Args:
        rate: The true relaxation rate, κ.
        quality: The amplitude of its decay, α.
        lag: In the inverse of the rate's unit.
        faster: The amplitude and the rate of each faster process.

    Returns:
        The estimate less the true rate, in the unit of `rate`.

    Example:
        >>> float(sr.theory.reactive_flux_error(rate=2, quality=0.5, lag=0))
        -1.0
    """
    return sum(a * k * _exp(-k * lag) for a, k in [(quality, rate), *faster]) - rate


def transition_state_error(rate: Any, quality: Any, faster: Faster = ()) -> Array:
    """The error of counting crossings, which is the reactive flux at lag 0.

    Noise that forgets itself within a frame adds (1 - Σa)/dt to it.

    Args:
        rate: The true relaxation rate, κ.
        quality: The amplitude of its decay, α.
        faster: The amplitude and the rate of each faster process.

    Returns:
        The estimate less the true rate, in the unit of `rate`.

    Example:
        >>> float(sr.theory.transition_state_error(2, 0.5, faster=[(0.5, 100)]))
        49.0
    """
    return reactive_flux_error(rate, quality, 0.0, faster)


def integral_error(rate: Any, quality: Any, faster: Faster = ()) -> Array:
    """The exact error of 1/∫λ dτ. It is κ(1 - α)/α where the other processes are much faster.

    Args:
        rate: The true relaxation rate, κ.
        quality: The amplitude of its decay, α.
        faster: The amplitude and the rate of each faster process.

    Returns:
        The estimate less the true rate, in the unit of `rate`.

    Example:
        >>> float(sr.theory.integral_error(rate=2, quality=0.5))
        2.0
    """
    return 1 / sum(a / k for a, k in [(quality, rate), *faster]) - rate


def single_tau_bound(quality: Any, lag: Any) -> Array:
    """The most by which -ln λ(τ)/τ, a Markov model's implied rate, can be too high.

    Args:
        quality: The amplitude of the slow decay, α.
        lag: The model's lag, in any unit of time.

    Returns:
        The bound, in the inverse of that unit.

    Example:
        >>> round(float(sr.theory.single_tau_bound(quality=0.5, lag=10)), 3)
        0.069
    """
    return -_library(quality).log(quality) / lag


def multi_tau_bound(
    rate: Any, quality: Any, next_rate: Any, first_lag: Any, remainder: Any = None
) -> Array:
    """The most by which a fit from `first_lag` can be too high: c·(1 - α)/α·exp(-τ₁(κ₃ - κ)).

    The paper leaves c to the fit. Here it is the larger of κ₃ - κ and 1/τ₁, which bounds the
    slope of ln λ at every lag of the window.

    Args:
        rate: The true relaxation rate, κ.
        quality: The amplitude of its decay, α.
        next_rate: That of the next faster process, κ₃.
        first_lag: τ₁, in the inverse of the rates' unit.
        remainder: The amplitude of all faster processes. It replaces 1 - α where it is known.

    Returns:
        The bound, in the unit of `rate`.

    Example:
        >>> round(float(sr.theory.multi_tau_bound(1, 0.5, next_rate=11, first_lag=1)), 5)
        0.00045
    """
    gap = next_rate - rate
    constant = (gap + 1 / first_lag + abs(gap - 1 / first_lag)) / 2
    remainder = 1 - quality if remainder is None else remainder
    return constant * remainder / quality * _exp(-first_lag * gap)
