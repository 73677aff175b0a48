"""The Numba correlator: it climbs several levels on a tile that stays in the cache."""

from __future__ import annotations

import numpy as np

from spectralrate_backends.cpu.compiler import helper, kernel
from spectralrate_backends.tables import Array

LEVELS_PER_RUNG = 6
_TILE = 16384


@helper()
def look_up(index: Array, table: Array, values: Array) -> None:
    for i in range(index.size):
        values[i] = table[index[i]]


@helper()
def _interpolate(index: Array, fraction: Array, table: Array, values: Array) -> None:
    for i in range(index.size):
        values[i] += fraction[i] * (table[index[i] + 1] - values[i])


@helper()
def _has_gap(index: Array, gap: int) -> bool:
    top = index[0]
    for i in range(index.size):
        top = max(top, index[i])
    return top >= gap


@helper()
def halve(cells: Array, size: int, halved: Array) -> None:
    for i in range(size >> 1):
        halved[i] = cells[2 * i] + cells[2 * i + 1]
    if size & 1:
        halved[size >> 1] = cells[size - 1]


@helper(reorder=True)
def product_sum(cells: Array, first: int, last: int, term: Array) -> float:
    """A term of one, three or four factors."""
    a = cells[first:last]
    b, c, d = cells[first + term[3] :], cells[first + term[4] :], cells[first + term[5] :]
    total = 0.0
    if term[1] == 1:
        for i in range(a.size):
            total += a[i]
    elif term[1] == 3:
        for i in range(a.size):
            total += a[i] * b[i] * c[i]
    else:
        for i in range(a.size):
            total += a[i] * b[i] * c[i] * d[i]
    return total


@helper(reorder=True)
def four_lags(a: Array, cells: Array, p: int, q: int, r: int, s: int) -> tuple[float, ...]:
    """Four terms of two factors cost little more than one, since they share a load."""
    b, c, d, e = cells[p:], cells[q:], cells[r:], cells[s:]
    ab = ac = ad = ae = 0.0
    for i in range(a.size):
        ab += a[i] * b[i]
        ac += a[i] * c[i]
        ad += a[i] * d[i]
        ae += a[i] * e[i]
    return ab, ac, ad, ae


@helper()
def _add_level(cells: Array, first: int, owned: int, size: int, terms: Array, sums: Array) -> None:
    """Add the products that start in `first:owned`. `cells` has `size` values and spare room."""
    k, padded = 0, size
    while k < terms.shape[0]:
        if terms[k, 1] != 2:
            last = min(owned, size - terms[k, 1 + terms[k, 1]])
            if last > first:
                sums[k] += product_sum(cells, first, last, terms[k])
            k += 1
            continue
        top = k
        while top < min(k + 3, terms.shape[0] - 1) and terms[top + 1, 1] == 2:
            top += 1
        p, q = min(terms[k, 3], size), min(terms[min(k + 1, top), 3], size)
        r, s = min(terms[min(k + 2, top), 3], size), min(terms[top, 3], size)
        # Zeros past the end give all terms one range, so no digit depends on a term's company.
        for _ in range(padded, owned + max(p, q, r, s)):
            cells[padded] = 0.0
            padded += 1
        found = four_lags(cells[first:owned], cells[first:], p, q, r, s)
        for j in range(k, top + 1):
            sums[j] += found[j - k]
        k = top + 1


@kernel()
def climb(
    index: Array,
    fraction: Array,
    table: Array,
    below: Array,
    pieces: Array,
    terms: Array,
    halvings: int,
    coarse_origin: Array,
    above: Array,
    sums: Array,
) -> None:
    """One rung. Cells come from `below` (2, cells), or from the bins if that is empty.

    `sums` (pieces, 2, terms) takes the products of values and of frames. If `above` is not
    empty it takes the cells after `halvings`. Terms are sorted by level.
    """
    emits = above.shape[1] > 0
    top = halvings if emits else terms[-1, 0]
    unit = 1 << top
    overhang = unit
    for k in range(terms.shape[0]):
        overhang = max(overhang, (terms[k, 1 + terms[k, 1]] + 1) << terms[k, 0])
    room = min(_TILE + overhang + 2 * unit, 2 * max(index.size, below.shape[1]))
    values, spare_values = np.empty(room), np.empty(room)
    frames, spare_frames = np.empty(room), np.empty(room)
    gap = table.size - 2

    for p in range(pieces.shape[0]):
        origin, end = pieces[p, 0], pieces[p, 3]
        for start in range(pieces[p, 1], pieces[p, 2], _TILE):
            stop = min(start + _TILE, pieces[p, 2])
            base = start - (start - origin) % unit
            loaded = min(end - base, (stop + overhang - base + unit - 1) // unit * unit)
            # Without gaps the frames in each cell are known, which halves the work.
            gaps = True
            if below.shape[1] > 0:
                for i in range(loaded):
                    values[i], frames[i] = below[0, base + i], below[1, base + i]
            else:
                bins = index[base : base + loaded]
                look_up(bins, table, values)
                if fraction.size > 0:
                    _interpolate(bins, fraction[base : base + loaded], table, values)
                gaps = _has_gap(bins, gap)
                if gaps:
                    for i in range(loaded):
                        frames[i] = bins[i] < gap

            size, k = loaded, 0
            for level in range(top + 1):
                width = 1 << level
                first = (start - base + width - 1) >> level
                owned = (stop - base + width - 1) >> level
                begin = k
                while k < terms.shape[0] and terms[k, 0] == level:
                    k += 1
                _add_level(values, first, owned, size, terms[begin:k], sums[p, 0, begin:k])
                if gaps:
                    _add_level(frames, first, owned, size, terms[begin:k], sums[p, 1, begin:k])
                else:
                    for j in range(begin, k):
                        fitting = size - terms[j, 1 + terms[j, 1]]
                        last = min(owned, fitting)
                        if last > first:
                            short = size * width - loaded if last == fitting else 0
                            others = 1 << (level * (terms[j, 1] - 1))
                            sums[p, 1, j] += ((last - first) * width - short) * others
                if level < top:
                    halve(values, size, spare_values)
                    values, spare_values = spare_values, values
                    if gaps:
                        halve(frames, size, spare_frames)
                        frames, spare_frames = spare_frames, frames
                    size = (size + 1) >> 1
                elif emits:
                    at = coarse_origin[p] + ((base - origin) >> level)
                    for i in range(first, owned):
                        above[0, at + i] = values[i]
                        above[1, at + i] = frames[i] if gaps else min(width, loaded - i * width)


@helper(reorder=True)
def _dot(one: Array, other: Array, first: int, stop: int, lag: int) -> float:
    total = 0.0
    for t in range(np.uint64(first), np.uint64(max(stop, first))):
        total += one[t] * other[t + np.uint64(lag)]
    return total


@kernel()
def pair_sums(
    one: Array, other: Array, lags: Array, starts: Array, ends: Array, out: Array
) -> None:
    """Block by block, so that each stays in the cache for all its lags, which must rise."""
    recording = 0
    for k in range(starts.size):
        first, last = starts[k], starts[k + 1] if k + 1 < starts.size else one.size
        while first < last:
            while ends[recording] <= first:
                recording += 1
            end = ends[recording]
            stop = min(last, end)
            for j in range(0, lags.size, 4):
                shared = first
                if j + 4 <= lags.size and min(stop, end - lags[j + 3]) > first:
                    shared = min(stop, end - lags[j + 3])
                    p, q, r, s = lags[j], lags[j + 1], lags[j + 2], lags[j + 3]
                    found = four_lags(one[first:shared], other[first:], p, q, r, s)
                    for i in range(4):
                        out[k, j + i] += found[i]
                for i in range(j, min(j + 4, lags.size)):
                    out[k, i] += _dot(one, other, shared, min(stop, end - lags[i]), lags[i])
            first = stop
