"""From n slow processes to n + 1 metastable states, whose features may overlap.

Three-point correlations give the mean of each slow function in each state, as in the spectral
learning of hidden Markov models (Anandkumar, Hsu and Kakade, 2012). Rows are the jackknife's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.spectral.eigenfunction import diagonal
from spectralrate_xp.spectral.matrix import Moments

_DIRECTIONS = 64


class States(NamedTuple):
    vertices: Array
    """(rows, states, n + 1): 1, and each slow function's mean in the state less that in all."""
    populations: Array
    generator: Array
    passage_times: Array


def emission_matrices(triples: Array) -> Array:
    """(rows, n, n + 1, n + 1), whose eigenvectors are the states. The constant is first."""
    xp = namespace(triples)
    by_middle = xp.moveaxis(triples, -2, 1)
    return xp.linalg.solve(by_middle[:, :1, ...], by_middle[:, 1:, ...])


def shared_eigenvectors(matrices: Array) -> Array | None:
    """Those of the mixture whose eigenvalues lie furthest apart; None if none has real ones.

    They are in the order of the first function's means.
    """
    # The directions are the same on every run, so the answer needs no seed.
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(matrices)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    values, vectors = np.linalg.eig(np.tensordot(directions, matrices, 1))
    gaps = np.diff(np.sort(values.real), axis=1).min(1)
    if not gaps.max() > 0:
        return None
    best = vectors[gaps.argmax()].real
    return best[:, np.argsort(state_means(matrices, best)[:, 0])]


def state_means(matrices: Array, vectors: Array) -> Array:
    """(rows, states, n)."""
    xp = namespace(matrices)
    return xp.linalg.diagonal(xp.linalg.inv(vectors) @ matrices @ vectors).mT


def relaxation(moments: Moments, rates: Array) -> tuple[Array, Array]:
    """The matrix K, with the fitted `rates` on its diagonal; and the functions' final means.

    `moments` are those at two lags.
    """
    xp, step = namespace(rates), moments.propagator(0, 1)
    eye, kept = like(np.eye(rates.shape[-1]), rates), xp.linalg.diagonal(step)
    # What a row has off the diagonal enters by the divided difference of the logarithm.
    slopes = rates / xp.log(kept)
    mixing = 2 * step / (kept[..., None] + kept[..., None, :])
    matrix = diagonal(rates) + (1 - eye) * mixing * (slopes[..., None] + slopes[..., None, :]) / 2
    early, late = (moments.later[:, k, None, :] for k in (0, 1))
    return matrix, xp.linalg.solve((eye - step).mT, (late - early @ step).mT).mT


def states_of(means: Array, matrix: Array, final: Array) -> States:
    xp, centred = namespace(means), means - final
    vertices = xp.concat([xp.ones_like(centred[..., :1]), centred], axis=-1)
    inverse = xp.linalg.inv(vertices)
    populations, back = inverse[:, 0, :], inverse[:, 1:, :]
    # Kemeny and Snell's fundamental matrix.
    deviation = centred @ xp.linalg.solve(matrix, back)
    passage = (xp.linalg.diagonal(deviation)[:, None, :] - deviation) / populations[:, None, :]
    return States(vertices, populations, -centred @ matrix @ back, passage)
