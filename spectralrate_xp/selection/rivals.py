"""A slow state can pass for a baseline, and a baseline for states. So both models are grown."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm import refitting
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.refitting import NOTABLE
from spectralrate_xp.hmm.signal import Series
from spectralrate_xp.instrument import baseline, emissions
from spectralrate_xp.kinetics.rate_matrix import generator
from spectralrate_xp.selection import peaks, proposals
from spectralrate_xp.selection.flaws import LONG_MEMORY, flaw_of, penalised
from spectralrate_xp.selection.growth import MOST_STATES, Found, Grower, one_state

_SLICES = 4
"""From this many states on, a model may have cut a drift into slices that leave none."""
_RELAXATIONS = 100
"""Levels with peaks of their own that mix this often in the data are cheaper as states."""
_DIP = 1 / 2
"""Of a peak's height. A wander leaves shallower ones, where it has lingered."""
_SMALL_BASELINE = 0.1
"""In steps, as a standard deviation. A path that ignores it is hardly misled."""
_HOPE = 20
"""A model is given up that would need more rounds to catch up, at the pace of its last."""
_ROUGH_BLOCK = 3
"""Blocks of the baseline. Means over this long keep a tenth of the hopping's correlation."""


def with_or_without_baseline(first: Fit, rate: float, flat: Grower) -> Found:
    """`rate` is that of the clearest hopping, for a cell."""
    rivals = _Rivals(dataclasses.replace(flat, moving=True), rate)
    found = flat.grown(first, rivals.outdo)
    if not rivals.won and refitting.level_signal(found.fit, flat.block) is not found.fit.signal:
        rivals.start_from(rivals.flat[-1:] if rivals.best else rivals.flat)
    best = rivals.best
    return best if best and penalised(best.fit) > penalised(found.fit) + NOTABLE else found


@dataclasses.dataclass
class _Rivals:
    """The models with a baseline, and the `flat` ones that they have to beat."""

    grower: Grower
    rate: float
    flat: list[Fit] = dataclasses.field(default_factory=list)
    best: Found | None = None
    tried: bool = False
    won: bool = False

    def outdo(self, fit: Fit) -> bool:
        """Take note of the next flat model, and say whether it is beyond hope."""
        self.flat.append(fit)
        if len(self.flat) > 1 and not self.tried and _may_be_slices(fit):
            self.tried = True
            self.start_from(self.flat[1:])
        if self.best and fit.model.states > self.best.shown:
            self.won = _hoped_for(self.flat) < penalised(self.best.fit)
        return self.won

    def start_from(self, flat: list[Fit]) -> None:
        """From those of these that ask for a baseline; and from a rough one, if it is large."""
        fits = flat[-1].each(lambda each: refitting.levelled(each, self.grower.block), flat)
        fits = [fit for fit in fits if fit.signal.baseline is not None]
        fits = flat[-1].each(self.grower.finished, fits)
        start = max((fit for fit in fits if not flaw_of(fit)), key=penalised, default=None)
        first = self.best is None
        if start and (not self.best or penalised(start) > penalised(self.best.fit) + NOTABLE):
            self.best = self._realigned(start)
        small = start is not None and refitting.baseline_size(start) < _SMALL_BASELINE
        series, bins = flat[0].signal.series, flat[0].model.bins
        if fits and first and not small and (rough := _rough_baseline(series, self.rate)):
            other = self._realigned(one_state(series, bins, rough))
            if not self.best or penalised(other.fit) > penalised(self.best.fit) + NOTABLE:
                self.best = other

    def _trails(self, fit: Fit) -> bool:
        """Whether it has the leader's states and is no better. A further one would help both."""
        leader = max([self.flat[-1], *([self.best.fit] if self.best else [])], key=penalised)
        # An AR model with a long memory may hold the hopping of a missing state.
        spare = fit.model.coefficients[0].sum() > LONG_MEMORY
        behind = penalised(fit) < penalised(leader) + NOTABLE
        return bool(behind and fit.model.states >= leader.model.states + spare)

    def _realigned(self, fit: Fit) -> Found:
        """Grown to the end. Where the baseline has slipped by a step, that makes an outer state."""
        found = self.grower.grown(fit, self._trails)
        while found.shown > 2 and refitting.baseline_size(found.fit) > _SMALL_BASELINE:
            outer = np.argsort(emissions.levels_of(found.fit.model)[0])[[0, -1]]
            fewer = max(found.fit.each(partial(self._without, found.fit), outer), key=penalised)
            if penalised(fewer) < penalised(found.fit):
                break
            found = Found(fewer, [])
        return found

    def _without(self, fit: Fit, state: int) -> Fit:
        fewer = Fit.of(proposals.without(fit.model, state), fit.signal)
        for done in range(2 * refitting.LEVELLINGS):
            before, fewer = penalised(fewer), refitting.levelled(fewer, self.grower.block)
            if done and penalised(fewer) + _HOPE * (penalised(fewer) - before) < penalised(fit):
                return fewer
        return self.grower.finished(fewer)


def _may_be_slices(fit: Fit) -> bool:
    """A drift smears the histogram's peaks. Leaps make more of them, but are seldom crossed."""
    model, values = fit.model, fit.signal.values
    if model.states < _SLICES:
        return False
    slowest = np.sort(-np.linalg.eigvals(generator(model.rates)).real)[1]
    counts = peaks.histogram(values, model.bins)
    deep, every = peaks.peaks_of(counts, _DIP).size, peaks.peaks_of(counts).size
    return deep < max(model.states, every) or slowest * fit.signal.seen < _RELAXATIONS


def _hoped_for(grown: list[Fit]) -> float:
    """The largest model's penalised likelihood, if each new state's gain falls evenly to 0.

    While the gains still rise, the AR model is giving up hopping that it had taken for noise.
    """
    gains = np.diff([penalised(each) for each in grown[-3:]])
    left = MOST_STATES - grown[-1].model.states
    if left and (gains.size < 2 or gains[1] > gains[0]):
        return math.inf
    return penalised(grown[-1]) + gains[-1] * left / 2


def _rough_baseline(series: Series, rate: float) -> tuple[Array, float] | None:
    """The signal's own moving mean, for a drift too large for any path to follow."""
    seen = np.isfinite(series.values)
    left = np.nan_to_num(series.values - np.nanmean(series.values, axis=0))
    block = baseline.block_for(rate) * _ROUGH_BLOCK
    means = [
        baseline.moving_mean(column, own * 1.0, series.ends, block, z=0)
        for column, own in zip(left.T, seen.T, strict=True)
    ]
    shifts = np.stack([mean.shifts for mean in means], axis=1)
    return (shifts, sum(mean.penalty for mean in means)) if shifts.any() else None
