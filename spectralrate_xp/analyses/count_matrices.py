"""Count matrices of signals that the user has binned."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.portable import namespace, widest
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import choose_backend
from spectralrate_xp.data.settings import MOST_LAGS, check_size, whole
from spectralrate_xp.data.traces import Traces, on_host


def count_matrices(binned: Any, lags: Any, n_bins: int) -> Array:
    """Count the pairs of bins that lie each lag apart, with a sliding window.

    Args:
        binned: An array of bin numbers, or a list of them. -1 marks a gap.
        lags: Whole numbers of frames.
        n_bins: How many bins there are.

    Returns:
        Integers of shape `(len(lags), n_bins, n_bins)`. Entry `[k, i, j]` counts the frames in
        bin i that are followed, `lags[k]` later, by one in bin j.

    Example:
        >>> sr.count_matrices(np.array([0, 0, 1, 1, 0]), [1], 2).tolist()
        [[[1, 1], [1, 1]]]
    """
    try:
        n_bins, n_lags = whole(0)(n_bins), len(lags)
        lags = [whole(0)(lag) for lag in np.asarray(lags[:MOST_LAGS]).tolist()]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"lags is {lags!r} and n_bins {n_bins!r}; give a list of whole lags, 0 or more, "
            "and a whole number of bins"
        ) from None
    check_size(n_bins, n_lags)
    recordings = [r for r in Traces(binned).recordings if r.shape[0]]
    recordings = [np.asarray(r) if on_host(r) else r for r in recordings]
    xp = namespace(recordings[0])
    for recording in recordings:
        if recording.ndim != 1 or not xp.isdtype(recording.dtype, ("integral", "bool")):
            raise InputError(
                f"the bin numbers are {recording.dtype} of shape {tuple(recording.shape)}; "
                "give one integer for each frame"
            )
    lengths = [recording.shape[0] for recording in recordings]
    if max(lags) >= max(lengths):
        raise InputError(
            f"a lag of {max(lags)} frames is longer than every trace "
            f"(the longest has {max(lengths)}); give a shorter one"
        )
    backend = choose_backend(None, recordings[0])
    with backend.arithmetic(recordings[0]):
        if len({recording.dtype for recording in recordings}) > 1:
            recordings = [xp.astype(r, widest(r, "signed integer")) for r in recordings]
        line = recordings[0] if len(recordings) == 1 else xp.concat(recordings)
        adopted, stray = backend.adopt_bins(line, n_bins)
        if stray:
            raise InputError(
                f"the bin numbers run from {int(xp.min(line))} to {int(xp.max(line))}; "
                f"with {n_bins} bins use 0 to {n_bins - 1}, or -1 for a gap"
            )
        return backend.count_pairs(adopted, Pieces.whole(lengths), lags, n_bins, 1)[0, ...]
