"""How unlikely a misfit is. Importing SciPy's version would slow the start of every command."""

from __future__ import annotations

import math

DEVIATION = 1.483
"""Standard deviations in a median absolute deviation."""


def chi_square_tail(freedom: int, misfit: float) -> float:
    """The chance of a larger χ². For whole degrees of freedom it is a finite sum."""
    if not misfit / 2 > 0:
        return 1.0 if misfit >= 0 else math.nan
    half, odd = misfit / 2, freedom % 2
    powers = (k + odd / 2 for k in range(freedom // 2))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return odd * math.erfc(math.sqrt(half)) + sum(terms)
