"""The number of states and the scheme that the user asks for, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.traces import Traces, in_frames

MOST_STATES = 10


class Wanted(NamedTuple):
    states: int | None = None
    levels: Array | None = None
    """Rising, in the signal's unit."""
    width: int | None = None
    """The frames in a cell."""
    corrections: bool = True
    finer: bool = True
    """Whether cells may be made finer, to catch brief dwells."""


def checked_levels(levels: Any, states: int | None) -> Array | None:
    if levels is None:
        return None
    try:
        found = np.sort(np.array(levels, float, ndmin=1))
    except (TypeError, ValueError):
        found = np.empty(0)
    usable = found.ndim == 1 and 2 <= found.size <= MOST_STATES and np.isfinite(found).all()
    if not usable or not np.all(np.diff(found) > 0):
        raise InputError(
            f"levels is {levels!r}; give 2 to {MOST_STATES} different values of the signal"
        )
    if states and states < found.size:
        raise InputError(
            f"there are {found.size} levels for {states} states; give a state for each"
        )
    return found


def width_of(resolution: Any, traces: Traces) -> int | None:
    """The nearest whole number of frames."""
    if resolution is None:
        return None
    frames = in_frames(resolution, traces, "the resolution")
    if frames < 1 / 2:
        raise InputError(
            f"the resolution is {resolution}, which is under one frame; give a longer one"
        )
    return round(frames)


def wanted(states: Any, connections: Any) -> tuple[int | None, Array | None]:
    given = None if connections is None else _connections(connections, states)
    states = len(given) if states is None and given is not None else states
    whole = isinstance(states, (int, np.integer)) and not isinstance(states, bool)
    if states is not None and not (whole and 2 <= states <= MOST_STATES):
        raise InputError(f"states is {states!r}; give a whole number from 2 to {MOST_STATES}")
    if given is not None and len(given) != states:
        raise InputError(f"states is {states}, but the connections are of {len(given)}; match them")
    if given is not None:
        reached = np.linalg.matrix_power(
            given | given.T | np.eye(len(given), dtype=bool), len(given)
        )
        if not reached.all():
            raise InputError(
                f"the connections leave no way between states 0 and {reached[0].argmin()}; add one"
            )
    return states and int(states), given


def _connections(connections: Any, states: Any) -> Array:
    """As a matrix. Two pairs look like one, and are taken as pairs wherever they can be."""
    cure = "give a square array that is true where i may go to j, or a list of pairs (i, j)"
    try:
        ordered = sorted(connections) if isinstance(connections, (set, dict)) else connections
        table = np.array(ordered, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"connections is {connections!r}; {cure}") from None
    if table.ndim != 2 or not table.size or not np.isfinite(table).all():
        raise InputError(f"connections is {connections!r}; {cure}")
    pairs = table.shape[1] == 2 and np.all((table == table.round()) & (table >= 0))
    moves = pairs and np.asarray(ordered).dtype != bool and np.all(table[:, 0] != table[:, 1])
    listed = isinstance(connections, (set, dict)) or moves or (pairs and table.max() > 1)
    if len(table) == table.shape[1] and not listed:
        return (table != 0) & ~np.eye(len(table), dtype=bool)
    if not pairs or table.max() >= MOST_STATES or np.any(table[:, 0] == table[:, 1]):
        raise InputError(f"connections is {connections!r}; {cure} of states below {MOST_STATES}")
    count = max(int(table.max()) + 1, states if isinstance(states, int) else 0)
    matrix = np.zeros((min(count, MOST_STATES),) * 2, bool)
    matrix[tuple(table.astype(int).T)] = True
    return matrix
