"""Steady oscillations, such as mains hum: lines in Welch's periodogram, taken off by regression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces

_MOST_LINES = 3
_CHANCE = 1e-5
"""Of a false line, at any of the frequencies."""
_NEIGHBOURS = 12
"""Frequencies on either side, which give the background. A line needs twice as many periods."""
_PADDING = 4
_SHORTEST = 2**8
_LEAST = 0.02
"""Of the noise's variance in a cell. Fainter hum cannot pass for a state."""


class Line(NamedTuple):
    frequency: float
    """In periods for a cell."""
    block: float
    """The cells over which it keeps its phase."""
    needed: float
    """The cells in which it is as strong as the rest of the signal at that frequency."""


def find_lines(values: Array, ends: Array, noise: float) -> list[Line]:
    lines: list[Line] = []
    longest = max(int(np.median(np.repeat(np.diff(ends), np.diff(ends)))), 1)
    blocks = [block for k in range(0, 9, 3) if (block := longest >> k) >= _SHORTEST]
    while blocks and len(lines) < _MOST_LINES:
        gain, line = max(_strongest(values, ends, block) for block in blocks)
        if not gain > _LEAST * noise**2:
            break
        lines.append(line)
        values = values - fitted(values, ends, line)
    return lines


def _centred(values: Array, ends: Array, block: int) -> tuple[Array, Array, Array]:
    """The cells less their block's mean, with 0 in a gap; the blocks' starts; and their counts."""
    starts, seen = Pieces.whole(np.diff(ends)).tiles(block)[0].start, np.isfinite(values)
    sums, counts = np.add.reduceat([np.nan_to_num(values), seen], starts, axis=1)
    means = np.repeat(sums / np.maximum(counts, 1), np.diff(starts, append=values.size))
    return np.where(seen, values - means, 0.0), starts, counts


def _strongest(values: Array, ends: Array, block: int) -> tuple[float, Line]:
    """The variance that taking a line off would spare, less that of the fit; 0 if there is none."""
    from scipy.fft import next_fast_len, rfft
    from scipy.ndimage import uniform_filter1d
    from scipy.special import fdtri

    centred, starts, counts = _centred(values, ends, block)
    size = next_fast_len(_PADDING * block, True)
    parts = np.split(centred.astype(np.float32), starts[1:])
    used = counts > block / _NEIGHBOURS
    power = sum(np.abs(rfft(part, size)) ** 2 for part, use in zip(parts, used, strict=True) if use)
    if not np.any(power):
        return 0.0, Line(0.0, 0.0, 0.0)
    power, reach = np.float64(power) / counts[used].sum(), _NEIGHBOURS * _PADDING
    means, at = uniform_filter1d(power, reach, mode="mirror"), np.arange(2 * reach, power.size)
    # The higher side, so that no slope or edge of the spectrum passes for a line.
    beside = reach // 2 + 3 * _PADDING
    background = np.maximum(means[at - beside], means[np.minimum(at + beside, power.size - 1)])
    count = counts[used].sum() ** 2 / (counts[used] @ counts[used])
    beyond = power[at] > background * fdtri(
        2 * count, 2 * count * _NEIGHBOURS, 1 - _CHANCE / power.size
    )
    excess = np.where(beyond, power[at] - 2 * background, 0.0)
    if not excess.size or not excess[best := excess.argmax()] > 0:
        return 0.0, Line(0.0, 0.0, 0.0)
    length = counts[used] @ counts[used] / counts[used].sum()
    needed = length * background[best] / (excess[best] + background[best])
    return 2 * excess[best] / length, Line(at[best] / size, block, needed)


def fitted(values: Array, ends: Array, line: Line) -> Array:
    """The oscillation in each cell. That of a short block is shrunk, as by Wiener's filter."""
    centred, starts, counts = _centred(values, ends, int(line.block))
    wave = np.exp(2j * math.pi * line.frequency * np.arange(values.size))
    amplitudes = 2 * np.add.reduceat(centred * wave.conj(), starts) / (counts + line.needed)
    return (np.repeat(amplitudes, np.diff(starts, append=values.size)) * wave).real
