"""Learning the sweep's model from a sample of the frames, given the spectral rates."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from spectralrate_backends import Array, Binned, backend_named
from spectralrate_backends.cpu import paths
from spectralrate_xp.data.chain_model import ChainModel, rows_of
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.sweeps import model_bins
from spectralrate_xp.data.whitening import whitened
from spectralrate_xp.instrument import noise
from spectralrate_xp.instrument.noise import Sample

_FRAMES = (2**17, 2**21)
_RELAXATIONS = 1000
"""The sample holds this many relaxation times, within the least and the most frames."""
_ROUNDS = 3
_BINS = 32
_WORTH = 1.03
"""A longer predictor blurs each jump, so it must lower the noise's variance by this factor."""
_SURPLUS = 1.1
"""The path may expect this many times the jumps of the spectral rate, which has its own error."""
_TEMPERINGS = 12


def sample_of(frames: Frames, binning: Binning, rate: float) -> Sample:
    return Sample.of(frames, binning, np.clip(_RELAXATIONS / rate, *_FRAMES))


def first_path(sample: Sample, binning: Binning, densities: Array, steps: Array) -> Array:
    """The chance of B in each frame, from the states' `densities` over the bins of the fit."""
    edges = np.array(binning.edges)
    edges = (edges[1:] + edges[:-1]) / 2 if binning.linear else edges
    share = np.maximum(densities, 0) / np.maximum(densities.sum(1, keepdims=True), 1e-300)
    model = ChainModel(rows_of(steps), tuple(edges.tolist()), ())
    ratios = share / model.populations + noise.STRAY
    width = binning.observable.filter_frames
    # A moving average repeats each frame's evidence, and belongs to its middle frame.
    model = dataclasses.replace(model, likelihood=rows_of(ratios ** (1 / width)))
    return np.roll(_tempered(sample, model)[1], width // 2)


def learn(sample: Sample, in_b: Array, steps: Array) -> ChainModel:
    """Alternate the sweep with the noise's predictor and the states' densities."""
    seen = np.isfinite(sample.signal)
    limits = noise.spike_limits(sample.signal)
    signal = np.clip(sample.signal, *limits)
    predictor = noise.Predictor(sample, limits)
    for _ in range(_ROUNDS):
        coefficients = predictor.coefficients(in_b, _WORTH)
        left = whitened(signal, sample.lengths, coefficients)[seen]
        count = min(_BINS, math.isqrt(left.size) // 2 + 2)
        edges = noise.edges_of(noise.ordered_sample(left), count, False)
        likelihood = noise.densities(
            np.searchsorted(edges, left, "right"), in_b[seen], len(edges) + 1
        )
        model = ChainModel(rows_of(steps), edges, rows_of(likelihood), coefficients, limits)
        model, in_b = _tempered(sample, model)
    return model


def _tempered(sample: Sample, model: ChainModel) -> tuple[ChainModel, Array]:
    """The model, weakened until its path jumps no more often than the rates say; and that path.

    Noise whose memory outlasts the predictor repeats its evidence, and so passes for jumps.
    """
    cpu, chain = backend_named("numpy"), model.chain
    ends, seen = np.append(0, np.cumsum(sample.lengths)), np.isfinite(sample.signal)
    binned = model_bins(sample.signal, sample.lengths, model, cpu, True)
    expected = (1 - chain.start @ chain.steps.diagonal()) * np.count_nonzero(seen)
    for _ in range(_TEMPERINGS):
        in_b, jumps = _path(binned, model, ends)
        surplus = jumps[:, seen].sum() / expected
        if surplus < _SURPLUS + 1 / math.sqrt(expected):
            break
        weaker = np.array(model.likelihood) ** np.clip(1 / surplus, 1 / 2, 1 / _SURPLUS**2)
        model = dataclasses.replace(model, likelihood=rows_of(weaker))
    return model, in_b


def _path(binned: Binned, model: ChainModel, ends: Array) -> tuple[Array, Array]:
    chain = model.chain
    return paths.tally(*backend_named("numpy").sweep(binned, chain, ends[:-1]), chain.steps, ends)
