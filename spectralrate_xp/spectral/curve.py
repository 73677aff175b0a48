"""The correlation of one function at every lag that the data can carry."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.spectral import jackknife
from spectralrate_xp.spectral.correlation import Moments, cell_width, lag_ladder, pair_term
from spectralrate_xp.spectral.solving import correlate

LONGEST_LAG = 2**22
"""A chunk's size: a longer lag would make every chunk read its neighbour whole."""
_LEAST_PAIRS = 0.15
"""A lag needs this share of the pairs that the best lag has."""


def higher_terms(spacing: int) -> list[Term]:
    """The three- and four-point terms at a spacing that is a power of two."""
    width = cell_width(spacing, 2)
    step = spacing // width
    return [Term(width, tuple(range(0, points * step, step))) for points in (3, 4)]


class Curve:
    """λ(τ) with each block left out in turn. Lags that lack pairs are skipped."""

    def __init__(
        self,
        frames: RememberedFrames,
        binning: Binning,
        table: Array,
        blocks: int,
        sparse_below: float = 0,
    ) -> None:
        self.frames, self.binning, self.table, self.blocks = frames, binning, table, blocks
        self._measured: Moments | None = None
        longest = min(frames.total / 4, frames.lengths.max() - 1, LONGEST_LAG)
        shortest = binning.observable.filter_frames
        lags = [lag for lag in lag_ladder(longest) if lag - cell_width(lag) + 1 >= shortest]
        # Short lags cost the most, and far from the window half of them are enough.
        lags = [lag for lag in lags if lag >= sparse_below or lag // cell_width(lag) not in (5, 7)]
        # Coarse terms cost little, and taking them now saves a pass over the frames.
        least = sparse_below if sparse_below < longest else 0
        spacings = [2**k for k in range(3, 23) if least <= 2**k < longest / 3]
        ahead = [term for spacing in spacings for term in higher_terms(spacing)]
        self.moments = self.measure([*map(pair_term, lags), *ahead])
        self.valid = float(self.moments.pairs[0, 0])
        self.shares = jackknife.block_shares(self.moments.pairs[:, 0])
        pairs = self.moments.pick(self.moments.pairs, [pair_term(lag) for lag in lags])
        usable = (pairs[0] >= _LEAST_PAIRS * pairs[0].max(initial=0)) & (pairs.min(0) > 0)
        self.lags = np.array(lags, int)[usable]
        self.widths = np.array([cell_width(lag) for lag in self.lags.tolist()], int)
        self.pairs = pairs[0, usable]
        self.rows = self.moments.correlation([pair_term(lag) for lag in self.lags.tolist()])
        self.values = self.rows[0]
        self.errors = self.error(self.rows)
        # λ times the variance is linear in the sums, as the model of the covariance assumes.
        variance = self.moments.variance
        self.linear_rows = self.rows * (variance / variance[0])[:, None]

    def measure(self, terms: Sequence[Term]) -> Moments:
        if self._measured is None or any(term not in self._measured.terms for term in terms):
            known = {} if self._measured is None else self._measured.terms
            self._measured = correlate(
                self.frames, self.binning, self.table, [*known, *terms], self.blocks
            )
        return self._measured

    def error(self, rows: Array) -> Array:
        return jackknife.standard_error(rows, self.shares)

    def has_pairs(self, terms: Sequence[Term]) -> bool:
        """Whether the recordings, with their gaps, have frames for each term."""
        if max(term.reach for term in terms) > self.frames.lengths.max():
            return False
        moments = self.measure(terms)
        return bool(moments.pick(moments.pairs, terms).min() > 0)

    @classmethod
    def about_mean(
        cls, frames: RememberedFrames, binning: Binning, table: Array, blocks: int
    ) -> Curve:
        """For any table: it is centred and scaled first, so that its products lose no digits."""
        density = frames.counts(binning, [0])[0, 0].sum(1)
        table = table - density @ table / density.sum()
        return cls(frames, binning, table / (np.abs(table).max() or 1.0), blocks)

    def lag_near(self, lag: float) -> int:
        return int(self.lags[np.argmin(np.abs(np.log(self.lags / lag)))])
