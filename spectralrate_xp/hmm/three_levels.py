"""The rough path's model with a third level. It checks an answer, and gives no rate of its own."""

from __future__ import annotations

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.hmm.two_levels import Levels
from spectralrate_xp.instrument.emissions import about, levels_of, variances_of
from spectralrate_xp.kinetics.rate_matrix import generator, of_two
from spectralrate_xp.results.network import CellModel

_BINS = 96
_ROUNDS = {2: 2, 3: 5}
"""Two levels start at their answer. A third has to be drawn out of one of them."""
_WIDEST_SPLIT = 0.3
"""In steps: the distance at which the halves of a level start, unless the noise is less."""


def two_and_three(values: Array, ends: Array, rough: Levels) -> tuple[Fit, Fit]:
    """The likeliest two Gaussian levels, and three that come from splitting one of them.

    The values are in steps above the lower level.
    """
    step = _BINS / (2 + 6 * rough.noise / rough.step)
    levels, noise = (_BINS + np.array([-step, step])) / 2, step * rough.noise / rough.step
    cells = (levels[0] + step * values)[:, None]
    series = Series(cells, ends, np.empty(0), np.empty(0), backend_named("numpy"), gaussian=True)

    def fitted(rates: Array, levels: Array, noise: float) -> Fit:
        model = CellModel.white(rates, about(levels[None], np.array([[noise**2]]), _BINS))
        fit = Fit.of(model, Signal.of(series, model))
        return converge(fit, _ROUNDS[model.states])

    def split(two: CellModel, state: int) -> Fit:
        """With the third level toward the middle, swapping with its twin as often as they hop."""
        parent, noise = [0, 1, state], float(np.sqrt(variances_of(two).mean()))
        rates = two.rates[np.ix_(parent, parent)] / np.bincount(parent)[parent]
        rates[state, 2] = rates[2, state] = two.rates.sum() / 2
        levels, inward = levels_of(two)[0, parent], min(noise, _WIDEST_SPLIT * step)
        levels[[state, 2]] += inward * (1 - 2 * state) * np.array([-1 / 3, 2 / 3])
        return fitted(rates, levels, noise)

    two = fitted(of_two(rough.rate, 1 - rough.in_b), levels, noise)
    return two, max((split(two.model, k) for k in (0, 1)), key=lambda fit: fit.log_likelihood)


def relaxations(fit: Fit) -> tuple[Array, Array]:
    """The rate of each process, and its amplitude in the signal."""
    (values, right), levels = np.linalg.eig(generator(fit.model.rates)), levels_of(fit.model)[0]
    amplitudes = (fit.jumps_and_times[1] * levels) @ right * (np.linalg.pinv(right) @ levels)
    moving = np.argsort(-values.real)[1:]
    return -values.real[moving], np.abs(amplitudes[moving])
