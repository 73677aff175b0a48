"""Bin edges that survive outliers, from a sample of the signal."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import scattered
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.projection import Observable

USUAL_BINS = 48
_SAMPLE = 2**15
_LARGEST_SAMPLE = 2**23
"""Where nearly all frames are gaps the sample grows, but no larger than a chunk or two."""
_QUANTILES = 2**13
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


def density_of(values: Array, low: float, high: float) -> Array:
    """A row of values and one of their density: from `low` to `high`, and the bulk beside that."""
    values = values[np.isfinite(values)]
    outer = np.clip(np.quantile(values, [BULK / 4, 1 - BULK / 4]), 2 * low - high, 2 * high - low)
    low, high = min(low, outer[0]), max(high, outer[1])
    edges, quantum = np.linspace(low, high, USUAL_BINS + 1), quantum_of(np.sort(values))
    if 0 < _FEW_VALUES * quantum < high - low:
        # Each bin must hold as many of the converter's steps, or the density looks like a comb.
        width = math.ceil((high - low) / USUAL_BINS / quantum) * quantum
        first = values[np.abs(values - low).argmin()] - quantum / 2
        edges = first + width * np.arange(math.ceil((high - first) / width) + 1)
    counts = np.histogram(values, edges)[0]
    return np.array([(edges[1:] + edges[:-1]) / 2, counts / values.size / np.diff(edges)])


def quantum_of(ordered: Array) -> float:
    """The step of counts or of a converter, which leave most neighbours equal; else 0."""
    steps = np.diff(ordered)
    steps = steps[steps > 1e-9 * np.ptp(ordered)]
    return float(np.median(steps)) if 0 < 4 * steps.size < ordered.size else 0.0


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
