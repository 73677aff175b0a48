"""A batch of mixed models, fitted to a series on its backend."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_backends.portable import mapped
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.mixed_model import Cells, Free, Models, Scores, em_step
from spectralrate_xp.hmm.path_statistics import Labelled
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument import noise
from spectralrate_xp.instrument.effects import Blocks, Effects
from spectralrate_xp.instrument.student import TAILS, Student
from spectralrate_xp.results.network import CellModel

_BLOCK, _MOST_BLOCKS = 8, 2**11
"""The fewest cells in a block of the baseline; longer series get longer blocks."""
_LONGEST_BLOCK = 64
_FAINT = 0.03
"""Of the noise's variance in a cell."""


class Fitter:
    """A series, laid out on its backend."""

    def __init__(self, series: Series, bins: int) -> None:
        self.series, self.bins = series, bins
        values, size = series.values - bins / 2, len(series.values)
        block = int(np.clip(size // _MOST_BLOCKS, _BLOCK, _LONGEST_BLOCK))
        tiles, stretch = Pieces.whole(np.diff(series.ends)).tiles(block)
        self.of_stretch = np.unique(series.recording, return_inverse=True)[1]
        recording, self.frames = self.of_stretch[stretch], series.first[tiles.start]
        steps = np.diff(self.frames, append=0) * (np.diff(recording, append=-1) == 0)
        first = np.searchsorted(recording, np.arange(recording[-1] + 2))
        seen = np.add.reduceat(series.seen, tiles.start[first[:-1]], dtype=float)
        distance = steps / (np.median(steps[steps > 0]) if steps.any() else 1)
        self.blocks = Blocks(np.append(tiles.start, size), recording, first, distance, seen)
        previous = np.stack([noise.previous(own, series.ends) for own in values.T], axis=1)
        most = np.array([[noise.most_memory(own)] for own in values.T])
        place = series.backend.from_host
        arrays = place(values), place(previous), series.ends, series.ends[[0, -1]]
        self._cells = Cells(
            *arrays, Blocks(self.blocks.ends, *map(place, self.blocks[1:])), place(most)
        )

    def model(
        self, levels: Array, scale: Array, rates: Array, baseline: Array = 0.0, memory: Array = 0.0
    ) -> Models:
        """A batch of one to start from. `levels` are (components, classes), in bins."""
        classes, ones = levels.shape[1], np.ones((1, len(levels), 1))
        location = (levels - self.bins / 2) * (1 - memory * ones)
        student = Student(location, scale + 0 * location, ones, ones * sum(TAILS) / 4)
        chain = (
            (rates * (1 - np.eye(classes)))[None],
            np.full((1, classes), 1 / classes),
            np.full((1, 3), 1 / 3),
        )
        effects = Effects(*[memory * ones] * len(Effects._fields))
        return self.beside(Models(*chain, student, effects), baseline)

    def beside(self, models: Models, baseline: Array = 0.0) -> Models:
        """The same classes and memory, with effects that start afresh on this series."""
        memory = models.effects.memory
        baseline = baseline + np.zeros((*memory.shape[:2], self.frames.size))
        effects = Effects.starting(baseline, step_of(models), self.blocks)
        return models._replace(effects=effects._replace(memory=memory))

    def run(self, models: Models, schedule: Sequence[tuple[int, Free]]) -> tuple[Models, Scores]:
        """So many EM steps with each part free, on the backend, with no wait between them."""
        backend = self.series.backend
        step = backend.compiled(em_step, ("bins",))
        better = mapped(backend.from_host, models)
        for count, free in schedule:
            free = Free(*(backend.from_host(own + np.zeros(len(models.rates))) for own in free))
            for _ in range(count):
                models, (better, scores) = better, step(better, free, self._cells, bins=self.bins)
        return backend.fetch((models, scores))

    def fits(
        self, starts: Sequence[Models], schedule: Sequence[tuple[int, Free]]
    ) -> list[MixedFit]:
        found = self.run(batch_of(starts), schedule)
        each = (mapped(lambda own, k=k: own[k : k + 1], found) for k in range(len(starts)))
        return [
            MixedFit(self, with_classes(own, np.flatnonzero(own.start)), scores)
            for own, scores in each
        ]


def step_of(models: Models) -> float:
    """The mean distance between neighbouring levels, in bins; with one level, its noise."""
    levels = models.noise.location[0, 0] / (1 - models.effects.memory[0, 0])
    steps = max(np.unique(levels.round(1)).size - 1, 1)
    return max(float(np.ptp(levels)) / steps, float(models.noise.scale[0, 0].min()))


def with_classes(models: Models, classes: Array) -> Models:
    """Only these, in this order."""
    location, scale = (own[..., classes] for own in models.noise[:2])
    return models._replace(
        rates=models.rates[:, classes][..., classes],
        start=models.start[:, classes],
        noise=models.noise._replace(location=location, scale=scale),
    )


def batch_of(each: Sequence[Models]) -> Models:
    classes = max(own.start.shape[1] for own in each)
    return mapped(lambda *own: np.concatenate(own), *(_padded(own, classes) for own in each))


def _padded(models: Models, classes: int) -> Models:
    used = np.arange(classes) < models.start.shape[1]
    wider = with_classes(models, np.arange(classes) * used)
    return wider._replace(rates=wider.rates * np.outer(used, used), start=wider.start * used)


@dataclass(frozen=True, eq=False)
class MixedFit:
    """One model of a batch, on the host. Its arrays keep their first axis."""

    fitter: Fitter
    models: Models
    scores: Scores

    @property
    def classes(self) -> int:
        return int(self.models.start.shape[1])

    @property
    def evidence(self) -> float:
        """A class that a baseline has pushed off the grid gains nothing by filling the last bin."""
        bins = self.fitter.bins
        off = np.any(np.abs(self.models.noise.location[0]) > bins / 2 - 1, axis=0)
        return float(
            self.scores.evidence[0] - self.scores.times[0, : off.size] @ off * np.log(bins)
        )

    def without_faint_effects(self) -> MixedFit:
        """Less a baseline and gains that are too small to pass for anything, or to move a rate."""
        effects, noise = self.models.effects, self.models.noise
        variance = np.min(noise.scale**2, axis=-1, keepdims=True) / (1 - effects.memory) ** 2
        swing = np.max(noise.location**2, axis=-1, keepdims=True) + variance
        moves = np.mean(effects.baseline**2, axis=-1, keepdims=True) > _FAINT * variance
        moves |= np.max(effects.baseline**2, axis=-1, keepdims=True) > variance
        scales = np.mean(effects.log_gain**2, axis=-1, keepdims=True) * swing > _FAINT * variance
        kept = effects._replace(
            baseline=effects.baseline * (moves | scales), log_gain=effects.log_gain * scales
        )
        unchanged = np.array_equal(kept.baseline, effects.baseline) and np.array_equal(
            kept.log_gain, effects.log_gain
        )
        return (
            self
            if unchanged
            else dataclasses.replace(self, models=self.models._replace(effects=kept))
        )

    @functools.cached_property
    def moves(self) -> bool:
        """Whether it has a baseline or gains that are not faint."""
        effects = self.without_faint_effects().models.effects
        return bool(effects.baseline.any() or effects.log_gain.any())

    @functools.cached_property
    def fit(self) -> Fit:
        """The same with its emissions as histograms, on the corrected series."""
        fitter, effects, series = self.fitter, self.models.effects, self.fitter.series
        emissions = self.models.noise.tables(fitter.bins)[0][0]
        chain = self.models.rates[0], self.models.start[0], np.arange(self.classes)
        noise = effects.memory[0], np.full(len(emissions), fitter.bins / 2)
        model = CellModel(*chain, emissions, self.models.response[0], *noise, outline=emissions)
        if not (effects.baseline.any() or effects.log_gain.any()):
            return Fit(model, Signal.of(series, model))
        baseline = np.repeat(effects.baseline[0].T, np.diff(fitter.blocks.ends), axis=0)
        gains = np.exp(effects.log_gain[0].T)[fitter.of_stretch]
        return Fit(model, Signal.of(series, model, baseline, gains, float(effects.penalty.sum())))

    @functools.cached_property
    def path(self) -> Labelled:
        return Labelled.of(self.fit)
