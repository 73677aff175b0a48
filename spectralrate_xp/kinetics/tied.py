"""From a scheme's free parameters to its rates at each condition."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from spectralrate_backends import Array, Backend
from spectralrate_backends.portable import like, namespace
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.kinetics.expressions import evaluate
from spectralrate_xp.kinetics.scheme import Scheme

_ZERO, _HUGE = 1e-200, 1e200
_BALANCED = 1e-6
"""In the logarithm of the ratio of a cycle's two products of rates."""
_STEPS, _GUESSES, _TRIED = 12, 500, 5


@dataclass(frozen=True, eq=False)
class Tied:
    """A point has the logarithm of each positive parameter, and each other one as it is."""

    scheme: Scheme
    conditions: dict[str, Array]
    count: int
    """Of the experiments."""
    backend: Backend

    @functools.cached_property
    def names(self) -> list[str]:
        known = {*self.scheme._given("fixed"), *self.conditions}
        return [name for name in self.scheme._names if name not in known]

    @functools.cached_property
    def positive(self) -> Array:
        start, in_exponent = self.scheme._given("start"), self.scheme._names
        return np.array([not in_exponent[n] and start.get(n, 1) > 0 for n in self.names], bool)

    def rates(self, at: Array) -> Array:
        """(..., experiments, the scheme's rates), for a unit of time."""
        xp, given = namespace(at), {**self.scheme._given("fixed"), **self.conditions}
        values = {name: like(value, at) for name, value in given.items()}
        for k, name in enumerate(self.names):
            values[name] = xp.exp(at[..., k, None]) if self.positive[k] else at[..., k, None]
        shape = (*at.shape[:-1], self.count)
        each = [xp.broadcast_to(evaluate(tree, values, at), shape) for tree in self.scheme._trees]
        return xp.stack(each, axis=-1)

    def log_rates(self, at: Array) -> Array:
        """A rate of 0, as with no ligand, is kept finite."""
        xp, rates = namespace(at), self.rates(at)
        return xp.log(xp.where(rates > _ZERO, xp.where(rates < _HUGE, rates, _HUGE), _ZERO))

    def linearised(self, at: Array) -> tuple[Array, Array]:
        """The log-rates and their derivatives (parameters, ...), which on JAX are by autodiff."""
        shape = self.count, len(self.scheme.rates)
        if not at.size:
            return self.log_rates(at), np.zeros((0, *shape))
        logs, slopes = map(self.backend.to_host, self._linearised(self.backend.from_host(at)))
        return np.reshape(logs, shape), np.nan_to_num(slopes).reshape(-1, *shape)

    @functools.cached_property
    def _linearised(self) -> Callable[[Array], tuple[Array, Array]]:
        def flat(at: Array) -> Array:
            return namespace(at).reshape(self.log_rates(at), (*at.shape[:-1], -1))

        return self.backend.compiled(lambda at: self.backend.jacobian(flat, at), ())

    @functools.cached_property
    def _cycles(self) -> Array:
        """(cycles, rates): sums of log-rates that detailed balance makes 0 (Kolmogorov)."""
        pairs, eye = self.scheme._pairs, np.eye(len(self.scheme.states))
        if not self.scheme.reversible:
            return np.zeros((0, len(pairs)))
        forward = [(i, j) for i, j in pairs if i < j]
        ratios = [[(p == (i, j)) - (p == (j, i)) for p in pairs] for i, j in forward]
        return (
            scipy.linalg.null_space(np.transpose([eye[i] - eye[j] for i, j in forward])).T @ ratios
        )

    def imbalance(self, logs: Array, slopes: Array) -> tuple[Array, Array]:
        """Of each cycle in each experiment, and its derivatives. A rate of 0 opens the cycles."""
        closed = np.all(logs > np.log(_ZERO), axis=1)
        values = (logs[closed] @ self._cycles.T).ravel()
        return values, (slopes[:, closed] @ self._cycles.T).reshape(len(slopes), values.size)

    def balanced(self, at: Array) -> Array:
        """The nearest point in detailed balance, by Newton's method; NaN if none is found."""
        for _ in range(_STEPS if self._cycles.size else 0):
            logs, slopes = self.linearised(at)
            values, along = self.imbalance(logs, slopes)
            if np.all(np.abs(values) < _BALANCED):
                return at
            units = units_of(slopes)
            at = at - units * np.linalg.lstsq(along.T * units, values, _BALANCED)[0]
        return at * np.nan if self._cycles.size else at

    def directions(self, at: Array) -> Array:
        """(free parameters, parameters): they keep the balance, and move the log-rates by 1."""
        logs, slopes = self.linearised(at)
        units, along = units_of(slopes), self.imbalance(logs, slopes)[1]
        if not along.size:
            return np.diag(units)
        _, sizes, axes = np.linalg.svd(along.T * units)
        return axes[np.count_nonzero(sizes > _BALANCED) :] * units

    def nearest(self, wanted: Array, random: np.random.Generator, started: bool) -> Array:
        """The point whose log-rates are nearest to these; if `started`, with the user's values."""
        from scipy.optimize import least_squares

        start = self.scheme._given("start") if started else {}
        held = np.array([name in start for name in self.names], bool)
        given = np.array([start.get(name, 1.0) for name in self.names])
        given = np.where(self.positive, np.log(np.abs(given) + _ZERO), given)
        scale = max((np.abs(own).max() for own in self.conditions.values()), default=1.0) or 1.0
        best, least = given, np.inf
        # A number in an exponent may multiply a condition, divide it, or be taken from it.
        sizes = random.choice([1 / scale, -1 / scale, scale, -scale], (_GUESSES, given.size))
        guesses = np.where(self.positive | held, given, sizes * random.uniform(0.5, 1, sizes.shape))
        absent = np.all(self.rates(guesses) == 0, axis=0)
        # A factor before a rate is easily found, so the guesses are judged by their trends.
        off = np.where(absent, 0, self.log_rates(guesses) - wanted).var(1).sum(1)
        for at in guesses[np.argsort(off)[: 1 if np.all(self.positive | held) else _TRIED]]:

            def misfits(free: Array, at: Array = at) -> Array:
                at[~held] = free
                return np.where(absent, 0, self.log_rates(at) - wanted).ravel()

            if not held.all():
                at[~held] = least_squares(misfits, at[~held], x_scale="jac", max_nfev=50).x
            if (cost := np.sum(misfits(at[~held]) ** 2)) < least and np.isfinite(
                self.rates(at)
            ).all():
                best, least = at, cost
        return self.balanced(best)

    def check(self, at: Array) -> None:
        """Refuse a scheme that no values can suit to these conditions."""
        if (self._cycles.size and np.isnan(self.balanced(at)).any()) or (
            not at.size and np.abs(self.imbalance(*self.linearised(at))[0]).max(initial=0) > 0.01
        ):
            raise InputError(
                "the scheme is reversible, but no values of its parameters balance every cycle at "
                "every condition; free a rate, let each way round depend alike on the conditions, "
                "or leave out reversible"
            )
        for row, edge in np.argwhere(~((rates := self.rates(at)) >= 0) | np.isinf(rates)):
            key, text = [*self.scheme.rates.items()][edge]
            raise InputError(
                f"in rates, {key!r} is {text!r}, which is {rates[row, edge]:g} in experiment "
                f"{row + 1}; check its signs and the conditions"
            )


def units_of(slopes: Array) -> Array:
    """The change of each parameter that moves some log-rate by 1."""
    largest = np.abs(slopes).max((1, 2), initial=0)
    return 1 / np.where(largest > _BALANCED**2, largest, 1.0)
