"""The likelihood of traces under a network, as a function of its rates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectralrate_backends import Array, backend_for, working_on
from spectralrate_backends.portable import is_foreign, like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames, check_step
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.hmm.likelihood import Likelihood
from spectralrate_xp.hmm.signal import views_in
from spectralrate_xp.results.network import Network


def log_likelihood(traces: Any, found: Network, rates: Any = None) -> Any:
    """The log-likelihood of traces under a network. It works under `jit` and `grad`.

    Args:
        traces: As for `estimate`. The network's own recordings keep its baseline, gains and
            cuts. Others get theirs fitted first, with the network's rates. Traced ones are
            taken as they are.
        found: From `network`.
        rates: In the layout and the unit of `found.rates`, which is the default.

    Returns:
        That of the frames, with no priors: a number, in the library of `rates` or of
        traced `traces`.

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
    traced = not all(map(own.is_known, recordings))
    if is_foreign(rates) and is_foreign(recordings[0]) and not traced:
        # Under a trace even a known array would give traced sums, which cannot choose a baseline.
        recordings = tuple(map(own.to_host, recordings))
    frames, cell = Frames(recordings), found.dt * found.grid.width
    check_frames(frames, views_in(found.grid)[0].observable, ())
    if traced:
        with frames.working():
            likelihood = Likelihood.as_they_are(frames, found)
            return likelihood.at(
                like(found.rates if rates is None else rates, likelihood.values) * cell
            )
    with frames.working(), frames.backend.double_precision():
        likelihood = Likelihood.of(frames, found)
    if not likelihood.frames:
        raise InputError("every frame is a gap, or lies far from the states; check the traces")
    if rates is None:
        return float(likelihood.at(found.model.rates))
    with working_on(rates):
        return likelihood.at(rates * cell)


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
