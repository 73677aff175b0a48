"""The one EM loop, and the steps of the hidden Markov model on every library."""

import numpy as np
import pytest
from scipy.stats import norm

import spectralrate_xp as sr
from schemes import THREE
from spectralrate_backends import backend_named
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.em import Squarem, em, extrapolated
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.mixed_fitting import Fitter
from spectralrate_xp.hmm.mixed_model import Free
from spectralrate_xp.hmm.signal import Series, Signal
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
        return extrapolated([[np.array([each])] for each in three], [np.ones(1)])[0][0]

    squarem = Squarem(ahead, lambda *both: min(both, key=lambda value: abs(value - 2)))
    loop = 1.0, lambda value: value, step, lambda new, old: abs(new - old) < 1e-9
    assert em(*loop, 2, squarem) == (pytest.approx(2), True)
    assert not em(*loop, 100)[1]


@pytest.fixture(scope="module")
def sample():
    return sr.simulate.network(3 * THREE, frames=4000, noise_size=0.1)


def series_of(sample, backend="numpy"):
    cells, ends = 10 + 10 * sample.signal[:, None], np.array([0, 1500, 4000])
    return Series(cells, ends, np.arange(4000), np.arange(2), backend_named(backend))


@pytest.fixture(scope="module")
def fit(sample):
    emissions = np.diff(norm.cdf(np.arange(41), [[[12], [19], [28]]], 3))
    model = CellModel.white(0.01 * (1 - np.eye(3)), emissions / emissions.sum(-1, keepdims=True), 1)
    return Fit(model, Signal.of(series_of(sample), model)).with_model(outline=1 + 0 * emissions)


def test_the_fit_of_a_clear_signal_is_that_of_counting(fit, sample):
    assert not converge(fit, 1, 1e-3).converged
    fitted = converge(fit, 30, 1e-3)
    pairs = np.histogram2d(sample.states[:-1], sample.states[1:], 3)[0]
    assert fitted.converged
    # A dwell of one frame may also be an outlier.
    before, now, after = sample.states[:-2], sample.states[1:-1], sample.states[2:]
    brief = np.count_nonzero((before == after) & (now != after))
    np.testing.assert_allclose(fitted.on_host.counts[0, 0].sum(0), pairs, atol=brief)


def test_the_steps_are_the_same_on_every_library(fit, xp):
    ends = np.array([0, 4000])

    def cycle(convert):
        def e_step(parameters):
            return steps.e_step(parameters, member, convert(fit.signal.symbols), ends, ends)[0]

        member, outline = (convert(own[None]) for own in (fit.model.member, fit.model.outline))
        first = e_step(steps.Parameters(*map(convert, fit.expectation.parameters)))
        once = steps.m_step(first, member, outline, 0.5)
        twice = steps.m_step(e_step(once), member, outline, 0.5)
        return steps.extrapolate(first, once, twice, member)

    for found, wanted in zip(cycle(xp), cycle(np.asarray), strict=True):
        assert type(found) is type(xp(np.ones(2)))
        np.testing.assert_allclose(host(found), wanted, rtol=1e-6, atol=1e-12)


def starts(fitter):
    return [fitter.model(np.linspace(12, 28, k)[None], 3.0, 0.01) for k in (2, 3, 5)]


def test_a_batch_gives_what_each_model_gives_alone(sample):
    fitter, schedule = Fitter(series_of(sample), 40), [(15, Free())]
    together = fitter.fits(starts(fitter), schedule)
    for start, found in zip(starts(fitter), together, strict=True):
        (alone,) = fitter.fits([start], schedule)
        assert found.evidence == pytest.approx(alone.evidence, rel=1e-6)
    assert max(together, key=lambda own: own.evidence).classes == 3
    np.testing.assert_allclose(together[1].path.levels[:, 0], [10, 20, 30], atol=0.2)


def test_the_mixed_model_is_the_same_on_the_reference_backend(sample):
    fitters = (Fitter(series_of(sample, name), 40) for name in ("numpy", "reference"))
    found, wanted = ([own.evidence for own in f.fits(starts(f), [(3, Free())])] for f in fitters)
    np.testing.assert_allclose(found, wanted, rtol=1e-8)
