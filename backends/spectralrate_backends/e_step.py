"""The E step of a batch of hidden Markov models, in the array API. It is the reference.

It returns sufficient statistics. The posterior of each step stays where it was made.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from spectralrate_backends.forward_backward import Chain, Observed, Posterior, holding
from spectralrate_backends.portable import clip, namespace
from spectralrate_backends.tables import Array, Indices


class Readout(NamedTuple):
    """Values that each model turns into symbols of its own, through its own instrument.

    They are in bins, counted from the middle of the bins. A value and the one before it are
    shifted and scaled, and the symbol is the bin of their AR(1) residual. The last is a gap's.
    """

    values: Array
    previous: Array
    """(steps, components) each, with NaN in a gap."""
    blocks: Indices
    """0, and then where each block of steps ends. A block has one shift and one factor."""
    shift: Array
    factor: Array
    """(models, components, blocks) each."""
    memory: Array
    """(models, components): the AR coefficient."""
    levels: Array
    """(models, components, states): those of the residuals."""
    precision: Array
    """(models, components, states, bins): a residual's weight in least squares."""


class Moments(NamedTuple):
    """The normal equations of the instrument: sums over each block, (models, components, blocks).

    They are of the `level` of a state, the `error` of the residual from that, and the corrected
    `previous` value. Each step counts by its posterior of staying in the state, and, but for
    `count`, by its precision.
    """

    count: Array
    weight: Array
    level: Array
    error: Array
    previous: Array
    level_level: Array
    level_error: Array
    level_previous: Array
    error_error: Array
    error_previous: Array
    previous_previous: Array


class Statistics(NamedTuple):
    """The first axis has the models. The first three fields are those of `Posterior`."""

    log_likelihood: Array
    counts: Array
    opening: Array
    moments: Moments | None = None


def residuals(readout: Readout) -> tuple[Array, Array]:
    """The AR residuals and the corrected previous values: (..., components, steps) each."""
    xp, steps = namespace(readout.values), readout.values.shape[0]
    block = holding(readout.blocks, steps, readout.values)
    shift, factor = (xp.take(each, block, axis=-1) for each in (readout.shift, readout.factor))
    previous = (readout.previous.mT - shift) * factor
    return (readout.values.mT - shift) * factor - readout.memory[..., None] * previous, previous


def symbols_of(residual: Array, bins: int) -> Array:
    """(..., steps, components), as 32-bit integers."""
    xp = namespace(residual)
    inside = xp.floor(clip(residual + bins / 2, 0.0, bins - 1.0))
    return xp.astype(xp.where(xp.isnan(residual), bins, inside), xp.int32).mT


def block_moments(
    readout: Readout,
    residual: Array,
    previous: Array,
    symbols: Array,
    posterior: Array,
    add: Callable[[Array, Array, int], Array],
) -> Moments:
    """For one model. A step stays in a state as surely as the less sure of its two ends."""
    xp, (components, _, bins) = namespace(posterior), readout.precision.shape
    staying = xp.minimum(posterior, xp.concat([posterior[:1, :], posterior[:-1, :]]))
    block, found = holding(readout.blocks, posterior.shape[0], posterior), []
    for c in range(components):
        seen, level = symbols[:, c] < bins, readout.levels[c, :]
        at = xp.astype(xp.where(seen, symbols[:, c], 0), block.dtype)
        stays = xp.where(seen[:, None], staying, 0.0)
        weights = stays * xp.take(readout.precision[c, ...].mT, at, axis=0)
        value, past = (xp.where(seen, each[c, :], 0.0) for each in (residual, previous))
        weight, first, second = xp.sum(weights, axis=1), weights @ level, weights @ level**2
        error, level_error = weight * value - first, first * value - second
        sums = [xp.sum(stays, axis=1), weight, first, error, weight * past, second, level_error]
        sums += [first * past, error * value - level_error, error * past, weight * past**2]
        found.append(add(block, xp.stack(sums, axis=1), readout.blocks.shape[0] - 1).mT)
    return Moments(*xp.unstack(xp.stack(found, axis=1)))


def expected_statistics(
    chains: Chain,
    shown: Array | Readout,
    ends: Indices,
    groups: Indices,
    forward_backward: Callable[[Chain, Observed, Indices], Posterior],
    add: Callable[[Array, Array, int], Array],
    each: Callable[..., Any],
) -> Statistics:
    """`shown` are the symbols (steps, components) that all the models share, or a `Readout`.

    `ends` are those of the stretches, and `groups` of the steps whose counts are kept apart. A
    state whose `start` is 0 only pads its model, and must never be entered.
    """

    def of_model(own: tuple[Array, ...]) -> Statistics:
        chain = Chain(*own[:2])
        if not isinstance(shown, Readout):
            return Statistics(*forward_backward(chain, Observed(shown, ends), groups)[:3])
        readout = Readout(*shown[:3], *own[2:])
        residual, previous = residuals(readout)
        symbols = symbols_of(residual, readout.precision.shape[-1])
        found = forward_backward(chain, Observed(symbols, ends), groups)
        posterior = found.forward * found.backward
        return Statistics(
            *found[:3], block_moments(readout, residual, previous, symbols, posterior, add)
        )

    return each(of_model, (*chains, *(shown[3:] if isinstance(shown, Readout) else ())))


def one_by_one(function: Callable[[Any], Statistics], batch: tuple[Array, ...]) -> Statistics:
    """A plain loop over the first axis, in the manner of `jax.lax.map`."""
    xp = namespace(batch[0])
    found = [function(tuple(own[k, ...] for own in batch)) for k in range(batch[0].shape[0])]
    logs, counts, opening, moments = zip(*found, strict=True)
    stacked = None if moments[0] is None else Moments(*map(xp.stack, zip(*moments, strict=True)))
    return Statistics(xp.stack(logs), xp.stack(counts), xp.stack(opening), stacked)
