"""The spectral estimator of Prinz, Chodera and Noé, with given settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from spectralrate_backends import Array, Term
from spectralrate_backends.portable import namespace, widest
from spectralrate_xp.data.passes import blocks
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.spectral import jackknife, populations
from spectralrate_xp.spectral.correlation import MEAN, SQUARE, Moments, moments, pair_term
from spectralrate_xp.spectral.decay import Decay, fit_tail
from spectralrate_xp.spectral.eigenfunction import Eigenfunction, slow_eigenfunction


class Solution(NamedTuple):
    """A fit in frames. Axis 0 has all the data first, and then each block left out."""

    psi: Eigenfunction
    moments: Moments
    tail: Decay
    population_a: Array
    numbers: Array

    @property
    def shares(self) -> Array:
        """Each block's share of the frames."""
        return jackknife.block_shares(self.moments.pairs[:, 0])

    @property
    def whole_psi(self) -> Eigenfunction:
        """That of all the data."""
        return Eigenfunction(*(part[0, ...] for part in self.psi))


def solve(frames: Frames, settings: Settings) -> Solution:
    """The paper's six steps."""
    binning = Binning.of(settings)
    counts = pair_counts(frames, binning, settings)
    psi = slow_eigenfunction(*counts, settings.transition)
    sums = correlate(frames, binning, psi.values[0, :], fit_terms(settings), settings.blocks)
    tail = fit_tail(*_tail_points(sums, settings), settings, frames.backend)
    population_a = _population_a(psi, sums, tail, settings)
    numbers = populations.five_numbers(tail.rates[:, 0], tail.amplitudes[:, 0], population_a)
    return Solution(psi, sums, tail, population_a, numbers)


def pair_counts(
    frames: Frames, binning: Binning, settings: Settings
) -> tuple[Array, Array | None, Array | None]:
    """Counts at the eigenfunction's lags, at the floor's, and at lag 0: (rows, bins, bins)."""
    near = len(settings.eigen_lags)
    lags = [*settings.eigen_lags, *[settings.floor_lag] * settings.floor, *[0] * settings.linear]
    # Only PCCA+ depends on ψ at first order, so only it needs ψ again for each block.
    each = settings.populations == "pcca"
    pieces = blocks.labelled(frames.pieces, settings.blocks) if each else None
    counts = frames.counts(binning, lags, pieces)
    xp = namespace(counts)
    counts = xp.astype(counts, widest(counts))
    counts = jackknife.leave_out(counts) if each else counts
    return (
        xp.sum(counts[:, :near, ...], axis=1),
        counts[:, near, ...] if settings.floor else None,
        counts[:, -1, ...] if settings.linear else None,
    )


def fit_terms(settings: Settings) -> list[Term]:
    triples = populations.terms_of(settings) if settings.populations == "three-point" else []
    return [*map(pair_term, settings.lags), *triples]


def correlate(
    frames: Frames, binning: Binning, table: Array, terms: Sequence[Term], n_blocks: int
) -> Moments:
    """The moments of a function of the bins, with each block left out in turn."""
    terms = list(dict.fromkeys([MEAN, SQUARE, *terms]))
    sums, pairs = map(jackknife.leave_out, frames.block_products(binning, table, terms, n_blocks))
    return moments(sums, pairs, terms)


def _tail_points(sums: Moments, settings: Settings) -> tuple[Array, Array]:
    terms = [pair_term(lag) for lag in settings.lags]
    present = namespace(sums.pairs).all(sums.pick(sums.pairs, terms) > 0, axis=0)
    return sums.correlation(terms), present


def _population_a(psi: Eigenfunction, sums: Moments, tail: Decay, settings: Settings) -> Array:
    if settings.populations == "pcca":
        return namespace(psi.values).sum(psi.density * populations.pcca_membership(psi), axis=-1)
    return populations.population_from_skewness(populations.hidden_skewness(sums, tail, settings))
