"""What was allowed for: a baseline, frames that were cut, a floor, hum."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spectralrate_xp.checks.case import Case, TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.units import to_digits

_NOTABLE = 0.03
"""Of the hopping's variance. Less moves the rate by less than the smallest errors."""
_LEAST_SHIFT = 0.02
"""In steps, as a standard deviation: about the error of the baseline itself."""


def allowances(case: TwoStates) -> Iterator[Caution]:
    corrected = [*corrections(case)]
    yield from corrected
    if bounds := case.seen.bounds:
        side, bound = ("below", bounds[0]) if bounds[0] > -math.inf else ("above", bounds[1])
        yield finding("far level", side=side, bound=bound)
    if case.seen.one_way and not corrected:
        yield finding("ends lost")
    result, processes = case.result, case.seen.evidence.processes
    main = processes[np.abs(np.log(processes[:, 1] / result.rate)).argmin(), 1]
    slower = float(processes[processes[:, 1] < main, 0].sum() / result.quality)
    # Molecules whose rates differ make a tail of their own, which is no drift.
    slower *= not np.any(case.seen.evidence.molecules.get("rate_spread_low", 0))
    if slower > _NOTABLE and not result.settings.floor:
        yield finding("no floor", size=slower)
    elif slower > _NOTABLE and not corrected:
        yield finding("floor", size=slower)
    if case.seen.hum_amplitude > _NOTABLE * result.quality:
        period = 2 * math.pi / case.seen.hum_frequency
        hertz = f" ({1 / (period * case.traces.dt):.3g} Hz)" * (case.traces.time_unit == "s")
        yield finding("hum", period=case.time(period) + hertz)


def corrections(case: Case) -> Iterator[Caution]:
    corrections, frames = case.corrections, case.frames
    if not corrections:
        return
    starts = np.union1d(corrections.arrays[0], frames.origins)
    sizes, shifts = np.diff(starts, append=frames.total), corrections.at(starts)
    recording, cut = case.frames.recording_at(starts), np.isnan(shifts)
    first = np.diff(recording, prepend=-1) > 0
    last = np.diff(recording, append=recording[-1] + 1) > 0
    kinds = {
        "ends cut": cut & last & ~first,
        "still recordings": cut & last & first,
        "stretches cut": cut & ~last,
    }
    for name, which in kinds.items():
        if count := int(which.sum()):
            share = f"{to_digits(100 * sizes[which].sum() / frames.total, 2):g}%"
            names, places = case.names(np.unique(recording[which])), "place" + "s" * (count > 1)
            yield finding(name, names=names, share=share, count=count, places=places)
    if not corrections.has_baseline:
        return
    step = float(np.ptp(case.result.levels)) / max(np.unique(case.result.levels).size - 1, 1)
    sizes, shifts, recording = sizes[~cut], shifts[~cut] / step, recording[~cut]
    totals = np.bincount(recording, sizes)
    means = np.bincount(recording, sizes * shifts) / np.maximum(totals, 1)
    within = math.sqrt(np.average((shifts - means[recording]) ** 2, weights=sizes))
    offsets = np.where(totals > 0, np.abs(means - np.median(means[totals > 0])), 0)
    between = math.sqrt(np.average(offsets**2, weights=totals))
    if within >= min(between, _LEAST_SHIFT):
        yield finding("baseline removed", size=float(np.ptp(shifts - means[recording])))
    if between > min(within, _LEAST_SHIFT):
        odd = np.argsort(-offsets)[: np.count_nonzero(offsets > offsets.max() / 2)]
        yield finding("levels aligned", names=case.names(odd), size=between)
