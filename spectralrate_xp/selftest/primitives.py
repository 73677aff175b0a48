"""Each primitive by itself, for a fault in one can hide behind a verb's choice of settings."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array, Backend, Chain, Observed, Pieces, RatioRule, Readout, Term

_EDGES, _BOUNDS = (-1.0, -0.2, 0.3, 0.9, 2.0), (-2.5, 3.5)
_TERMS = (Term(1, (0, 1)), Term(1, (0, 2, 5)), Term(4, (0, 3)))
_RULE = RatioRule(_BOUNDS, (-1.5, 2.5), (0.4, -0.1), _EDGES, (-2.0, -1.0, 0.0, 0.5, 3.0))


def every_primitive(signal: Array, backend: Backend) -> list[Array]:
    """What they return for a host signal, which is taken as two recordings."""
    pieces = Pieces.whole([1501, signal.size - 1501])._replace(block=np.arange(2))
    # A frame's AR residual reads the next few, which must lie within its recording.
    cells, found = pieces._replace(stop=pieces.stop - len(_RULE.coefficients)).tiles(70)[0], []
    with backend.arithmetic(), backend.double_precision():
        for linear, dtype in (False, np.float32), (True, np.float64):
            values, bins = backend.from_host(signal.astype(dtype)), len(_EDGES) + (not linear)
            binned = backend.assign_bins(values, _EDGES, _BOUNDS, linear)[0]
            table = backend.from_host(np.cos(np.arange(bins)))
            found += [
                backend.count_pairs(binned, pieces, (0, 1, 6, 43), bins, 2),
                *backend.lagged_products(binned, table, pieces, _TERMS),
                backend.cell_sums(values, cells, _BOUNDS, math.nan),
                backend.cell_log_ratios(values, cells, _RULE),
            ]
        filled = backend.from_host(np.nan_to_num(signal))
        found.append(backend.pair_sums(filled, filled, (0, 3), cells.start, pieces.origin))
        return [*found, *_forward_backward(signal, np.append(0, pieces.end), backend)]


def _forward_backward(signal: Array, ends: Array, backend: Backend) -> list[Array]:
    symbols = np.digitize(signal, _EDGES).astype(np.int32)[:, None]
    transfer = np.random.default_rng(0).random((1, len(_EDGES) + 1, 3, 3)) + 5 * np.eye(3)
    chain = Chain(*map(backend.from_host, (np.array([0.2, 0.3, 0.5]), transfer)))
    found = backend.forward_backward(chain, Observed(backend.from_host(symbols), ends), ends)
    return [*found, *_batch(signal, ends, transfer, backend)]


def _batch(signal: Array, ends: Array, transfer: Array, backend: Backend) -> list[Array]:
    """Two chains, each with an instrument of its own."""
    random, place, blocks = np.random.default_rng(0), backend.from_host, np.union1d(ends, [99, 700])
    chains = Chain(place(np.full((2, 3), 1 / 3)), place(np.stack([transfer, transfer**2])))
    shapes = (blocks.size - 1,), (blocks.size - 1,), (), (3,), (3, len(_EDGES))
    tables = [place(random.uniform(1 / 2, 1, (2, 1, *shape))) for shape in shapes]
    values = (place(own[:, None]) for own in (signal.astype(float), np.cos(np.arange(signal.size))))
    readout = Readout(next(values), next(values), blocks, *tables)
    found = backend.expected_statistics(chains, readout, ends, ends)
    walk = backend.filter_random_walk(tables[0], tables[1], tables[0])
    return [*found[:3], *(found.moments or ()), *walk]
