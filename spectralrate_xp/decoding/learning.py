"""Learning the sweep's model from a sample of the frames, given the spectral rates."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Binned, Pieces, backend_named
from spectralrate_backends.cpu import series
from spectralrate_xp.choosing import bins
from spectralrate_xp.estimators.jumping import regress
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.passes.cells import excerpts, within
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.passes.sweeps import model_bins, within_bounds
from spectralrate_xp.records.chain_model import ChainModel, rows_of
from spectralrate_xp.records.errors import InputError
from spectralrate_xp.stages.whitening import past, whitened

_FRAMES = (2**17, 2**21)
_RELAXATIONS = 1000
"""The sample holds this many relaxation times, within the least and the most frames."""
_ROUNDS = 3
_BINS = 32
_ORDERS = (0, 1, 2, 4, 8)
_ROWS = 2**16
_WORTH = 1.03
"""A predictor of more frames must leave a variance that is smaller by this factor."""
_OUTER = 1e-3
"""The share of the frames, on each side, that are clipped as possible spikes."""
_SURPLUS = 1.1
"""The path may expect this many times the jumps of the spectral rate, which has its own error."""
_STRAY = 1e-6
"""The least likelihood. It keeps every path possible, and lets a clean frame make a visit."""
_TEMPERINGS = 12


class Sample(NamedTuple):
    """Stretches of the corrected signal, end to end, on the host."""

    signal: Array
    lengths: list[int]

    @classmethod
    def of(cls, frames: Frames, binning: Binning, rate: float) -> Sample:
        size = np.clip(_RELAXATIONS / rate, *_FRAMES)
        parts = within(Pieces.whole(frames.lengths), excerpts(frames.total, size))
        lengths = parts.stop - parts.start
        at = np.arange(lengths.sum()) + np.repeat(parts.stop - np.cumsum(lengths), lengths)
        signal = np.asarray(
            frames.own_backend.to_host(frames.sample(binning.observable, at)), float
        )
        if binning.corrections.suit(frames.lengths.tolist()):
            signal = signal - binning.corrections.at(at)
        signal = within_bounds(signal, binning.bounds)
        if np.isnan(signal).all():
            raise InputError("every frame is a gap, or was cut; give the traces of this result")
        return cls(signal, lengths.tolist())


def two_state_steps(rate: float, population_a: float) -> Array:
    up, down = -math.expm1(-rate) * np.array([1 - population_a, population_a])
    return np.array([[1 - up, up], [down, 1 - down]])


def first_path(sample: Sample, binning: Binning, densities: Array, steps: Array) -> Array:
    """The chance of B in each frame, from the states' `densities` over the bins of the fit."""
    edges = np.array(binning.edges)
    edges = (edges[1:] + edges[:-1]) / 2 if binning.linear else edges
    share = np.maximum(densities, 0) / np.maximum(densities.sum(1, keepdims=True), 1e-300)
    model = ChainModel(rows_of(steps), tuple(edges.tolist()), ())
    ratios = share / model.populations + _STRAY
    width = binning.observable.filter_frames
    # A moving average repeats each frame's evidence, and belongs to its middle frame.
    model = dataclasses.replace(model, likelihood=rows_of(ratios ** (1 / width)))
    return np.roll(_tempered(sample, model)[1], width // 2)


def learn(sample: Sample, in_b: Array, steps: Array) -> ChainModel:
    """Alternate the sweep with the noise's predictor and the states' densities."""
    seen = np.isfinite(sample.signal)
    low, high = np.quantile(sample.signal[seen], [_OUTER, 1 - _OUTER]).tolist()
    limits = (1.5 * low - high / 2, 1.5 * high - low / 2) if low < high else (-math.inf, math.inf)
    signal = np.clip(sample.signal, *limits)
    for _ in range(_ROUNDS):
        coefficients = _predictor(signal, sample.lengths, in_b)
        left = whitened(signal, sample.lengths, coefficients)[seen]
        ordered = np.sort(left[bins.scattered(left.size, _ROWS)])
        count = min(_BINS, math.isqrt(left.size) // 2 + 2)
        edges = bins.choose_edges(ordered, (-math.inf, math.inf), count, False)
        likelihood = _densities(np.searchsorted(edges, left, "right"), in_b[seen], len(edges) + 1)
        model = ChainModel(rows_of(steps), edges, rows_of(likelihood), coefficients, limits)
        model, in_b = _tempered(sample, model)
    return model


def _predictor(signal: Array, lengths: list[int], in_b: Array) -> tuple[float, ...]:
    """Regress each frame on the state and on the fewest frames before it that matter."""
    rows = np.flatnonzero(np.isfinite(signal))
    rows = rows[bins.scattered(rows.size, _ROWS)]
    middle, chance = signal[rows].mean(), in_b[rows]
    before = [column[rows] - middle for column in past(signal, lengths, _ORDERS[-1])]
    target, unsure, fits = signal[rows] - middle, float(chance @ (1 - chance)), []
    for order in _ORDERS:
        design = np.array([*before[:order], np.ones(rows.size), chance])
        weights = regress(design, target, unsure)
        squares = max(target @ (target - weights @ design), 0)
        # Schwarz's penalty, for short recordings.
        fits.append((squares * rows.size ** (order / rows.size), tuple(weights[:order].tolist())))
    return next(weights for squares, weights in fits if squares <= _WORTH * min(fits)[0])


def _densities(index: Array, in_b: Array, n_bins: int) -> Array:
    counts = np.array([np.bincount(index, share, n_bins) for share in (1 - in_b, in_b)]).T
    either = (counts.sum(1, keepdims=True) + 1) / (index.size + n_bins)
    return (counts + either) / (counts.sum(0) + 1) / either + _STRAY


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
    return series.tally(*backend_named("numpy").sweep(binned, chain, ends[:-1]), chain.steps, ends)
