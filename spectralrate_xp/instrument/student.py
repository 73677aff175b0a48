"""Emissions with one peak by construction: the two-piece Student's t (Fernández and Steel, 1998).

Each class has a location and a scale. The skew and the tails are shared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, like, namespace
from spectralrate_xp.instrument.emissions import normalised

LEAST_SCALE = 0.5
"""In bins. With less, a likelihood would depend on where the edges happen to fall."""
TAILS = (0.01, 1 / 3)
"""From nearly Gaussian tails, to those of three degrees of freedom."""
_MOST_SKEW = 2.5
_PRIOR = 5.0
"""Cells with the shared scale that each class is given, so that none collapses."""


class Student(NamedTuple):
    location: Array
    scale: Array
    """(models, components, classes) each, in bins from the middle of the bins."""
    skew: Array
    """(models, components, 1): the scale above the peak is times this, and below over it."""
    tail: Array
    """Likewise: one over the degrees of freedom."""

    def _squares(self, bins: int) -> tuple[Array, Array, Array]:
        """For each bin: its distance from the peak; the precision on its side; and t²."""
        xp, skew = namespace(self.scale), self.skew[..., None]
        away = like(np.arange(bins) - (bins - 1) / 2, self.scale) - self.location[..., None]
        precision = xp.where(away > 0, skew**-2, skew**2) / self.scale[..., None] ** 2
        return away, precision, away**2 * precision

    def tables(self, bins: int) -> tuple[Array, Array]:
        """The histograms, and the weights of least squares: (models, components, classes, bins)."""
        (_, precision, squares), tail = self._squares(bins), self.tail[..., None]
        nearness = 1 / (1 + tail * squares)
        return normalised(nearness ** ((1 + tail) / (2 * tail))), (1 + tail) * nearness * precision

    def fitted(self, counts: Array, own_scales: Array, inner_tails: Array) -> Student:
        """One EM step toward these histograms.

        Where `own_scales` is 0, a model's classes share one. Where `inner_tails` is 0, only
        the outer sides of its outermost classes say how long the tails are.
        """
        xp, tail = namespace(counts), self.tail[..., None]
        away, _, squares = self._squares(counts.shape[-1])
        precision = self.tables(counts.shape[-1])[1]

        move = xp.sum(counts * precision * away, axis=-1) / (
            xp.sum(counts * precision, axis=-1) + 1e-9
        )
        weights = counts * (1 + tail) / (1 + tail * squares)
        spread = weights * (away - move[..., None]) ** 2
        above, below = (xp.where(side, spread, 0.0) for side in (away > 0, away <= 0))
        relative = self.scale[..., None] ** -2
        skew = (_shared(above * relative) / _shared(below * relative)) ** (1 / 6)
        skew = clip(skew, 1 / _MOST_SKEW, _MOST_SKEW)
        sums = xp.sum(above, axis=-1) / skew**2 + xp.sum(below, axis=-1) * skew**2
        usual = _shared(sums[..., None]) / _shared(weights)
        scale = xp.sqrt(
            (own_scales * sums + _PRIOR * usual) / (own_scales * xp.sum(weights, axis=-1) + _PRIOR)
        )

        moved = self._replace(location=self.location + move, scale=clip(scale, LEAST_SCALE))
        return moved._replace(skew=skew, tail=self._fitted_tail(counts, inner_tails))

    def _fitted_tail(self, counts: Array, inner_tails: Array) -> Array:
        """By one step of Fisher scoring."""
        xp, tail, bins = namespace(counts), self.tail[..., None], counts.shape[-1]
        away, _, squares = self._squares(bins)
        apart = (self.location[..., None, :] - self.location[..., None]) / self.scale[..., None]
        apart = xp.where(xp.sum(counts, axis=-1)[..., None, :] > _PRIOR, apart, 0.0)
        inner = xp.where(
            away > 0, *(xp.any(own > 1, axis=-1, keepdims=True) for own in (apart, -apart))
        )
        inner = inner & (inner_tails[..., None] == 0)
        counts, densities = (xp.where(inner, 0.0, own) for own in (counts, self.tables(bins)[0]))
        densities = normalised(densities + 1e-300)
        slope = xp.log1p(tail * squares) / tail - (1 + tail) * squares / (1 + tail * squares)
        slope = (slope - xp.sum(densities * slope, axis=-1, keepdims=True)) / (2 * tail)
        expected = xp.sum(counts, axis=-1, keepdims=True) * densities
        change = _shared(counts * slope) / _shared(expected * slope**2)
        return clip(self.tail + clip(change, -TAILS[1] / 4, TAILS[1] / 4), *TAILS)


def _shared(values: Array) -> Array:
    """The sum over the classes and the bins."""
    return namespace(values).sum(values, axis=(-2, -1))[..., None] + 1e-9
