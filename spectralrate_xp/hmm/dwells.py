"""The dwells of a path that comes in pieces, and how many more it must have missed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.results.path import Path

DWELL_COLUMNS = ("recording", "state", "start", "duration", "censored")


class Piece(NamedTuple):
    """Frames of one recording."""

    recording: int
    start: int
    signal: Array
    states: Array
    probability: Array
    jumps: float
    """How many the probabilities expect between its frames, those too brief to see included."""


class Dwells:
    """Takes the pieces in order."""

    def __init__(self) -> None:
        self._runs: list[Array] = []
        self._sums: list[Array] = []
        self._expected = self._seen = 0.0

    def add(self, piece: Piece) -> None:
        states = piece.states
        opens = np.flatnonzero(np.append(states.size > 0, states[1:] != states[:-1]))
        sizes = np.diff(opens, append=states.size)
        recording = np.full(opens.size, piece.recording)
        self._runs.append(np.array([recording, states[opens], piece.start + opens, sizes]))
        self._sums.append(np.add.reduceat(piece.signal, opens))
        self._expected += piece.jumps
        self._seen += np.count_nonzero((states[opens[1:]] >= 0) & (states[opens[:-1]] >= 0))

    @property
    def missed(self) -> float:
        """The share of the dwells that the path lacks. Each takes two jumps with it."""
        return max(1 - self._seen / self._expected, 0.0) / 2 if self._expected else 0.0

    def path(
        self, states: list[Array], probability: list[Array], dt: float, time_unit: str
    ) -> Path:
        runs = np.concatenate(self._runs, axis=1)
        # A dwell may go on into the next piece.
        opens = np.flatnonzero(np.append(True, np.diff(runs[:2]).any(0)))
        (recording, state, start), size = runs[:3, opens], np.add.reduceat(runs[3], opens)
        jump = (np.diff(recording) == 0) & (state[1:] >= 0) & (state[:-1] >= 0)
        whole = np.append(False, jump) & np.append(jump, False)
        columns = recording, state, start * dt, size * dt, ~whole
        table = {name: own[state >= 0] for name, own in zip(DWELL_COLUMNS, columns, strict=True)}
        means = (np.add.reduceat(np.concatenate(self._sums), opens) / size)[state >= 0]
        return Path(states, probability, table, self.missed, dt, time_unit, means)
