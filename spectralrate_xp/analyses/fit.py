"""The estimate with given settings, which JAX can trace."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from spectralrate_backends import Array, backend_for
from spectralrate_xp.data.errors import InputError, Status
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.data.traces import as_traces
from spectralrate_xp.results.result import Result
from spectralrate_xp.spectral import with_memory
from spectralrate_xp.spectral.solving import solve
from spectralrate_xp.spectral.summary import Summary, assemble, register_records, summarise


def fit(traces: Any, settings: Settings, dt: Any = None, *, backend: str | None = None) -> Result:
    """Compute the rates with given settings, and judge nothing.

    On JAX arrays it works under `jit`, `vmap` and `grad`. It cannot raise there, so on every
    library data that hold no rate give NaN, with a gradient of zero, and `result.ok` is false.

    Args:
        traces, dt, backend: As for `estimate`.
        settings: Those of a result of `estimate`.

    Returns:
        A `Result` with no verdict, warnings or evidence. Its numbers are in the array's
        library.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> settings = sr.estimate(signal).settings
        >>> bool(sr.fit(signal[:50_000], settings, dt="1ms").ok)
        True
    """
    if not isinstance(settings, Settings):
        raise InputError(f"settings is a {type(settings).__name__}; give estimate(...).settings")
    traces = as_traces(traces, dt)
    frames = Frames(traces.recordings, backend)
    observable = Binning.of(settings).observable
    check_frames(frames, observable, [*settings.lags, *settings.eigen_lags])
    own = frames.own_backend
    register_records(own)
    with frames.working():
        run = own.compiled(_fit_recordings, ("settings", "backend"))
        summary = run(frames.recordings, settings=settings, backend=backend)
        return assemble(summary, settings, traces)


def _fit_recordings(
    recordings: Sequence[Array], settings: Settings, backend: str | None
) -> Summary:
    def summary_of(recordings: Sequence[Array]) -> tuple[Summary, Array]:
        frames = Frames(recordings, backend)
        plain, remembered = solve(frames, settings), with_memory.fit(frames, settings)
        summary = summarise(plain, remembered, frames, settings)
        return summary, summary.status == int(Status.OK)

    return backend_for(recordings[0]).where_it_holds(summary_of, list(recordings))
