"""A model's instrument, fitted to cells that it has not seen."""

from __future__ import annotations

import dataclasses

import numpy as np

from spectralrate_backends import Array, Pieces
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.mixed_fitting import Fitter, MixedFit, batch_of, step_of
from spectralrate_xp.hmm.mixed_model import HELD, Free, Models
from spectralrate_xp.hmm.path_statistics import FEWEST_VISITS
from spectralrate_xp.hmm.signal import Series, Signal, read_series
from spectralrate_xp.instrument.emissions import levels_of, variances_of
from spectralrate_xp.results.network import CellModel, Network

_PIECE = 6.0
"""In relaxation times: the stretch over which a shift is judged."""
_FEWEST_CELLS, _MOST_CELLS, _MOST_PIECES = 24, 2**16, 2**11
_SHIFTS = 25
_NOTCHES = 4
"""In a step: the finest spacing of the shifts that are tried."""
_NOTCH, _LEAP = 3.0, 12.0
"""In log-likelihood: the cost of moving to the next shift, and to any other."""
_AT_REST = 8.0
"""The jumps that a stretch must fail to make, to be no part of the hopping: once in 3,000."""
_FEW, _SHARPER = 0.02, 1.25
"""A share of the cells, and a ratio of variances."""
_BESIDE = 2**7
"""Cells of hopping on either side of a rest, which give the levels next to it."""
_OFF_LEVEL = 1 / 4
"""In steps, at the end of a recording. A rest from which the hopping resumes needs twice that."""


def searched_baseline(fitter: Fitter, models: Models, rate: float) -> Array:
    """The likeliest baseline on a coarse grid, by Viterbi's algorithm: (components, blocks).

    EM only finds the nearest maximum, which may be a whole step off. `rate` is for a cell.
    """
    series, step = fitter.series, step_of(models)
    size = max(round(_PIECE / rate), _FEWEST_CELLS, len(series.values) // _MOST_PIECES)
    pieces, stretch = Pieces.whole(np.diff(series.ends)).tiles(size)
    # Of long data, only the start of each piece is read.
    read = max(size * _MOST_CELLS // len(series.values), _FEWEST_CELLS)
    sizes = np.minimum(pieces.stop - pieces.start, read)
    ends = np.append(0, np.cumsum(sizes))
    at = np.arange(ends[-1]) + np.repeat(pieces.start - ends[:-1], sizes)
    sample = Fitter(
        Series(
            series.values[at], ends, series.first[at], series.recording[stretch], series.backend
        ),
        fitter.bins,
    )
    levels = fitter.bins / 2 + models.noise.location[0, 0] / (1 - models.effects.memory[0, 0])
    low, high = np.nanquantile(sample.series.values[:, 0], [0.01, 0.99]) - np.sort(levels)[[0, -1]]
    low, high = min(low, high, 0) - step, max(low, high, 0) + step
    notch = max(step / _NOTCHES, (high - low) / (_SHIFTS - 1))
    shifts = notch * (np.arange(_SHIFTS) + round((low + high) / 2 / notch) - _SHIFTS // 2)
    first = np.eye(series.values.shape[1])[:, :1]
    wider = models.noise._replace(scale=np.hypot(models.noise.scale, notch / 2))
    tried = [sample.beside(models._replace(noise=wider), shift * first) for shift in shifts]
    scores = sample.run(batch_of(tried), [(1, HELD)])[1].by_stretch.T
    opens = np.diff(series.recording[stretch], prepend=-1) != 0
    path = _viterbi(scores, opens, np.minimum(2 * (shifts / step) ** 2, _LEAP))
    return first * shifts[path][np.searchsorted(pieces.start, fitter.blocks.ends[:-1], "right") - 1]


def _viterbi(scores: Array, opens: Array, opening_costs: Array) -> Array:
    """`scores` are (pieces, shifts)."""
    at = np.arange(scores.shape[1])
    moves, afresh = np.minimum(_NOTCH * np.abs(at[:, None] - at), _LEAP), opening_costs[:, None]
    best, sources = np.zeros(at.size), []
    for own, anew in zip(scores, opens, strict=True):
        reached = best - (afresh if anew else moves)
        sources.append(reached.argmax(1))
        best = own + reached.max(1)
    path = [best.argmax()]
    for source in sources[:0:-1]:
        path.append(source[path[-1]])
    return np.array(path[::-1])


def carried_over(models: Models, fitter: Fitter, rate: float, free: Free, moving: bool) -> MixedFit:
    """A model on other cells. If `moving`, a flat baseline competes with a searched one."""
    starts = [fitter.beside(models)]
    if free.effects and moving and (baseline := searched_baseline(fitter, models, rate)).any():
        starts.append(fitter.beside(models, baseline))
    flat, *others = fitter.fits(starts, [(8, free)])
    return next((own for own in others if own.evidence > flat.evidence + _LEAP), flat)


def flat_rival(found: MixedFit, free: Free) -> MixedFit | None:
    """The same classes with no baseline and no gains, if they do as well.

    A baseline must not spread the dwells' means. To change the path, it must bring them nearer to
    their levels by a margin, and the raw levels must not already be plain.
    """
    schedule = [(8 if free.classes else 1, free._replace(effects=0))]
    flat = found.fitter.fits([found.fitter.beside(found.models)], schedule)[0]
    ours, theirs = found.path, flat.path
    if theirs.jumps.sum() < FEWEST_VISITS <= ours.jumps.sum() / 2:
        return None
    if np.count_nonzero(ours.times) < np.count_nonzero(theirs.times) and free.classes:
        return flat
    dwells, cells = theirs.blur / ours.blur * (step_of(found.models) / step_of(flat.models)) ** 2
    far = np.abs(found.models.effects.baseline) > _OFF_LEVEL * step_of(found.models)
    if min(np.mean(far), np.mean(theirs.labels != ours.labels)) < _FEW:
        return flat if dwells * _SHARPER < 1 else None
    return flat if max(dwells, cells) < _SHARPER or theirs.between() < _FEW else None


def _rests(found: MixedFit) -> Array:
    """The cells to which the baseline leaps, and where nothing then hops: those of a dark dye.

    They lie at none of the levels, or the baseline would not have had to leap.
    """
    fit, fitter = found.fit, found.fitter
    series, cut = fitter.series, np.zeros(len(fitter.series.values), bool)
    if fit.signal.baseline is None:
        return cut
    labels, step = fit.model.level[fit.posterior.argmax(1)], step_of(found.models)
    recording, baseline = series.of_cells(series.recording), fit.signal.baseline[:, 0]
    changes = np.flatnonzero((np.diff(labels) != 0) | (np.diff(recording) != 0)) + 1
    starts, stops = np.append(0, changes), np.append(changes, labels.size)
    seen = np.add.reduceat(series.seen, starts, dtype=float)
    leaving = fit.model.rates.sum(1)[labels[starts]]
    long, block = seen * leaving > _AT_REST / 2, np.diff(fitter.blocks.ends).max()
    if not (hops := np.flatnonzero(~np.repeat(long, stops - starts))).size:
        return cut
    for start, stop in zip(starts[long], stops[long], strict=True):
        at = int(np.searchsorted(hops, start))
        beside = hops[max(at - _BESIDE, 0) : at + _BESIDE]
        own = beside[recording[beside] == recording[start]]
        last = stop == labels.size or recording[stop] != recording[start]
        far = _OFF_LEVEL * (1 if last else 2) if own.size else 1
        usual = np.median(baseline[own if own.size else beside])
        if (off := start + np.flatnonzero(np.abs(baseline[start:stop] - usual) > far * step)).size:
            # A leap is only placed to within a block.
            near = slice(max(off[0] - block, 0), off[-1] + 1 + block)
            cut[near] |= recording[near] == recording[start]
    return cut


def without_rests(found: MixedFit, free: Free) -> MixedFit:
    if not (found.moves and (resting := _rests(found)).any()):
        return found
    fitter = Fitter(found.fitter.series.without(resting), found.fitter.bins)
    return fitter.fits([found.models], [(4, free)])[0]


def adapted(model: CellModel, series: Series, rate: float) -> Fit:
    """The model as it is, with the baseline, gains and cuts that these cells ask for, if any."""
    if not series.seen.any():
        return Fit(model, Signal.of(series, model))
    fitter = Fitter(series, model.bins)
    memory = model.coefficients.sum(1, keepdims=True)
    start = fitter.model(levels_of(model), np.sqrt(variances_of(model)), model.rates, memory=memory)
    free = HELD._replace(effects=1)
    quick = fitter.fits([start], [(3, free)])[0]
    if not quick.moves and quick.scores.jumps[0].sum(0).min() > FEWEST_VISITS:
        return Fit(model, Signal.of(series, model))
    found = without_rests(carried_over(start, fitter, rate, free, True), free)
    signal, series = found.without_faint_effects().fit.signal, found.fitter.series
    if signal.baseline is None or flat_rival(found, free):
        return Fit(model, Signal.of(series, model))
    # The gains are about the middle of the bins, and the model's about its own.
    baseline = signal.baseline + (series.of_cells(signal.gains) - 1) * (
        model.middle - model.bins / 2
    )
    return Fit(model, Signal.of(series, model, baseline, signal.gains))


def network_on(frames: Frames, network: Network, spans: Array) -> Fit:
    """A network's model on these spans: with its own instrument, or else with one for them."""
    grid, model, kept = network.grid, network.model, network.corrections
    if frames.owns(kept[0]) if kept else not network.moving:
        return Fit(
            model, Signal.corrected(read_series(frames, grid, spans), model, kept, grid.spacing)
        )
    # Other frames may lie at other levels, which must not be taken for spikes.
    wider = grid.limits + np.diff(grid.limits) * [-1, 1]
    series = read_series(frames, dataclasses.replace(grid, limits=wider), spans)
    return adapted(model, series, network.hopping)
