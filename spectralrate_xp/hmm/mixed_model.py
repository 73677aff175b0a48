"""The mixed hidden Markov model (Altman, 2007): classes of one peak each, and random effects.

It is the one family in which levels are sought. A batch of such models is fitted side by side.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import numpy as np

from spectralrate_backends import Array, Readout
from spectralrate_backends.portable import like, mapped, namespace
from spectralrate_xp.hmm import steps
from spectralrate_xp.instrument import effects
from spectralrate_xp.instrument.effects import Blocks, Effects
from spectralrate_xp.instrument.student import Student

Tree = TypeVar("Tree")


class Models(NamedTuple):
    """The first axis of every array has the models. A class whose `start` is 0 is only padding."""

    rates: Array
    start: Array
    response: Array
    noise: Student
    effects: Effects


class Free(NamedTuple):
    """For each model, 1 where that part is learned, and 0 where it is held."""

    classes: Array = 1
    """The rates and the noise. Without them, none of the next three is."""
    levels: Array = 1
    own_scales: Array = 1
    shape: Array = 1
    """The skew and the tails."""
    inner_tails: Array = 1
    """Whether the cells between the levels count toward the tails. They make a search robust, but
    let brief visits to a neighbour pass for noise."""
    memory: Array = 1
    effects: Array = 1


HELD = Free(classes=0, memory=0, effects=0)


class Cells(NamedTuple):
    """A series as the E step reads it."""

    values: Array
    previous: Array
    """(cells, components) each, in bins from the middle of the bins."""
    ends: Array
    whole: Array
    """0, and then where each stretch ends; and 0 and the number of cells."""
    blocks: Blocks
    most_memory: Array
    """(components, 1)."""


class Scores(NamedTuple):
    """Of each model before an EM step."""

    evidence: Array
    """The log-likelihood with the effects integrated out, less BIC's penalty for the rest."""
    by_stretch: Array
    """(models, stretches): the plain log-likelihood."""
    jumps: Array
    times: Array


def em_step(models: Models, free: Free, cells: Cells, bins: int) -> tuple[Models, Scores]:
    xp, (noise, old), blocks = namespace(models.rates), models[3:], cells.blocks
    densities, precision = noise.tables(bins)
    factor = xp.take(xp.exp(-old.log_gain), blocks.recording, axis=-1)
    instrument = old.baseline, factor, old.memory[..., 0], noise.location, precision
    readout = Readout(cells.values, cells.previous, blocks.ends, *instrument)
    member = xp.broadcast_to(like(np.eye(models.rates.shape[-1]), factor), models.rates.shape)
    parameters = steps.Parameters(
        models.rates, models.start, densities, models.response, old.memory
    )
    found, sums = steps.e_step(parameters, member, readout, cells.ends, cells.whole)
    assert sums is not None

    def where(allowed: Array, new: Tree, held: Tree) -> Tree:
        """For each model: the new part if it is free."""
        return mapped(
            lambda a, b: xp.where(xp.reshape(allowed > 0, (-1, *[1] * (a.ndim - 1))), a, b),
            new,
            held,
        )

    rates, start, _, response, _ = steps.kinetics_step(found)
    student = noise.fitted(
        found.histograms, *(own[:, None, None] for own in (free.own_scales, free.inner_tails))
    )
    student = where(free.shape, student, student._replace(skew=noise.skew, tail=noise.tail))
    student = student._replace(location=where(free.levels, student.location, noise.location))
    better = where(free.classes, Models(rates, start, response, student, old), models)
    moved = where(
        free.effects, effects.fitted(old, sums, blocks, bins / 4, free.classes[:, None, None]), old
    )
    memory = where(
        free.memory, effects.fitted_memory(old.memory, sums, cells.most_memory), old.memory
    )
    # The levels of the signal stay where they are, so those of its residuals move with the memory.
    student = better.noise._replace(
        location=better.noise.location * (1 - memory) / (1 - old.memory)
    )
    return better._replace(noise=student, effects=moved._replace(memory=memory)), _scores(
        models, found, blocks
    )


def _scores(models: Models, found: steps.Expectation, blocks: Blocks) -> Scores:
    xp, jumps, times = namespace(models.rates), found.jumps[:, 0, ...], found.times[:, 0, :]
    classes = xp.sum(xp.astype(models.start > 0, jumps.dtype), axis=1)
    size = 2 * classes * models.noise.scale.shape[1] + xp.sum(
        xp.astype(jumps > 1, jumps.dtype), axis=(1, 2)
    )
    costs = models.effects.penalty[..., 0] + models.effects.log_gain @ blocks.cells
    penalty = xp.sum(costs, axis=1) + size * xp.log(xp.sum(blocks.cells)) / 2
    return Scores(
        xp.sum(found.log_likelihood, axis=1) - penalty, found.log_likelihood, jumps, times
    )
