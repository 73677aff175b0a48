"""Errors by leaving a block out. Row 0 of an array has all blocks; row k lacks block k."""

from __future__ import annotations

from spectralrate_backends import Array
from spectralrate_backends.portable import clip, namespace
from spectralrate_xp.spectral.transition import ratio


def leave_out(by_block: Array) -> Array:
    """The total of sums (blocks, ...), and then the total without each block."""
    xp = namespace(by_block)
    total = xp.sum(by_block, axis=0, keepdims=True)
    return xp.concat([total, total - by_block], axis=0)


def block_shares(frames: Array) -> Array:
    """Each block's share of the frames, from the rows' numbers of frames."""
    return ratio(frames[0] - frames[1:], frames[:1])


def standard_error(rows: Array, shares: Array) -> Array:
    """The jackknife's error along axis 0, for blocks of unequal size."""
    xp = namespace(rows)
    shares = xp.reshape(shares, (-1,) + (1,) * (rows.ndim - 1))
    variance = xp.sum((1 - shares) * (rows[1:, ...] - rows[:1, ...]) ** 2, axis=0)
    zero = variance == 0
    return xp.where(zero, 0.0, xp.sqrt(xp.where(zero, 1.0, variance)))


def student(shares: Array) -> Array:
    """The 97.5% point of Student's t for these blocks (Cornish-Fisher series)."""
    xp = namespace(shares)
    x = 1 / clip(1 / xp.sum(shares**2) - 1, 1.0)
    return 1.959964 + x * (2.372272 + x * (2.822499 + x * (2.555850 + x * (1.589534 + 1.4 * x))))
