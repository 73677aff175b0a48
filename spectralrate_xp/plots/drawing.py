"""A signal and its path, thinned for drawing. Each column keeps its extremes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.dwells import Piece

_FRAMES_AT_ONCE = 2**20


class Columns(NamedTuple):
    """The lowest and the highest value in each column, (2, columns); NaN where there is none."""

    signal: Array
    path: Array
    cut: Array
    """Whether most of its frames were left out, or are gaps."""


def drawn(
    traces: Traces,
    pieces: Iterable[Piece],
    observable: Observable,
    levels: Array,
    width: int,
    shown: Mapping[int, tuple[int, int]] | None = None,
) -> dict[int, Columns]:
    """Columns of `width` frames: of every recording, or of the frames that are `shown` of some."""
    frames, levels = Frames(traces.recordings), np.array([*levels.tolist(), np.nan])
    place = {number: k for k, number in enumerate(frames.numbers)}
    shown = shown or {k: (0, each.shape[0]) for k, each in enumerate(traces.recordings)}
    sizes = {k: -((first - last) // width) for k, (first, last) in shown.items()}
    found = {
        k: Columns(np.full((2, n), np.nan), np.full((2, n), np.nan), np.zeros(n))
        for k, n in sizes.items()
    }
    for piece in pieces:
        first, last = shown.get(piece.recording, (0, 0))
        stop = min(piece.start + piece.states.size, last)
        for start in range(max(piece.start, first), stop, _FRAMES_AT_ONCE):
            end, columns = min(start + _FRAMES_AT_ONCE, stop), found[piece.recording]
            own = slice(start - piece.start, end - piece.start)
            raw = frames.stretch(place[piece.recording], start, end, observable)
            # The path rides on whatever baseline was taken off.
            path = levels[piece.states[own]] + np.nan_to_num(raw - piece.signal[own])
            at = np.arange((start - first) // width, (end - first - 1) // width + 1)
            opens = np.maximum(at * width + first - start, 0)
            for extremes, values in ((columns.signal, raw), (columns.path, path)):
                for row, pick in zip(extremes, (np.fmin, np.fmax), strict=True):
                    row[at] = pick(row[at], pick.reduceat(values, opens))
            columns.cut[at] += np.add.reduceat(np.where(piece.states[own] < 0, 1, -1), opens)
    return {k: columns._replace(cut=columns.cut > 0) for k, columns in found.items()}


def without_path(traces: Traces, observable: Observable) -> Iterable[Piece]:
    """Pieces for traces that have no result. No frame counts as cut but the gaps."""
    frames = Frames(traces.recordings)
    for k, length in enumerate(frames.lengths.tolist()):
        for start in range(0, length, _FRAMES_AT_ONCE):
            signal = frames.stretch(k, start, start + _FRAMES_AT_ONCE, observable)
            states = np.where(np.isfinite(signal), 0, -1)
            yield Piece(frames.numbers[k], start, signal, states, np.empty(0), 0.0)
