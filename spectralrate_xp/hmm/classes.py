"""The numbers of the classes. They can be determined where the scheme within them cannot."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.information import Information
from spectralrate_xp.hmm.intervals import plain, positive, shares
from spectralrate_xp.kinetics import rate_matrix
from spectralrate_xp.results.answer import Estimate
from spectralrate_xp.spectral import jackknife

_NUDGE = 1e-4
_MISSED = 2.0
"""The most by which missed dwells widen the error of counting, between clear levels."""
_VISITED = 1e-6
"""A population in the long run, below which a state is only passed through."""


def class_numbers(
    found: Information, of_state: Array, levels: Estimate, clear: bool
) -> tuple[dict[str, Estimate], Array]:
    """By name, with time in cells; and a row for each component of the dwell times.

    The values are counted on the posterior. An error is the larger of that from the observed
    information and that from leaving out blocks, which hold whole recordings if there are many.
    Where the levels are `clear`, a loose scheme within the classes hardly moves their count.
    """
    member = np.eye(of_state.max() + 1)[of_state]
    jumps, times, share = _left_out(found)
    rates, occupancy = _of_classes(jumps, times, member)
    modelled, components = _modelled(found, member, times[0])
    counted = (member.T @ jumps[0] @ member) * (1 - np.eye(member.shape[1]))

    def error(rows: Array, relative: Array, count: Array) -> Array:
        counting = 1 / np.sqrt(count + 1)
        least = rows[0] * np.fmax(
            np.fmin(relative, _MISSED * counting) if clear else relative, counting
        )
        return np.maximum(jackknife.standard_error(rows, share), least)

    weights = member * times[0][:, None] / (times[0] @ member)
    exits = positive(rates[0].sum(-1), error(rates.sum(-1), modelled[:, -1], counted.sum(-1)), 0.0)
    # With no jump seen, three would be the most that chance allows.
    bound = (1 - np.eye(member.shape[1])) * 1.5 / (times[0] @ member)[:, None]
    errors = np.where(counted > 0, error(rates, modelled[:, :-1], counted), bound)
    numbers = {
        "levels": plain(levels.value @ weights, levels.error @ weights),
        "occupancy": shares(occupancy[0], jackknife.standard_error(occupancy, share)),
        "lifetimes": _lifetimes(exits._replace(high=np.maximum(exits.high, 2 * bound.max(1)))),
        "rates": positive(rates[0], errors, 0.0),
    }
    return numbers, components


def _lifetimes(exits: Estimate) -> Estimate:
    found = exits.inverse()
    return found._replace(error=np.where(exits.value > 0, found.error, np.inf))


def _left_out(found: Information) -> tuple[Array, Array, Array]:
    """The jumps and the times with each block left out in turn, and the blocks' shares."""
    fit, pairs = found.parameters.fit, jackknife.leave_out(found.pairs)
    rates = np.broadcast_to(fit.model.rates, pairs.shape)
    jumps, times = rate_matrix.jumps_and_times(rates, pairs)
    return jumps, times, jackknife.block_shares(times.sum(1))


def _of_classes(jumps: Array, times: Array, member: Array) -> tuple[Array, Array]:
    time = times @ member + 1e-300
    rates = (member.T @ jumps @ member) * (1 - np.eye(member.shape[1])) / time[..., None]
    return rates, time / time.sum(-1, keepdims=True)


def _modelled(found: Information, member: Array, times: Array) -> tuple[Array, Array]:
    """The relative errors of the classes' rates and of their sums; and the dwells' components."""
    parameters, model = found.parameters, found.parameters.fit.model
    steady = rate_matrix.long_run(model.rates, model.start)

    def numbers(rates: Array) -> Array:
        # The time in each state moves with the rates, as the steady state does.
        moved = rate_matrix.long_run(rates, model.start) / steady if steady.min() > _VISITED else 1
        jumps = (times * moved)[:, None] * rates
        between = _of_classes(jumps, times * moved, member)[0]
        own = [_components(rates, jumps, each > 0) for each in member.T]
        return np.append(np.c_[between, between.sum(1)], np.vstack(own))

    value, present = numbers(model.rates), np.flatnonzero(model.rates[parameters.pairs])
    nudged = _NUDGE * np.eye(parameters.size)[present]
    along = np.array([numbers(parameters.moved(at).rates) - value for at in nudged]) / _NUDGE
    pulls = found.by_block[:, present] @ along
    by_model = np.sum(along * (found.covariance[np.ix_(present, present)] @ along), axis=0)
    error = np.sqrt(np.maximum(by_model, pulls.var(0, ddof=1) * len(pulls)))
    count = member.shape[1]
    cut = count * (count + 1)
    exits, areas = zip(value[cut:].reshape(-1, 2).T, error[cut:].reshape(-1, 2).T, strict=True)
    rows = np.c_[
        np.repeat(np.arange(count), member.sum(0).astype(int)),
        np.transpose(_lifetimes(positive(*exits, 0.0))),
        np.transpose(plain(*areas)),
    ]
    return (error / value)[:cut].reshape(count, -1), rows


def _components(rates: Array, jumps: Array, own: Array) -> Array:
    """The rate and the area of each exponential in a class's dwell times, the briefest first."""
    values, right = np.linalg.eig(-rate_matrix.generator(rates)[np.ix_(own, own)])
    entering = jumps[np.ix_(~own, own)].sum(0) + 1e-300
    areas = (entering / entering.sum()) @ right * np.linalg.pinv(right).sum(1)
    return np.c_[np.maximum(values.real, 0), areas.real][np.argsort(-values.real)]
