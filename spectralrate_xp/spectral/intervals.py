"""Errors and 95% intervals of the five numbers."""

from __future__ import annotations

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, namespace
from spectralrate_xp.spectral import jackknife
from spectralrate_xp.spectral.populations import population_from_skewness

_COUNTED = 0.8
"""Of the variance that counting every jump would leave. The count is itself an estimate."""


def intervals(rows: Array, shares: Array, allowance: float, frames: Array) -> Array:
    """Value, error, low and high (4, 5), from the five numbers with each block left out."""
    xp = namespace(rows)
    reach, in_a = jackknife.student(shares), rows[:, 2:3]
    # Rates scatter evenly on the log scale, and populations on the logit scale.
    logit, skewness = xp.log(in_a / (1 - in_a)), (2 * in_a - 1) / xp.sqrt(in_a * (1 - in_a))
    scaled = [xp.log(rows[:, :1]), rows[:, 1:2], logit, xp.log(rows[:, 3:]), skewness]
    errors = jackknife.standard_error(xp.concat(scaled, axis=1), shares)
    sides = xp.stack([-reach, reach])

    # A faint signal adds its noise to the skewness, where it can make even populations look
    # lopsided, so their interval covers both.
    even = 1 / (1 + xp.exp(-logit[0, 0] - sides * errors[2]))
    noisy = population_from_skewness(skewness[0, 0] + sides * errors[5])
    ends = xp.where(sides * noisy > sides * even, noisy, even)
    widened = xp.sum(xp.abs(ends - even)) / (2 * reach)

    # That wider interval widens those of k_AB and k_BA too.
    none = xp.zeros_like(sides)
    to_b = xp.flip(xp.log(clip(1 - ends, 1e-30) / clip(1 - even, 1e-30)))
    to_a = xp.log(clip(ends, 1e-30) / clip(even, 1e-30))
    further = xp.stack([none, none, none, to_b, to_a], axis=1)

    # Blocks that each hold an event or two can scatter less than the count of events allows.
    values, (rate, share) = rows[0, :], (rows[0, 0], rows[0, 2])
    counted = _COUNTED / (rate * share * (1 - share) * frames)
    least = counted * xp.stack([share**2 + (1 - share) ** 2, *[1 + 0 * share] * 4])
    relative = xp.sqrt(xp.maximum(errors[:5] ** 2, least) + allowance**2)
    spread = values * (relative + xp.sum(xp.abs(further), axis=0) / (2 * reach))
    rates = xp.concat([spread[None, :], values * xp.exp(sides[:, None] * relative + further)])
    quality = xp.concat([errors[1:2], values[1] + sides * errors[1]])
    population = xp.concat([errors[2:3] * values[2] * (1 - values[2]) + widened, ends])
    table = xp.concat([rates[:, :1], quality[:, None], population[:, None], rates[:, 3:]], axis=1)
    return xp.concat([values[None, :], table])
