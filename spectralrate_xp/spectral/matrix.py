"""The paper's argument for a matrix: the lagged covariances of n functions are A exp(-Kτ) B.

Noise and a poor projection change A and B, and leave the rates K alone (Noé et al., J. Chem. Phys.
139, 184114). Where every lag has the same first frames, no equilibrium is needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.portable import namespace
from spectralrate_xp.spectral.eigenfunction import centred, diagonal, whitener
from spectralrate_xp.spectral.least_squares import least_squares
from spectralrate_xp.spectral.transition import symmetrised


def eigenfunctions(counts: Array) -> tuple[Array, Array]:
    """Of symmetrised counts (..., cells, cells), less the constant; the slowest first."""
    xp, joint = namespace(counts), symmetrised(counts)
    whiten = whitener(diagonal(xp.sum(joint, axis=-1)), False)
    values, vectors = xp.linalg.eigh(whiten @ centred(joint) @ whiten)
    return xp.flip(values, axis=-1), xp.flip(whiten @ vectors, axis=-1)


class Moments(NamedTuple):
    """Of n functions, for each row of the jackknife and each lag."""

    covariance: Array
    """(rows, lags, n, n), between the first frame and the later."""
    later: Array
    """(rows, lags, n): the mean at the later frame."""

    @classmethod
    def of(cls, products: Array) -> Moments:
        """From the summed products of the constant 1 and the functions."""
        shares = products / products[..., :1, :1]
        first, later = shares[..., 1:, 0], shares[..., 0, 1:]
        return cls(shares[..., 1:, 1:] - first[..., None] * later[..., None, :], later)

    def turned(self, left: Array, right: Array) -> Moments:
        return Moments(left.mT @ self.covariance @ right, self.later @ right)

    def propagator(self, first: int, second: int) -> Array:
        """What takes the functions' means from the one lag to the other. A and B have cancelled."""
        both = self.covariance[:, first, ...], self.covariance[:, second, ...]
        return namespace(both[0]).linalg.solve(*both)


class Window(NamedTuple):
    """The n processes, set apart at one start. Lags are counted by their place in the list."""

    table: Array
    """(clusters, n): the slow functions."""
    moments: Moments
    first: int
    second: int
    rates: Array
    whiten: Array
    """(n, lags, lags): the weights of each process's fit."""

    @property
    def curves(self) -> Array:
        """(rows, n, lags)."""
        return np.diagonal(self.moments.covariance, 0, 2, 3).swapaxes(1, 2)

    def linear_rates(self, lags: Array) -> Array:
        """(rows, n), by one Gauss-Newton step from the rough rates."""
        times = np.maximum(lags - lags[self.first], 0)
        shape = np.exp(-self.rates[:, None] * times)
        design = self.whiten @ np.stack([shape, -times * shape], axis=-1)
        found = (np.linalg.pinv(design) @ self.whiten @ self.curves[..., None])[..., 0]
        return self.rates + found[..., 1] / found[..., 0]


class Plan(NamedTuple):
    """The window that was chosen, and those that it was chosen from."""

    pieces: Pieces
    lags: Array
    counts: Array
    """(lags, clusters, clusters)."""
    shares: Array
    """Each block's share of the first frames."""
    starts: list[int]
    by_start: Array
    """(starts, rows, n): the rates."""
    window: Window
    settled: bool
    """Whether later starts agree with it."""

    @property
    def last_lag(self) -> int:
        return int(self.lags[self.window.whiten.any((0, 1))].max())


def with_constant(table: Array) -> Array:
    return np.c_[np.ones(len(table)), table]


def separated(moments: Moments, first: int, second: int) -> tuple[Array, Array]:
    """The combinations, of the first frame and of the later, in which each process stands alone.

    The array API has no `eig`, so this is for the host. Lag 0 comes first, and sets their scale.
    """
    still, early = moments.covariance[0, [0, first]]
    values, right = np.linalg.eig(moments.propagator(first, second)[0])
    right = np.where(values.imag < 0, right.imag, right.real)[:, np.argsort(-values.real)]
    right /= np.sqrt(np.sum(right * (still @ right), axis=0))
    left = np.linalg.inv(early @ right).T
    return left / np.sqrt(np.sum(left * (still @ left), axis=0)), right


def decays(curves: Array, times: Array, whiten: Array, start: Array) -> tuple[Array, Array]:
    """The multi-τ fit of each process, by generalised least squares.

    `curves` is (rows, n, lags), and `whiten` (n, lags, lags). `times` (n, lags) count from the
    window's start, in rough relaxation times. The answer is (rows, n, 2): the amplitude there,
    and the rate over the rough one; and whether each fit converged.
    """
    xp = namespace(curves)

    def residuals(at: Array) -> Array:
        model = at[..., :1] * xp.exp(-at[..., 1:] * times)
        return (whiten @ (model - curves)[..., None])[..., 0]

    return least_squares(residuals, start)
