"""Errors and 95% intervals of the five numbers."""

from __future__ import annotations

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, namespace
from spectralrate_xp.stages import jackknife
from spectralrate_xp.stages.populations import population_from_skewness


def intervals(rows: Array, shares: Array, allowance: float) -> Array:
    """Value, error, low and high (4, 5), from the five numbers with each block left out."""
    xp = namespace(rows)
    reach = jackknife.student(shares)
    rate, quality, in_a, k_ab, k_ba = (rows[:, k] for k in range(5))

    def error_of(values: Array) -> Array:
        return jackknife.standard_error(values, shares)

    # Populations scatter evenly on the logit scale. But a faint signal adds its noise to their
    # skewness, where it can make even populations look lopsided, so the interval covers both.
    logit, skewness = xp.log(in_a / (1 - in_a)), (2 * in_a - 1) / xp.sqrt(in_a * (1 - in_a))
    sides = xp.stack([-reach, reach])
    even = 1 / (1 + xp.exp(-logit[0] - sides * error_of(logit)))
    noisy = population_from_skewness(skewness[0] + sides * error_of(skewness))
    ends = xp.stack([xp.minimum(even[0], noisy[0]), xp.maximum(even[1], noisy[1])])
    widened = xp.sum(xp.abs(ends - even)) / (2 * reach)
    population = [in_a[0], error_of(logit) * in_a[0] * (1 - in_a[0]) + widened, ends[0], ends[1]]

    def of_rate(values: Array, further: Array) -> list[Array]:
        """On the log scale. `further` is how much the population's wider interval adds there."""
        error = xp.sqrt(error_of(xp.log(values)) ** 2 + allowance**2)
        low, high = xp.unstack(values[0] * xp.exp(sides * error + further))
        spread = xp.sum(xp.abs(further)) / (2 * reach)
        return [values[0], values[0] * (error + spread), low, high]

    spread = error_of(quality)
    lines = [
        of_rate(rate, xp.zeros_like(sides)),
        [quality[0], spread, quality[0] - reach * spread, quality[0] + reach * spread],
        population,
        of_rate(k_ab, xp.flip(xp.log(clip(1 - ends, 1e-30) / clip(1 - even, 1e-30)))),
        of_rate(k_ba, xp.log(clip(ends, 1e-30) / clip(even, 1e-30))),
    ]
    return xp.stack([xp.stack(line) for line in lines], axis=1)
