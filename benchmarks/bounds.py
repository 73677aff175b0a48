"""The Cramér-Rao bound on the rate, for someone who knows the noise exactly."""

import itertools
import math

import numba
import numpy as np
from scipy import stats

STATES = np.array([0, 1])


def log_densities(signal, noise, size):
    """Of each frame in A and in B, for the noises of `simulate.two_state`."""
    x = signal[:, None]
    return {
        "white": lambda: stats.norm.logpdf(x, STATES, size),
        "skewed": lambda: stats.expon.logpdf(x, STATES - size, size),
        "heavy-tailed": lambda: stats.t.logpdf(x, 3, STATES, size / math.sqrt(3)),
        "photons": lambda: stats.poisson.logpmf(x, (1 + STATES) * 1.5 / size**2),
        "width": lambda: stats.norm.logpdf(x, 0, size * (1 + STATES)),
    }[noise]()


def bead_log_densities(signal, relaxation, size):
    kept = math.exp(-1 / relaxation)
    kicks = (signal[1:] - kept * signal[:-1])[:, None]
    return stats.norm.logpdf(kicks, (1 - kept) * STATES, size * math.sqrt(1 - kept**2))


@numba.njit
def log_likelihood(densities, rate, share_b):
    in_b, total, kept = share_b, 0.0, math.exp(-rate)
    for t in range(len(densities)):
        in_b = share_b + kept * (in_b - share_b)
        chance = (1 - in_b) * densities[t, 0] + in_b * densities[t, 1]
        in_b *= densities[t, 1] / chance
        total += math.log(chance)
    return total


def bound(logs, sample, frames):
    """The least relative error from `frames` frames, by the curvature on a longer `sample`."""
    densities, step = np.exp(logs - logs.max(1, keepdims=True)), 0.01

    def at(moves):
        rate, share_b = np.exp(step * moves) * [sample.rate, 1 - sample.population_a]
        return log_likelihood(densities, rate, share_b)

    information = np.empty((2, 2))
    for (i, u), (j, v) in itertools.product(enumerate(np.eye(2)), repeat=2):
        information[i, j] = (at(u - v) + at(v - u) - at(u + v) - at(-u - v)) / (4 * step**2)
    return math.sqrt(np.linalg.inv(information)[0, 0] * len(logs) / frames)
