"""Functions of the bins, frame by frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import Array, look_up
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.traces import as_traces, shaped_like
from spectralrate_xp.results.result import Evidence, Result
from spectralrate_xp.spectral.transition import ratio


def evidence_of(result: Result) -> Evidence:
    if getattr(result, "evidence", None) is None:
        raise InputError(
            "this needs the evidence on a result; give one from estimate, not from fit"
        )
    assert result.evidence is not None
    return result.evidence


def share_of_a(result: Result) -> Array:
    """The probability of A in each bin."""
    evidence = evidence_of(result)
    share = ratio(evidence.density_a, evidence.density)
    return np.where(evidence.density > 0, share, float(result.population_a))


def each_frame(frames: Frames, binning: Binning, table: Array) -> Array:
    """The function `table` of the bins on the line of frames; NaN in a gap."""
    check_frames(frames, binning.observable, ())
    with frames.working():
        binned = frames.bins(binning)
        values, valid = look_up(binned, like(table, binned.index, widest(binned.index)))
        return namespace(values).where(valid > 0, values, np.nan)


def state_probability(traces: Any, result: Result) -> Any:
    """Give the probability of A and of B for each frame, from its own value alone.

    `decode` uses the neighbouring frames too, and is far surer in a noisy signal.

    Args:
        traces: As for `estimate`.
        result: From `estimate`. With a filter, a row belongs to the average that starts at its
            frame.

    Returns:
        An array (frames, 2), with NaN in gaps; or a list of them, for a list or a `Traces`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.state_probability(signal, sr.estimate(signal)).shape
        (200000, 2)
    """
    table, given = share_of_a(result), as_traces(traces)
    frames = Frames(given.recordings)
    in_a = each_frame(frames, Binning.of(result.settings), table)
    with frames.working():
        return shaped_like(traces, given, namespace(in_a).stack([in_a, 1 - in_a], axis=1))
