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
    """Exact for -dλ/dτ. It has either sign."""
    return sum(a * k * _exp(-k * lag) for a, k in [(quality, rate), *faster]) - rate


def transition_state_error(rate: Any, quality: Any, faster: Faster = ()) -> Array:
    """The reactive flux at lag 0. Noise that forgets itself within a frame adds (1 - Σa)/dt."""
    return reactive_flux_error(rate, quality, 0.0, faster)


def integral_error(rate: Any, quality: Any, faster: Faster = ()) -> Array:
    """Exact for 1/∫λ dτ; κ(1 - α)/α where the other processes are much faster."""
    return 1 / sum(a / k for a, k in [(quality, rate), *faster]) - rate


def single_tau_bound(quality: Any, lag: Any) -> Array:
    """The most by which -ln λ(τ)/τ, a Markov model's implied rate, can be too high."""
    return -_library(quality).log(quality) / lag


def multi_tau_bound(
    rate: Any, quality: Any, next_rate: Any, first_lag: Any, remainder: Any = None
) -> Array:
    """The most by which a fit from `first_lag` can be too high: c·(1 - α)/α·exp(-τ₁(κ₃ - κ)).

    The paper leaves c to the fit. Here it is the larger of κ₃ - κ and 1/τ₁, which bounds the
    slope of ln λ at every lag of the window. `remainder`, the amplitude of all faster
    processes, replaces 1 - α where it is known.
    """
    gap = next_rate - rate
    constant = (gap + 1 / first_lag + abs(gap - 1 / first_lag)) / 2
    remainder = 1 - quality if remainder is None else remainder
    return constant * remainder / quality * _exp(-first_lag * gap)
