"""Awkward input that must still give the right rate."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import spectralrate_xp as sr
from support import assert_right, codes, five, good, well


def spoiled(x, where, value):
    x = x.copy()
    x[where] = value
    return x


def scaled(x, dtype):
    info = np.iinfo(dtype)
    return np.interp(x, (x.min(), x.max()), (info.min, info.max)).astype(dtype)


def chance(x, share):
    return np.random.default_rng(1).random(x.size) < share


ALIKE = {
    "tiny": lambda x: x * 1e-12,
    "huge": lambda x: x * 1e200,
    "offset": lambda x: x + 1e8,
    "float32": lambda x: x.astype(np.float32),
    "float16": lambda x: x.astype(np.float16),
    "long double": lambda x: x.astype(np.longdouble),
    "int16": lambda x: scaled(x, np.int16),
    "uint8": lambda x: scaled(x, np.uint8),
    "int64": lambda x: (x * 1e6).astype(np.int64),
    "list": lambda x: x.tolist(),
    "series": pd.Series,
    "nullable series": lambda x: pd.Series(spoiled(x, 5, np.nan), dtype="Float64"),
    "data frame": lambda x: pd.DataFrame({"x": x}),
    "strided": lambda x: np.stack([x, x], axis=1)[:, 0],
    "big-endian": lambda x: x.astype(">f8"),
    "one column": lambda x: x[:, None],
    "outliers": lambda x: spoiled(spoiled(x, [10, 70_000], 1e6), [500, 150_001], -1e6),
    "code": lambda x: spoiled(x, slice(None, None, 500), -9999),
    "scattered code": lambda x: spoiled(x, chance(x, 0.002), -9999),
    "stretch of code": lambda x: spoiled(x, slice(1000, 2000), -9999),
    "stretches of NaN": lambda x: spoiled(
        spoiled(x, slice(5000, 7000), np.nan), slice(-900, None), np.nan
    ),
    "scattered NaN": lambda x: spoiled(x, chance(x, 0.05), np.nan),
    "regular NaN": lambda x: spoiled(x, slice(None, None, 7), np.nan),
    "masked": lambda x: np.ma.masked_array(
        spoiled(x, slice(100, 900), 7.0), np.arange(x.size) // 1000 == 0
    ),
    "ragged": lambda x: [x[:0], x[:1], x[1:4], x[4:50], x[50:3000], x[3000:], []],
}


@pytest.mark.parametrize("name", ALIKE)
def test_the_same_answer(name, signal, result):
    found = sr.estimate(ALIKE[name](signal))
    assert np.all(np.abs(five(found) - five(result)) < 0.6 * five(result.error))
    assert not found.warnings


@pytest.mark.parametrize("every", [2, 3, 4, 10])
def test_regular_gaps_that_leave_lags_without_pairs(every, signal):
    found = sr.estimate(spoiled(signal, np.arange(signal.size) % every >= (every + 1) // 2, np.nan))
    assert_right(found)
    assert abs(found.population_a - 2 / 3) < 0.03
    assert not found.warnings


def test_a_flipped_sign_swaps_the_states(signal, result):
    flipped = sr.estimate(-signal)
    assert flipped.rate == pytest.approx(result.rate, rel=0.005)
    assert flipped.population_a == pytest.approx(1 - result.population_a, abs=0.002)
    assert flipped.k_ab == pytest.approx(result.k_ba, rel=0.01)


def test_the_share_of_frames_used_is_reported(signal):
    found = sr.estimate([signal[:100_000], *signal[100_000:110_000].reshape(-1, 1)])
    assert found.evidence.used == pytest.approx(100 / 110, abs=0.001)
    assert "91% used" in str(found)


@pytest.mark.parametrize("kind", ["bool", "levels", "photons", "sparse photons"])
@pytest.mark.parametrize("basis", ["indicator", "linear"])
def test_few_distinct_values(kind, basis):
    in_b = sr.simulate.two_state(seed=2).in_b
    rng = np.random.default_rng(2)
    values = {
        "bool": in_b,
        "levels": np.where(in_b, 3.7, -1.2),
        "photons": rng.poisson(1 + 2 * in_b),
        "sparse photons": rng.poisson(0.05 + 0.4 * in_b),
    }[kind]
    found = sr.estimate(values, basis=basis)
    assert_right(found)
    assert abs(found.population_a - 2 / 3) < 4 * found.error.population_a
    assert not found.warnings


@pytest.mark.parametrize("noise", ["uniform", "skewed", "heavy-tailed", "photons", "width"])
def test_any_noise(noise):
    found = sr.estimate(good(3, 500_000, noise=noise, noise_size=1.0))
    assert_right(found)
    assert abs(max(found.population_a, 1 - found.population_a) - 2 / 3) < 0.03
    assert not found.warnings


def test_a_loud_bead_is_passed_over():
    sample = sr.simulate.bead(1_000_000, noise_size=1.2, seed=4)
    found = sr.estimate(sample.signal)
    assert_right(found, sample.rate)
    assert found.evidence.next_rate == pytest.approx(0.2, rel=0.15)
    assert not found.warnings


@pytest.mark.parametrize(("relaxation", "size"), [(0.7, 1.2), (1, 1), (5, 2)])
def test_loud_gaussian_noise_is_not_taken_for_hopping_by_chance(relaxation, size):
    for seed in range(25):
        hopping = sr.simulate.two_state(100_000, 0.004, 0.006, noise_size=0.3, seed=seed).signal
        found = sr.estimate(hopping + size * well(100_000, relaxation, seed + 999))
        assert 0.002 < found.rate < 0.05


def test_fast_hopping_is_preferred_to_faint_slow_jumps_of_the_baseline():
    for seed in range(15):
        jumps = sr.simulate.two_state(100_000, 0.0015, 0.0015, seed=seed + 500).in_b
        found = sr.estimate(good(seed, 100_000, k_ab=0.2, k_ba=0.3) + 0.4 * jumps)
        assert_right(found, 0.5)
        assert "drift" in codes(found)


@pytest.mark.parametrize("frames", [400, 1000, 5000])
def test_a_bead_is_passed_over_in_recordings_shorter_than_a_dwell(frames):
    sample = sr.simulate.bead(2_000_000, 0.0004, 0.0008, seed=frames)
    found = sr.estimate(list(sample.signal.reshape(-1, frames)))
    assert_right(found, sample.rate)
    assert not found.warnings


def test_dyes_that_bleach_in_every_recording_are_not_the_answer():
    rng = np.random.default_rng(0)
    lit = [np.arange(2000) < rng.exponential(2500) for _ in range(100)]
    dark = -0.5 + 0.5 * rng.standard_normal((100, 2000))
    found = sr.estimate([np.where(on, good(k, 2000), dark[k]) for k, on in enumerate(lit)])
    assert_right(found)
    assert codes(found) & {"drift", "heterogeneous"}


def test_a_slower_gaussian_process_is_passed_over():
    found = sr.estimate(good(5, 1_000_000) + 0.5 * well(1_000_000, 3000, 5))
    assert_right(found)
    assert codes(found) == {"drift"}


def scores(results, rate):
    return np.array([np.log(r.rate / rate) * r.rate / r.error.rate for r in results])


def test_a_state_with_one_frame_in_a_hundred():
    results = [sr.estimate(good(s, k_ab=5e-4, k_ba=0.05, noise_size=0.3)) for s in range(30)]
    assert np.sqrt(np.mean(scores(results, 0.0505) ** 2)) < 1.4
    # A hundred dwells cannot give the rate to better than 10%.
    assert np.sqrt(np.mean([(r.rate / 0.0505 - 1) ** 2 for r in results])) < 0.15
    assert sum(bool(r.warnings) for r in results) <= 1


def test_a_filter_that_rings_does_not_move_the_rate():
    taps = scipy.signal.butter(6, 0.08)
    raw = (good(seed, k_ab=0.002, k_ba=0.003, noise_size=2) for seed in range(20))
    results = [sr.estimate(scipy.signal.lfilter(*taps, x)) for x in raw]
    assert np.sqrt(np.mean(scores(results, 0.005) ** 2)) < 1.4


@pytest.mark.parametrize("seed", range(6))
def test_decimation_is_not_taken_for_hum(seed):
    raw = good(seed, 800_000, k_ab=0.001, k_ba=0.0015, noise_size=2)
    found = sr.estimate(scipy.signal.decimate(raw, 4, ftype="fir"))
    assert_right(found, 0.01)
    assert not found.warnings


def test_a_window_picks_another_process():
    fast, slow = good(6, 1_000_000, k_ab=0.05, k_ba=0.05), good(7, 1_000_000, k_ab=5e-4, k_ba=5e-4)
    assert_right(sr.estimate(fast + slow), 0.001)
    assert_right(sr.estimate(fast + slow, window=(1, 50)), 0.1)


def test_the_floor_can_be_forced(signal):
    drifting = signal + np.linspace(0, 1, signal.size)
    assert sr.estimate(drifting).settings.floor
    assert sr.estimate(signal, floor=True).settings.floor
    without = sr.estimate(drifting, floor=False)
    assert not without.settings.floor
    assert "drift" in codes(without)


def test_the_users_array_is_not_changed():
    x = good(8)
    x[5] = np.nan
    before = x.copy()
    sr.estimate(x, filter=2)
    np.testing.assert_array_equal(x, before)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    results = [sr.estimate(good(seed, 50_000, noise_size=0.8)) for seed in range(100, 200)]
    truth = {"rate": 0.03, "population_a": 2 / 3, "k_ab": 0.01, "k_ba": 0.02}
    for name, value in truth.items():
        covered = [getattr(r.low, name) < value < getattr(r.high, name) for r in results]
        assert 88 <= sum(covered) <= 99, name
    assert sum(bool(r.warnings) for r in results) <= 5
