"""Each recording's own rates, from the path that the pooled model gives it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.passes.cells import View, excerpts, read_cells
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.two_levels import RoughPath, rough_path
from spectralrate_xp.results.result import Result
from spectralrate_xp.selection.planning import Plan
from spectralrate_xp.spectral.correlation import MEAN

RATES = ("rate", "k_ab", "k_ba")
_MOST_CELLS = 2**20
_PRIOR = 0.5
"""Jumps at the pooled rate that each recording is given, so that every ratio is finite."""
_BLOCK = 4.0
"""In relaxation times: long enough for a block's jumps to be told from those of the next."""
_CHANCE = 0.01
"""That any of the recordings is called odd, or their rates unequal, by accident."""


class _Counts(NamedTuple):
    """For each way and recording, as many as there would be if every jump were certain."""

    jumps: Array
    expected: Array
    """At the pooled rates, from the time spent in each state."""
    transitions: Array


def describe(traces: Traces, result: Result, plan: Plan, view: View | None) -> dict[str, Any]:
    """The fields of the evidence that are about the recordings."""
    frames, count = plan.curve.frames, len(traces.recordings)
    own = frames.recording_at(frames.pieces.start)
    pairs = frames.products(plan.curve.binning, plan.curve.table, [MEAN])[1][:, 0]
    used = np.bincount(np.take(frames.numbers, own), pairs, count).round().astype(int)
    reasons = traces.left_out if len(traces.left_out) == count else [""] * count
    cut = "never moves" if result.settings.corrections else "only gaps"
    table = {
        "recording": np.array([traces.name_of(k) for k in range(count)]),
        "frames": used,
        "left_out": np.array([why or cut * (not n) for why, n in zip(reasons, used, strict=True)]),
        "transitions": 2 * result.population_a * result.k_ab * result.dt * used,
    }
    parts = {"": result, "_error": result.error, "_low": result.low, "_high": result.high}
    alone = np.where((used > 0) & (np.count_nonzero(used) == 1), 1.0, np.nan)
    table |= {n + end: alone * getattr(part, n) for n in RATES for end, part in parts.items()}
    table["remark"] = np.full(count, "")
    if np.count_nonzero(used) == 1 or plan.path is None or view is None:
        return {"recordings": table}
    counts = _counted(_whole_path(plan, plan.path, view), plan, count)
    unknown = np.where(used > 0, 1.0, np.nan)
    table |= {name: unknown * values for name, values in _rates(counts, result).items()}
    table |= {"transitions": counts.transitions, "remark": _remarks(counts)}
    for name in RATES:
        # The path misses many jumps of a much faster recording, so it may be as far off again.
        faster = np.where(table["remark"] == "odd", table[name] / getattr(result, name), 1)
        table[f"{name}_high"] *= np.maximum(faster, 1)
    return {"recordings": table, "rate_spread": _spread(counts)}


def _whole_path(plan: Plan, path: RoughPath, view: View) -> RoughPath:
    frames, width = plan.curve.frames, path.cells.width
    if path.cells.values.size * width >= frames.total:
        return path
    cells = read_cells(frames, view, width, excerpts(frames.total, _MOST_CELLS * width))
    cells = cells.corrected(plan.settings.corrections, view)
    return rough_path(cells, path.levels, np.full(cells.values.size, path.baseline[0]))


def _counted(path: RoughPath, plan: Plan, count: int) -> _Counts:
    frames = plan.curve.frames
    own = frames.recording_at(path.cells.first)
    own, time = np.take(frames.numbers, own), path.time_before
    expected = time * (path.jumps.sum(1) / time.sum(1))[:, None]
    # Under noise the path leans on the pooled rates. Its residuals show how much is the data's.
    blocks = np.arange(0, own.size, math.ceil(_BLOCK / path.levels.rate))
    residuals = np.add.reduceat(path.jumps - expected, blocks, axis=1)
    sure = np.clip((residuals**2).sum(1) / expected.sum(1), 0.05, 1.0)[:, None]
    jumps, expected = (
        np.array([np.bincount(own, way, count) for way in x]) for x in (path.jumps, expected)
    )
    return _Counts(np.maximum(jumps - (1 - sure) * expected, 0), sure * expected, jumps.sum(0))


def _rates(counts: _Counts, result: Result) -> dict[str, Array]:
    from scipy.special import gammaincinv

    jumps = counts.jumps + _PRIOR
    each = np.array([[result.k_ab], [result.k_ba]]) / (counts.expected + _PRIOR)
    values, variances = jumps * each, jumps * each**2
    # The sum of two gamma variables is near the gamma variable of its mean and variance.
    values, variances = (np.vstack([x.sum(0), x]) for x in (values, variances))
    shapes, scales = values**2 / variances, variances / values
    low, high = (gammaincinv(shapes, share) * scales for share in (0.025, 0.975))
    parts = {"": values, "_error": np.sqrt(variances), "_low": low, "_high": high}
    return {name + end: x[k] for k, name in enumerate(RATES) for end, x in parts.items()}


def _remarks(counts: _Counts) -> Array:
    from scipy.special import gammainc

    jumps, expected = counts[:2]
    # Against the middle recording, or one odd one would make all the others look odd.
    full = expected > 1
    middle = np.median(jumps[full] / expected[full]) if full.sum() > 4 else 1.0
    above = gammainc(np.maximum(jumps, 1e-9), middle * expected + 1e-9)
    below = 1 - gammainc(jumps + 1, middle * expected)
    odd = np.minimum(above, below).min(0) < _CHANCE / (2 * jumps.size)
    still = (counts.transitions < 1) & (np.exp(-expected.sum(0)) < _CHANCE / len(odd))
    return np.where(still, "never moves", np.where(odd, "odd", ""))


def _spread(counts: _Counts) -> float:
    """The relative spread of the rates beyond chance; 0 if there is none."""
    jumps, expected = counts[:2]
    used = expected > 1
    freedom = int(np.maximum(used.sum(1) - 1, 0).sum())
    squares = float(np.sum((jumps[used] - expected[used]) ** 2 / expected[used]))
    if not freedom:
        return math.nan
    differ = chi_square_tail(freedom, squares) < _CHANCE / 10
    return math.sqrt((squares - freedom) / expected[used].sum()) if differ else 0.0
