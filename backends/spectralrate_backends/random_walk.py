"""The Kalman filter of a random walk in information form, in the array API. It is the reference."""

from __future__ import annotations

from spectralrate_backends.portable import namespace
from spectralrate_backends.tables import Array


def filter_random_walk(precision: Array, weighted: Array, variance: Array) -> tuple[Array, Array]:
    """What the earlier steps say of each: a precision, and that times a mean. All are (..., steps).

    A step is observed with a `precision`, and `weighted` is that times its observation. `variance`
    is the walk's from each step to the next. One step maps (precision, weighted) by a fraction
    of linear functions, so the steps compose as matrices do, and are scanned by doubling.
    """
    xp = namespace(precision)
    one, zero = xp.ones_like(precision), xp.zeros_like(precision)
    # (p, w) becomes (a·p + b, e·p + f + g·w) over (c·p + d).
    maps = xp.stack([one, precision, variance, 1 + variance * precision, zero, weighted, one])
    unchanged, reach = xp.stack([one, zero, zero, one, zero, zero, one]), 1
    while reach < precision.shape[-1]:
        earlier = xp.concat([unchanged[..., :reach], maps[..., :-reach]], axis=-1)
        (a, b, c, d, e, f, g), (a0, b0, c0, d0, e0, f0, g0) = xp.unstack(maps), xp.unstack(earlier)
        rows = [(a, b), (c, d), (e, f)]
        parts = [x * top + y * bottom for x, y in rows for top, bottom in ((a0, c0), (b0, d0))]
        maps = xp.stack([*parts[:4], parts[4] + g * e0, parts[5] + g * f0, g * g0]) / parts[3]
        reach *= 2
    after = maps[1, ...] / maps[3, ...], maps[5, ...] / maps[3, ...]
    known, mean = (xp.concat([zero[..., :1], each[..., :-1]], axis=-1) for each in after)
    return known, mean
