"""From frames to settings."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.estimators.spectral import pair_counts
from spectralrate_xp.judging import bins, levels, refusals, survey, window
from spectralrate_xp.judging.channels import Channels
from spectralrate_xp.judging.choice import Candidate, choose_process, examine
from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.judging.decomposing import decompose
from spectralrate_xp.judging.processes import Decomposition, Process
from spectralrate_xp.passes import blocks
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.passes.remembered import RememberedFrames
from spectralrate_xp.records.errors import InputError, NoRateError
from spectralrate_xp.records.settings import Settings
from spectralrate_xp.stages.correlation import cell_width, lag_ladder
from spectralrate_xp.stages.eigenfunction import slow_eigenfunction
from spectralrate_xp.stages.observable import Observable

_FEWEST_LAGS = 5
_USUAL_BLOCKS = 64
_OPENING = 2**18


class Plan(NamedTuple):
    """Settings, and what was seen on the way to them."""

    settings: Settings
    curve: Curve
    found: Decomposition
    chosen: Candidate
    window: window.Window
    quantiles: Array
    rival_rate: float | None = None
    """Another process, if the choice went back and forth between the two."""
    lasting: float = 0.0
    """The largest floor that any function of the signal has, if the fit has one."""
    one_level: bool = False
    """Whether the bounds were set to leave out a part of the signal."""

    @property
    def slower(self) -> float:
        """The amplitude of the processes that are slower than the answer."""
        return self.found.under(self.chosen.process)

    @property
    def blind(self) -> bool:
        """Whether ψ has learned to ignore a large, slow change, which then leaves no floor."""
        return self.lasting > max(0.2, 5 * self.slower)


def _differ(one: Plan, other: Plan) -> bool:
    return abs(math.log(one.chosen.process.rate / other.chosen.process.rate)) > 1


class Planner:
    """Chooses each setting that is not `given`. `span` is the user's window, in frames."""

    def __init__(
        self, frames: RememberedFrames, given: dict[str, Any], span: tuple[float, float] | None
    ) -> None:
        self.frames, self.given = frames, dict(given)
        self.bins = self.given.pop("bins", None)
        if span is not None and "lags" not in given:
            ladder = [lag for lag in lag_ladder(span[1] * 1.0001) if lag >= span[0] * 0.9999]
            every = range(max(math.ceil(span[0]), 1), int(span[1]) + 1)
            self.given["lags"] = tuple(
                ladder if len(ladder) >= 4 else every[:: len(every) // 8 + 1]
            )
            if len(self.given["lags"]) < 3:
                raise InputError(f"the window spans {len(every)} lags; widen it to 3 or more")

    def plans(self) -> Iterator[Plan | NoRateError]:
        """A plan or a refusal for each way of looking at the signal, the most promising first."""
        periods, width = self.given.get("periods", ()), self.given.get("filter_frames", 1)
        if self.frames.channels == 1 or self.given.get("weights"):
            yield from self._plans(Observable(self.given.get("weights", ()), periods, width), None)
            return
        channels = Channels(self.frames, periods)
        for weights in channels.candidates():
            yield from self._plans(Observable(weights, periods, width), channels)

    def _plans(
        self, observable: Observable, channels: Channels | None
    ) -> Iterator[Plan | NoRateError]:
        values = bins.quantiles(self.frames, observable)
        binning = self._binning(observable, values, bins.bins_for(0.5, self.frames.total))
        first = self._from_opening(binning, values)
        if first is not None:
            with contextlib.suppress(NoRateError):
                yield self._sharpened(first, channels)
        try:
            tables = survey.first_functions(self.frames, binning, float(values[values.size // 2]))
        except NoRateError as refusal:
            yield refusal
            return
        for k, table in enumerate(tables):
            curve = Curve(self.frames, binning, table, self._blocks(), math.inf)
            blind = False
            try:
                plan = self._sharpened(self._read(curve, values), channels)
                if blind := plan.blind:
                    yield from self._one_level(curve)
                yield plan
            except NoRateError as refusal:
                yield refusal
            if not k and not blind:
                yield from self._one_level(curve)

    def _one_level(self, curve: Curve) -> Iterator[Plan]:
        """Plans that make gaps of the frames at another level, which would outshine the hopping."""
        if self.given.keys() & {"bounds", "edges"} or curve.lags.size < _FEWEST_LAGS:
            return
        observable = curve.binning.observable
        for bounds in levels.sides(curve):
            for plan in self._also(bounds=bounds)._plans(observable, None):
                if isinstance(plan, Plan) and plan.chosen.surely_hops:
                    yield plan._replace(one_level=True)

    def _also(self, **given: Any) -> Planner:
        return Planner(self.frames, self.given | given | {"bins": self.bins}, None)

    def _from_opening(self, binning: Binning, values: Array) -> Plan | None:
        """A first plan from the start of long data, if that alone shows a plain process well."""
        if self.frames.total < 8 * _OPENING or self.given.keys() & {"lags", "eigen_lags"}:
            return None
        frames = self.frames
        opening = frames.opening(max(_OPENING, frames.total // 32))

        def look() -> Plan:
            table = survey.first_functions(opening, binning, 0.0)[0]
            return self._read(Curve(opening, binning, table, _USUAL_BLOCKS, math.inf), values)

        try:
            plan = frames.backend.alongside(look, lambda: frames.resident and frames.bins(binning))
        except NoRateError:
            return None
        plain = plan.chosen.clearly_two_state and not plan.settings.floor
        return plan if plain and plan.chosen.transitions > 50 else None

    def unfiltered(self, settings: Settings) -> Settings:
        """The same settings for the signal without its moving average."""
        observable = Binning.of(settings).observable._replace(filter_frames=1)
        values = bins.quantiles(self.frames, observable)
        bounds = bins.choose_bounds(values)
        edges = bins.choose_edges(values, bounds, max(settings.n_bins, 4), settings.linear)
        return dataclasses.replace(settings, filter_frames=1, edges=edges, bounds=bounds)

    def _binning(self, observable: Observable, values: Array, count: int) -> Binning:
        linear = self.given.get("basis") == "linear"
        bounds = self.given.get("bounds") or bins.choose_bounds(values)
        edges = self.given.get("edges") or bins.choose_edges(
            values, bounds, self.bins or count, linear
        )
        return Binning(observable, edges, bounds, linear)

    def _blocks(self, rate: float = 1.0) -> int:
        if blocks.are_many(self.frames.lengths.astype(float)):
            return self.given.get("blocks", _USUAL_BLOCKS)
        # Blocks are several relaxation times long, or they would not be independent.
        wanted = np.clip(rate * self.frames.total / 8, 8, _USUAL_BLOCKS)
        return self.given.get("blocks", 2 ** round(math.log2(wanted)))

    def _sharpened(self, first: Plan, channels: Channels | None) -> Plan:
        """Take ψ again at lags inside the window, and choose again from its correlation."""
        settings, values = first.settings, first.quantiles
        binning = Binning.of(settings)
        observable = binning.observable
        if channels is not None:
            far = settings.floor_lag if settings.floor else None
            weights = channels.refined(settings.eigen_lags[0], far) or observable.weights
            # A lone channel that shows what no combination does (a change of width) stays.
            if np.count_nonzero(observable.weights) > 1:
                observable = observable._replace(weights=weights)
                values = bins.quantiles(self.frames, observable)
        valid = first.curve.valid * self.frames.total / first.curve.frames.total
        count = bins.bins_for(first.chosen.process.amplitude, valid)
        if observable != binning.observable or count < 0.7 * binning.n_bins:
            binning = self._binning(observable, values, count)
        plan = self._steadied(first, binning, values)
        wanted = bins.bins_for(plan.chosen.process.amplitude, valid)
        if _differ(plan, first) and count < 0.7 * wanted:
            # The few bins of a faint process flatten a loud Gaussian until it passes for hopping.
            finer = self._binning(observable, values, wanted)
            if finer != binning:
                return self._steadied(first, finer, values)
        return plan

    def _steadied(self, earlier: Plan, binning: Binning, values: Array) -> Plan:
        """Go on until a ψ leads to the process, and the floor, that it was made for."""
        for last in (False, True):
            settings = earlier.settings
            plan = self._read(self._curve(binning, settings), values, settings)
            if last or (not _differ(plan, earlier) and plan.settings.floor == settings.floor):
                break
            earlier = self._read(plan.curve, values)
        if plan.settings.floor != settings.floor:
            # The floor shapes ψ, so the fit must have the one that its ψ was judged with.
            settings = dataclasses.replace(settings, floor=True)
            plan = self._also(floor=True)._read(self._curve(binning, settings), values, settings)
        rival = earlier.chosen.process.rate if _differ(plan, earlier) else None
        lasting = levels.lasting(plan.curve, settings.floor_lag) if settings.floor else 0.0
        return plan._replace(rival_rate=rival, lasting=lasting)

    def _curve(self, binning: Binning, settings: Settings) -> Curve:
        counts = pair_counts(self.frames, binning, settings)
        table = slow_eigenfunction(*counts, settings.transition).values[0]
        if self.frames.has_infinity:
            raise bins.infinities()
        return Curve(self.frames, binning, table, settings.blocks, settings.lags[0] / 3)

    def _read(self, curve: Curve, values: Array, earlier: Settings | None = None) -> Plan:
        """Settings from a correlation. Those that made its ψ, `earlier`, are kept."""
        if curve.lags.size < _FEWEST_LAGS or not curve.moments.variance.min() > 0:
            raise refusals.too_short(self.frames.total)
        found = decompose(curve, [Process(*p) for p in earlier.processes] if earlier else None)
        chosen = self._process(curve, found)
        amplitude, rate = chosen.process
        span = window.choose_window(curve, found, chosen, self.given.get("floor"))
        if "lags" in self.given:
            span = window.given_window(curve, found, chosen, span.scan.floor, self.given["lags"])
        lags = self.given.get("lags") or span.lags(curve)
        first = lags[0]
        far = min(4 / rate, curve.lags[-1] / 2.5)
        floor = span.scan.floor
        choices = {
            "lags": lags,
            "floor": floor,
            "eigen_lags": earlier.eigen_lags
            if earlier
            else window.eigen_lags(curve, first, chosen.process, self.frames.total),
            "floor_lag": earlier.floor_lag if earlier else curve.lag_near(max(far, 3 * first)),
            "triple_lag": window.triple_lag(curve, found, chosen),
            "blocks": self._blocks(rate),
            "processes": window.fit_pilot(curve, found, chosen, floor),
            "skewness": chosen.skewness,
            "hum": [part.rate for part in found.hum if part.amplitude > 1e-4 * amplitude],
            "allowance": min(abs(span.scan.bias[span.start]), 1.0),
            "edges": curve.binning.edges,
            "bounds": curve.binning.bounds,
            "weights": curve.binning.observable.weights,
        }
        if len(lags) < 3 + floor + 2 * len(choices["hum"]):
            choices["hum"] = []
        return Plan(Settings(**choices | self.given), curve, found, chosen, span, values)

    def _process(self, curve: Curve, found: Decomposition) -> Candidate:
        chosen = choose_process(curve, found)
        if "lags" in self.given and found.processes:
            lags = self.given["lags"]
            first, last = lags[0] - cell_width(lags[0]) + 1, lags[-1]

            def fall(process: Process) -> float:
                return process.amplitude * (
                    math.exp(-process.rate * first) - math.exp(-process.rate * last)
                )

            # The user's window picks the process that falls most within it.
            picked = examine(curve, found, max(found.processes, key=fall))
            chosen = picked if chosen is not None or picked.transitions > 40 else None
        if chosen is None:
            raise refusals.explain(curve, found)
        return chosen
