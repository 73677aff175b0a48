"""An exponential that runs on vectors. The library's is a call for each number."""

from __future__ import annotations

import math

from spectralrate_backends.cpu.compiler import helper

_FAR = 48.0
"""Within this of zero, `exp` is right to thirteen digits."""
_HALVINGS = 7
_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@helper(reorder=True)
def exp(x: float) -> float:
    small, value = x * (1 / 2**_HALVINGS), 0.0
    for k in range(len(_SERIES)):
        value = value * small + _SERIES[k]
    for _ in range(_HALVINGS):
        value *= value
    return value


@helper(reorder=True)
def exp_of_negative(x: float) -> float:
    """exp(-x) for any x from 0 up; but never below 10⁻²¹, which no likelihood here can feel."""
    return exp(-(x if x < _FAR else _FAR))
