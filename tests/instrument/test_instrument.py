"""Each part of the instrument, on cells whose states are known; and how often it sees a phantom."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import t as student_t

from schemes import THREE, bare, noise
from spectralrate_backends import backend_named
from spectralrate_xp.hmm.mixed_fitting import Fitter
from spectralrate_xp.hmm.mixed_model import Free
from spectralrate_xp.hmm.signal import Series
from spectralrate_xp.instrument import hum
from spectralrate_xp.instrument import noise as ar
from spectralrate_xp.instrument.student import Student
from support import well

SIZE, ENDS, LEVELS = 20_000, np.array([0, 20_000]), np.arange(3.0)
TWENTY = np.arange(0, SIZE + 1, 1000)
"""The ends of twenty recordings."""


def states(seed):
    return bare(5 * THREE, seed, SIZE).astype(int)


def fitted(values, ends=ENDS):
    """The mixed model from the true levels, on bins of a tenth of a step."""
    cells = 20 + 10 * values[:, None]
    series = Series(cells, ends, np.arange(SIZE), np.arange(ends.size - 1), backend_named("numpy"))
    fitter = Fitter(series, 60)
    return fitter.fits([fitter.model(20 + 10 * LEVELS[None], 3.0, 0.02)], [(20, Free())])[0]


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


@pytest.mark.parametrize("ends", [ENDS, TWENTY])
def test_a_steady_signal_gets_no_baseline_and_no_gains(ends):
    assert not any(fitted(states(k) + 0.3 * noise(k, SIZE), ends).moves for k in range(8))


@pytest.mark.parametrize("shape", ["ramp", "leaps"])
def test_a_baseline_is_found_with_its_leaps(shape):
    time = np.arange(SIZE)
    true = {"ramp": time / SIZE / 2, "leaps": 0.3 * (time > 3000) - 0.4 * (time > 11_111)}[shape]
    found = fitted(states(0) + true + 0.3 * noise(0, SIZE))
    assert np.std(found.fit.signal.baseline[:, 0] / 10 - true) < 0.02
    assert found.models.effects.leaps.any() == (shape == "leaps")


def test_offsets_and_gains_are_found():
    recording, rng = np.arange(SIZE) // 1000, np.random.default_rng(0)
    offsets, gains = rng.normal(0, 0.15, 20), rng.lognormal(0, 0.15, 20)
    values = 1 + offsets[recording] + (states(0) - 1 + 0.3 * noise(0, SIZE)) * gains[recording]
    signal = fitted(values, TWENTY).fit.signal
    assert np.std(signal.gains[:, 0] / gains) < 0.025
    assert np.std(signal.baseline[::1000, 0] / 10 - offsets) < 0.025


def test_the_memory_is_found():
    bead = lfilter([1], [1, -0.6], 0.2 * noise(0, SIZE))
    assert fitted(states(0) + bead).models.effects.memory.item() == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize(("skew", "freedom"), [(1, 4), (1.5, 10), (0.7, 50)])
@pytest.mark.parametrize("inner", [0, 1])
def test_the_two_piece_student_is_recovered(skew, freedom, inner):
    away, scales = np.arange(200) - 99.5 - np.array([[-20], [15]]), np.array([[3.0], [5]])
    counts = student_t.pdf(away / scales * np.where(away > 0, 1 / skew, skew), freedom)
    counts, ones = 1e6 * (counts / counts.sum(1, keepdims=True))[None, None], np.ones((1, 1, 1))
    found = Student(ones * [-15, 10], ones * [8, 8], ones, ones / 10)
    for _ in range(200):
        found = found.fitted(counts, ones, ones * inner)
    np.testing.assert_allclose(
        np.concatenate(found, -1).ravel(), [-20, 15, 3, 5, skew, 1 / freedom], 0.02
    )


def test_hum_is_found_and_taken_off():
    wave, ends = 0.2 * np.sin(0.3 * np.arange(SIZE) + 1), np.array([0, 7000, SIZE])
    values = np.where(noise(1, SIZE) > 1.5, np.nan, states(0) + wave + 0.3 * noise(0, SIZE))
    (line,) = hum.find_lines(values, ends, 0.3)
    assert 2 * np.pi * line.frequency == pytest.approx(0.3, rel=1e-3)
    assert np.std(hum.fitted(values, ends, line) - wave) < 0.04


def test_hopping_and_wander_are_no_hum():
    signals = (states(k) + well(SIZE, 2**k, k) + 0.3 * noise(k, SIZE) for k in range(12))
    assert not any(hum.find_lines(values, ENDS, 0.3) for values in signals)
