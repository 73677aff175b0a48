"""The likelihood of traces under a network, as a function of its rates."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Observed, Pieces, backend_for, host, working_on
from spectralrate_backends.portable import is_foreign, like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.cells import read_cells, within
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames, check_step
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.refitting import network_on
from spectralrate_xp.hmm.signal import views_in
from spectralrate_xp.results.network import Grid, Network
from spectralrate_xp.selection.widths import fitted_spans

_FRAMES_AT_ONCE = 2**21


def log_likelihood(traces: Any, found: Network, rates: Any = None) -> Any:
    """The log-likelihood of traces under a network. It works under `jit` and `grad` in `rates`.

    Args:
        traces: As for `estimate`. The network's own recordings keep its baseline, gains and
            cuts. Others get theirs fitted first, with the network's rates.
        found: From `network`.
        rates: In the layout and the unit of `found.rates`, which is the default.

    Returns:
        That of the frames, with no priors: a number, in the library of `rates`.

    Example:
        >>> signal = sr.simulate.network([[0, 0.01], [0.02, 0]], frames=20_000).signal
        >>> found = sr.network(signal)
        >>> bool(sr.log_likelihood(signal, found, 2 * found.rates) < found.log_likelihood)
        True
    """
    if not isinstance(found, Network):
        raise InputError(f"found is a {type(found).__name__}; give the result of network")
    traces, rates = as_traces(traces), None if rates is None else _checked(rates, found)
    check_step(traces, found.dt, found.time_unit)
    recordings, own = traces.recordings, backend_for(traces.recordings[0])
    if not own.is_known(recordings[0]):
        raise InputError("only the rates can be traced; keep the traces out of jit's arguments")
    if is_foreign(rates) and is_foreign(recordings[0]):
        # Under a trace even a known array would give traced sums, which cannot choose a baseline.
        recordings = tuple(map(own.to_host, recordings))
    frames = Frames(recordings)
    check_frames(frames, views_in(found.grid)[0].observable, ())
    with frames.working(), frames.backend.double_precision():
        likelihood = Likelihood.of(frames, found)
        if rates is None:
            return likelihood.at(None)
    with working_on(rates):
        return likelihood.at(rates * (found.dt * found.grid.width))


def _checked(rates: Any, found: Network) -> Array:
    cure = f"give {found.states} by {found.states} rates, finite and not negative"
    try:
        rates = rates if is_foreign(rates) else np.array(rates, float)
    except (TypeError, ValueError):
        raise InputError(f"rates is {rates!r}; {cure}") from None
    if rates.shape != found.rates.shape:
        raise InputError(f"rates has shape {rates.shape}; {cure}")
    backend, xp = backend_for(rates), namespace(rates)
    if backend.is_known(rates):
        between = backend.to_host(rates)[~np.eye(found.states, dtype=bool)]
        if (wrong := between[~((between >= 0) & (between < math.inf))]).size:
            raise InputError(f"a rate is {wrong[0]:g}; {cure}")
    with working_on(rates):
        rates = (
            rates if xp.isdtype(rates.dtype, "real floating") else xp.astype(rates, widest(rates))
        )
        return rates * like(1 - np.eye(found.states), rates)


class Likelihood(NamedTuple):
    fit: Fit
    constant: float
    """What takes the likelihood of the cells' bins to a density of the frames."""
    frames: int

    @classmethod
    def of(cls, frames: Frames, network: Network) -> Likelihood:
        grid, spans = network.grid, fitted_spans(frames.total, network.grid, network.states)
        fit = network_on(frames, network, spans)
        if not (cells := fit.signal.seen + fit.signal.series.cuts.seen):
            raise InputError("every frame is a gap, or lies far from the states; check the traces")
        rest, more = _within_cells(frames, grid, spans) if grid.width > 1 else (0.0, 0)
        return cls(fit, rest - cells * float(np.log(grid.spacing).sum()), cells + more)

    def at(self, rates: Array | None) -> Any:
        """With these rates for a cell, or else the model's own."""
        if rates is None:
            return float(self.fit.log_likelihood + self.constant)
        model, signal = self.fit.model, self.fit.signal
        symbols = like(signal.symbols, rates, namespace(rates).int32)
        parts = model.start, model.emissions, model.response, model.member, model.overshoot
        *held, member, overshoot = (like(part, rates) for part in parts)
        given = steps.Given(Observed(symbols, signal.series.ends), member, overshoot)
        found = steps.e_step(steps.Parameters(rates, *held), given, signal.series.ends[:1])
        return found.posterior.log_likelihood + float(signal.log_likelihood + self.constant)


def _within_cells(frames: Frames, grid: Grid, spans: Array) -> tuple[float, int]:
    """That of the frames about their cells' means, as white Gaussian noise; and their freedom."""
    step = max(_FRAMES_AT_ONCE // grid.width, 1) * grid.width
    parts = within(Pieces.whole(frames.lengths), spans).tiles(step)[0].table()[:, 1:3]
    batches = np.split(parts, np.flatnonzero(np.diff(np.cumsum(np.diff(parts)) // step)) + 1)
    total = 0.0
    for view in views_in(grid):
        squares = freedom = logs = 0.0
        for batch in batches:
            cells = read_cells(frames, view, 1, batch)
            sums, counts = host.grouped(cells.values, cells.ends[:-1], cells.ends[1:], grid.width)[
                0
            ]
            counts = np.maximum(counts, 1)
            squares += np.nansum(cells.values**2) - np.sum(sums**2 / counts)
            freedom, logs = freedom + np.sum(counts - 1), logs + np.log(counts).sum()
        variance = max(squares / max(freedom, 1), 1e-12) * view.span**2
        total -= (freedom * (math.log(2 * math.pi * variance) + 1) + logs) / 2
    return float(total), int(freedom)
