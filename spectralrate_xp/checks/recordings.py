"""Each recording's own rates, from the path that the pooled model gives it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import View, excerpts, read_cells
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.hmm.two_levels import Levels, RoughPath, rough_path
from spectralrate_xp.results.result import Result
from spectralrate_xp.selection.planning import Plan
from spectralrate_xp.spectral.correlation import MEAN

RATES = ("rate", "k_ab", "k_ba")
_MOST_CELLS = 2**20
_PRIOR = 0.5
"""Jumps at the pooled rate that each recording is given, so that every ratio is finite."""
_MANY = 8
"""Recordings of like noise that are compared among themselves alone."""
_BLOCK = 8.0
"""In relaxation times: long enough for a block's jumps to be told from those of the next."""
_NOISE_STEP, _NOISE_PRIOR = 0.2, 50
"""The logarithm of the noise from one group to the next; and cells that are given the usual."""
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
    if plan.path is None or view is None:
        return {"recordings": table}
    more = _all_molecules(plan, plan.path, view)
    if np.count_nonzero(used) == 1:
        return {"recordings": table} | more
    counts = _counted(_whole_path(plan, plan.path, view, plan.settings.corrections), plan, count)
    unknown = np.where(used > 0, 1.0, np.nan)
    table |= {name: unknown * values for name, values in _rates(counts, result).items()}
    table |= {"transitions": counts.transitions, "remark": _remarks(counts)}
    for name in RATES:
        # The path misses many jumps of a much faster recording, so it may be as far off again.
        faster = np.where(table["remark"] == "odd", table[name] / getattr(result, name), 1)
        table[f"{name}_high"] *= np.maximum(faster, 1)
    return {"recordings": table, "rate_spread": _spread(counts, "odd" in table["remark"])} | more


def _all_molecules(plan: Plan, path: RoughPath, view: View) -> dict[str, Any]:
    """With those that never move: the occupancy, and how the molecules differ."""
    corrections, found = plan.settings.corrections, {}
    if corrections.still:
        whole = _whole_path(plan, path, view, corrections.with_still())
        in_b = float(whole.in_b[whole.seen].mean())
        found["occupancy"] = np.array([1 - in_b, in_b])
    if plan.molecules is not None and plan.molecules.still_share.shape[1] == 2:
        found["molecules"] = plan.molecules.table()  # type: ignore[assignment]
    return found


def _whole_path(plan: Plan, path: RoughPath, view: View, corrections: Corrections) -> RoughPath:
    frames, width = plan.curve.frames, path.cells.width
    if path.cells.values.size * width >= frames.total and corrections is plan.settings.corrections:
        return path
    cells = read_cells(frames, view, width, excerpts(frames.total, _MOST_CELLS * width))
    cells = cells.corrected(corrections, view)
    return rough_path(cells, path.levels, np.full(cells.values.size, path.baseline[0]))


def _counted(path: RoughPath, plan: Plan, count: int) -> _Counts:
    """Recordings of like noise are counted together, or the noisy ones would seem faster."""
    own = np.take(plan.curve.frames.numbers, plan.curve.frames.recording_at(path.cells.first))
    changes = path.cells._replace(values=path.left).changes(1)
    seen = np.isfinite(changes)
    sizes, pairs = (np.bincount(own[seen], x, count) for x in (np.abs(changes[seen]), None))
    usual = sizes.sum() / max(pairs.sum(), 1) or 1.0
    louder = np.log((sizes / usual + _NOISE_PRIOR) / (pairs + _NOISE_PRIOR))
    groups, totals = np.round(louder / _NOISE_STEP)[own], np.zeros((3, 2, count))
    for group in np.unique(groups):
        cells = path.cells._replace(values=np.where(groups == group, path.cells.values, np.nan))
        levels = path.levels._replace(noise=path.levels.noise * math.exp(group * _NOISE_STEP))
        for _ in range(2):
            levels = levels._replace(noise=rough_path(cells, levels, path.baseline).levels.noise)
        found = _of_group(rough_path(cells, levels, path.baseline), levels, own, count)
        if np.unique(own[groups == group]).size >= _MANY:
            found[1] *= (found[0].sum(1) / found[1].sum(1))[:, None]
        totals += found
    jumps, expected, transitions = totals
    expected *= (jumps.sum(1) / expected.sum(1))[:, None]
    return _Counts(jumps, expected, transitions.sum(0))


def _of_group(path: RoughPath, pooled: Levels, own: Array, count: int) -> Array:
    expected = path.time_before * np.array([[pooled.up], [pooled.down]])
    # Under noise the path leans on the pooled rates. Its residuals show how much is the data's.
    blocks = np.arange(0, own.size, math.ceil(_BLOCK / pooled.rate))
    residuals = np.add.reduceat(path.jumps - expected, blocks, axis=1)
    sure = np.clip(((residuals**2).sum(1) + 1) / (expected.sum(1) + 1), 0.05, 1.0)[:, None]
    jumps, expected = (
        np.array([np.bincount(own, way, count) for way in x]) for x in (path.jumps, expected)
    )
    return np.array([np.maximum(jumps - (1 - sure) * expected, 0), sure * expected, jumps])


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


def _spread(counts: _Counts, odd: bool) -> float:
    """The relative spread of the rates beyond chance; 0 if there is none."""
    jumps, expected = counts[:2]
    used = expected > 1
    freedom = int(np.maximum(used.sum(1) - 1, 0).sum())
    squares = float(np.sum((jumps[used] - expected[used]) ** 2 / expected[used]))
    if not freedom:
        return math.nan
    differ = odd or chi_square_tail(freedom, squares) < _CHANCE / 10
    return math.sqrt(max(squares - freedom, 0) / expected[used].sum()) if differ else 0.0
