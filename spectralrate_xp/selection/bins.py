"""Bin edges that survive outliers, from a sample of the signal."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.cpu.series import one_from_each
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.projection import Observable

USUAL_BINS = 48
_SAMPLE = 2**15
_LARGEST_SAMPLE = 2**23
"""Where nearly all frames are gaps the sample grows, but no larger than a chunk or two."""
_QUANTILES = 2**13
_OUTER_SHARE = 5e-4
BULK = 0.02
"""Spikes and codes are taken to be rarer than this share of the frames, on each side."""
WILD = 10
"""Spreads beyond the bulk. No noise that leaves a state visible reaches so far."""
_FEW_VALUES = 8
"""An idealised record or a count of single photons has fewer distinct values; noise has more."""
_FAR = 50
"""Values this many spreads beyond the bulk, with nothing between, may be codes for "missing"."""


def quantiles(
    frames: RememberedFrames, observable: Observable, corrections: Corrections | None = None
) -> Array:
    """Evenly spaced order statistics of the signal. No frames come to the host but these."""
    if (key := (observable, corrections or None)) not in frames.kept_quantiles:
        frames.kept_quantiles[key] = _quantiles(frames, *key)
    return frames.kept_quantiles[key]


def _quantiles(
    frames: RememberedFrames, observable: Observable, corrections: Corrections | None
) -> Array:
    size = _SAMPLE
    while True:
        at = scattered(frames.total, size)
        sample = frames.sample(observable, at)
        sample = sample - like(corrections.at(at), sample) if corrections else sample
        xp = namespace(sample)
        finite = xp.isfinite(sample)
        count = int(xp.count_nonzero(finite))
        if bool(xp.any(xp.isinf(sample))):
            raise infinities()
        if count >= _QUANTILES // 2 or size >= min(frames.total, _LARGEST_SAMPLE):
            break
        size *= 16
    if not count:
        raise InputError("every value is NaN, which marks a gap; check the column and the filter")
    ranks = np.linspace(0, count - 1, min(count, _QUANTILES)).round().astype(int)
    ordered = xp.sort(xp.where(finite, sample, xp.inf))
    values = frames.host(xp.take(ordered, like(ranks, sample, widest(sample, "signed integer"))))
    if xp.finfo(sample.dtype).bits == 32:
        _check_precision(values)
    return values


def infinities() -> InputError:
    return InputError("the signal has infinite values; replace them with NaN, which marks a gap")


def constant(value: float) -> NoRateError:
    return NoRateError(f"constant signal: every value is {value:g}; check the column")


def scattered(total: int, size: int) -> Array:
    """`size` rising places below `total`, or all of them."""
    return np.arange(total) if total <= size else one_from_each(int(total), size)


def _check_precision(values: Array) -> None:
    middle = values[values.size // 2]
    step = float(np.spacing(np.float32(abs(middle))))
    if abs(middle) > 2**20 and values[-1] - values[0] <= 2 * step:
        raise InputError(
            f"the signal has lost its precision: 32-bit floats near {middle:g} step by {step:g}, "
            "which is as large as all its changes; subtract the offset before converting it"
        )


def choose_bounds(values: Array) -> tuple[float, float]:
    """Bounds that make gaps of a few absurd values, such as -9999."""
    low, high = values[int(BULK * values.size)], values[int((1 - BULK) * values.size)]
    spread = high - low
    bulk = values[(values >= low - WILD * spread) & (values <= high + WILD * spread)]
    # With few distinct values, a far one is more likely a rare state than a code.
    if not spread > 0 or np.count_nonzero(np.diff(bulk)) < _FEW_VALUES:
        return -math.inf, math.inf
    bounds = []
    for side, edge in ((-1, low), (1, high)):
        limit = edge + side * _FAR * spread
        beyond = values[side * values > side * limit]
        varied = np.unique(beyond).size > 2
        bounds.append(side * math.inf if varied else float(limit))
    return bounds[0], bounds[1]


def choose_edges(
    values: Array, bounds: tuple[float, float], bins: int, linear: bool
) -> tuple[float, ...]:
    """Half the edges at equal widths, for a rare state; half at equal shares, for heavy tails."""
    values = values[(values >= bounds[0]) & (values < bounds[1])]
    if not values.size:
        raise InputError(f"no value lies within the bounds {bounds}; widen them")
    steps = np.flatnonzero(np.diff(values)) + 1
    if not steps.size:
        # The sample may have missed a very rare state.
        value = float(values[0])
        return (value - max(abs(value), 1e-30) * 1e-6, value + max(abs(value), 1e-30) * 1e-6)
    if steps.size < bins:
        ranks = steps
    else:
        least = max(_OUTER_SHARE * values.size, min(10, values.size / (2 * bins)), 1)
        outer = int(least)
        wide = np.linspace(values[outer], values[-1 - outer], bins // 2 if bins > 3 else 0)
        shares = bins - wide.size
        wanted = np.concatenate(
            [np.searchsorted(values, wide), np.arange(1, shares) * values.size // shares]
        )
        snapped = steps[np.minimum(np.searchsorted(steps, wanted), steps.size - 1)]
        ranks = _apart(np.unique(snapped), min(least, values.size / (4 * bins)))
    if linear:
        return tuple(np.unique(values[np.append(ranks[0] - 1, ranks)]).tolist())
    # Between two values, so that rounding or scaling the signal moves no frame to another bin.
    between = values[ranks - 1] / 2 + values[ranks] / 2
    return tuple(np.unique(np.where(between > values[ranks - 1], between, values[ranks])).tolist())


def _apart(ranks: Array, least: float) -> Array:
    kept = [ranks[0]]
    for rank in ranks[1:].tolist():
        if rank - kept[-1] >= least:
            kept.append(rank)
    return np.array(kept)


def means(values: Array, binning: Binning) -> tuple[float, ...]:
    """The mean of the values in each bin. A hat function's is its peak, so it needs none."""
    if binning.linear:
        return ()
    values = values[(values >= binning.bounds[0]) & (values < binning.bounds[1])]
    edges = np.array(binning.edges)
    index = np.searchsorted(edges, values, side="right")
    counts, nearest = np.bincount(index, minlength=binning.n_bins), np.append(edges[0], edges)
    sums = np.bincount(index, values / np.maximum(counts, 1)[index], binning.n_bins)
    return tuple(np.where(counts > 0, sums, nearest).tolist())


def bins_for(quality: float, frames: float) -> int:
    """As many bins as the data can fill without ψ fitting their noise."""
    return int(np.clip(0.7 * quality * math.sqrt(frames), 6, USUAL_BINS))
