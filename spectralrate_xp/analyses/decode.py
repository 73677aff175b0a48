"""The path of the states, frame by frame."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.suitability import check_frames, check_known, check_step
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.traces import Traces, as_traces
from spectralrate_xp.hmm import adapting, path, two_states
from spectralrate_xp.hmm.dwells import Dwells, Piece
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.signal import Signal, views_in
from spectralrate_xp.hmm.two_levels import STRAY
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.schemes import SchemeFit
from spectralrate_xp.selection.corrections import adapted_corrections
from spectralrate_xp.spectral.states import share_of_a

_SAMPLE, _RELAXATIONS = (2**17, 2**21), 1000
"""The emissions are learned from this many relaxation times, within the least and most frames."""
_PLAIN = 0.8
"""A quality. With it, Gaussian noise takes one frame in 40 past the middle."""
_LEAST_GAIN = 0.03
"""Of the noise's variance. An AR model blurs each jump, so a higher order must gain this much."""


def decode(
    traces: Any, result: Result | Network | SchemeFit, *, backend: str | None = None
) -> Path:
    """The idealised path: each frame's likeliest state, its probabilities, and the dwell times.

    Args:
        traces: As for `estimate`. The result's own recordings get its baseline and cuts. Others,
            or a part of them, get theirs fitted, unless the result had `corrections=False`.
        result: From `estimate`, `network` or `fit_scheme`. Its rates are taken as they are. A
            scheme knows its own experiments; for others, give one of its `networks`.
        backend: "cupy" or "jax" sends host data through that library.

    Returns:
        A `Path` of `states`, `classes`, `probability` and `dwells`, in the result's unit of time.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> path = sr.decode(signal, sr.estimate(signal, dt="1ms"))
        >>> list(path.dwells)
        ['recording', 'state', 'start', 'duration', 'censored']
    """
    traces, dwells = as_traces(traces), Dwells()
    check_known(Frames(traces.recordings), "call decode outside them, or state_probability inside")
    result = _of_experiment(traces, result) if isinstance(result, SchemeFit) else result
    count = result.states if isinstance(result, Network) else 2
    states = [np.empty(recording.shape[0], np.int8) for recording in traces.recordings]
    probability = [np.empty((each.size, count)) for each in states]
    for piece in pieces(traces, result, backend):
        rows = slice(piece.start, piece.start + piece.states.size)
        states[piece.recording][rows] = piece.states
        probability[piece.recording][rows] = piece.probability
        dwells.add(piece)
    found = dwells.path(states, probability, result.dt, result.time_unit)
    if not isinstance(result, Network) or np.array_equal(result.classes.of_state, range(count)):
        return dataclasses.replace(found, classes=states)
    member = np.eye(result.classes.count)[result.classes.of_state]
    likeliest = ((each @ member).argmax(1).astype(np.int8) for each in probability)
    classes = [np.where(own < 0, own, best) for own, best in zip(states, likeliest, strict=True)]
    return dataclasses.replace(found, classes=classes)


def _of_experiment(traces: Traces, fit: SchemeFit) -> Network:
    frames = Frames(traces.recordings)
    with frames.working():
        own = [n for n in fit.networks if n.corrections and frames.owns(n.corrections[0])]
    own = own or [n for n in fit.networks if not n.corrections and n.frames == frames.total]
    if len(fit.networks) > 1 and len(own) != 1:
        raise InputError(
            f"the scheme has {len(fit.networks)} experiments, and these traces are none "
            "of them; give fitted.networks[k] for those of the k-th condition, counted from 0"
        )
    return (own or fit.networks)[0]


def observable_of(result: Result | Network) -> Observable:
    """How the signal that the path follows is made of the channels."""
    if isinstance(result, Network):
        return views_in(result.grid)[0].observable
    return Binning.of(result.settings).observable._replace(filter_frames=1)


def pieces(traces: Traces, result: Result | Network, backend: str | None = None) -> Iterator[Piece]:
    """The path in order, a chunk at a time."""
    if not isinstance(result, (Result, Network)):
        raise InputError(f"result is a {type(result).__name__}; give that of estimate or network")
    check_step(traces, result.dt, result.time_unit)
    frames = RememberedFrames(traces.recordings, backend)
    check_frames(frames, observable_of(result), ())
    if isinstance(result, Result):
        with frames.working(), frames.backend.double_precision():
            return path.pieces(frames, _of_two_states(frames, result))
    fit = functools.partial(adapting.network_on, frames, result)
    cells = result.grid.width, observable_of(result), result.grid.spacing[0]
    return path.pieces(frames, path.Decoder(fit, result.states, result.hopping, *cells))


def _of_two_states(frames: RememberedFrames, result: Result) -> path.Decoder:
    # Forward-backward does what a moving average would, and blurs no jump.
    binning = Binning.of(result.settings)._replace(observable=observable_of(result))
    rate, in_a = float(result.rate) * result.dt, float(result.population_a)
    share = np.clip(1 - share_of_a(result), STRAY * (1 - in_a), 1 - STRAY * in_a)
    if binning.corrections.lengths and not frames.owns(binning.corrections):
        levels = np.array(result.levels.tolist())
        corrections = adapted_corrections(frames, binning, levels, rate, in_a)
        binning = binning._replace(corrections=corrections)
    binning = binning._replace(corrections=binning.corrections.with_still())
    plain = float(result.quality) > _PLAIN and result.settings.filter_frames == 1
    size = np.clip(_RELAXATIONS / rate, *_SAMPLE)
    first = two_states.first_model(rate, in_a, binning.borders, share)
    model = two_states.learn(
        two_states.sample(frames, binning, size, frames.backend), first, _LEAST_GAIN, plain
    ).model

    def fit(spans: Array) -> Fit:
        series = two_states.read_frames(frames, binning, spans, frames.backend)
        return Fit(model, Signal.of(series, model))

    return path.Decoder(fit, 2, rate)
