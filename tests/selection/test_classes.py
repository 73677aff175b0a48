"""Classes, molecules that differ, and corrections that must not take away what is measured."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import spectralrate_xp as sr
from camera import LEVELS, movie
from schemes import THREE, TWO, bare, line, noise
from spectralrate_xp.selection import connections
from support import codes, good, recording, well
from troubles import hops


def within(value, error, truth, errors=3.5):
    assert np.all(np.abs(np.subtract(value, truth)) < errors * np.asarray(error)), (value, truth)


@pytest.mark.parametrize(
    "more", [{}, {"moods": 0.03, "fading": 0.5}, {"count": 900, "still": 0.0}], ids=str
)
def test_molecules_under_a_camera(more):
    made = movie(0, **more)
    traces = sr.fret(made.counts, crop=False)
    result, found = sr.estimate(traces), sr.network(traces)
    classes = found.classes
    assert (classes.count, classes.verdict) == (2, "sound")
    within(classes.rates[[0, 1], [1, 0]], classes.error.rates[[0, 1], [1, 0]], made.mean_rates)
    for each, levels, occupancy in (
        (result, result.levels, result.occupancy),
        (found, classes.levels, classes.occupancy),
    ):
        np.testing.assert_allclose(levels, LEVELS, atol=0.04)
        assert occupancy[1] == pytest.approx(made.states.mean(), abs=0.02)
        assert np.mean(np.concatenate(sr.decode(traces, each).classes) == made.states) > 0.97


@pytest.fixture(scope="module")
def messy():
    traces = movie(1, 250, 400, spread=0.4, still=0.3).efficiencies
    return traces, sr.estimate(traces), sr.network(traces)


def test_how_the_molecules_differ_is_measured(messy):
    for table in (found.molecules for found in messy[1:]):
        for name, truth in ("level_spread", 0.05), ("rate_spread", 0.42), ("never_move", 0.15):
            low, high = table[f"{name}_low"], table[f"{name}_high"]
            assert np.all(low > 0)
            within((low + high) / 2, (high - low) / 4, truth)


@pytest.mark.parametrize("seed", [11, 15])
def test_a_few_resting_molecules_do_not_make_the_frames_of_jumps_a_class(seed):
    found = sr.network(movie(seed, 250, 400, spread=0.4, still=0.3).efficiencies)
    assert (found.classes.count, found.classes.verdict) == (2, "sound")
    np.testing.assert_allclose(found.molecules["never_move"], 0.15, atol=0.07)


def test_the_text_leads_with_the_classes_and_gives_both_shares(messy, tmp_path):
    _, result, found = messy
    text = str(found)
    assert text.startswith("Verdict: sound")
    assert text.index("mean rate") < text.index("never move") < text.index("The states: doubtful")
    assert text.startswith(str(found.classes)[:300])
    assert f"the time is {result.occupancy[0]:.1%} in A" in " ".join(str(result).split())
    for each in (result, found, found.classes):
        each.save(tmp_path / "a.json")
        assert (
            str(sr.load(tmp_path / "a.json")) == str(pickle.loads(pickle.dumps(each))) == str(each)
        )


def test_all_frames_means_the_raw_histogram(messy):
    raw = np.concatenate(messy[0])
    for found in messy[1:]:
        (curve,) = (x for x in sr.plot.densities(found).lines if x.get_label() == "all frames")
        values, density = curve.get_data()
        width = values[1] - values[0]
        shares = np.histogram(raw, np.append(values, values[-1] + width) - width / 2)[0] / raw.size
        np.testing.assert_allclose(density * width, shares, atol=0.006)


def test_molecules_that_are_alike_get_no_note():
    traces = movie(2, spread=0, still=0, scatter=0).efficiencies
    for found in (sr.estimate(traces), sr.network(traces)):
        assert not found.warnings


def test_locked_molecules_count_in_the_occupancy():
    rng = np.random.default_rng(0)
    paths = [hops(rng, 500, 0.1, 0.7) * (k % 4 > 0) for k in range(80)]
    traces = [path + rng.normal(0, 0.2, 500) for path in paths]
    result = sr.estimate(traces)
    within(result.population_a, result.error.population_a, 0.7)
    for occupancy in (result.occupancy, sr.network(traces).classes.occupancy):
        assert occupancy[1] == pytest.approx(np.mean(paths), abs=0.01)


def test_runs_that_stay_in_a_third_state_are_not_shifted():
    rates = line((0.0004, 0.0004), (0.01, 0.01))
    traces = [bare(rates, k, 800) + 0.15 * noise(k, 800) for k in range(120)]
    result = sr.estimate(traces)
    assert not result.settings.corrections.has_baseline
    assert result.verdict == "doubtful"
    np.testing.assert_allclose(sr.network(traces).classes.levels, [0, 1, 2], atol=0.03)


def test_noise_that_differs_is_no_spread_of_rates():
    sizes = np.geomspace(0.15, 1.0, 160)
    result = sr.estimate([good(k, 2500, noise_size=size) for k, size in enumerate(sizes)])
    table = result.recordings
    assert result.evidence.rate_spread == 0
    assert np.mean((table["rate_low"] < 0.03) & (table["rate_high"] > 0.03)) > 0.9


def test_the_dwell_components_are_those_of_the_scheme():
    rates = line((0.002, 0.01), (0.04, 0.05))
    signal = bare(rates, 0, 300_000, levels=(0, 0, 1)) + 0.25 * noise(0, 300_000)
    found = sr.network(signal)
    assert (found.verdict, found.classes.verdict) == ("doubtful", "sound")
    assert found.classes.of_state.tolist() == [0, 0, 1]
    # The shut class is entered at state 1.
    values, right = np.linalg.eig(np.diag([0.002, 0.05]) - rates[:2, :2])
    order, table = np.argsort(-values), found.dwell_components
    areas = (right[1] * np.linalg.inv(right).sum(1))[order]
    assert table["class"].tolist() == [0, 0, 1]
    within(table["lifetime"], table["lifetime_error"], [*1 / values[order], 20])
    within(table["area"][:2], table["area_error"][:2], areas)


@pytest.mark.parametrize("cutoff", [None, 0.5])
def test_quick_channels_keep_their_peaks(cutoff):
    rng = np.random.default_rng(0)
    opened = sum(hops(rng, 60_000, 0.13, 0.55) for _ in range(3))
    signal = opened + rng.normal(0, 0.2, opened.size)
    found = sr.network(lfilter(*butter(2, cutoff), signal)[9:] if cutoff else signal)
    np.testing.assert_allclose(found.classes.levels, range(4), atol=0.1)
    shares = np.bincount(opened.astype(int)) / opened.size
    np.testing.assert_allclose(found.classes.occupancy, shares, atol=0.02)


def test_hum_is_taken_off_a_network():
    signal = bare(THREE, 0) + 0.15 * noise(0) + 0.3 * np.sin(np.arange(120_000) / 11)
    found = sr.network(signal)
    assert (found.states, found.verdict, codes(found)) == (3, "sound", {"oscillation"})
    within(found.rates[THREE > 0], found.error.rates[THREE > 0], THREE[THREE > 0])
    assert sr.log_likelihood(signal, found) == pytest.approx(found.log_likelihood)
    assert np.mean(sr.decode(signal[777:], found).states[0] == bare(THREE, 0)[777:]) > 0.98


def test_a_baseline_with_two_values_is_no_sound_network():
    leaps = 0.2 * hops(np.random.default_rng(0), 120_000, 0.001)
    found = sr.network(bare(TWO, 0) + leaps + 0.04 * noise(0))
    assert found.states == 2 or "has a twin" in " ".join(w.message for w in found.warnings)


def test_a_rare_far_level_does_not_outweigh_the_hopping():
    signal = good(0, 150_000, noise_size=0.1)
    signal[np.arange(signal.size) % 30_000 // 300 == 50] = 6
    result = sr.estimate(signal)
    within(result.rate, result.error.rate, 0.03)


def test_a_second_exponential_is_fitted_where_it_is_plain():
    signal = good(0, 300_000, k_ab=0.002, k_ba=0.003, noise_size=0) + 0.5 * well(300_000, 6, 1)
    result = sr.estimate(signal, exponentials=2)
    within(result.rate, result.error.rate, 0.005)


def test_few_events_give_a_wide_error():
    for seed in range(4):
        path = hops(np.random.default_rng(seed), 80_000, 0.08, 0.992)
        result = sr.estimate(path + 0.15 * noise(seed, path.size))
        assert result.error.k_ba / result.k_ba > 0.75 / np.sqrt(np.sum(np.diff(path) > 0))


def test_measured_fret_shows_what_the_eye_sees():
    traces = sr.read(recording("kinsoft-measured") / "*.dat", fret=(2, 3), dt="0.1s")
    values, found = np.concatenate(traces.recordings).ravel(), sr.network(traces)
    plain = np.abs(values - 0.52) > 0.2
    assert found.classes.verdict == "sound"
    # Counting with a dead band gives 0.34 and 0.35 a second, and misses the briefest dwells.
    np.testing.assert_allclose(found.classes.rates, [[0, 0.4], [0.4, 0]], atol=0.1)
    for each in (sr.estimate(traces), found):
        path = np.concatenate(sr.decode(traces, each).classes)
        assert np.mean((path == (values > 0.52))[plain]) > 0.95


@pytest.mark.slow
def test_real_channels_have_the_levels_of_their_labels(monkeypatch):
    spy = Mock(wraps=connections.observed_information)
    monkeypatch.setattr(connections, "observed_information", spy)
    _, current, opened = np.loadtxt(recording("three-channels.csv"), delimiter=",").T
    counts, classes = np.bincount(opened.astype(int)), sr.network(current).classes
    levels = np.bincount(opened.astype(int), current) / counts
    np.testing.assert_allclose(classes.levels, levels, atol=0.05)
    np.testing.assert_allclose(classes.occupancy, counts / counts.sum(), atol=0.01)
    # The labels themselves skip a level at rates of up to 0.007.
    np.testing.assert_array_equal(classes.rates > 1e-3, np.eye(4, k=1) + np.eye(4, k=-1))
    # EM takes back what Newton's step gains here, and the two must not go round.
    assert spy.call_count <= 2
