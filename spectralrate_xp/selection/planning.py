"""From the first look to settings."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes import blocks
from spectralrate_xp.data.passes.binning import Binning, choose_edges
from spectralrate_xp.data.passes.remembered import RememberedFrames
from spectralrate_xp.data.settings import MOST_BLOCKS, Settings
from spectralrate_xp.hmm.differences import Differences
from spectralrate_xp.hmm.two_levels import RoughPath, path_through
from spectralrate_xp.selection import answer, bins, refusals, survey, window
from spectralrate_xp.selection.corrections import Corrected, choose_corrections
from spectralrate_xp.selection.jumping import APART
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.membership import LOSSES, Membership
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.decomposing import decompose
from spectralrate_xp.spectral.eigenfunction import slow_eigenfunction
from spectralrate_xp.spectral.processes import Decomposition, Process
from spectralrate_xp.spectral.shape import Candidate
from spectralrate_xp.spectral.solving import pair_counts

_FEWEST_LAGS = 5
"""A rate, an amplitude and a floor, and two more to test them."""
_OPENING = 2**18
"""Frames. Of data eight times as long, the opening alone gives the first, rough settings."""
_OPENING_RELAXATIONS = 200
_BLOCK = 8
"""Relaxation times in a block, so that blocks are independent; and the fewest blocks."""
_FIRST_QUALITY = 0.5
_FEWER_BINS = 0.7
"""The frames are binned again only if that spares ψ a good part of its noise."""
_FLOOR_LAG = 4.0
"""In relaxation times: a fiftieth of the decay is left."""
_GONE = 2.0
"""Relaxation times after which a seventh of a process is left."""
_LONGEST_DWELL = 20
"""In relaxation times. A briefer cut may have been a long dwell, whose loss raises the rate."""
_FAINT_HUM = 1e-4
"""Of the decay's amplitude. Fainter hum cannot move the fit."""


class Plan(NamedTuple):
    """Settings, and what was seen on the way to them."""

    settings: Settings
    curve: Curve
    found: Decomposition
    chosen: Candidate
    window: window.Window
    quantiles: Array
    path: RoughPath | None
    membership: Membership | None
    molecules: Differences | None
    breadth: float
    """The mean rate times the mean time of the decays that were fitted as one."""
    levels: tuple[float, ...]
    """Those among which the raw signal hops, if they are more than two."""
    lags_given: bool

    @property
    def faster(self) -> list[Process]:
        """The processes that are faster than the answer."""
        return [part for part in self.found.processes if part.rate > self.chosen.process.rate]


def choose(frames: RememberedFrames, look: Look, given: dict[str, Any]) -> Plan:
    """Every setting that is not `given`: a rough correlation first, and then that of ψ."""
    planner = _Planner(frames, look, given)
    return planner.sharpened(planner.first_plan())


def unfiltered(frames: RememberedFrames, settings: Settings) -> Settings:
    """The same settings for the signal without its moving average."""
    observable = Binning.of(settings).observable._replace(filter_frames=1)
    values = bins.quantiles(frames, observable, settings.corrections)
    bounds = bins.choose_bounds(values)
    edges = choose_edges(values, bounds, max(settings.n_bins, 4), settings.linear)
    return dataclasses.replace(settings, filter_frames=1, edges=edges, bounds=bounds)


def cut_allowance(corrections: Corrections, rate: float) -> float:
    """The relative error that the cuts may leave in the rate."""
    return corrections.share_cut(briefer_than=_LONGEST_DWELL / rate) / 2


class _Planner:
    def __init__(self, frames: RememberedFrames, look: Look, given: dict[str, Any]) -> None:
        self.frames, self.look, self.given = frames, look, dict(given)
        self.bins = self.given.pop("bins", None)
        self.path = self.membership = None
        if (hopping := look.hopping) is not None:
            self.path = path_through(frames, hopping.view, hopping.fit.path, Corrections())
        self.corrections, self.molecules, self.levels, self.roughness = self._corrections()
        self.rates_differ = bool(self.molecules and self.molecules.rate_spread[1].any())
        self.given["corrections"] = self.corrections
        self.values = bins.quantiles(frames, look.observable, self.corrections)
        self.binning = self._binning(bins.bins_for(_FIRST_QUALITY, frames.total))
        if hopping is not None and self.corrections:
            self.path = path_through(frames, hopping.view, hopping.fit.path, self.corrections)
        if self.path is not None:
            self.membership = Membership(frames, self.binning, self.path)

    def _corrections(self) -> Corrected:
        view, own = self.look.view, self.given.get("corrections")
        if own is not None:
            return Corrected(own if own and self.frames.owns(own) else Corrections())
        if view is None or self.path is None or not self.look.busy or not view.is_level:
            return Corrected()
        # The user's edges and bounds are for the signal as it is, and an angle has no baseline.
        shift = (
            not self.given.keys() & {"edges", "bounds"} and view.observable == self.look.observable
        )
        return choose_corrections(self.frames, self.look, self.path, shift)

    def _binning(self, count: int) -> Binning:
        linear = self.given.get("basis") == "linear"
        bounds = self.given.get("bounds") or bins.choose_bounds(self.values)
        edges = self.given.get("edges") or choose_edges(
            self.values, bounds, self.bins or count, linear
        )
        return Binning(self.look.observable, edges, bounds, linear, self.corrections)

    def _blocks(self, rate: float = 1.0) -> int:
        if blocks.are_many(self.frames.lengths.astype(float)):
            return self.given.get("blocks", MOST_BLOCKS)
        wanted = np.clip(rate * self.frames.total / _BLOCK, _BLOCK, MOST_BLOCKS)
        return self.given.get("blocks", 2 ** round(math.log2(wanted)))

    def first_plan(self) -> Plan:
        frames, binning = self.frames, self.binning
        if self.membership is None or self.path is None:
            *others, last = survey.first_functions(frames, binning, float(np.median(self.values)))
        else:
            others, last = [], self.membership.table(binning)
            size = max(_OPENING, frames.total // 32, int(_OPENING_RELAXATIONS / self.path.rate))
            if frames.total >= 8 * size and not self.corrections and not self.look.slower:
                with contextlib.suppress(NoRateError):
                    return frames.backend.alongside(
                        lambda: self._rough(frames.opening(size), last),
                        lambda: frames.at_once(binning) and frames.bins(binning),
                    )
        for table in others:
            with contextlib.suppress(NoRateError):
                return self._rough(frames, table)
        return self._rough(frames, last)

    def _rough(self, frames: RememberedFrames, table: Array) -> Plan:
        return self._read(Curve(frames, self.binning, table, self._blocks(), math.inf))

    def sharpened(self, first: Plan) -> Plan:
        """Take ψ at lags inside the window, and choose again from its correlation."""
        valid = first.curve.valid * self.frames.total / first.curve.frames.total
        count, binning = bins.bins_for(first.chosen.process.amplitude, valid), self.binning
        if count < _FEWER_BINS * binning.n_bins:
            binning = self._binning(count)
        settings = first.settings
        plan = self._read(self._curve(binning, settings), settings)
        if plan.settings.floor != settings.floor:
            # The floor shapes ψ, so the fit must have the one that its ψ was judged with.
            fresh = self._read(plan.curve).settings
            # Where little of the hopping is left, ψ would be mostly noise.
            late = (fresh.eigen_lags[0] - settings.eigen_lags[0]) * plan.chosen.process.rate > 1
            settings = plan.settings if late else fresh
            self.given["floor"] = settings.floor
            plan = self._read(self._curve(binning, settings), settings)
        return plan

    def _curve(self, binning: Binning, settings: Settings) -> Curve:
        def psi() -> Array:
            counts = pair_counts(self.frames, binning, settings)
            return slow_eigenfunction(*counts, settings.transition).values[0]

        table, own = psi(), not self.bins and not self.given.keys() & {"edges", "eigen_lags"}
        if self.frames.has_infinity:
            raise bins.infinities()
        for loss in LOSSES:
            if not own or self.membership is None or self.membership.is_followed_by(table, binning):
                break
            binning = self.membership.coarse(binning, loss)
            table = psi()
        return Curve(self.frames, binning, table, settings.blocks, settings.lags[0] / 3)

    def _read(self, curve: Curve, earlier: Settings | None = None) -> Plan:
        """Settings from a correlation. Those that made its ψ, `earlier`, are kept."""
        if curve.lags.size < _FEWEST_LAGS or not curve.moments.variance.min() > 0:
            raise refusals.too_short(self.frames.total)
        found = decompose(curve, [Process(*p) for p in earlier.processes] if earlier else None)
        chosen, breadth = self._process(curve, found, earlier), 1.0
        # A floor takes up what a baseline leaves, and what it eats of the hopping.
        offsets = self.molecules and len(self.corrections.starts) <= self.frames.lengths.size
        wanted = self.given.get("floor", (self.corrections.has_baseline and not offsets) or None)
        span = window.choose_window(curve, found, chosen, wanted)
        if "lags" in self.given:
            span = window.given_window(curve, found, chosen, span.scan.floor, self.given["lags"])
        elif self.path and (
            one := answer.blended(curve, found, chosen, span, self.path.rate, self.rates_differ)
        ):
            # It would also take up the tail of a broad decay, so that gets none unless it must.
            found, chosen, breadth = one
            alike = offsets and not self.rates_differ
            wanted = self.given.get("floor", False if alike else None)
            span = window.choose_window(curve, found, chosen, wanted, breadth)
        amplitude, rate = chosen.process
        lags, floor = self.given.get("lags") or span.lags(curve), span.scan.floor
        faster = [part.rate for part in found.processes if part.rate > rate]
        # The next process is fitted from where the one after it is gone.
        both = self.given.get("exponentials") == 2 and "lags" not in self.given and faster
        first = min(1 / faster[0], _GONE / [*faster, math.inf][1]) if both else lags[0]
        earlier_lags = [lag for lag in curve.lags[found.first :].tolist() if first <= lag < lags[0]]
        far = max(min(_FLOOR_LAG / rate, curve.lags[-1] / 2.5), 3 * lags[0])
        hum = [part.rate for part in found.hum if part.amplitude > _FAINT_HUM * amplitude]
        allowance = math.hypot(
            span.scan.bias[span.start], cut_allowance(self.corrections, rate), self.roughness
        )
        choices = {
            "lags": (*earlier_lags, *lags),
            "floor": floor,
            "eigen_lags": earlier.eigen_lags
            if earlier
            else window.eigen_lags(curve, lags[0], chosen.process, self.frames.total),
            "floor_lag": earlier.floor_lag if earlier else curve.lag_near(far),
            "triple_lag": window.triple_lag(curve, found, chosen),
            "blocks": self._blocks(rate),
            "processes": window.fit_pilot(curve, found, chosen, floor),
            "skewness": chosen.skewness,
            "hum": hum if len(lags) > 2 + floor + 2 * len(hum) else [],
            "allowance": min(allowance, 1.0),
            "edges": curve.binning.edges,
            "bounds": curve.binning.bounds,
            "means": bins.means(self.values, curve.binning),
            **self.look.observable._asdict(),
        }
        settings = Settings(**choices | self.given)
        return Plan(
            settings,
            curve,
            found,
            chosen,
            span,
            self.values,
            self.path,
            self.membership,
            self.molecules,
            breadth,
            self.levels,
            "lags" in self.given,
        )

    def _process(self, curve: Curve, found: Decomposition, earlier: Settings | None) -> Candidate:
        chosen = (
            None
            if self.path is None
            else answer.of_hopping(curve, found, self.path, self.rates_differ)
        )
        if chosen is None and earlier is not None:
            chosen = answer.again(curve, found, earlier.processes[0][1])
        chosen, step = chosen or answer.unseen(curve, found), self.look.one_way
        if chosen and step and not self.look.credible:
            # A one-way step leaves a decay too. Hopping under it must be faster, and no well.
            hops = chosen.two_state and chosen.process.rate > APART * step.rate
            chosen = chosen if hops else None
        if "lags" in self.given and (chosen is not None or self.look.one_way is None):
            chosen = answer.within(curve, found, self.given["lags"])
        if chosen is None:
            raise refusals.explain(self.look, curve, found)
        return chosen
