"""The score and the rates that pipelines learn with."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from support import host, library
from wells import diffusing, gaussian

LAGS = [1, 3, 8]


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(0)
    return np.c_[gaussian(200_000, 20, rng), gaussian(200_000, 6, rng)]


def test_the_score_is_the_sum_of_deeptimes_eigenvalues(pair, xp):
    tica = library("deeptime.decomposition").TICA
    x = pair[:20_000] @ [[1, 0.5], [0.3, 1]]
    wanted = np.mean([tica(lag).fit_fetch(x).singular_values.sum() for lag in LAGS])
    assert host(sr.variational_score(xp(x), LAGS)) == pytest.approx(wanted, rel=1e-3)


def test_noise_and_mixing_leave_the_rates_alone(pair, xp):
    x = pair @ [[1, 0.5], [-0.3, 1]] + np.random.default_rng(1).normal(0, [0.5, 1], pair.shape)
    found = sr.fit_modes(xp(x), LAGS, dt="1ms")
    np.testing.assert_allclose(host(found.relaxation_rates), [1000 / 20, 1000 / 6], rtol=0.06)
    np.testing.assert_allclose(host(found.timescales), [0.02, 0.006], rtol=0.06)


def test_one_lag_gives_the_implied_time_scales(pair):
    np.testing.assert_allclose(sr.fit_modes(pair, [5]).timescales, [20, 6], rtol=0.04)


@given(st.integers(0, 99), st.sampled_from([1e-6, 1.0, 1e6]))
def test_mixtures_constants_and_copies_do_not_change_the_score(pair, seed, scale):
    x, mixing = pair[:2000], np.random.default_rng(seed).normal(size=(2, 4))
    other = np.c_[x @ mixing + 3, np.full(len(x), 0.1)] * scale
    assert sr.variational_score(other, LAGS) == pytest.approx(
        sr.variational_score(x, LAGS), rel=1e-4
    )


@pytest.mark.parametrize("function", [sr.variational_score, sr.fit_modes])
def test_a_batch_a_list_and_gaps_are_the_same_recordings(pair, function):
    batch = pair[:4000].reshape(40, 100, 2)
    with_gaps = np.concatenate([batch, np.full((40, 8, 2), [0, np.nan])], axis=1).reshape(-1, 2)
    for other in list(batch), with_gaps:
        np.testing.assert_allclose(function(other, LAGS), function(batch, LAGS), rtol=1e-9)
    with pytest.raises(sr.InputError, match="longer than every recording"):
        function(batch, [100])


def losses():
    return (
        lambda x: sr.variational_score(x, LAGS),
        lambda x: sr.fit_modes(x, LAGS).relaxation_rates.sum(),
    )


def test_gradients_are_those_of_finite_differences(pair):
    jax, x = library("jax"), pair[:1000].copy()
    x[100:110] = np.nan
    way = np.random.default_rng(0).normal(size=x.shape)
    with jax.enable_x64(True):
        for loss in losses():
            slope = np.sum(jax.jit(jax.grad(loss))(x) * way)
            assert slope == pytest.approx(
                (loss(x + 1e-6 * way) - loss(x - 1e-6 * way)) / 2e-6, 1e-4
            )


def test_gradients_are_finite_where_rates_coincide_or_an_output_is_constant(pair):
    jax, x = library("jax"), pair[:1000, :1].astype(np.float32)
    noise = np.random.default_rng(0).normal(size=(2, 1000, 2))
    hard = [
        np.array([np.c_[x, 0 * x], np.c_[0 * x, x]]),
        *(
            np.array([own, own])
            for own in (np.c_[x, x], np.c_[x, 0 * x + 0.3], np.c_[0 * x, 0 * x])
        ),
        noise,
        np.cumprod(0 * noise - 1, axis=1) + noise / 10,
        noise * np.nan,
    ]
    for loss in losses():
        both = jax.jit(jax.value_and_grad(loss))
        for batch in hard:
            assert all(np.isfinite(part).all() for part in both(batch.astype(np.float32)))


@pytest.mark.toolchain
def test_a_network_learns_both_rates_from_a_random_start():
    jax, optax = library("jax"), library("optax")
    sample = diffusing(frames=60_000, timescale=40.0, features=10)
    x, keys = jax.numpy.asarray(sample.traces[0]), jax.random.split(jax.random.key(0))
    weights = [jax.random.normal(k, s) / 3 for k, s in zip(keys, [(10, 16), (16, 2)], strict=True)]
    adam = optax.adam(0.03)

    def outputs(weights):
        return jax.numpy.tanh(x @ weights[0]) @ weights[1]

    @jax.jit
    def step(weights, state):
        slopes = jax.grad(lambda w: -sr.variational_score(outputs(w), [2, 5, 10]))(weights)
        changes, state = adam.update(slopes, state)
        return optax.apply_updates(weights, changes), state

    def rates():
        return sr.fit_modes(outputs(weights), [5, 10, 20]).relaxation_rates

    assert np.max(rates() / sample.relaxation_rates) > 1.3
    state = adam.init(weights)
    for _ in range(100):
        weights, state = step(weights, state)
    np.testing.assert_allclose(rates(), sample.relaxation_rates, rtol=0.15)


def test_what_cannot_be_traced_names_what_can(signal, result):
    jax = library("jax")
    for function, cure in (
        (lambda x: sr.decode(x, result), "state_probability"),
        (sr.modes, "fit_modes"),
    ):
        with pytest.raises(sr.InputError, match=cure):
            jax.jit(function)(signal)


@pytest.mark.parametrize("shape", [(100, 2), (3, 100, 2)])
def test_a_tensor_that_needs_a_gradient_is_told_to_detach(shape):
    class Tensor:
        """What PyTorch shows of one."""

        requires_grad, ndim = True, len(shape)

        def __array__(self, *_, **__):
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")

    Tensor.shape = shape
    with pytest.raises(sr.InputError, match="detach"):
        sr.variational_score(Tensor(), LAGS)
