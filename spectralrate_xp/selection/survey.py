"""A first eigenfunction, before any time scale is known."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.selection import bins
from spectralrate_xp.spectral import transition
from spectralrate_xp.spectral.curve import LONGEST_LAG
from spectralrate_xp.spectral.eigenfunction import centred, diagonal, whitener

_FRAMES = 2**17
_TILES = 512


def noise_edge(n_bins: float, pairs: Array) -> Array:
    """An eigenvalue that counts of independent frames hardly ever reach (Wigner's edge)."""
    return (math.sqrt(2 * n_bins) + 3) / np.sqrt(np.maximum(pairs, 1))


def spectrum(moving: Array, mass: Array) -> tuple[Array, Array]:
    """Eigenvalues, falling, and the eigenfunctions in rows."""
    whiten = whitener(mass, bool(np.any(np.triu(mass, 1))))
    values, vectors = np.linalg.eigh(whiten @ moving @ whiten.T)
    return values[::-1], (vectors.T @ whiten)[::-1]


def first_functions(frames: RememberedFrames, binning: Binning, middle: float) -> list[Array]:
    """Functions of the bins that may show a slow process, the most promising first."""
    shortest = binning.observable.filter_frames
    longest = min(frames.lengths.max() - 1, max(frames.total // 50, shortest), LONGEST_LAG)
    lags = [0, *(lag for k in range(15) if (lag := shortest * 3**k + k % 2) <= longest)]
    counts = frames.counts(binning, lags, _tiles(frames))[0]
    slow = _slow_functions(counts)
    if frames.total > _FRAMES and not slow:
        counts = frames.counts(binning, lags)[0]
        slow = _slow_functions(counts)
    if frames.has_infinity:
        raise bins.infinities()
    density = transition.shares(counts[0]).sum(1)
    if np.count_nonzero(density) < 2 or (len(binning.edges) == 2 and density.max() == 1):
        raise bins.constant(middle)
    # The rank has not been fitted to anything, so it finds what noise hides from the counts.
    rank = np.cumsum(density) - density / 2 - 0.5
    return [*slow, rank / math.sqrt(density @ rank**2)]


def _tiles(frames: RememberedFrames) -> Pieces:
    whole = Pieces.whole(frames.lengths)
    if frames.total <= _FRAMES:
        return whole
    start = scattered(frames.total // (_FRAMES // _TILES), _TILES) * (_FRAMES // _TILES)
    tiles = whole.take(np.searchsorted(whole.end, start, side="right"))
    return tiles._replace(start=start, stop=np.minimum(start + _FRAMES // _TILES, tiles.end))


def _slow_functions(counts: Array) -> list[Array]:
    mass = transition.symmetrised(counts[0])
    mass = mass if mass.any() else diagonal(np.ones(len(mass)))
    pairs = counts[1:].sum((1, 2))
    moving = centred(transition.symmetrised(counts[1:]))
    filled = int(np.count_nonzero(np.diag(mass)))
    # Long lags favour slow processes, but only add noise where there are none.
    for used in sorted({len(pairs), len(pairs) // 2, 1}, reverse=True):
        if not pairs[:used].sum():
            continue
        pooled = np.tensordot(pairs[:used] / pairs[:used].sum(), moving[:used], 1)
        values, functions = spectrum(pooled, mass)
        if (clear := values > noise_edge(filled, pairs[:used].sum())).any():
            return [f - mass.sum(1) @ f for f in functions[clear][:2]]
    return []
