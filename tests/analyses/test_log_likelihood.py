"""A network's likelihood, against hmmlearn, finite differences and the fit's own errors."""

import numpy as np
import pytest
from scipy.linalg import expm

import spectralrate_xp as sr
from schemes import THREE, TWO, molecules, noisy
from support import host, library


@pytest.fixture(scope="module")
def signal():
    return 5 + 3 * noisy(2 * THREE, 0.3, 30_000)(0)[0]


@pytest.fixture(scope="module")
def found(signal):
    return sr.network(signal, "1ms")


def gaussian_score(signal):
    model = library("hmmlearn.hmm").GaussianHMM(3)
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), expm(2 * (THREE - np.diag(THREE.sum(1))))
    model.means_, model.covars_ = np.array([[5.0], [8], [11]]), np.full((3, 1), 0.81)
    return model.score(signal[:, None])


def test_it_is_the_density_of_the_frames(signal, found):
    # Rounding to bins costs half a hundredth in each frame, and fitting gains a half a parameter.
    assert abs(found.log_likelihood - gaussian_score(signal)) < 0.01 * signal.size
    assert sr.log_likelihood(signal, found) == found.log_likelihood
    assert sr.log_likelihood(signal, found, found.rates) == pytest.approx(found.log_likelihood)
    wanted = found.free_parameters * np.log(signal.size) - 2 * found.log_likelihood
    assert found.bic == pytest.approx(wanted)


def test_wider_cells_keep_the_scale_of_the_frames(signal):
    found = sr.network(signal, states=3, resolution=2)
    # What is lost is the time of each jump within its cell, which was worth a few units.
    assert 0 < gaussian_score(signal) - found.log_likelihood < 4 * found.transitions.sum()


def test_bic_prefers_the_true_number_of_states(signal, found):
    assert all(found.bic < sr.network(signal, states=count).bic for count in (2, 4))


def test_two_errors_off_cost_about_two(signal, found):
    for side in (-2, 2):
        rates = found.rates.copy()
        rates[0, 1] += side * found.error.rates[0, 1]
        assert 1.3 < found.log_likelihood - sr.log_likelihood(signal, found, rates) < 3


def test_it_is_in_the_library_of_the_rates(signal, found, xp):
    value = sr.log_likelihood(xp(signal), found, xp(1.3 * found.rates))
    assert isinstance(value, (type(xp(signal)), np.float64))
    assert host(value) == pytest.approx(sr.log_likelihood(signal, found, 1.3 * found.rates))


@pytest.mark.parametrize("wide", [False, True])
def test_jit_and_grad_in_the_rates(signal, found, wide):
    jax, rates, step = library("jax"), 1.3 * found.rates, np.zeros((3, 3))
    step[1, 2] = 1e-3
    ahead, behind = (sr.log_likelihood(signal + 1, found, rates + d) for d in (step, -step))
    with jax.enable_x64(wide):
        other = jax.numpy.asarray(signal + 1)
        score = jax.jit(jax.grad(lambda own: sr.log_likelihood(other, found, own)))(rates)
    assert np.isfinite(score).all()
    assert score[1, 2] == pytest.approx((ahead - behind) / 2e-3, rel=1e-5 if wide else 0.02)


@pytest.mark.parametrize("resolution", [1, 3])
def test_jit_and_grad_in_the_data(signal, resolution):
    jax, x = library("jax"), signal[:6000].copy()
    x[100:103] = np.nan
    found = sr.network(x, resolution=resolution, corrections=False)
    parts, way = (lambda own: [own[:2501], own[2501:]]), np.cos(np.arange(x.size))
    with jax.enable_x64(True):
        value, slope = jax.jit(
            jax.value_and_grad(lambda own: sr.log_likelihood(parts(own), found))
        )(x)
    ahead, here, behind = (sr.log_likelihood(parts(x + h * way), found) for h in (1e-6, 0, -1e-6))
    assert value == pytest.approx(here, rel=1e-9)
    assert np.dot(np.asarray(slope), way) == pytest.approx((ahead - behind) / 2e-6, rel=1e-3)


def test_it_can_train_an_encoder(signal, found):
    jax, rng = library("jax"), np.random.default_rng(0)
    hum = rng.normal(0, 2, 4000)
    features = np.c_[signal[:4000] + hum, hum]
    slope = jax.jit(
        jax.grad(lambda w: sr.log_likelihood(features[:, 0] + w * features[:, 1], found))
    )
    weight = 0.0
    for _ in range(60):
        weight += 0.1 * float(slope(weight)) / hum.size
    assert weight == pytest.approx(-1, abs=0.05)


def test_other_data_get_their_own_offsets_and_gains():
    traces = molecules(2 * TWO, 20, 1500, 0.3, 0.15, size=0.2)(0)[0]
    found = sr.network(traces)
    assert sr.log_likelihood(traces, found) == found.log_likelihood
    for other in (traces[::-1], [x + 0.5 for x in traces]):
        assert sr.log_likelihood(other, found) == pytest.approx(found.log_likelihood, abs=300)


@pytest.mark.parametrize("rates", [np.ones(3), -np.ones((3, 3)), np.full((3, 3), np.nan), "fast"])
def test_rates_that_cannot_be(signal, found, rates):
    with pytest.raises(sr.InputError, match="3 by 3"):
        sr.log_likelihood(signal, found, rates)
