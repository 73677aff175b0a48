"""Input that must be refused, or answered with a warning."""

import numpy as np
import pytest

import spectralrate_xp as sr
from support import assert_right, chain, codes, good, well

N = 200_000
SEEDS = pytest.mark.parametrize("seed", range(3))


def noise(seed, size=N):
    return np.random.default_rng(seed + 1000).standard_normal(size)


def one_way(seed, count=60, frames=2000, time=300, noise_size=0.3):
    rng = np.random.default_rng(seed)
    return [
        (np.arange(frames) > rng.exponential(time)) + noise_size * rng.standard_normal(frames)
        for _ in range(count)
    ]


REFUSED = {
    "constant": (lambda s: np.full(N, 3.0 * s), "constant signal"),
    "constant with gaps": (lambda s: np.r_[np.ones(500), np.nan, np.ones(500)], "constant signal"),
    "constant channels": (lambda s: np.ones((1000, 2)), "constant signal"),
    "white noise": (noise, "no slow process"),
    "short white noise": (lambda s: noise(s, 500), "no slow process"),
    "white channels": (lambda s: noise(s).reshape(-1, 10), "no slow process"),
    "heavy white noise": (lambda s: noise(s) / noise(s + 5), "no slow process"),
    "alternating": (lambda s: np.arange(N) % 2 + 0.2 * s * noise(s), "no slow process"),
    "step": (
        lambda s: (np.arange(N) > 70_000) + 0.25 * s * noise(s),
        "too few transitions, or not stationary",
    ),
    "ramp": (
        lambda s: np.linspace(0, 1, N) + 0.1 * s * noise(s),
        "too few transitions, or not stationary",
    ),
    "random walk": (lambda s: noise(s).cumsum(), "too few transitions, or not stationary"),
    "two traces": (lambda s: [0.3 * s * noise(s), 1 + 0.3 * s * noise(s + 5)], "never exchange"),
    "many still traces": (
        lambda s: [k % 2 + 0.3 * noise(s + k, 2000) for k in range(40)],
        "never exchange",
    ),
    "one way": (one_way, "one-way transitions"),
    "one way, slowly": (lambda s: one_way(s, 200, 500, 600), "one-way transitions"),
    "one way, buried": (lambda s: one_way(s, 150, 500, 1000, 1.5), "one-way transitions"),
    "one way, in half": (lambda s: one_way(s, 60, 2000, 2500, 1.0), "one-way transitions"),
    "a step under a bead's noise": (
        lambda s: (np.arange(N) > 70_000) + 0.3 * well(N, 10, s),
        "too few transitions, or not stationary",
    ),
    "one way, under a bead's noise": (
        lambda s: [x + 0.1 * well(x.size, 8, 99 * s + k) for k, x in enumerate(one_way(s))],
        "one-way transitions",
    ),
    "a few frames": (lambda s: good(s, 8), "too few transitions|no slow process"),
}


@SEEDS
@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, seed):
    make, cause = REFUSED[name]
    with pytest.raises(sr.NoRateError, match=cause):
        sr.estimate(make(seed))


def stretched(seed):
    rates = np.geomspace(0.002, 0.2, 7)
    return sum(
        good(10 * seed + k, k_ab=r / 2, k_ba=r / 2, noise_size=0.1) for k, r in enumerate(rates)
    )


def broad_dwells(seed):
    dwells = 60 * np.random.default_rng(seed).weibull(0.5, 20_000)
    return np.searchsorted(dwells.cumsum(), np.arange(N)) % 2 + 0.4 * noise(seed)


def three_states(seed, levels=(0, 1, 2), size=0.3):
    path = chain([[0, 0.01, 0], [0.01, 0, 0.02], [0, 0.015, 0]], N, seed)
    return np.take(levels, path) + size * noise(seed)


WARNED_OR_REFUSED = {
    "a dozen transitions": (lambda s: good(s, 900), "few-transitions"),
    "a dozen long dwells": (lambda s: good(s, k_ab=3e-5, k_ba=3e-5), "few-transitions"),
    "three states": (three_states, "not-two-state"),
    "three noisy states": (lambda s: three_states(s, size=0.8), "not-two-state"),
    "three states out of order": (lambda s: three_states(s, (1, 0, 2)), "not-two-state"),
    "many processes": (stretched, "not-two-state"),
    "broad dwell times": (broad_dwells, "not-two-state"),
    "one well": (lambda s: well(N, 30, s), "not-two-state"),
    "one slow, noisy well": (lambda s: well(N, 300, s) + noise(s), "not-two-state"),
    "too fast": (lambda s: good(s, k_ab=0.2, k_ba=0.4), "undersampled"),
    "far too fast": (lambda s: good(s, k_ab=0.6, k_ba=0.9), "undersampled"),
}


@SEEDS
@pytest.mark.parametrize("name", WARNED_OR_REFUSED)
def test_warned_or_refused(name, seed):
    make, code = WARNED_OR_REFUSED[name]
    try:
        found = sr.estimate(make(seed))
    except sr.NoRateError:
        assert code in ("few-transitions", "undersampled")
    else:
        assert code in codes(found)


TIME = np.arange(N) / N
DRIFTS = {
    "ramp": lambda s: good(s) + TIME,
    "jump": lambda s: good(s) + (TIME > 0.4),
    "wander": lambda s: good(s) + noise(s).cumsum() / np.sqrt(N),
    "swing": lambda s: good(s) + 0.5 * np.sin(9 * TIME),
    "fading": lambda s: (1 + good(s)) * np.exp(-TIME),
    "bleaching": lambda s: np.where(TIME < 0.7, good(s), -0.5 + 0.5 * noise(s)),
}


@SEEDS
@pytest.mark.parametrize("name", DRIFTS)
def test_drift_is_named_and_the_rate_is_right(name, seed):
    found = sr.estimate(DRIFTS[name](seed))
    assert_right(found)
    named = "bleaching" if name == "bleaching" else "drift"
    assert any(w.code == named and "%" in w.message for w in found.warnings)


OTHER_LEVELS = {
    "a clean bleach": lambda s: np.where(TIME < 0.7, 0.75 + good(s, noise_size=0.2), noise(s) / 5),
    "an early bleach": lambda s: np.where(TIME < 0.2, 2 + good(s, noise_size=0.3), noise(s) / 3),
    "a large jump": lambda s: good(s, noise_size=0.3) + 5 * (TIME > 0.4),
    "a wander as large as the step": lambda s: good(s) + 0.5 * well(N, 1500, s),
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", OTHER_LEVELS)
def test_hopping_is_found_under_a_larger_slow_change(name, seed):
    x = OTHER_LEVELS[name](seed)
    found = sr.estimate(x)
    assert_right(found)
    assert ("bleaching" if "bleach" in name else "drift") in codes(found)
    assert abs(found.population_a - 2 / 3) < 0.1
    # The fit is of the very correlation that was judged.
    seen = found.evidence
    inside = (seen.lags >= seen.window[0]) & (seen.lags <= seen.window[1])
    assert np.abs(seen.fitted - seen.correlation)[inside].max() < 0.05


@pytest.mark.parametrize("offset", [2, 4, 10])
def test_a_recording_far_from_the_others_is_named(offset):
    found = sr.estimate([good(k, 40_000, noise_size=0.3) + offset * (k == 3) for k in range(6)])
    assert_right(found)
    assert any(w.code == "heterogeneous" and "recording 4" in w.message for w in found.warnings)


def test_a_very_faint_signal_claims_no_population():
    results = [sr.estimate(good(seed, noise_size=3.5)) for seed in range(30)]
    assert sum(r.low.population_a < 2 / 3 < r.high.population_a for r in results) >= 27
    assert all("imprecise" in codes(r) for r in results if abs(r.population_a - 2 / 3) > 0.25)


@SEEDS
def test_a_recording_at_another_level_is_named(seed):
    traces = [good(10 * seed + k, 30_000) + 0.8 * (k == 3) for k in range(6)]
    found = sr.estimate(traces)
    assert_right(found)
    assert codes(found) == {"heterogeneous"}
    assert "most of all recording 4." in found.warnings[0].message


@SEEDS
def test_a_recording_with_another_rate_is_named(seed):
    speeds = [1, 1, 2, 1, 1, 1]
    found = sr.estimate(
        [good(10 * seed + k, 30_000, k_ab=0.01 * s, k_ba=0.02 * s) for k, s in enumerate(speeds)]
    )
    message = next(w.message for w in found.warnings if w.code == "heterogeneous")
    assert "most of all recording 3." in message


@SEEDS
@pytest.mark.parametrize("count", [2, 6, 40, 400])
def test_recordings_that_agree_get_no_warning(seed, count):
    found = sr.estimate([good(1000 * seed + k, N // count) for k in range(count)])
    assert_right(found)
    assert not found.warnings


@pytest.mark.parametrize(("seed", "period"), [*enumerate([3.3, 20, 77, 200, 1000])])
@pytest.mark.parametrize("size", [0.15, 0.5])
def test_hum_leaves_the_rate_right(period, size, seed):
    found = sr.estimate(good(seed) + size * np.sin(2 * np.pi * np.arange(N) / period))
    assert_right(found)
    if size == 0.5:
        # An oscillation of thirty relaxation times may be taken off as a baseline.
        assert "oscillation" in codes(found) or (period == 1000 and "drift" in codes(found))


@pytest.mark.parametrize(("seed", "period"), [*enumerate([60, 100, 150, 250])])
def test_hum_is_no_third_level(period, seed):
    hum = 0.25 * np.sin(2 * np.pi * np.arange(N) / period)
    found = sr.estimate(good(seed, noise_size=0.25) + hum)
    assert_right(found)
    assert found.verdict == "sound"


def test_a_filter_raises_the_quality_and_warns_when_too_long():
    x = good(frames=1_000_000, k_ab=0.001, k_ba=0.002, noise_size=1.5)
    plain, short, long = (sr.estimate(x, filter=width) for width in (None, 16, 100))
    assert_right(short, 0.003)
    assert short.quality > 4 * plain.quality
    assert short.evidence.unfiltered_quality == pytest.approx(plain.quality, rel=0.1)
    assert short.settings.lags[0] >= 16
    assert not short.warnings
    assert "filter-too-long" in codes(long)


def test_recordings_that_all_start_in_one_state():
    paths = [chain([[0, 0.004], [0.002, 0]], 400, seed) for seed in range(400)]
    found = sr.estimate([path + 0.3 * noise(k, 400) for k, path in enumerate(paths)])
    assert "not-stationary" in codes(found)


def test_short_noisy_recordings_in_equilibrium_show_no_flow():
    for seed in range(10):
        signal = good(seed, 50_000, k_ab=0.002, k_ba=0.002, noise_size=2.0)
        found = sr.estimate(list(signal.reshape(100, -1)))
        assert "not-stationary" not in codes(found)


BAD = {
    "nothing": ([], {}, "no frames"),
    "none": (None, {}, "real numbers"),
    "a number": (3.0, {}, "shape"),
    "empty traces": ([[], []], {}, "no frames"),
    "only NaN": (np.full(100, np.nan), {}, "NaN"),
    "only NaN channels": (np.full((100, 2), np.nan), {}, "NaN"),
    "infinity": (np.r_[good(), np.inf], {}, "infinite"),
    "infinity in a channel": (np.r_[good(), -np.inf, 0].reshape(-1, 2), {}, "infinite"),
    "infinity under a filter": (np.r_[good(), np.inf, good()], {"filter": 3}, "infinite"),
    "strings": (["a", "b"], {}, "text"),
    "a path": ("trace.txt", {}, "sr.read"),
    "four dimensions": (np.zeros((10, 4, 2, 2)), {}, "shape"),
    "transposed": (np.zeros((3, 1000)), {}, "transposed"),
    "mixed channels": ([np.zeros((9, 2)), np.zeros(9)], {}, "channels"),
    "too many channels": (np.zeros((600, 513)), {}, "1 to 512"),
    "lost precision": ((good() + 1e8).astype(np.float32), {}, "precision"),
    "dt zero": (good(), {"dt": 0}, "dt is 0"),
    "dt negative": (good(), {"dt": "-1ms"}, "dt is -1ms"),
    "dt NaN": (good(), {"dt": np.nan}, "dt is nan"),
    "dt in a strange unit": (good(), {"dt": "3 parsec"}, "parsec"),
    "long lag": (good(), {"lags": [1, 2, N]}, "longer than every trace"),
    "long window": (good(), {"window": (1, 2 * N)}, "longer than every trace"),
    "long filter": (good(), {"filter": 2 * N}, "longer than every trace"),
    "filter with a unit": (good(), {"filter": "1ms"}, "no unit"),
    "too many bins": (good(), {"bins": 10**9}, "2048"),
    "too many lags": (good(), {"lags": range(1, 10**10)}, "512"),
    "unknown setting": (good(), {"lag": 3}, "no setting 'lag'"),
    "unknown basis": (good(), {"basis": "cubic"}, "'indicator' or 'linear'"),
    "unknown backend": (good(), {"backend": "torch"}, "numpy, cupy or jax"),
}


@pytest.mark.parametrize("name", BAD)
def test_unusable_input(name):
    data, options, cause = BAD[name]
    with pytest.raises(sr.InputError, match=cause):
        sr.estimate(data, **options)


def test_both_errors_are_value_errors():
    assert issubclass(sr.InputError, ValueError)
    assert issubclass(sr.NoRateError, ValueError)
