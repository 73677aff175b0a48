"""The paper's estimators, its theory of their errors, and its model figure."""

import functools

import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import spectralrate_xp as sr
from spectralrate_backends import backend_named
from spectralrate_xp import theory
from spectralrate_xp.spectral import ways
from spectralrate_xp.spectral.decay import fit_tail
from support import assert_right, chain, five, good, host

# A birth-death chain with two slow halves. Its spectrum is known exactly.
HOPS = np.diag([0.10, 0.012, 0.15], 1) + np.diag([0.08, 0.02, 0.10], -1)
GENERATOR = HOPS - np.diag(HOPS.sum(1))
DENSITY = linalg.null_space(GENERATOR.T)[:, 0] / linalg.null_space(GENERATOR.T).sum()
RATES, MODES = linalg.eigh(-DENSITY[:, None] * GENERATOR, np.diag(DENSITY))
KAPPA = RATES[1]


def spectrum(values):
    amplitudes = ((DENSITY * values) @ MODES[:, 1:]) ** 2
    quality, *others = amplitudes / amplitudes.sum()
    return quality, list(zip(others, RATES[2:], strict=True))


def exact(values, lags):
    values = values - DENSITY @ values
    moved = [linalg.expm(GENERATOR * lag) @ values for lag in np.atleast_1d(lags)]
    return np.array(moved) @ (DENSITY * values) / (DENSITY @ values**2)


POOR = np.array([0.0, 1, 1, 1])


def test_the_theory_against_the_chain():
    quality, faster = spectrum(POOR)
    for lag in (0.0, 3.0, 200.0):
        flux = -np.diff(exact(POOR, [lag - 1e-4, lag + 1e-4]))[0] / 2e-4
        assert theory.reactive_flux_error(KAPPA, quality, lag, faster) == pytest.approx(
            flux - KAPPA
        )
    crossings = 2 * DENSITY[0] * HOPS[0, 1] / (2 * DENSITY[0] * (1 - DENSITY[0]))
    assert theory.transition_state_error(KAPPA, quality, faster) == pytest.approx(crossings - KAPPA)
    area = integrate.quad(lambda lag: exact(POOR, lag)[0], 0, 3000, limit=200)[0]
    assert theory.integral_error(KAPPA, quality, faster) == pytest.approx(1 / area - KAPPA)


def test_each_way_errs_as_the_theory_says(xp):
    quality, faster = spectrum(POOR)
    lags = np.arange(1, 1200)
    values = xp(exact(POOR, lags))
    flux = theory.reactive_flux_error(
        float(KAPPA), float(quality), xp(lags[1:] - 0.5), [(float(a), float(k)) for a, k in faster]
    )
    np.testing.assert_allclose(
        host(ways.reactive_flux(values, lags)), KAPPA + host(flux), rtol=5e-3, atol=1e-12
    )
    whole = KAPPA + theory.integral_error(KAPPA, quality, faster)
    assert host(ways.integral(values, lags))[-1] == pytest.approx(whole, rel=1e-3)
    excess = host(ways.single_tau(values, lags)) - KAPPA
    bound = theory.single_tau_bound(quality, lags)
    assert np.all((excess > 0) & (excess <= bound + 1e-9))
    assert excess[100] == pytest.approx(bound[100], rel=1e-3)
    joint = DENSITY[:, None] * linalg.expm(GENERATOR * 1e-3)
    sides = np.stack([1 - POOR, POOR])
    crossing = float(ways.transition_state(xp(sides @ joint @ sides.T))) / 1e-3
    assert crossing == pytest.approx(
        KAPPA + theory.transition_state_error(KAPPA, quality, faster), rel=1e-3
    )


@pytest.mark.parametrize("first", [11, 21, 41])
def test_the_multi_tau_bound_holds(first):
    quality, faster = spectrum(POOR)
    lags = list(range(first, first + 150, 10))
    settings = sr.Settings((0.0,), lags, processes=[(quality, KAPPA), *faster])
    rate = fit_tail(
        exact(POOR, lags)[None], np.ones(len(lags), bool), settings, backend_named("numpy")
    ).rates[0, 0]
    assert 0 < rate - KAPPA < theory.multi_tau_bound(KAPPA, quality, RATES[2], first)


@functools.cache
def path():
    return chain(HOPS, 2_000_000, 0)


def test_compare_on_the_chain():
    x = path().astype(float)
    comparison = sr.compare(x, 0.5, surface=0.5, trials={"mine": x > 0.5})
    assert_right(comparison.result, KAPPA / 0.5)
    assert comparison.share_below_surface == pytest.approx(DENSITY[0], abs=0.02)
    single = comparison["step", "single-tau"]
    lags = np.rint(single.lags / 0.5)
    wanted = -np.log(exact(POOR, lags)) / single.lags
    early = lags < 2 / KAPPA
    assert np.all(
        np.abs(single.rate - wanted)[early] < 3.5 * single.error[early] + 0.005 * wanted[early]
    )
    np.testing.assert_allclose(
        comparison["mine", "single-tau"].rate[early], single.rate[early], rtol=1e-6
    )
    quality, faster = spectrum(POOR)
    np.testing.assert_allclose(single.systematic, -np.log(quality) / single.lags, rtol=0.15)
    whole = comparison["step", "integral"]
    assert whole.systematic[-1] * 0.5 == pytest.approx(
        theory.integral_error(KAPPA, quality, faster), rel=0.15
    )
    assert whole.rate[-1] == pytest.approx(KAPPA / 0.5 + whole.systematic[-1], rel=0.1)
    crossing = comparison["step", "transition-state"]
    assert abs(crossing.rate[0] - (1 - exact(POOR, 1)[0]) / 0.5) < 3 * crossing.error[0]
    assert crossing.rate[0] == pytest.approx(KAPPA / 0.5 + crossing.systematic[0], rel=0.05)
    multi = comparison["step", "multi-tau"]
    assert abs(multi.rate[-2] - KAPPA / 0.5) < 3 * multi.error[-2]


def test_the_trial_functions(xp):
    states = path()[:300_000]
    x, at = xp(states.astype(float)), [np.argmax(states == k) for k in range(4)]
    np.testing.assert_array_equal(host(sr.trial.step(x, 1.0))[at], POOR)
    steps = linalg.expm(GENERATOR)
    inner = np.linalg.solve(np.eye(2) - steps[1:3, 1:3], steps[1:3, 3])
    np.testing.assert_allclose(host(sr.trial.committor(x, 0.5, 2.5))[at], [0, *inner, 1], atol=0.02)
    psi = MODES[:, 1] * np.sign(MODES[3, 1])
    np.testing.assert_allclose(
        host(sr.trial.eigenfunction(x, sr.estimate(states)))[at], psi, atol=0.06
    )
    powers = np.stack([states, states**2, states**3, 2 * states, 0 * states + 5], axis=1)
    parts = sr.trial.ritz([xp(powers[:100_000]), xp(powers[100_000:])], 5)
    np.testing.assert_allclose(np.concatenate([host(part) for part in parts])[at], psi, atol=0.06)


def test_correlation_and_a_model_of_ones_own(xp):
    x = good(frames=20_000) + 5
    lags = np.array([1, 5, 20, 50, 90])
    curve = sr.correlation(xp(x), lags, 0.1, blocks=8)
    wanted = np.array([np.mean((x[:-k] - x.mean()) * (x[k:] - x.mean())) for k in lags]) / x.var()
    np.testing.assert_allclose(host(curve.value), wanted, atol=1e-10)
    found = sr.fit_decay(lambda p, lags: p[0] * np.e ** (-p[1] * lags), curve, [1, 0.1])
    best = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), lags * 0.1, wanted, [1, 0.1])[0]
    np.testing.assert_allclose(host(found.parameters), best, rtol=1e-4)
    assert 0.03 < host(found.error)[1] / 0.3 < 0.3


def test_state_probabilities_are_bayes_rule(xp, signal, result):
    x = np.r_[signal[:2000], np.nan]
    found = host(sr.state_probability(xp(x), result))
    wanted = 1 / (1 + 0.5 * np.exp((2 * x - 1) / (2 * 0.5**2)))
    assert np.abs(found[:, 0] - wanted)[:-1].mean() < 0.02
    np.testing.assert_allclose(found[:-1].sum(1), 1)
    assert np.isnan(found[-1]).all()


def test_a_difference_that_cancels_loud_noise():
    x, common = good(), 100 * np.random.default_rng(1).normal(size=200_000)
    found = sr.estimate(np.c_[x + common, common])
    assert_right(found)
    assert found.settings.weights == pytest.approx(np.array([1, -1]) / np.sqrt(2), abs=0.001)
    assert found.quality > 0.5


def test_constant_duplicated_and_empty_channels_do_no_harm(signal, result):
    spiked = signal.copy()
    spiked[[5, 999]] = 1e9
    found = sr.estimate(np.c_[np.full(signal.size, 7.0), signal, spiked + 1e6, signal * np.nan])
    assert np.all(np.abs(five(found) - five(result)) < 0.5 * five(result.error))


def test_a_channel_that_changes_only_its_width():
    noise = np.random.default_rng(1).normal(size=200_000)
    assert_right(sr.estimate(np.c_[noise, good(noise="width")]))


def test_periodic_channels():
    noise = np.random.default_rng(1).uniform(0, 360, 200_000)
    found = sr.estimate(np.c_[noise, 120 * good(noise_size=0.3) % 360], periods=[(0, 360)] * 2)
    assert_right(found)
    assert found.quality > 0.6


def test_rank_orders_channels_by_quality(signal):
    noise = np.random.default_rng(1).normal(size=signal.size)
    ranking = sr.rank(np.c_[noise, signal + noise, signal])
    assert [entry.name for entry in ranking.entries] == ["channel 3", "channel 2", "channel 1"]
    assert "no slow process" in ranking.entries[2].refusal
    assert not ranking.warnings


@pytest.mark.parametrize("system", [sr.simulate.two_state, sr.simulate.bead, sr.simulate.diffusion])
def test_a_simulation_has_its_stated_rate(system):
    sample = system(3_000_000, seed=1)
    hidden = sample.in_b - sample.in_b.mean()
    near, far = (round(share / sample.rate) for share in (0.1, 0.6))
    fall = np.log((hidden[near:] @ hidden[:-near]) / (hidden[far:] @ hidden[:-far]))
    assert fall / (far - near) == pytest.approx(sample.rate, rel=0.05)
    assert 1 - sample.in_b.mean() == pytest.approx(sample.population_a, abs=0.015)
    np.testing.assert_array_equal(system(99, seed=3).signal, system(99, seed=3).signal)


def test_the_findings_of_the_model_figure():
    qualities, excesses = [], []
    for weights, noise in [((1, 0), 0), ((0.5, 0.5), 1), ((0.25, 0.75), 1)]:
        sample = sr.simulate.diffusion(2_000_000, weights, noise)
        comparison = sr.compare(sample.signal, surface=0)
        result = comparison.result
        assert abs(result.rate - sample.rate) < 2.5 * result.error.rate
        assert abs(result.k_ab - sample.k_ab) < 2.5 * result.error.k_ab
        markov = comparison["eigenfunction", "single-tau"]
        middle = (markov.lags >= 16) & (markov.lags <= 100)
        predicted = sample.rate - np.log(result.quality) / markov.lags
        np.testing.assert_allclose(markov.rate[middle], predicted[middle], rtol=0.06)
        for trial in ("step", "eigenfunction"):
            whole = comparison[trial, "integral"]
            assert whole.rate[-1] == pytest.approx(sample.rate + whole.systematic[-1], rel=0.15)
        step = comparison["step", "single-tau"]
        assert np.all(step.rate[middle] > markov.rate[middle])
        crossing = comparison["step", "transition-state"].rate / sample.rate
        assert np.all(np.diff(crossing) < 0), "no plateau"
        assert crossing[0] > 1.5
        assert crossing[-1] < 1 or noise
        qualities.append(result.quality)
        excesses.append(comparison.share_below_surface - sample.population_a)
    assert qualities == [
        pytest.approx(1, abs=0.02),
        pytest.approx(0.62, abs=0.06),
        pytest.approx(0.15, abs=0.04),
    ]
    assert abs(excesses[0]) < 0.02
    assert excesses[2] < -0.08
