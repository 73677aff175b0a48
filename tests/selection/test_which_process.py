"""The answer is the jumping with most of the signal's own variation, whatever else is there."""

import contextlib
import dataclasses
import json

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import spectralrate_xp as sr
import troubles
from support import assert_right, chain, codes, five, good, library, recording, well
from troubles import hops, roam


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng([request.param, 7])


def assert_sound(result, rate, tolerance=0.12):
    assert result.rate == pytest.approx(rate, rel=tolerance)
    assert result.verdict == "sound", result.warnings


def doubts(result):
    return {warning.code for warning in result.warnings if warning.severity == "doubt"}


@pytest.mark.parametrize("baseline", ["jumps", "wanders"])
def test_a_faint_baseline_under_clean_hopping_is_not_magnified(rng, baseline):
    n = 80_000
    slow = 0.12 * hops(rng, n, 0.0008) if baseline == "jumps" else 0.07 * roam(rng, n, 1500)
    assert_sound(sr.estimate(hops(rng, n, 0.08, 0.4) + slow + rng.normal(0, 0.04, n)), 0.08)


def test_short_recordings_each_at_its_own_level(rng):
    lengths = rng.integers(20, 250, 400)
    traces = [hops(rng, n, 0.1, 0.15) + rng.normal(rng.normal(0, 0.4), 0.2, n) for n in lengths]
    result = sr.estimate(traces)
    assert_sound(result, 0.1, 0.2)
    assert "heterogeneous" in codes(result)


@pytest.mark.parametrize("channels", [1, 2])
def test_states_that_differ_only_in_how_far_a_bead_roams(rng, channels):
    n = 250_000
    reach = 1 + 0.6 * hops(rng, n, 0.002)
    x = reach[:, None] * np.stack([roam(rng, n, 2.5) for _ in range(channels)], axis=1)
    result = sr.estimate(x)
    assert_sound(result, 0.002, 0.3)
    np.testing.assert_allclose(five(sr.fit(x, result.settings)), five(result), rtol=1e-8)


def test_bursts_are_more_than_two_states(rng):
    n = 150_000
    is_open = hops(rng, n, 0.003, 0.85) * hops(rng, n, 0.4, 0.3)
    assert "not-two-state" in doubts(sr.estimate(is_open + rng.normal(0, 0.12, n)))


def test_molecules_with_very_different_rates(rng):
    traces = [hops(rng, 6000, rate) + rng.normal(0, 0.35, 6000) for rate in [0.01, 0.05] * 8]
    assert "heterogeneous" in doubts(sr.estimate(traces))


def test_bleaching_is_named_in_a_fret_efficiency(rng):
    def efficiency(frames=2500):
        acceptor_lit, donor_lit = np.arange(frames) < rng.exponential([[600], [1000]])
        share = acceptor_lit * (0.25 + 0.45 * hops(rng, frames, 0.025))
        counts = 500 * donor_lit * np.array([1 - share, share]) + rng.normal(0, 40, (2, frames))
        return sr.fret_efficiency(*counts)

    result = sr.estimate([efficiency() for _ in range(80)])
    assert "bleaching" in codes(result)
    assert result.verdict == "doubtful" or result.rate == pytest.approx(0.025, rel=0.25)


@pytest.mark.parametrize("kind", troubles.TROUBLES)
def test_no_trouble_gives_a_confident_wrong_rate(kind):
    seen = [troubles.outcome(troubles.draw(seed, [kind], 60_000))[0] for seed in range(2)]
    assert set(seen) <= {"good", "timid"}


def test_levels_and_lifetimes():
    result = sr.estimate(3 + 2 * good(noise_size=0.9), "1ms")
    np.testing.assert_allclose(result.levels, [3, 5], atol=0.06)
    np.testing.assert_allclose(result.lifetimes, [0.1, 0.05], rtol=0.1)
    assert (result.verdict, sr.fit(good(), result.settings).verdict) == ("sound", None)


def test_corrections_can_be_turned_off_and_hold_for_their_own_recordings_alone():
    x = good() + np.linspace(0, 2, 200_000)
    corrected, raw = sr.estimate(x), sr.estimate(x, corrections=False)
    assert corrected.quality > 1.3 * raw.quality
    other = good(1, 150_000) + 1
    assert sr.fit(other, corrected.settings).rate == pytest.approx(0.03, rel=0.1)


def bleached_after_a_leap(counts=False):
    rng, time = np.random.default_rng(0), np.arange(40_000)
    x = np.where(time < 32_000, good(frames=40_000, noise_size=0.2) + 2.5 * (time > 15_000), -3)
    return (
        np.round(4 * x + rng.normal(0, 0.4, x.size)) if counts else x + rng.normal(0, 0.1, x.size)
    )


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("counts", [False, True])
def test_other_data_of_the_same_length_are_not_corrected(monkeypatch, counts, chunked):
    x, other = bleached_after_a_leap(counts), good(1, 40_000, noise_size=0.2)
    other = np.round(4 * other) if counts else other
    if chunked:
        monkeypatch.setattr("spectralrate_xp.data.passes.frames.RESIDENT_VALUES", 1000)
        monkeypatch.setattr("spectralrate_xp.data.passes.chunks.CHUNK_VALUES", 2**13)
    result = sr.estimate(x)
    bare = dataclasses.replace(result.settings, corrections=False)
    np.testing.assert_array_equal(five(sr.fit(other, result.settings)), five(sr.fit(other, bare)))
    assert (sr.decode(other, result).states[0] >= 0).all()
    # The same data stay the same when they are masked, narrowed, or have a spike mended.
    same = np.where(np.arange(x.size) < 5000, np.nan, x).astype(np.float32)
    same[-1] = 0
    assert (sr.decode(same, result).states[0][33_000:] == -1).all()


def test_in_a_batch_only_the_trace_of_the_settings_is_corrected():
    jax = library("jax")
    batch = np.array([bleached_after_a_leap(), good(1, 40_000, noise_size=0.2)])
    result = sr.estimate(batch[0], memory=False)
    found = jax.vmap(lambda x: sr.fit(x, result.settings).rate)(jax.numpy.asarray(batch))
    bare = sr.fit(batch[1], dataclasses.replace(result.settings, corrections=False))
    np.testing.assert_allclose(found, [result.rate, bare.rate], rtol=2e-3)


@pytest.mark.toolchain
def test_jax_repeats_a_corrected_fit_and_its_gradient():
    jax = library("jax")
    time = np.arange(40_000)
    x = np.where(time < 32_000, good(frames=40_000) + time / 2e4, -3 + good(1, 40_000) % 0.3)
    result = sr.estimate(x, basis="linear")
    assert {"drift", "bleaching"} <= codes(result)
    # A frame on the peak of a hat function has two slopes, so those stay where they are.
    peaks = np.union1d(result.settings.edges, result.settings.memory.peaks)
    apart = np.abs((x - result.settings.corrections.at(time))[:, None] - peaks).min(1) > 1e-4
    push = np.random.default_rng(0).standard_normal(x.size) * 1e-5 * apart
    with jax.enable_x64(True):
        rate, slope = jax.jit(jax.value_and_grad(lambda x: sr.fit(x, result.settings).rate))(x)
    assert float(rate) == pytest.approx(result.rate, rel=1e-7)
    ahead, behind = (sr.fit(x + sign * push, result.settings).rate for sign in (1, -1))
    assert np.asarray(slope) @ push == pytest.approx((ahead - behind) / 2, rel=0.01)


def test_rank_puts_doubtful_observables_last():
    ranking = sr.rank({"fast": good(k_ab=0.3, k_ba=0.4, noise_size=0.05), "slow": good()})
    assert [entry.result.verdict for entry in ranking.entries] == ["sound", "doubtful"]
    assert ranking.entries[0].result.quality < ranking.entries[1].result.quality


@pytest.mark.parametrize("name", ["current", "i", "q"])
def test_a_real_quantum_dot(name):
    x = np.fromfile(recording("quantum-dot") / f"{name}.dat", "<f8")
    assert 4.5 < sr.estimate(x, "17.106ms").rate < 6.2


def test_real_molecules_are_sound_and_precise():
    folder, options = recording("actr-ncbd-10ms"), {"dt": "10ms", "fret": (2, 3)}
    every = sr.estimate(sr.read(sorted(folder.glob("*.txt")), **options))
    assert_sound(every, 5.9, 0.1)
    assert every.error.rate < 0.08 * every.rate
    assert_sound(sr.estimate(sr.read(folder / "318.txt", **options)), 6.2, 0.2)


def test_the_end_of_a_real_hairpin():
    assert sr.estimate(sr.read(recording("p5ab-1khz.txt"), start="40s")).rate == pytest.approx(
        38, rel=0.25
    )


@pytest.mark.parametrize(
    ("name", "column"), [("bursting-channel.csv", 2), ("kinsoft-four-states", 5)]
)
def test_real_states_that_look_alike_are_doubted(command, name, column):
    path = recording(name)
    files = sorted(path.glob("*.txt")) if path.is_dir() else [path]
    saved = json.loads(command("estimate", *files, "--column", column, "--json")[1])
    assert saved["verdict"] == "doubtful"
    assert ("not-two-state", "doubt") in [(w["code"], w["severity"]) for w in saved["warnings"]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("levels", "size"), [((1, 0, 2), 0.3), ((0.7, 0, 1), 0.15)])
def test_a_third_state_is_not_passed_off_as_a_drift(levels, size, seed):
    path = chain([[0, 0.01, 0], [0.01, 0, 0.02], [0, 0.015, 0]], 200_000, seed)
    found = sr.estimate(np.take(levels, path) + size * well(path.size, 1e-3, seed + 50))
    assert ("not-two-state", "doubt") in [(w.code, w.severity) for w in found.warnings]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("levels", [(0, 0.8, 1), (1, 0.25, 0)])
def test_two_near_processes_are_not_passed_off_as_one(levels, seed):
    # They relax at 0.0056 and 0.0114, and one exponential fits their sum at a rate between.
    path = chain([[0, 0.004, 0], [0.004, 0, 0.002], [0, 0.007, 0]], 300_000, seed)
    found = sr.estimate(np.take(levels, path) + 0.4 * well(path.size, 1e-3, seed + 50))
    slowest = -np.sort(np.roots([1, 0.017, 6.4e-5]))[-1]
    assert found.verdict == "doubtful" or abs(found.rate - slowest) < 2.5 * found.error.rate


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("length", "size"), [(50, 0.6), (100, 1.3)])
def test_recordings_briefer_than_a_dwell_keep_their_levels(length, size, seed):
    x = good(seed, 100_000, k_ab=0.003, k_ba=0.007, noise_size=size)
    found = sr.estimate(list(x.reshape(-1, length)))
    assert_right(found, 0.01)
    assert not found.warnings


def test_signals_that_fade_keep_their_rate(rng):
    fading = np.exp(-0.6 * np.linspace(0, 1, 2500))
    traces = [(hops(rng, 2500, 0.03, 0.6) + 1) * fading for _ in range(60)]
    assert_right(sr.estimate([x + rng.normal(0, 0.08, x.size) for x in traces]), 0.03)


def test_a_filter_that_rings_does_not_lower_the_rate(rng):
    def ratio():
        path = hops(rng, 30_000, 0.09)
        counted = -np.log(1 - 2 * np.mean(path[1:] != path[:-1]))
        return (
            sr.estimate(lfilter(*butter(4, 0.8), path + rng.normal(0, 0.1, path.size))).rate
            / counted
        )

    assert np.mean([ratio() for _ in range(16)]) == pytest.approx(1, abs=0.025)


def test_rare_dropouts_are_not_passed_off_as_the_two_states(rng):
    n = 200_000
    x = hops(rng, n, 0.03, 0.75) + rng.normal(0, 0.08, n)
    for start in rng.integers(0, n, 20):
        x[start : start + int(rng.exponential(150))] = -6
    result = sr.estimate(x)
    assert "not-two-state" in doubts(result) or result.rate == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_hum_between_the_few_values_of_a_ratio_is_not_magnified(seed):
    rng, n = np.random.default_rng([seed, 7]), 150_000
    share = 0.3 + 0.4 * hops(rng, n, 0.006, 0.15)
    efficiency = sr.fret_efficiency(rng.poisson(3 * (1 - share)), rng.poisson(3 * share))
    assert_sound(sr.estimate(efficiency + 0.08 * np.sin(np.arange(n) * np.pi / 8)), 0.006, 0.25)


def test_a_resonance_moves_neither_the_rate_nor_the_populations(rng):
    n = 200_000
    ringing = lfilter([1], [1, 0, 0.85], rng.standard_normal(n))
    result = sr.estimate(hops(rng, n, 0.025, 0.72) + 0.7 * ringing / ringing.std())
    assert_sound(result, 0.025, 0.15)
    assert result.population_a == pytest.approx(0.72, abs=3.5 * result.error.population_a)


def test_populations_that_the_jumps_contradict_are_doubted(rng):
    # PCCA+ takes the outer bins to be pure, which long tails on one side are not.
    n = 150_000
    x = hops(rng, n, 0.004, 0.75) + 1.2 * rng.exponential(1, n)
    assert sr.estimate(x).verdict == "sound"
    result = sr.estimate(x, populations="pcca")
    assert abs(result.population_a - 0.75) > 0.1
    assert "unsettled" in doubts(result)


@pytest.mark.parametrize("seed", range(8))
def test_noise_on_every_time_scale_is_not_called_sound(seed):
    rng = np.random.default_rng([seed, 3])
    flicker = sum(roam(rng, 150_000, 4.0**k) for k in range(8))
    with contextlib.suppress(sr.NoRateError):
        assert sr.estimate(flicker).verdict == "doubtful"


def test_dwells_that_take_two_steps_are_doubted(rng):
    n = 200_000
    lengths = rng.gamma(2, [280, 120], (n // 500, 2)).ravel()
    x = np.searchsorted(np.cumsum(lengths), np.arange(n)) % 2 + rng.normal(0, 0.3, n)
    assert "too alike in length" in " ".join(w.message for w in sr.estimate(x).warnings)


def test_rates_that_change_and_change_back_are_doubted(rng):
    parts = [hops(rng, 50_000, *state) for state in ((0.02, 0.7), (0.05, 0.4), (0.02, 0.7))]
    x = np.concatenate(parts) + rng.normal(0, 0.3, 150_000)
    assert "not-stationary" in doubts(sr.estimate(x))


@pytest.mark.parametrize(("period", "noise"), [(37, 0.05), (200, 0.05), (200, 0.3), (1000, 0.3)])
def test_a_square_wave_is_refused_as_jumps_that_have_no_rate(period, noise):
    x = (np.arange(60_000) % period < period / 2) + np.random.default_rng(0).normal(
        0, noise, 60_000
    )
    with pytest.raises(sr.NoRateError, match=r"jumps clearly.*oscillation"):
        sr.estimate(x)
