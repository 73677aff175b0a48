"""Step 2: from counts (..., bins, bins) to a transition matrix and its equilibrium flux."""

from __future__ import annotations

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import namespace

_MOST_UPDATES = 20_000


def ratio(above: Array, below: Array) -> Array:
    """`above / below`, and 0 with a finite gradient where `below` is not above 0."""
    xp = namespace(below)
    filled = below > 0
    return xp.where(filled, above / xp.where(filled, below, 1.0), 0.0)


def shares(counts: Array) -> Array:
    """The counts as shares of all pairs."""
    return ratio(counts, namespace(counts).sum(counts, axis=(-2, -1), keepdims=True))


def symmetrised(counts: Array) -> Array:
    """The flux μ_i T_ij from counting each pair both ways."""
    return shares(counts + counts.mT)


def row_normalised(counts: Array) -> Array:
    """T from counts, or from a flux."""
    return ratio(counts, namespace(counts).sum(counts, axis=-1, keepdims=True))


def reversible(counts: Array) -> Array:
    """The flux of the reversible maximum-likelihood estimate."""
    xp, backend = namespace(counts), backend_for(counts)
    counts = shares(counts)
    both, out = counts + counts.mT, xp.sum(counts, axis=-1)
    tolerance = 50 * xp.finfo(counts.dtype).eps

    def flux(density: Array) -> Array:
        leave = ratio(out, density)
        return shares(ratio(both, leave[..., :, None] + leave[..., None, :]))

    def update(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return xp.sum(flux(state[0]), axis=-1), state[0]

    def settled(state: tuple[Array, Array]) -> Array:
        return xp.all(xp.abs(state[0] - state[1]) <= tolerance * state[0])

    start = xp.sum(both, axis=-1) / 2
    return flux(backend.iterate(update, settled, (start, start), _MOST_UPDATES)[0])
