"""The path of the states, frame by frame."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectralrate_backends.cpu import paths
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.suitability import check_frames
from spectralrate_xp.data.passes.sweeps import sweep
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.traces import Traces, as_traces, resolve_step
from spectralrate_xp.hmm import learning, path
from spectralrate_xp.hmm.dwells import Dwells, Piece
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Result
from spectralrate_xp.selection.grid import views_in
from spectralrate_xp.spectral.memory import two_state_steps
from spectralrate_xp.spectral.states import evidence_of


def decode(traces: Any, result: Result | Network, *, backend: str | None = None) -> Path:
    """The idealised path: each frame's likeliest state, its probabilities, and the dwell times.

    Args:
        traces: As for `estimate`. A result's baseline and cuts apply if these are its recordings.
        result: From `estimate` or `network`. Its rates are taken as they are.
        backend: "cupy" or "jax" sends host data through that library.

    Returns:
        A `Path`, with `states`, `probability` and `dwells`. Times are in the result's unit.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> path = sr.decode(signal, sr.estimate(signal, dt="1ms"))
        >>> list(path.dwells)
        ['recording', 'state', 'start', 'duration', 'censored']
    """
    count = result.states if isinstance(result, Network) else 2
    traces, dwells = as_traces(traces), Dwells()
    states = [np.empty(recording.shape[0], np.int8) for recording in traces.recordings]
    probability = [np.empty((each.size, count)) for each in states]
    for piece in pieces(traces, result, backend):
        rows = slice(piece.start, piece.start + piece.states.size)
        states[piece.recording][rows] = piece.states
        probability[piece.recording][rows] = piece.probability
        dwells.add(piece)
    return dwells.path(states, probability, result.dt, result.time_unit)


def observable_of(result: Result | Network) -> Observable:
    """How the signal that the path follows is made of the channels."""
    if isinstance(result, Network):
        return views_in(result.grid)[0].observable
    return Binning.of(result.settings).observable._replace(filter_frames=1)


def pieces(traces: Traces, result: Result | Network, backend: str | None = None) -> Iterator[Piece]:
    """The path in order, a chunk at a time."""
    if not isinstance(result, (Result, Network)):
        raise InputError(f"result is a {type(result).__name__}; give that of estimate or network")
    if result.time_unit == "s":
        resolve_step(traces.dt, traces.time_unit, result.dt)
    frames = Frames(traces.recordings, backend)
    if isinstance(result, Network):
        check_frames(frames, observable_of(result), ())
        return path.pieces(frames, result)
    return _of_two_states(frames, result)


def _of_two_states(frames: Frames, result: Result) -> Iterator[Piece]:
    evidence, fitted = evidence_of(result), Binning.of(result.settings)
    check_frames(frames, fitted.observable, ())
    # The sweep does what a moving average would, and blurs no jump.
    plain = fitted._replace(observable=observable_of(result))
    rate = float(result.rate) * result.dt
    steps = two_state_steps(rate, float(result.population_a))
    with frames.working():
        sample = learning.sample_of(frames, fitted, rate)
        densities = np.stack([evidence.density_a, evidence.density_b], axis=1)
        in_b = learning.first_path(sample, fitted, densities, steps)
        sample = sample if plain == fitted else learning.sample_of(frames, plain, rate)
        model = learning.learn(sample, in_b, steps)
    # A dwell within one frame changes no frame.
    between_frames = rate / -math.expm1(-rate)
    for part in sweep(frames, plain, model):
        seen = np.isfinite(part.signal)
        in_b, jumps = paths.tally(part.forward, part.backward, steps, np.array([0, seen.size]))
        expected = float(jumps[:, 1:].sum(0) @ (seen[1:] & seen[:-1])) * between_frames
        states = np.where(seen, in_b > 1 / 2, -1).astype(np.int8)
        probability = np.where(seen[:, None], np.stack([1 - in_b, in_b], axis=1), np.nan)
        number = frames.numbers[part.recording]
        yield Piece(number, part.start, part.signal, states, probability, expected)
