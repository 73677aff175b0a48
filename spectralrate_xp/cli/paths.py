"""--path and --dwells: tables that are written as the path is found."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from typing import IO

import numpy as np
import pandas as pd

from spectralrate_backends import Array, host
from spectralrate_xp.analyses.decode import pieces
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.dwells import Dwells, Piece
from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.report import tables
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result

_ROWS, _MOST_PLACES = 2**17, 23


def write_path(arguments: Namespace, traces: Traces, result: Result | Network) -> str:
    """Write what was asked for, and return a line about it."""
    runs = Dwells()
    with contextlib.ExitStack() as stack:
        path, dwells = (
            stack.enter_context(whole_file(name)) if name else None
            for name in (arguments.path, arguments.dwells)
        )
        if path:
            states = range(result.states) if isinstance(result, Network) else "ab"
            head = ["recording,time,signal,state", *(f"probability_{state}" for state in states)]
            path.write(",".join(head).encode() + b"\n")
        for piece in pieces(traces, result, arguments.backend):
            runs.add(piece)
            if path:
                _write_piece(path, piece, result.dt)
        found = runs.path([], [], result.dt, result.time_unit)
        table = found.dwells
        if dwells:
            names = [tables.inert(traces.name_of(k)) for k in range(len(traces.recordings))]
            more = {name: _without_rounding_errors(table[name]) for name in ("start", "duration")}
            more["name"] = np.array(names, object)[table["recording"]]
            pd.DataFrame(table | more).to_csv(dwells, index=False, lineterminator="\n")
    return str(found)


def _write_piece(file: IO[bytes], piece: Piece, dt: float) -> None:
    for first in range(0, piece.states.size, _ROWS):
        rows = slice(first, first + _ROWS)
        states = piece.states[rows]
        times, signal = (piece.start + first + np.arange(states.size)) * dt, piece.signal[rows]
        table = np.c_[
            np.full(states.size, piece.recording), times, signal, states, piece.probability[rows]
        ]
        places = np.array(
            [0, _places(times), _places(signal), 0, *[4] * piece.probability.shape[1]]
        )
        if np.all((places[1:3] > 0) & (places[1:3] < _MOST_PLACES)):
            text = np.empty(table.size * (_MOST_PLACES + 4), np.uint8)
            file.write(text[: host.write_lines(table, places, text)].data)
        else:
            # Such values need an exponent.
            frame = (
                pd.DataFrame(table)
                .astype({0: int, 3: int})
                .round(dict.fromkeys(range(4, len(places)), 4))
            )
            frame.to_csv(file, header=False, index=False, lineterminator="\n", float_format="%.12g")


def _places(values: Array) -> int:
    """Twelve digits of the largest, so that 3 times 0.1 is written as 0.3."""
    return 11 - int(np.log10(np.nanmax(np.abs(values), initial=0.0) or 1.0))


def _without_rounding_errors(values: Array) -> Array:
    return values.round(places) if abs(places := _places(values)) < _MOST_PLACES else values
