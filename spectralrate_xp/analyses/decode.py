"""The path of the states, frame by frame."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectralrate_backends.cpu import series
from spectralrate_xp.decoding import learning
from spectralrate_xp.decoding.visits import Piece, Visits
from spectralrate_xp.estimators.spectral import check_frames
from spectralrate_xp.estimators.states import evidence_of
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.passes.sweeps import sweep
from spectralrate_xp.records.path import Path
from spectralrate_xp.records.result import Result
from spectralrate_xp.records.traces import Traces, as_traces, resolve_step
from spectralrate_xp.stages.memory import two_state_steps


def decode(traces: Any, result: Result, *, backend: str | None = None) -> Path:
    """The likeliest state of each frame, its probabilities, and the dwell times.

    traces: as for `estimate`. The result's baseline and cuts apply if these are its recordings.
    result: from `estimate`. Its rates are taken as they are; the noise is learned from `traces`.
    backend: "cupy" or "jax" sends host data through that library.

    Example: `pandas.DataFrame(sr.decode(x, sr.estimate(x)).dwells)`.
    """
    traces, visits = as_traces(traces), Visits()
    states = [np.empty(recording.shape[0], np.int8) for recording in traces.recordings]
    probability = [np.empty((each.size, 2)) for each in states]
    for piece in pieces(traces, result, backend):
        rows = slice(piece.start, piece.start + piece.states.size)
        states[piece.recording][rows] = piece.states
        probability[piece.recording][rows] = piece.probability
        visits.add(piece)
    table = visits.table(result.dt)
    return Path(states, probability, table, visits.missed, result.dt, result.time_unit)


def pieces(traces: Traces, result: Result, backend: str | None = None) -> Iterator[Piece]:
    """The path in order, a chunk at a time."""
    evidence, fitted = evidence_of(result), Binning.of(result.settings)
    if result.time_unit == "s":
        resolve_step(traces.dt, traces.time_unit, result.dt)
    frames = Frames(traces.recordings, backend)
    check_frames(frames, fitted.observable, ())
    # The sweep does what a moving average would, and blurs no jump.
    plain = fitted._replace(observable=fitted.observable._replace(filter_frames=1))
    rate = float(result.rate) * result.dt
    steps = two_state_steps(rate, float(result.population_a))
    with frames.working():
        sample = learning.sample_of(frames, fitted, rate)
        densities = np.stack([evidence.density_a, evidence.density_b], axis=1)
        in_b = learning.first_path(sample, fitted, densities, steps)
        sample = sample if plain == fitted else learning.sample_of(frames, plain, rate)
        model = learning.learn(sample, in_b, steps)
    # A visit within one frame changes no frame.
    between_frames = rate / -math.expm1(-rate)
    for part in sweep(frames, plain, model):
        seen = np.isfinite(part.signal)
        in_b, jumps = series.tally(part.forward, part.backward, steps, np.array([0, seen.size]))
        expected = float(jumps[:, 1:].sum(0) @ (seen[1:] & seen[:-1])) * between_frames
        states = np.where(seen, in_b > 1 / 2, -1).astype(np.int8)
        probability = np.where(seen[:, None], np.stack([1 - in_b, in_b], axis=1), np.nan)
        number = frames.numbers[part.recording]
        yield Piece(number, part.start, part.signal, states, probability, expected)
