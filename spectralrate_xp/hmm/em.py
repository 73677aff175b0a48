"""Expectation-maximisation (EM), hastened by SQUAREM (Varadhan and Roland, 2008)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, namespace

Fitted = TypeVar("Fitted")
"""Parameters, with what an E step found under them."""

_LONGEST_STEP = 30.0
_FURTHEST = 1.5
"""On the log scale: how far beyond two EM steps one parameter may be taken."""


class Squarem(NamedTuple):
    extrapolate: Callable[[Any, Any, Any], Any]
    """Parameters, from two fits in a row and the parameters after them."""
    likelier: Callable[[Any, Any], Any]
    """The better of two fits."""


def em(
    fit: Fitted,
    e_step: Callable[[Any], Fitted],
    m_step: Callable[[Fitted], Any],
    settled: Callable[[Fitted, Fitted], bool],
    most: int,
    squarem: Squarem | None = None,
) -> tuple[Fitted, bool]:
    """The fit after at most `most` rounds, and whether it converged: `settled(new, old)`.

    A round is one EM step, or with `squarem` three and an extrapolation.
    """
    for _ in range(most):
        before, fit = fit, e_step(m_step(fit))
        if squarem is not None:
            further = e_step(m_step(e_step(squarem.extrapolate(before, fit, m_step(fit)))))
            fit = squarem.likelier(further, fit)
        if settled(fit, before):
            return fit, True
    return fit, False


def extrapolated(steps: Sequence[Sequence[Array]], weights: Sequence[Array]) -> list[Array]:
    """Where three sets of positive parameters (models, ...) in a row are heading, on the log scale.

    Each parameter counts by its weight, or those that the data hardly test would set the length.
    """
    xp = namespace(steps[0][0])
    logs = [[xp.log(each + 1e-300) for each in row] for row in zip(*steps, strict=True)]
    moves = [(b - a, c - 2 * b + a) for a, b, c in logs]
    first, second = (
        sum(
            xp.sum(xp.reshape(w * move[k] ** 2, (w.shape[0], -1)), axis=1)
            for w, move in zip(weights, moves, strict=True)
        )
        for k in (0, 1)
    )
    lengths, found = clip(xp.sqrt(first / (second + 1e-300)), 1.0, _LONGEST_STEP), []
    for last, (step, bend) in zip(steps[2], moves, strict=True):
        length = xp.reshape(lengths, (-1, *[1] * (last.ndim - 1)))
        further = (2 * length - 2) * step + (length**2 - 1) * bend
        found.append(last * xp.exp(clip(further, -_FURTHEST, _FURTHEST)))
    return found
