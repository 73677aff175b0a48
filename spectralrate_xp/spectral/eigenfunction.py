"""Step 3: the slow eigenfunction ψ, as its value in each bin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.spectral import transition
from spectralrate_xp.spectral.transition import ratio

FAR_SHARE = 0.5
"""Taking off all of the floor would let ψ wiggle to cancel it, which biases the populations."""
_RIDGE = 1e-5
_SQUARINGS = 24


class Eigenfunction(NamedTuple):
    values: Array
    """Mean 0 and variance 1, and larger in state B."""
    density: Array
    """The share of the frames in each bin."""
    eigenvalue: Array


def slow_eigenfunction(
    near: Array, far: Array | None = None, overlap: Array | None = None, way: str = "symmetrised"
) -> Eigenfunction:
    """The function whose correlation is largest at the lags of the counts `near`.

    With `far`, correlation that is still there at its lag counts for less, so that a floor
    does not capture ψ. `overlap` is the counts at lag 0, needed where basis functions overlap.
    """
    xp = namespace(near)
    if way == "row-normalised":
        values, density, eigenvalue = _right_eigenvector(near, far)
        return _standard(values, density, diagonal(density), eigenvalue)
    flux = transition.reversible if way == "reversible" else transition.symmetrised
    joint = flux(near)
    density = xp.sum(joint, axis=-1)
    mass = diagonal(density) if overlap is None else transition.symmetrised(overlap)
    moving = centred(joint) if far is None else centred(joint) - FAR_SHARE * centred(flux(far))
    values, eigenvalue = ritz(moving, mass, overlap is not None)
    return _standard(values, xp.sum(mass, axis=-1), mass, eigenvalue)


def diagonal(values: Array) -> Array:
    return values[..., None] * like(np.eye(values.shape[-1]), values)


def centred(joint: Array) -> Array:
    """A flux without its stationary part, so that the constant function has eigenvalue 0."""
    density = namespace(joint).sum(joint, axis=-1)
    return joint - density[..., :, None] * density[..., None, :]


def whitener(mass: Array, overlapping: bool = True) -> Array:
    """W with W M Wᵀ = 1. Empty and duplicated basis functions do no harm."""
    xp = namespace(mass)
    eye = like(np.eye(mass.shape[-1]), mass)
    size = xp.sum(mass * eye, axis=-1)
    scale = 1 / xp.sqrt(xp.where(size > 0, size, 1.0))
    if not overlapping:
        return diagonal(scale)
    unit = mass * scale[..., :, None] * scale[..., None, :] * (1 - eye) + (1 + _RIDGE) * eye
    return xp.linalg.inv(xp.linalg.cholesky(unit)) * scale[..., None, :]


def ritz(lagged: Array, mass: Array, overlapping: bool = True) -> tuple[Array, Array]:
    """The solution of C(τ) v = λ C(0) v with the largest signed λ, and that λ."""
    xp = namespace(lagged)
    whiten = whitener(mass, overlapping)
    matrix = whiten @ lagged @ whiten.mT
    vector = backend_for(lagged).top_eigenvector((matrix + matrix.mT) / 2)[..., None]
    return (whiten.mT @ vector)[..., 0], xp.sum(vector * (matrix @ vector), axis=(-2, -1))


def _right_eigenvector(near: Array, far: Array | None) -> tuple[Array, Array, Array]:
    # The standard has no `eig`. Squaring (A + 1)/2 leaves only the largest signed eigenvalue.
    xp = namespace(near)
    eye = like(np.eye(near.shape[-1]), near)

    def dominant(matrix: Array) -> Array:
        power = (matrix + eye) / 2
        for _ in range(_SQUARINGS):
            power = power @ power
            power = ratio(power, xp.max(xp.abs(power), axis=(-2, -1), keepdims=True))
        return power

    steps = transition.row_normalised(near)
    seen = xp.sum(transition.shares(near), axis=-1)[..., None, :]
    density = transition.shares(seen @ dominant(steps))
    filled = xp.astype(seen.mT > 0, near.dtype)
    moving = steps - filled * density
    if far is not None:
        moving = moving - FAR_SHARE * (transition.row_normalised(far) - filled * density)
    probe = like(np.sqrt(np.arange(near.shape[-1]) + 1.0)[:, None], near)
    vector = dominant(moving) @ probe
    weighted = density.mT * vector
    eigenvalue = ratio(
        xp.sum(weighted * (moving @ vector), axis=(-2, -1)),
        xp.sum(weighted * vector, axis=(-2, -1)),
    )
    return vector[..., 0], density[..., 0, :], eigenvalue


def _standard(values: Array, density: Array, mass: Array, eigenvalue: Array) -> Eigenfunction:
    xp = namespace(values)
    values = values - xp.sum(density * values, axis=-1, keepdims=True)
    variance = xp.sum(values * (mass @ values[..., None])[..., 0], axis=-1, keepdims=True)
    rank = xp.cumulative_sum(density, axis=-1) - density / 2
    rising = xp.sum(density * values * rank, axis=-1, keepdims=True) >= 0
    values = xp.where(rising, values, -values) / xp.sqrt(xp.where(variance > 0, variance, 1.0))
    return Eigenfunction(xp.where(density > 0, values, 0.0), density, eigenvalue)
