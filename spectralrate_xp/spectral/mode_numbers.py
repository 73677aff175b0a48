"""The numbers of `modes`, with each block left out in turn, and their intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import namespace
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.data.passes.cluster_labels import Labels
from spectralrate_xp.data.placement import run_on
from spectralrate_xp.results.answer import Estimate
from spectralrate_xp.spectral import jackknife, metastable
from spectralrate_xp.spectral.matrix import Moments, Plan, Window, decays, with_constant
from spectralrate_xp.spectral.metastable import States

_ALLOWANCE = 0.015
"""Relative to a rate: the bias of faster processes that a later start cannot show."""


class Fitted(NamedTuple):
    """A row with all the blocks, and one without each. Time is in frames."""

    rates: Array
    quality: Array
    converged: Array
    states: States
    final: Array
    """The slow functions' means in the long run."""
    resolved: bool
    """Whether the three-point correlations show that many states."""


def _solve(
    moments: Moments,
    curves: Array,
    rough: Array,
    whiten: Array,
    since: Array,
    first: Array,
    matrices: Array,
    vectors: Array,
) -> tuple[Array, Array, Array, States, Array]:
    """`moments` are those at the window's first and second lags, and `first` is that lag.

    `curves` (rows, n, lags) begin at it, and `since` counts their lags from it.
    """
    xp, times = namespace(rough), rough[:, None] * since
    start = xp.stack([curves[..., 0], xp.ones_like(curves[..., 0])], axis=-1)
    found, converged = decays(curves, times, whiten, start)
    rates = found[..., 1] * rough
    matrix, final = metastable.relaxation(moments, rates)
    states = metastable.states_of(metastable.state_means(matrices, vectors), matrix, final)
    return rates, found[..., 0] * xp.exp(rates * first), converged, states, final


def fit_in_order(labels: Labels, plan: Plan) -> tuple[Plan, Fitted]:
    """From the slowest. Rates that nearly coincide may change places in the fit."""
    found = _fit(labels, plan)
    if np.all(np.diff(order := np.argsort(found.rates[0], kind="stable")) == 1):
        return plan, found
    old, swap = plan.window, np.eye(order.size)[:, order]
    moved = old.table @ swap, old.moments.turned(swap, swap), old.first, old.second
    window = Window(*moved, old.rates[order], old.whiten[order])
    plan = plan._replace(window=window, by_start=plan.by_start @ swap)
    return plan, _fit(labels, plan)


def _fit(labels: Labels, plan: Plan) -> Fitted:
    """In the library that works on the frames; the answer is on the host."""
    window, backend = plan.window, labels.frames.backend
    basis, lag = with_constant(window.table), int(plan.lags[window.first])
    moments = Moments(*(part[:, [window.first, window.second]] for part in window.moments))
    # Lags beyond the last are copies of it, with no weight.
    count = plan.lags.size - window.first
    more = backend.padded_length(count, "lags of the fit") - count
    at = np.minimum(window.first + np.arange(count + more), plan.lags.size - 1)
    whiten = np.pad(window.whiten[:, window.first :, window.first :], ((0, 0), *[(0, more)] * 2))
    since, first = (plan.lags[at] - lag).astype(float), np.array(float(lag))
    given = moments, window.curves[..., at], window.rates, whiten, since, first

    def by(triples: Array, resolved: bool) -> Fitted | None:
        try:
            matrices = metastable.emission_matrices(triples)
            if (vectors := metastable.shared_eigenvectors(matrices[0])) is None:
                return None
            found = run_on(backend, backend.for_small_work, _solve, *given, matrices, vectors)
            return Fitted._make((*found, resolved))
        except np.linalg.LinAlgError:
            return None

    found = by(jackknife.leave_out(labels.triples(plan.pieces, basis, lag)), True)
    if found is None or not np.all(found.states.populations[0] > 0):
        # At lag 0 they are the nodes of a Gauss quadrature, which always exist.
        still = np.einsum("k,ka,kb,kc->abc", plan.counts[0].sum(0), basis, basis, basis)
        found = by(np.tile(still, (plan.shares.size + 1, 1, 1, 1)), False)
    if found is None or not np.all(found.rates[0] > 0) or not np.isfinite(found.final[0]).all():
        raise NoRateError(
            "too few transitions: the slowest process does not decay, as when the runs never "
            "exchange states, or drift; simulate for longer, or leave out the runs that stay apart"
        )
    return found


def estimates(found: Fitted, shares: Array) -> dict[str, Estimate]:
    reach = float(jackknife.student(shares))

    def plain(rows: Array, allowance: float = 0.0, most: float = np.inf) -> Estimate:
        error = np.hypot(jackknife.standard_error(rows, shares), allowance * rows[0])
        value = np.clip(np.nan_to_num(rows[0]), 0, most)
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
        return Estimate(
            value, error, *np.clip([value - reach * error, value + reach * error], 0, most)
        )

    def logarithmic(rows: Array) -> Estimate:
        value, error, *_ = plain(rows, _ALLOWANCE)
        factor = np.exp(np.minimum(reach * error / (value + 1e-300), 50))
        return Estimate(value, error, value / factor, value * factor)

    states, apart = found.states, 1 - np.eye(found.rates.shape[1] + 1)
    populations = np.maximum(states.populations, 0)
    # A rate that may well be 0 gets the plain interval.
    even = plain(states.generator * apart, _ALLOWANCE)
    skewed = logarithmic(states.generator * apart)
    # No passage is quicker than leaving the state, though chance can make it seem so.
    least = -apart / np.diag(states.generator[0])[:, None]
    passage = states.passage_times + np.maximum(least - states.passage_times[0], 0)
    return {
        "relaxation_rates": logarithmic(found.rates),
        "quality": plain(found.quality),
        "populations": plain(populations / populations.sum(1, keepdims=True), 0.0, 1.0),
        "rates": Estimate(*np.where((even.low > 0) | (len(apart) == 2), skewed, even)),
        "passage_times": logarithmic(passage),
    }
