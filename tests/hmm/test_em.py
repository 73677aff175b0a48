"""The one EM loop, and the steps of the hidden Markov model on every library."""

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import THREE
from spectralrate_backends import Observed, backend_named
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.em import Squarem, em, extrapolated
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.signal import Series, Signal
from spectralrate_xp.instrument.emissions import about
from spectralrate_xp.results.network import CellModel
from support import host


def linkage(share):
    """One EM step on Rao's counts (125, 18, 20, 34), as in Dempster, Laird and Rubin (1977)."""
    hidden = 125 * share / (2 + share)
    return (hidden + 34) / (hidden + 34 + 38)


def test_it_reaches_the_closed_form_and_says_whether_it_did():
    loop = 0.1, lambda share: share, linkage, lambda new, old: abs(new - old) < 1e-12
    assert em(*loop, 50) == (pytest.approx((15 + np.sqrt(53809)) / 394, abs=1e-11), True)
    assert not em(*loop, 3)[1]


def test_squarem_ends_a_slow_geometric_approach_at_once():
    def step(value):
        return value**0.9 * 2**0.1

    def ahead(*three):
        return extrapolated([[np.array(each)] for each in three], [1.0])[0]

    squarem = Squarem(ahead, lambda new, old: abs(new - 2) < abs(old - 2))
    loop = 1.0, lambda value: value, step, lambda new, old: abs(new - old) < 1e-9
    assert em(*loop, 2, squarem) == (pytest.approx(2), True)
    assert not em(*loop, 100)[1]


@pytest.fixture(scope="module")
def problem():
    sample = sr.simulate.network(3 * THREE, frames=4000, noise_size=0.1)
    cells = 10 + 10 * sample.signal[:, None]
    series = Series(cells, np.array([0, 4000]), None, None, backend_named("numpy"))
    emissions = about(np.array([[12.0, 19, 28]]), np.array([[9.0]]), 40)
    model = CellModel.white(0.01 * (1 - np.eye(3)), emissions)
    return Fit.of(model, Signal.of(series, model)), sample


def test_the_fit_of_a_clear_signal_is_that_of_counting(problem):
    fit, sample = problem
    fit = Fit.of(fit.model, Signal.of(fit.signal.series._replace(gaussian=True), fit.model))
    assert not converge(fit, 1, 1e-3).converged
    fitted = converge(fit, 30, 1e-3)
    pairs = np.histogram2d(sample.states[:-1], sample.states[1:], 3)[0]
    assert fitted.converged
    # A dwell of one frame may also be an outlier.
    before, now, after = sample.states[:-2], sample.states[1:-1], sample.states[2:]
    brief = np.count_nonzero((before == after) & (now != after))
    np.testing.assert_allclose(fitted.expectation.posterior.counts[0, 0].sum(0), pairs, atol=brief)


@pytest.mark.parametrize("gaussian", [False, True])
def test_the_steps_are_the_same_on_every_library(problem, xp, gaussian):
    fit, ends = problem[0], np.array([0, 4000])

    def cycle(convert):
        given = steps.Given(
            Observed(convert(fit.signal.symbols), ends), *map(convert, fit.given[1:])
        )
        first = steps.e_step(
            steps.Parameters(*map(convert, fit.expectation.parameters)), given, ends
        )
        once = steps.m_step(first, given, 0.5, gaussian)
        twice = steps.m_step(steps.e_step(once, given, ends), given, 0.5, gaussian)
        return steps.extrapolate(first, once, twice, given)

    for found, wanted in zip(cycle(xp), cycle(np.asarray), strict=True):
        assert type(found) is type(xp(np.ones(2)))
        np.testing.assert_allclose(host(found), wanted, rtol=1e-6, atol=1e-12)
