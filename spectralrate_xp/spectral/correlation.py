"""The correlator's terms, and correlations from its sums.

A long lag is taken between cells that average neighbouring frames, so all lags together cost
O(frames). The averaging multiplies an exponential by a known factor, which `decay` includes.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.spectral.transition import ratio

MEAN, SQUARE = Term(1, (0,)), Term(1, (0, 0))


@functools.lru_cache(maxsize=1024)
def cell_width(lag: int, cells: int = 4) -> int:
    """The widest power of two that divides `lag` and fits into it `cells` times or more."""
    return min(lag & -lag, 1 << max(0, (lag // cells).bit_length() - 1))


@functools.lru_cache(maxsize=1024)
def pair_term(lag: int) -> Term:
    width = cell_width(lag)
    return Term(width, (0, lag // width))


def lag_ladder(longest: float) -> list[int]:
    """The lags 1 to 7, and then four to each doubling."""
    lags, lag = [], 1
    while lag <= longest:
        lags.append(lag)
        lag += cell_width(lag)
    return lags


def decay(rate: Array, lags: Array, widths: Array) -> Array:
    """exp(-rate · lag) between cells of `widths` frames."""
    xp = namespace(rate)
    # The factor (sinh(κw/2) / (w sinh(κ/2)))², arranged so that it cannot overflow.
    fall = -rate
    factor = xp.expm1(fall * widths) / (widths * xp.expm1(fall))
    return xp.exp(fall * (lags - widths + 1)) * (factor * factor)


class Moments(NamedTuple):
    """Means of products of the standardised signal."""

    terms: Mapping[Term, int]
    """The place of each term on the last axis."""
    products: Array
    """Not yet centred: see `mean`."""
    pairs: Array
    mean: Array
    variance: Array

    def pick(self, array: Array, terms: Sequence[Term]) -> Array:
        xp = namespace(array)
        return xp.take(array, like([self.terms[term] for term in terms], array, xp.int32), axis=-1)

    def correlation(self, terms: Sequence[Term]) -> Array:
        """λ at two-point terms, about the pooled mean."""
        return self.pick(self.products, terms) - self.mean**2

    def triple(self, term: Term, pair_sum: Array) -> Array:
        """A connected three-point correlation, given the sum of λ over its three pairs."""
        return self.pick(self.products, [term]) - self.mean * pair_sum - self.mean**3


def moments(sums: Array, pairs: Array, terms: Sequence[Term]) -> Moments:
    """From the sums of `terms`, whose first two are `MEAN` and `SQUARE`."""
    xp = namespace(sums)
    means = ratio(sums, pairs)
    variance = means[..., 1:2] - means[..., 0:1] ** 2
    spread = xp.sqrt(xp.where(variance > 0, variance, 1.0))
    powers = xp.concat([spread, spread**2, spread**3, spread**4], axis=-1)
    products = means / xp.take(
        powers, like([len(t.offsets) - 1 for t in terms], sums, xp.int32), axis=-1
    )
    frames = like(np.array([float(t.width) ** (len(t.offsets) - 1) for t in terms]), sums)
    places = {term: k for k, term in enumerate(terms)}
    return Moments(places, products, pairs / frames, products[..., 0:1], variance[..., 0])
