"""Corrections: the baseline under the hopping, and the stretches that hold no hopping.

They are those of a network's classes, which are sought only if a level baseline leaves something.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import excerpts, read_cells
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.hmm.adapting import adapted
from spectralrate_xp.hmm.differences import MANY, Differences, differences
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.mixed_fitting import MixedFit, step_of
from spectralrate_xp.hmm.path_statistics import FEWEST_VISITS, Labelled
from spectralrate_xp.hmm.signal import MOST_CELLS, fitted_spans, read_series
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.instrument.emissions import levels_of
from spectralrate_xp.instrument.student import TAILS, Student
from spectralrate_xp.kinetics.rate_matrix import generator, of_two
from spectralrate_xp.results.network import CellModel, Grid
from spectralrate_xp.selection.bins import quantiles
from spectralrate_xp.selection.classes import classes_in
from spectralrate_xp.selection.grid import choose_grid
from spectralrate_xp.selection.jumping import APART
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.scales import level_view
from spectralrate_xp.selection.stages import Stage, Stages
from spectralrate_xp.selection.wanted import Wanted

_SEARCHED = 2**13
_CELL = 1 / 8
"""In relaxation times."""
_BLOCK = 4.0
"""In relaxation times: the stretch over which a baseline, or a further level, adds up."""
_Z_LEFT = 4.0
"""By chance, once in 30,000."""
_LEAST_SHIFT = 0.03
"""In steps. Less adds under a hundredth to the variance of the hopping."""
_RICHER = 0.5
"""Log-likelihood for each jump."""
_STAIRS = 32
"""In a step. What is smaller leaves a thousandth of the step's square, which no fit can feel."""


class Corrected(NamedTuple):
    corrections: Corrections = Corrections()
    molecules: Differences | None = None
    levels: tuple[float, ...] = ()
    """Those among which the signal hops, if they are more than two."""
    roughness: float = 0.0
    """The variance that the baseline gains in a relaxation time, over that of the hopping.

    No fit can part that from the hopping, so the rate is uncertain by about as much.
    """


def leaves_something(path: RoughPath) -> bool:
    """Whether what two steady levels leave adds up over time, or lasts, as noise does not."""
    left, step = np.nan_to_num(path.left - path.baseline), path.levels.step
    for size in (2, max(round(_BLOCK / path.levels.rate), 4)):
        means = left[: left.size - left.size % size].reshape(-1, size).mean(1)
        products = means[1:] * means[:-1]
        if products.sum() > max(
            _Z_LEFT * np.linalg.norm(products), products.size * (_LEAST_SHIFT * step) ** 2
        ):
            return True
    far = np.abs(left) > max(step / 2, _Z_LEFT * DEVIATION * np.median(np.abs(left[:_SEARCHED])))
    return bool(np.count_nonzero(far[2:] & far[1:-1] & ~far[:-2]) >= FEWEST_VISITS)


def choose_corrections(
    frames: RememberedFrames, look: Look, path: RoughPath, shift: bool
) -> Corrected:
    """`path` is over a level baseline. Without `shift`, frames are only cut."""
    many = frames.lengths.size >= MANY
    width = max(min(path.cells.width, 2 ** int(math.log2(max(_CELL / path.rate, 1)))), 1)
    if frames.total > MOST_CELLS * width or not (leaves_something(path) or many):
        return Corrected(frames.corrections())
    stages = Stages(frames, look, Wanted())
    series, grid = stages.cells(width)
    stage = stages.searched(series, grid, _SEARCHED, True)
    near = _levels_that_blend(stage)
    stage = stages.without_accidents(stages.in_all(stage, series, grid), 2, 2)[0]
    found = stage.found.without_faint_effects()
    of_state = classes_in(found.fit.model)
    differ, levels = differences(found.fit, of_state), Labelled.of(found.fit, of_state).levels[:, 0]
    differ = differ and differ.in_unit(grid.spacing[0])
    further = tuple(grid.in_unit(levels if levels.size > 2 else near).tolist())
    corrections = _staircase(frames, grid, found.fit, shift, differ)
    return Corrected(corrections, differ, further, _roughness(found) * corrections.has_baseline)


def _roughness(found: MixedFit) -> float:
    cells = found.path.times.sum() / found.fitter.frames.size * found.models.rates.sum()
    return float(found.models.effects.wander[0, 0, 0] / cells / (step_of(found.models) / 2) ** 2)


def _levels_that_blend(stage: Stage) -> Array:
    """Those of the rich model, if they are too near to be classes, and yet would move the rate.

    Two processes within a few times each other's rate pass for one, at a rate between. Under a
    baseline there is no telling, since what it leaves makes such levels too.
    """
    rich = stage.rich
    if stage.found.moves or stage.loss < _RICHER:
        return np.empty(0)
    used = np.flatnonzero(rich.path.times)
    rates = rich.models.rates[0][np.ix_(used, used)]
    relaxations = np.sort(np.linalg.eigvals(-generator(rates)).real)[1:]
    near = np.abs(np.log(relaxations / stage.found.models.rates.sum() + 1e-9)) < math.log(APART)
    return np.sort(rich.path.levels[used, 0]) if near.sum() > 1 else np.empty(0)


def _staircase(
    frames: RememberedFrames,
    grid: Grid,
    fit: Fit,
    shift: bool,
    differ: Differences | None = None,
    about: bool = True,
) -> Corrections:
    """Gains are left as they are, but for what they do to the middle of the visited levels."""
    signal, series, levels = fit.signal, fit.signal.series, levels_of(fit.model)[0]
    step, recording = np.ptp(levels) / max(levels.size - 1, 1), series.of_cells(series.recording)
    shifts = np.zeros(recording.size)
    if signal.baseline is not None and signal.gains is not None and shift:
        visited = np.add.reduceat(fit.posterior, series.ends[:-1]) > FEWEST_VISITS
        middles = visited @ levels / np.maximum(visited.sum(1), 1) - fit.model.middle[0]
        whole = signal.baseline[:, 0] + series.of_cells((signal.gains[:, 0] - 1) * middles)
        offsets = (
            np.bincount(recording, whole * series.seen)
            / np.maximum(np.bincount(recording, series.seen), 1)
        )[recording]
        usual = np.median(whole[series.seen]) * about
        parts = (offsets - usual, whole - offsets)
        shifts += sum(
            part * (np.mean(part[series.seen] ** 2) > (_LEAST_SHIFT * step) ** 2) for part in parts
        )
    shifts = np.round(shifts * _STAIRS / step) * step / _STAIRS * grid.spacing[0]
    rests = np.full(frames.lengths.size, np.nan)
    if differ is not None:
        # The rates and the populations are those of the molecules that move.
        still = np.flatnonzero(differ.still)
        rests[still] = shifts[np.searchsorted(recording, still)]
    shifts[np.isfinite(rests)[recording] | (False if series.cut is None else series.cut)] = np.nan
    return frames.corrections(
        series.stairs(frames), shifts, still=rests if np.isfinite(rests).any() else ()
    )


def adapted_corrections(
    frames: RememberedFrames, binning: Binning, levels: Array, rate: float, population_a: float
) -> Corrections:
    """Those that bring other recordings to a result's `levels`. Its `rate` is for a frame."""
    width = max(round(_CELL / rate), -(-frames.total // MOST_CELLS), 1)
    if not np.diff(levels)[0] > 0 or any(binning.observable.periods):
        return Corrections()
    view = level_view(frames, binning.observable, quantiles(frames, binning.observable))
    grid = choose_grid(frames, [view], width, False, levels)
    series = read_series(frames, grid, fitted_spans(frames.total, grid))
    noise = (
        read_cells(frames, view, width, excerpts(frames.total, _SEARCHED * width)).noise()
        * view.span
    )
    places, ones = (
        ((levels - grid.origin[0]) / grid.spacing[0] - grid.bins / 2)[None],
        np.ones((1, 1)),
    )
    student = Student(places, 0 * places + max(noise / grid.spacing[0], 1), ones, ones * TAILS[0])
    model = CellModel.white(
        of_two(rate * width, population_a), student.tables(grid.bins)[0], 1, grid.bins / 2
    )
    return _staircase(frames, grid, adapted(model, series, rate * width), True, about=False)
