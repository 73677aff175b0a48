"""Each part of the instrument, on cells whose states are known; and how often it sees a phantom."""

import numpy as np
import pytest
from scipy.signal import lfilter

from schemes import THREE, bare, noise
from spectralrate_xp.instrument import baseline, course, hum
from spectralrate_xp.instrument import noise as ar
from spectralrate_xp.kinetics.rate_matrix import transition_matrix
from support import well

SIZE, ENDS, LEVELS = 20_000, np.array([0, 20_000]), np.arange(3.0)
TWENTY = np.arange(0, SIZE + 1, 1000), np.arange(20)
"""The ends of twenty recordings, and their numbers."""


def states(seed):
    return bare(5 * THREE, seed, SIZE).astype(int)


def residuals(values, path):
    return baseline.Residuals(values - 1, np.eye(3)[path], LEVELS - 1, np.full(3, 0.09))


@pytest.mark.parametrize("true", [[], [0.7], [0.9, -0.4]])
def test_the_ar_model_of_noise_with_gaps(true):
    path, kicks = states(0), noise(0, SIZE)
    values = lfilter([1], [1, *np.negative(true)], kicks)
    gappy = np.where(noise(1, SIZE) > 1.5, np.nan, values + 3 * path)
    staying = np.eye(3)[path] * np.all([np.roll(path, k) == path for k in (1, 2, 3)], 0)[:, None]
    np.testing.assert_allclose(ar.fit(gappy, ENDS, staying, (1, 2, 3)), true, atol=0.03)
    np.testing.assert_allclose(ar.residuals(values, ENDS, np.array(true), 0.0)[2:], kicks[2:])


def test_white_noise_seldom_gets_an_ar_model():
    fits = (
        ar.fit(noise(k, 500), np.array([0, 500]), np.ones((500, 1)), (1, 2, 3)) for k in range(300)
    )
    # BIC lets one more coefficient in 1.3% of the time, at this length.
    assert sum(each.size > 0 for each in fits) <= 10


def test_a_steady_signal_gets_no_baseline_and_no_gains():
    for seed in range(200):
        left = residuals((path := states(seed % 5)) + 0.3 * noise(seed, SIZE), path)
        assert not left.baseline(ENDS, 40, np.zeros(SIZE)).freedom
        assert not left.gains(*TWENTY, 0.0)[1]


@pytest.mark.parametrize("shape", ["ramp", "leaps"])
def test_a_baseline_is_found_with_its_leaps(shape):
    time, path = np.arange(SIZE), states(0)
    leaps = 0.4 * (time > 3000) - 0.5 * (time > 11_111) + 0.4 * (np.abs(time - 16_000) < 60)
    true = {"ramp": time / SIZE, "leaps": leaps}[shape]
    found = residuals(path + true + 0.3 * noise(0, SIZE), path).baseline(ENDS, 40, np.zeros(SIZE))
    assert np.std(found.shifts - true) < 0.015
    steps = np.flatnonzero(np.abs(np.diff(found.shifts)) > 0.2)
    np.testing.assert_allclose(steps, np.flatnonzero(np.abs(np.diff(true)) > 0.2), atol=8)


def test_gains_are_found():
    recording, path = np.arange(SIZE) // 1000, states(0)
    true = np.random.default_rng(0).normal(1, 0.15, 20)
    left = residuals(1 + (path - 1) * true[recording] + 0.3 * noise(0, SIZE), path)
    np.testing.assert_allclose(left.gains(*TWENTY, 0.0, held=True)[0], true, atol=0.04)
    assert np.std(left.gains(*TWENTY, 0.0)[0] - true) < 0.015


def follow(values):
    hopping = course.Hopping(LEVELS, 0.3, transition_matrix(5 * THREE), np.full(3, 1 / 3))
    return course.follow(values, ENDS, hopping)


@pytest.mark.parametrize("dark", [-1.0, -1.5, 5.0])
def test_the_course_cuts_a_dark_end_even_a_whole_step_away(dark):
    values = np.where(np.arange(SIZE) < 15_000, states(0), dark) + 0.3 * noise(0, SIZE)
    stray = follow(values).stray
    assert stray[15_000:].all()
    assert not stray[:14_900].any()


def test_plain_hopping_never_strays():
    for seed in range(30):
        found = follow(states(seed) + 0.3 * noise(seed, SIZE))
        assert not found.stray.any()
        assert np.abs(found.level[found.hops]).max() < 0.2


def test_hum_is_found_and_taken_off():
    wave, ends = 0.2 * np.sin(0.3 * np.arange(SIZE) + 1), np.array([0, 7000, SIZE])
    values = np.where(noise(1, SIZE) > 1.5, np.nan, states(0) + wave + 0.3 * noise(0, SIZE))
    (line,) = hum.find_lines(values, ends, 0.3)
    assert 2 * np.pi * line.frequency == pytest.approx(0.3, rel=1e-3)
    assert np.std(hum.fitted(values, ends, line) - wave) < 0.04


def test_hopping_and_wander_are_no_hum():
    signals = (states(k) + well(SIZE, 2**k, k) + 0.3 * noise(k, SIZE) for k in range(12))
    assert not any(hum.find_lines(values, ENDS, 0.3) for values in signals)
