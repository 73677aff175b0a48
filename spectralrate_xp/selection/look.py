"""The first look: what hops, and how fast.

The answer is the back-and-forth jumping that accounts for most of the signal's own variation,
in level or in spread. Where slower jumping has a like share, it is the answer, as in the paper.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.cells import View
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.hmm.two_levels import FINE
from spectralrate_xp.selection import bins
from spectralrate_xp.selection.channels import Channels
from spectralrate_xp.selection.jumping import APART, ENOUGH_JUMPS, LIKE_SHARE
from spectralrate_xp.selection.scales import Hopping, bulk_view, level_view, seen_in

_SAMPLES = (2**12, 2**15)
"""Cells at each scale: a glance, which does for clear jumps, and then a longer look."""
_JUMPS_EACH = 3
"""In a recording. A dye that wakes and then bleaches makes two, and they balance."""
_RETURNS = 0.5
_HARDLY_RETURNS = 0.2
"""Balances. Equilibrium gives 1, and a step 0; recordings that start in one state lie between."""
_SAME_RATE, _SAME_STEP = 2.0, 1.15
"""Neighbouring scales give one process's rate, and its step, within these factors."""
_OPENING = 8
"""Where nothing hops clearly, the first part in so many is tried: dyes have not yet bleached."""
_NEAR, _GONE = 0.1, 4.0
"""Lags, in relaxation times, at which nine tenths of a process are left, and a fiftieth."""
_TURNS = 16
_RARE = 0.1
"""A share of the time. With like variance, such a state's step is twice that of an even pair."""


class Look(NamedTuple):
    observable: Observable
    hopping: Hopping | None = None
    rival: Hopping | None = None
    """Jumping at another time scale, with a like share."""
    one_way: Hopping | None = None
    """The clearest jumping that does not come back."""
    slower: bool = False
    """Whether anything slower jumps too, however small."""
    bounds: tuple[float, float] | None = None
    """Those of the hopping, where a far level is entered too seldom to give a rate."""

    @property
    def view(self) -> View | None:
        return self.hopping.view if self.hopping else None

    @property
    def credibility(self) -> float:
        return self.hopping.fit.credibility if self.hopping else 0.0

    @property
    def credible(self) -> bool:
        return self.credibility > 1 / 2

    @property
    def busy(self) -> bool:
        """Whether the signal jumps, and too often for that to be an accident of its baseline."""
        return self.hopping is not None and self.credible and self.hopping.jumps >= ENOUGH_JUMPS

    @property
    def clear(self) -> bool:
        return self.hopping is not None and self.hopping.fit.clear


def first_look(frames: RememberedFrames, given: Mapping[str, Any]) -> Look:
    """`given` holds the user's settings. Their `lags` limit the rates that are sought."""
    observable = Observable(**{name: given[name] for name in Observable._fields if name in given})
    looker, looks = _Looker(frames, given), []
    for sample in _SAMPLES:
        looks.append(looker.level_or_spread(observable, sample))
        if looks[-1].clear:
            return looks[-1]
        if frames.total <= sample:
            break
    best = max(looks, key=lambda look: look.credibility)
    if frames.lengths.size > _OPENING and best.one_way is not None:
        starts = [part(each, 0, max(each.shape[0] // _OPENING, 1)) for each in frames.recordings]
        looker = _Looker(RememberedFrames(starts, frames.backend_name), given, strict=True)
        with contextlib.suppress(InputError):
            if (early := looker.level_or_spread(observable, _SAMPLES[-1])).clear:
                return early._replace(one_way=best.one_way, slower=True)
    return best


class _Looker:
    def __init__(
        self, frames: RememberedFrames, given: Mapping[str, Any], strict: bool = False
    ) -> None:
        self.frames, self.lags, self.strict = frames, given.get("lags"), strict
        self.bounds = given.get("bounds", (-math.inf, math.inf))

    def level_or_spread(self, observable: Observable, sample: int) -> Look:
        """The level; or the spread, if its jumps are clear and the level's likelier false."""
        single = self.frames.channels == 1 or observable.weights
        channels = None if single else Channels(self.frames, observable.periods)
        level = (
            self.combined(observable, channels, sample) if channels else self.at(observable, sample)
        )
        if level.hopping and level.clear:
            if level.rival or self.lags or observable.centres:
                return level
            within = self.within_the_common_state(level.hopping, sample)
            if within is None or level.hopping.jumps > 2 * ENOUGH_JUMPS:
                return level._replace(rival=within)
            low, high = within.view.limits
            above = level.hopping.fit.path.levels.in_b < 1 / 2
            bounds = (-math.inf, high) if above else (low, math.inf)
            return level._replace(hopping=within, bounds=bounds)
        if channels is None:
            spread = self.at(observable, sample, spread=True)
        else:
            folded = observable._replace(centres=channels.centres())
            spread = self.combined(
                folded, Channels(self.frames, folded.periods, folded.centres), sample
            )
        if not level.credible and spread.hopping and spread.hopping.fit.balance >= _RETURNS:
            return spread
        return level._replace(one_way=level.one_way or spread.one_way)

    def combined(self, observable: Observable, channels: Channels, sample: int) -> Look:
        """The slowest combination may be a drift, so the next is tried too."""
        looks = [self.at(observable._replace(weights=w), sample) for w in channels.slowest()]
        best = max(looks, key=_share)
        if best.hopping is None:
            return best
        weights = channels.refined(_NEAR / best.hopping.rate, _GONE / best.hopping.rate)
        better = self.at(observable._replace(weights=weights), sample)
        return best if better.hopping is None else better

    def at(self, observable: Observable, sample: int, spread: bool = False) -> Look:
        shown = observable if observable.weights else self.unwrapped(observable)
        values = bins.quantiles(self.frames, shown)
        view = bulk_view(shown, values) if self.strict else level_view(self.frames, shown, values)
        low, high = max(view.limits[0], self.bounds[0]), min(view.limits[1], self.bounds[1])
        view = view._replace(limits=(low, high)) if low < high else view
        view = view._replace(centre=float(np.median(values))) if spread else view
        # The distance from a centre is never Gaussian, so any noise gains a little as jumps.
        level = not (spread or observable.centres)
        seen = [h for h in seen_in(self.frames, view, sample) if h.fit.clear or level]
        if self.lags:
            seen = [h for h in seen if 1 / self.lags[-1] < APART * h.rate < APART**2 / self.lags[0]]
        return _choose(observable, seen, self.frames.lengths.size)

    def within_the_common_state(self, hopping: Hopping, sample: int) -> Hopping | None:
        """What hops between rare dwells in a far level, such as dropouts, which draw every fit."""
        path = hopping.fit.path
        if _RARE < path.levels.in_b < 1 - _RARE:
            return None
        share = float(np.median(path.baseline[path.seen])) + path.levels.step / 2
        low, high = hopping.view.limits
        middle = low + share * (high - low)
        limits = (low, middle) if path.levels.in_b < _RARE else (middle, high)
        view = hopping.view._replace(limits=limits)
        seen = seen_in(self.frames, view, sample) if view.span > 0 else []
        # Noise that is wide enough to be cut at the middle can pass for large jumps.
        small = [h for h in seen if h.fit.clear and 2 * h.step < hopping.step]
        busier = [h for h in small if h.jumps > APART * hopping.jumps]
        return max(busier, key=lambda h: h.weight, default=None)

    def unwrapped(self, observable: Observable) -> Observable:
        """An angle, cut where it is rarest, so that the cut splits no state."""
        period = next(iter(observable.periods), None)
        if period is None:
            return observable
        counts, edges = np.histogram(bins.quantiles(self.frames, observable), _TURNS, period)
        cut = float(edges[(counts + np.roll(counts, 1)).argmin()])
        return observable._replace(periods=((cut, cut + period[1] - period[0]),))


def _share(look: Look) -> float:
    """A weight that does not depend on the scale of the channels' combination."""
    if look.hopping is None:
        return 0.0
    return look.hopping.weight / float(np.nanvar(look.hopping.fit.path.cells.values))


def _choose(observable: Observable, seen: list[Hopping], recordings: int) -> Look:
    # A few jumps in excerpts are lopsided by chance, where an excerpt ends within a dwell.
    counted = [h for h in seen if h.sampled == 1 or h.fit.slow or h.fit.jumps >= ENOUGH_JUMPS]
    lopsided = [h for h in counted if h.fit.balance < _RETURNS and h.fit.clear]
    one_way = max(lopsided, key=lambda h: h.fit.gain, default=None)
    returning = [h for h in seen if h.fit.balance >= _RETURNS]
    sampled = [h for h in returning if h.jumps >= max(ENOUGH_JUMPS, _JUMPS_EACH * recordings)]
    if one_way is not None and one_way.fit.balance > _HARDLY_RETURNS:
        returning, one_way = [*returning, one_way], None
    best = max(sampled or returning, key=lambda h: h.weight, default=None)
    if best is None:
        return Look(observable, one_way=one_way)
    rivals = [
        h
        for h in sampled
        if h.fit.clear
        and h.fit.path.jump_count >= ENOUGH_JUMPS
        and _holds_at_next_scale(h, seen)
        and h.fit.variance > LIKE_SHARE * best.fit.variance
        and abs(math.log(h.rate / best.rate)) > math.log(APART)
    ]
    slower = [h for h in rivals if h.rate < best.rate]
    rival = max(slower or rivals, key=lambda h: h.weight, default=None)
    if rival is not None and slower:
        best, rival = rival, best
    same = [h for h in returning if _same_process(h, best)]
    sharpest = max(same, key=lambda h: (h.fit.path.levels.rate < FINE, h.fit.gain_for_a_cell))
    return Look(observable, sharpest, rival, one_way, any(APART * h.rate < best.rate for h in seen))


def _holds_at_next_scale(hopping: Hopping, seen: list[Hopping]) -> bool:
    """Jumps that are slow beside their cells keep their rate in other cells; noise does not."""
    return hopping.fit.path.levels.rate >= FINE or any(
        other is not hopping and abs(math.log(other.rate / hopping.rate)) < math.log(_SAME_RATE)
        for other in seen
    )


def _same_process(other: Hopping, best: Hopping) -> bool:
    """Noise adds false jumps to a fit that is not clear, but leaves its step."""
    steps = other.fit.path.levels.step / best.fit.path.levels.step
    if not best.fit.clear and abs(math.log(steps)) < math.log(_SAME_STEP):
        return True
    return abs(math.log(other.rate / best.rate)) < math.log(_SAME_RATE)
