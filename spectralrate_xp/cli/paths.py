"""--path and --dwells: tables that are written as the path is found."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from typing import IO

import numpy as np
import pandas as pd

from spectralrate_backends import Array
from spectralrate_xp.analyses.decode import pieces
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.dwells import Dwells, Piece
from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.report import tables
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result

_ROWS = 2**17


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
        times = _without_rounding_errors((piece.start + first + np.arange(states.size)) * dt)
        columns = (
            np.full(states.size, piece.recording),
            times,
            _without_rounding_errors(piece.signal[rows]),
            states,
            *piece.probability[rows].round(4).T,
        )
        table = pd.DataFrame(dict(enumerate(columns)))
        table.to_csv(file, header=False, index=False, lineterminator="\n")


def _without_rounding_errors(values: Array) -> Array:
    """To twelve digits of the largest, so that 3 times 0.1 is written as 0.3."""
    largest = np.nanmax(np.abs(values), initial=0.0)
    places = 11 - int(np.log10(largest or 1.0))
    return values.round(places) if abs(places) < np.finfo(float).precision * 1.5 else values
