"""Learning each frame's evidence for B, from a sample of the frames and the plain fit."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array, Pieces, backend_named
from spectralrate_backends.cpu import both_ways
from spectralrate_backends.cpu.evidence import ar_residuals, under_hats
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.data.passes.evidence import summed
from spectralrate_xp.instrument import noise
from spectralrate_xp.spectral.memory import past_and_future, two_state_steps

_ROUNDS = 2
_PEAKS = (4, 24)
_FRAMES_A_PEAK = 100
"""Frames, times the share of each that is signal. The table's noise then costs a hundredth."""
_SURPLUS = 1.1
"""The path may expect this many times the jumps of the plain rate, which has its own error."""
_TEMPERINGS = 12
_CLEAN = 1e3
"""A signal over a noise at which one cell leaves no doubt."""
_GAINS = 64
_ANY = (-math.inf, math.inf)


class _Path(NamedTuple):
    memory: Memory
    evidence: Array
    past: Array
    in_b: Array


def learn(sample: noise.Sample, first: Memory) -> Memory:
    """Alternate the sweep with the noise's predictor and the states' densities."""
    whole = Pieces.whole(sample.lengths)
    cells = whole.tiles(first.cell)[0]
    opens, sizes = np.searchsorted(cells.start, whole.start), cells.stop - cells.start
    path = _tempered(sample, cells, opens, first)
    predictor = noise.Predictor(sample, first.limits)
    for _ in range(_ROUNDS):
        in_b = np.repeat(path.in_b, sizes)
        coefficients = predictor.coefficients(in_b)
        left = ar_residuals(sample.signal, np.array(_ANY + first.limits), np.array(coefficients))
        if (table := _table(left, in_b)) is None:
            break
        learned = {"coefficients": coefficients, "peaks": table[0], "evidence": table[1]}
        path = _tempered(sample, cells, opens, dataclasses.replace(first, **learned))
    return dataclasses.replace(path.memory, information=_information(path, opens))


def _table(values: Array, in_b: Array) -> tuple[tuple[float, ...], Array] | None:
    """Peaks; and the evidence at each, from the values that lie under its hat."""
    if (ordered := noise.ordered_sample(values)).size < _FRAMES_A_PEAK:
        return None
    peaks = noise.edges_of(ordered, _PEAKS[1], True)
    every, for_b = under_hats(values, in_b, np.array(peaks))
    share = min(max(for_b.sum(), 1), every.sum() - 1) / every.sum()
    signal = np.sum((for_b - share * every) ** 2 / np.maximum(every, 1)) / (share * (1 - share))
    if (count := max(int(signal / _FRAMES_A_PEAK), _PEAKS[0])) < len(peaks):
        peaks = noise.edges_of(ordered, count, True)
        every, for_b = under_hats(values, in_b, np.array(peaks))
    odds = (for_b + share) / (np.maximum(every - for_b, 0) + 1 - share) * (1 - share) / share
    return peaks, np.log(odds)


def _tempered(sample: noise.Sample, cells: Pieces, opens: Array, memory: Memory) -> _Path:
    """The evidence, weakened until its path jumps no more often than the rates say.

    Noise whose memory outlasts the predictor repeats its evidence, and so passes for jumps.
    """
    evidence, frames = summed(sample.signal, cells, _ANY, memory, backend_named("numpy"), True)
    (_, up), (down, _) = two_state_steps(memory.rate * memory.cell, memory.population_a).tolist()
    expected = 2 * memory.population_a * up * max(np.count_nonzero(frames), 1)
    weight, ends = 1.0, np.append(opens, frames.size)
    for _ in range(_TEMPERINGS):
        past, future = past_and_future(weight * evidence, opens, memory)
        in_b, jumps = both_ways.chances(past, future, up, down, ends)
        surplus = jumps @ (frames > 0) / expected
        if surplus < _SURPLUS + 1 / math.sqrt(expected):
            break
        weight *= np.clip(1 / surplus, 1 / 2, 1 / _SURPLUS**2)
    if weight < 1:
        memory = dataclasses.replace(memory, evidence=weight * np.array(memory.evidence))
    return _Path(memory, weight * evidence, past, in_b)


def _information(path: _Path, opens: Array) -> float:
    """That of a Kalman filter which loses as much as the sweep does when it starts afresh."""
    memory, size = path.memory, path.past.size
    step = memory.rate * memory.cell
    length = min(math.ceil(1 / step), int(np.diff(opens, append=size).max()) // 2) + 1
    restarts = np.union1d(opens, np.arange(0, size, length))
    afresh = past_and_future(path.evidence, restarts, memory)[0]
    change = path.past - path.past.mean()
    lost = change @ (path.past - afresh) / (change @ change or 1.0)
    # One short recording for each gain that is tried.
    logs = np.linspace(math.log(step / 10), math.log(_CLEAN), _GAINS)
    gains, starts = np.repeat(np.exp(logs), 3 * length), 3 * length * np.arange(_GAINS)
    known = backend_named("numpy").knowledge(gains, 1.0, math.exp(-2 * step), starts)[0]
    known = known.reshape(_GAINS, -1)
    losses = 1 - known[:, :length].mean(1) / known[:, -1]
    return math.exp(np.interp(-lost, -losses, logs)) / memory.cell
