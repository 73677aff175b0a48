"""Learning each frame's evidence for B, from a sample of the frames and the plain fit."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, backend_named
from spectralrate_backends.cpu import series
from spectralrate_backends.reference import surprises
from spectralrate_xp.choosing import noise
from spectralrate_xp.passes.evidence import rule_of, summed
from spectralrate_xp.records.memory import Memory
from spectralrate_xp.stages.memory import sweep_evidence, two_state_steps

_ROUNDS = 2
_PEAKS = (4, 24)
_FRAMES_A_PEAK = 100
"""Frames, times the share of each that is signal. The table's noise then costs a hundredth."""
_SURPLUS = 1.1
"""The path may expect this many times the jumps of the plain rate, which has its own error."""
_TEMPERINGS = 12
_CLEAN = 1e3
"""A signal over a noise at which one cell leaves no doubt."""
_ANY = (-math.inf, math.inf)


class _Path(NamedTuple):
    memory: Memory
    evidence: Array
    forward: Array
    in_b: Array


def learn(sample: noise.Sample, first: Memory) -> Memory:
    """Alternate the sweep with the noise's predictor and the states' densities."""
    cells = Pieces.whole(sample.lengths).tiles(first.cell)[0]
    path = _tempered(sample, cells, first)
    signal = np.clip(sample.signal, first.limits[0], first.limits[1])
    for _ in range(_ROUNDS):
        in_b = np.repeat(path.in_b, cells.stop - cells.start)
        coefficients = noise.predictor(signal, sample.lengths, in_b)
        memory = dataclasses.replace(first, coefficients=coefficients)
        left = surprises(sample.signal, rule_of(memory, _ANY))
        seen = np.isfinite(left)
        if np.count_nonzero(seen) < _FRAMES_A_PEAK:
            break
        in_b = np.roll(in_b, -len(coefficients))
        path = _tempered(sample, cells, _tabled(memory, left[seen], in_b[seen]))
    return dataclasses.replace(path.memory, information=_information(path, cells))


def _tabled(memory: Memory, values: Array, in_b: Array) -> Memory:
    """With the evidence at each peak, from the values that lie under its hat."""
    share = float(np.clip(in_b.mean(), 1 / in_b.size, 1 - 1 / in_b.size))
    peaks, every, for_b = _under_hats(values, in_b, _PEAKS[1])
    signal = np.sum((for_b - share * every) ** 2 / np.maximum(every, 1)) / (share * (1 - share))
    if (count := max(int(signal / _FRAMES_A_PEAK), _PEAKS[0])) < len(peaks):
        peaks, every, for_b = _under_hats(values, in_b, count)
    odds = (for_b + share) / (np.maximum(every - for_b, 0) + 1 - share) * (1 - share) / share
    return dataclasses.replace(memory, peaks=peaks, evidence=tuple(np.log(odds)))


def _under_hats(values: Array, in_b: Array, count: int) -> tuple[tuple[float, ...], Array, Array]:
    """Peaks; and under the hat function of each, how many values lie, and how many of B's."""
    peaks = noise.edges_of(values, count, True)
    index, above = backend_named("numpy").assign_bins(values, peaks, _ANY, True)[0]
    every, for_b = series.under_hats(index, above, in_b, len(peaks))
    return peaks, every, for_b


def _tempered(sample: noise.Sample, cells: Pieces, memory: Memory) -> _Path:
    """The evidence, weakened until its path jumps no more often than the rates say.

    Noise whose memory outlasts the predictor repeats its evidence, and so passes for jumps.
    """
    evidence, frames = summed(sample.signal, cells, _ANY, memory, backend_named("numpy"), True)
    ends = np.append(np.flatnonzero(np.diff(cells.origin, prepend=-1)), frames.size)
    steps = two_state_steps(memory.rate * memory.cell, memory.population_a)
    expected = 2 * memory.population_a * steps[0, 1] * max(np.count_nonzero(frames), 1)
    weight = 1.0
    for _ in range(_TEMPERINGS):
        forward, backward, _ = sweep_evidence(weight * evidence, ends[:-1], memory)
        in_b, jumps = series.tally(forward, backward, steps, ends)
        surplus = jumps.sum(0) @ (frames > 0) / expected
        if surplus < _SURPLUS + 1 / math.sqrt(expected):
            break
        weight *= np.clip(1 / surplus, 1 / 2, 1 / _SURPLUS**2)
    memory = dataclasses.replace(memory, evidence=tuple(weight * np.array(memory.evidence)))
    return _Path(memory, weight * evidence, forward[:, 1], in_b)


def _information(path: _Path, cells: Pieces) -> float:
    """That of a Kalman filter which loses as much as the sweep does when it starts afresh."""
    memory, opens = path.memory, np.flatnonzero(np.diff(cells.origin, prepend=-1))
    step = memory.rate * memory.cell
    length = min(math.ceil(1 / step), int(np.diff(opens, append=cells.start.size).max()) // 2) + 1
    more = np.union1d(opens, np.arange(0, cells.start.size, length))
    afresh = sweep_evidence(path.evidence, more, memory)[0][:, 1]
    change = path.forward - path.forward.mean()
    lost = change @ (path.forward - afresh) / (change @ change or 1.0)
    gains = np.geomspace(step / 10, _CLEAN, 64)
    known, history = np.zeros(gains.size), []
    for _ in range(3 * length):
        known = 1 - 1 / (1 / (1 - math.exp(-2 * step) * known) + gains)
        history.append(known)
    losses = 1 - np.mean(history[:length], axis=0) / known
    return float(np.exp(np.interp(-lost, -losses, np.log(gains)))) / memory.cell
