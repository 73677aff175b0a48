"""The plain version of each primitive, in the array API. Tuned versions must equal these."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectralrate_backends.portable import clip, device, like, namespace, round_up, widest
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, RatioRule, Term


def assign_bins(
    signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
) -> tuple[Binned, Array]:
    """Bin a float signal, and count its infinities.

    A value on an edge goes to the bin above. NaN, infinities and values outside
    `bounds[0] <= x < bounds[1]` are gaps. With `linear`, the edges are the peaks of hat
    functions, and each frame is shared between the two peaks around it.
    """
    xp = namespace(signal)
    bits = xp.finfo(signal.dtype).bits
    low, high = (float(bound) for bound in round_up(bounds, bits))
    valid = (signal >= low) & (signal < high) & xp.isfinite(signal)
    values = xp.where(valid, signal, xp.zeros_like(signal))
    inner = edges[1:-1] if linear else edges
    index = xp.searchsorted(like(round_up(inner, bits), signal), values, side="right")
    fraction = share_above(values, index, valid, edges) if linear else None
    n_bins = len(edges) if linear else len(edges) + 1
    index = xp.where(valid, index, xp.full_like(index, n_bins))
    return Binned(index, fraction), xp.count_nonzero(xp.isinf(signal))


def share_above(values: Array, index: Array, valid: Array, peaks: Sequence[float]) -> Array:
    """How far each value lies from its lower peak to the next, from 0 to 1."""
    xp = namespace(values)
    values = xp.astype(values, widest(values))
    lower = xp.take(like(peaks, values), index)
    spacing = xp.take(like(np.diff(peaks), values), index)
    return xp.where(valid, clip((values - lower) / spacing, 0.0, 1.0), xp.zeros_like(values))


def count_pairs(
    binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
) -> Array:
    """Sliding-window counts, (blocks, lags, bins, bins): integers, or floats if weighted."""
    xp = namespace(binned.index)
    index = xp.astype(binned.index, widest(binned.index, "signed integer"))
    fraction = binned.fraction
    side = n_bins + 2
    size = n_blocks * side * side
    matrices = []
    for lag in lags:
        owned, parent = pieces._replace(
            stop=np.maximum(np.minimum(pieces.stop, pieces.end - lag), pieces.start)
        ).tiles(1)
        first, second = like(owned.start, index), like(owned.start + lag, index)
        cell = (like(pieces.block[parent], index) * side + xp.take(index, first)) * side
        cell = cell + xp.take(index, second)
        if fraction is None:
            matrices.append(scatter_add(cell, None, size))
            continue
        f, g = xp.take(fraction, first), xp.take(fraction, second)
        cells = xp.concat([cell, cell + 1, cell + side, cell + side + 1])
        shares = xp.concat([(1 - f) * (1 - g), (1 - f) * g, f * (1 - g), f * g])
        matrices.append(scatter_add(cells, shares, size))
    counts = xp.stack([xp.reshape(m, (n_blocks, side, side)) for m in matrices], axis=1)
    return counts[..., :n_bins, :n_bins]


def scatter_add(cells: Array, shares: Array | None, size: int) -> Array:
    # The standard has no scatter-add, so sort the cells and difference a running sum.
    xp = namespace(cells)
    order = xp.argsort(cells)
    every = xp.arange(size + 1, dtype=cells.dtype, device=device(cells))
    totals = xp.searchsorted(xp.take(cells, order), every)
    if shares is not None:
        running = xp.cumulative_sum(xp.take(shares, order, axis=0), axis=0, include_initial=True)
        totals = xp.take(running, totals, axis=0)
    return totals[1:, ...] - totals[:-1, ...]


def look_up(binned: Binned, table: Array) -> tuple[Array, Array]:
    """The function `table` at each frame, and 1 for each frame; both are 0 in a gap."""
    xp = namespace(table)
    index = xp.astype(binned.index, widest(table, "signed integer"))
    padded = xp.concat([table, like([0.0, 0.0], table)])
    values = xp.take(padded, index)
    if binned.fraction is not None:
        values = values + binned.fraction * (xp.take(padded, index + 1) - values)
    return values, xp.astype(index < table.shape[0], table.dtype)


def lagged_products(
    binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
) -> tuple[Array, Array]:
    """Sums of each term's products of `table`, and of 1 in its place: (pieces, terms) each.

    The pieces must cover every frame.
    """
    xp = namespace(table)
    series = xp.stack(look_up(binned, table))
    columns = []
    for width, offsets in terms:
        cells_of: dict[int, Array] = {}
        column = []
        for origin, start, stop, end, _ in pieces.table().tolist():
            if origin not in cells_of:
                size = math.ceil((end - origin) / width) + offsets[-1]
                padding = like(np.zeros((2, size * width - (end - origin))), table)
                padded = xp.concat([series[:, origin:end], padding], axis=1)
                cells_of[origin] = xp.sum(xp.reshape(padded, (2, size, width)), axis=2)
            first, last = (math.ceil((at - origin) / width) for at in (start, stop))
            product = math.prod(cells_of[origin][:, first + k : last + k] for k in offsets)
            column.append(xp.sum(product, axis=1))
        columns.append(xp.stack(column, axis=1))
    both = xp.stack(columns, axis=2)
    return both[0, ...], both[1, ...]


def cell_sums(signal: Array, cells: Pieces, limits: tuple[float, float], centre: float) -> Array:
    """Over each of `cells`, the sum and the number of the values within limits: (2, cells).

    Values count from the lower limit; or, unless it is NaN, as their distance from `centre`.
    """
    xp, integer = namespace(signal), widest(signal, "signed integer")
    start, stop = (like(column, signal, integer)[:, None] for column in (cells.start, cells.stop))
    at = start + like(np.arange(np.max(cells.stop - cells.start)), signal, integer)
    values = xp.take(signal, xp.reshape(xp.where(at < stop, at, 0), (-1,)))
    values = xp.reshape(xp.astype(values, widest(signal)), at.shape)
    inside = (at < stop) & (values >= limits[0]) & (values <= limits[1])
    values = values - limits[0] if math.isnan(centre) else xp.abs(values - centre)
    parts = xp.where(inside, values, 0.0), xp.astype(inside, values.dtype)
    return xp.stack([xp.sum(part, axis=1) for part in parts])


def ar_residuals(signal: Array, rule: RatioRule) -> Array:
    """At each frame, what it and the next few do not predict of the one after them."""
    xp, order = namespace(signal), len(rule.coefficients)
    inside = (signal >= rule.bounds[0]) & (signal < rule.bounds[1]) & xp.isfinite(signal)
    signal = xp.astype(signal, widest(signal), copy=False)
    signal = xp.where(inside, clip(signal, *rule.limits) if order else signal, xp.nan)
    left = xp.roll(signal, -order)
    for back, weight in enumerate(rule.coefficients, 1):
        left = left - weight * xp.roll(signal, back - order)
    return left


def block_sums(values: Array, starts: Indices) -> Array:
    """The values added up from each of `starts` to the next."""
    at, inside = _by_block(values, starts)
    xp = namespace(values)
    return xp.sum(xp.where(inside, _picked(values, at), 0.0), axis=1)


def pair_sums(
    one: Array, other: Array, lags: Sequence[int], starts: Indices, opens: Indices
) -> Array:
    """The products of `one` and of `other` each lag later, within the recordings that `opens` mark.

    They are added up from each of `starts` to the next: (starts, lags). The lags must rise.
    """
    xp, (at, inside) = namespace(one), _by_block(one, starts)
    ends = like(np.append(opens[1:], one.shape[0]), at)
    end = xp.where(inside, _picked(ends, xp.searchsorted(ends, at, side="right")), 0)
    later = at[:, None, :] + like(np.array(lags)[:, None], at)
    fits = later < end[:, None, :]
    values = xp.where(fits, _picked(other, xp.where(fits, later, 0)), 0.0)
    return (values @ _picked(one, at)[:, :, None])[..., 0]


def _by_block(values: Array, starts: Indices) -> tuple[Array, Array]:
    """The places of each block in a row, filled up with 0; and which of them are its own."""
    integer, stops = widest(values, "signed integer"), np.append(starts[1:], values.shape[0])
    at = like(starts[:, None], values, integer)
    at = at + like(np.arange(np.max(stops - starts)), at)
    inside = at < like(stops[:, None], at)
    return namespace(at).where(inside, at, 0), inside


def _picked(values: Array, where: Array) -> Array:
    xp = namespace(values)
    return xp.reshape(xp.take(values, xp.reshape(where, (-1,))), where.shape)
