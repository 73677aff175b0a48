"""The density of frames under a network: smooth in its rates, and in the frames themselves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Chain, Observed, Pieces, backend_for, host
from spectralrate_backends.portable import clip, like, namespace, widest
from spectralrate_xp.data.passes.cells import read_cells, within
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.adapting import network_on
from spectralrate_xp.hmm.signal import dither, fitted_spans, views_in
from spectralrate_xp.instrument import noise
from spectralrate_xp.results.network import CellModel, Grid, Network

_FRAMES_AT_ONCE, _CELLS_AT_ONCE = 2**21, 2**16


class Likelihood(NamedTuple):
    model: CellModel
    values: Array
    """(cells, components), in bins, less the instrument; NaN in a gap."""
    ends: Array
    constant: Array
    """What takes the likelihood of the cells to that of the frames."""
    frames: Array

    @classmethod
    def of(cls, frames: Frames, network: Network) -> Likelihood:
        """With the network's instrument, or one that is fitted to these frames."""
        grid, spans = network.grid, fitted_spans(frames.total, network.grid)
        signal = network_on(frames, network, spans).signal
        rest, more = _within_cells(frames, grid, spans) if grid.width > 1 else (0.0, 0)
        constant = rest + signal.log_jacobian - signal.seen * np.log(grid.spacing).sum()
        return cls(
            network.model, signal.values, signal.series.ends, float(constant), signal.seen + more
        )

    @classmethod
    def as_they_are(cls, frames: Frames, network: Network) -> Likelihood:
        """In the frames' own library, so that they may be traced. Nothing is taken off or cut."""
        grid, whole = network.grid, Pieces.whole(frames.lengths)
        tiles, columns, constant = whole.tiles(grid.width)[0], [], 0.0
        for k, view in enumerate(views_in(grid)):
            signal = frames.observed(view.observable)
            xp, signal = namespace(signal), namespace(signal).astype(signal, widest(signal))
            seen = xp.isfinite(signal)
            away = xp.where(seen, signal, 0.0) - (
                grid.origin[k] if math.isnan(view.centre) else view.centre
            )
            away = xp.where(
                seen, away if math.isnan(view.centre) else xp.abs(away) - grid.origin[k], 0.0
            )
            sums, counts = (
                frames.own_backend.block_sums(xp.astype(own, away.dtype), tiles.start)
                for own in (away, seen)
            )
            columns.append(xp.where(counts > 0, sums / clip(counts, 1.0) / grid.spacing[k], xp.nan))
            if grid.width > 1:
                constant += _about_the_means(*_sums_of_squares(xp.sum(away**2), sums, counts))
            constant -= xp.sum(xp.astype(counts > 0, away.dtype)) * math.log(grid.spacing[k])
        values = xp.stack(columns, axis=1) + like(dither(grid, tiles.start.size, 0), away)
        ends = np.append(tiles.start.searchsorted(whole.start), tiles.start.size)
        return cls(network.model, values, ends, constant, xp.sum(counts))

    def at(self, rates: Array) -> Array:
        """With these rates for a cell. Densities are interpolated between the bins' middles."""
        xp, model, size = namespace(rates), self.model, int(self.ends[-1])
        held = steps.Parameters(
            *(like(getattr(model, n)[None], rates) for n in steps.Parameters._fields)
        )
        chains = steps.chains_of(
            held._replace(rates=rates[None, ...]), like(model.member[None], rates)
        )[0]
        start, transfer = (own[0, ...] for own in chains)
        each = zip(
            namespace(self.values).unstack(self.values, axis=1),
            model.coefficients,
            model.middle,
            strict=True,
        )
        places = [
            like(noise.residuals(own, self.ends, *memory), rates) - 1 / 2 for own, *memory in each
        ]
        total, before = self.constant, None
        for first in range(0, size, _CELLS_AT_ONCE):
            stop = min(first + _CELLS_AT_ONCE, size)
            parts = [
                _interpolated(transfer[c, ...], own[first:stop]) for c, own in enumerate(places)
            ]
            matrices: Array = math.prod(part[0] for part in parts)
            if before is not None and first not in self.ends:
                # The stretch goes on from where the last part left it, whatever the start says.
                onward = xp.sum(before[:, None] * matrices[0, ...], axis=0) + 0 * matrices[:1, ...]
                matrices = xp.concat([onward, matrices[1:, ...]])
            ends = np.unique(np.clip(self.ends, first, stop)) - first
            observed = Observed(like(np.arange(stop - first)[:, None], rates, xp.int32), ends)
            found = backend_for(rates).forward_backward(
                Chain(start, matrices[None, ...]), observed, ends[:1]
            )
            total = total + xp.sum(found.log_likelihood) + sum(part[1] for part in parts)
            before = found.forward[-1, :]
        return total


def _interpolated(transfer: Array, place: Array) -> tuple[Array, Array]:
    """Each cell's matrix; and the log of a tail that falls beyond the bins, as Cauchy's does."""
    xp, bins = namespace(place), transfer.shape[0] - 1
    gap = xp.isnan(place)
    place = xp.where(gap, 0.0, place)
    inside = clip(place, 0.0, bins - 1.0)
    below = clip(xp.floor(inside), 0.0, bins - 2.0)
    at = xp.astype(below, widest(place, "signed integer"))
    low, high = (xp.take(transfer, xp.where(gap, bins, at + k), axis=0) for k in (0, 1))
    return low + (inside - below)[:, None, None] * (high - low), -xp.sum(
        xp.log1p((place - inside) ** 2)
    )


def _sums_of_squares(squares: Array, sums: Array, counts: Array) -> Array:
    """Of frames about their cells' means; their degrees of freedom; and the logs of `counts`."""
    xp, counts = namespace(sums), clip(counts, 1.0)
    return xp.stack(
        [squares - xp.sum(sums**2 / counts), xp.sum(counts - 1), xp.sum(xp.log(counts))]
    )


def _about_the_means(squares: Array, freedom: Array, logs: Array) -> Array:
    """The log-likelihood of frames about their cells' means, as white Gaussian noise."""
    variance = clip(squares / clip(freedom, 1.0), 1e-30)
    return -(freedom * (namespace(squares).log(2 * math.pi * variance) + 1) + logs) / 2


def _within_cells(frames: Frames, grid: Grid, spans: Array) -> tuple[float, int]:
    """That log-likelihood for all the components, a part at a time; and the frames' freedom."""
    step = max(_FRAMES_AT_ONCE // grid.width, 1) * grid.width
    parts = within(Pieces.whole(frames.lengths), spans).tiles(step)[0].table()[:, 1:3]
    batches = np.split(parts, np.flatnonzero(np.diff(np.cumsum(np.diff(parts)) // step)) + 1)
    total = 0.0
    for view in views_in(grid):
        found = np.zeros(3)
        for batch in batches:
            cells = read_cells(frames, view, 1, batch)
            grouped = host.grouped(cells.values, cells.ends[:-1], cells.ends[1:], grid.width)[0]
            found += _sums_of_squares(np.nansum(cells.values**2), *grouped)
        total += _about_the_means(found[0] * view.span**2, *found[1:])
    return total, int(found[1])
