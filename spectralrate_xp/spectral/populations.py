"""Steps 5 and 6: populations, partial densities, and the rates of each direction."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, Term
from spectralrate_backends.portable import clip, like, namespace
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.spectral.correlation import Moments, cell_width, decay
from spectralrate_xp.spectral.decay import Decay
from spectralrate_xp.spectral.eigenfunction import Eigenfunction


def triple_terms(spacing: int, floor_lag: int | None) -> list[Term]:
    """The two-point term at twice the spacing, and then the three-point terms."""
    width = cell_width(spacing, 2)
    near = spacing // width
    terms = [Term(width, (0, 2 * near)), Term(width, (0, near, 2 * near))]
    if floor_lag is not None:
        # A multiple of the spacing, so that gaps which spare that spare this too.
        far = max(floor_lag // spacing, 2) * near
        terms += [Term(width, (0, near, near + far)), Term(width, (0, far, far + near))]
        terms += [Term(width, (0, far, 2 * far))]
    return terms


def terms_of(settings: Settings) -> list[Term]:
    return triple_terms(settings.triple_lag, settings.floor_lag if settings.floor else None)


def hidden_skewness(moments: Moments, fit: Decay, settings: Settings) -> Array:
    """The skewness of the two-state variable, from three-point correlations."""
    xp = namespace(fit.rates)
    pair, *triples = terms_of(settings)
    width = pair.width
    connected, falls = [], []
    for term in triples:
        _, middle, last = term.offsets
        lags = [width * middle, width * (last - middle), width * last]
        pair_sum = xp.sum(fit.at(lags, [width] * 3), axis=-1, keepdims=True)
        measured = moments.pick(moments.pairs, [term]) > 0
        connected.append(xp.where(measured, moments.triple(term, pair_sum), xp.nan)[:, 0])
        falls.append(decay(fit.rates[:, :1], like(np.array(lags, float), fit.rates), float(width)))
    quality = fit.amplitudes[:, 0]
    root = xp.sqrt(xp.abs(quality))
    if not settings.floor:
        # The measured pair shares its noise with the triple, so their ratio is steadier.
        return connected[0] / (root * moments.correlation([pair])[:, 0])
    # A floor that comes with a change of step height adds terms in each pair's decay:
    # K₃ = A·e₁₃ + B·(e₁₂ + e₂₃ + e₁₃) + C. Only A belongs to the two states.
    near, mixed, far = connected[0], (connected[1] + connected[2]) / 2, connected[3]
    outer = [falls[k][:, 2] - falls[3][:, 2] for k in (0, 1)]
    every = [xp.sum(falls[k] - falls[3], axis=-1) for k in (0, 1)]
    own = (near - far) * every[1] - (mixed - far) * every[0]
    return own / (outer[0] * every[1] - outer[1] * every[0]) / (root * quality)


def population_from_skewness(skewness: Array) -> Array:
    return 0.5 + 0.5 * skewness / namespace(skewness).sqrt(4 + skewness**2)


def pcca_membership(psi: Eigenfunction) -> Array:
    """PCCA+: the share of each bin that belongs to A, if the outer bins are pure."""
    xp = namespace(psi.values)
    top = xp.max(psi.values, axis=-1, keepdims=True)
    return (top - psi.values) / (top - xp.min(psi.values, axis=-1, keepdims=True))


def three_point_membership(psi: Eigenfunction, population_a: Array, quality: Array) -> Array:
    """The share of each bin that belongs to A, with no bin assumed pure."""
    xp = namespace(psi.values)
    step = xp.sqrt(population_a * (1 - population_a) * quality)
    return clip(population_a - step * psi.values, 0.0, 1.0)


def levels(psi: Eigenfunction, population_a: Array, quality: Array, settings: Settings) -> Array:
    """The mean signal in A and in B: the means of the partial densities."""
    xp, means = namespace(psi.values), bin_means(settings)
    # About a middle value, or a large offset would take the digits of a narrow float.
    middle = float(np.median(means))
    signal = like(means - middle, psi.values)
    if settings.populations == "pcca":
        in_a = pcca_membership(psi)
    else:
        # Not clipped, which would draw the levels together where the states overlap.
        in_a = (
            population_a - xp.sqrt(population_a * (1 - population_a) * xp.abs(quality)) * psi.values
        )
    parts = xp.stack([in_a, 1 - in_a]) * psi.density
    return middle + parts @ signal / xp.sum(parts, axis=-1)


def bin_means(settings: Settings) -> Array:
    edges = np.array(settings.edges)
    if settings.linear or len(settings.means) == settings.n_bins:
        return edges if settings.linear else np.array(settings.means)
    outer = np.diff(edges)[[0, -1]] if edges.size > 1 else np.zeros(2)
    every = np.concatenate([edges[:1] - outer[0], edges, edges[-1:] + outer[1]])
    return every[1:] / 2 + every[:-1] / 2


def each_number(rate: Array, quality: Array, population_a: Array) -> list[Array]:
    """Rate, quality, π_A, k_AB and k_BA."""
    return [rate, quality, population_a, (1 - population_a) * rate, population_a * rate]


def five_numbers(rate: Array, quality: Array, population_a: Array) -> Array:
    """`each_number`, along a new last axis."""
    return namespace(rate).stack(each_number(rate, quality, population_a), axis=-1)
