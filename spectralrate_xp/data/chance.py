"""How unlikely a misfit is."""

DEVIATION = 1.483
"""Standard deviations in a median absolute deviation."""


def chi_square_tail(freedom: int, misfit: float) -> float:
    """The probability of a larger χ²."""
    from scipy.special import chdtrc

    return float(chdtrc(freedom, misfit))
