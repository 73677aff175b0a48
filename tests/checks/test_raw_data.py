"""Signals with no states, and signals that two states do not reproduce."""

import contextlib

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import spectralrate_xp as sr
from schemes import TWO, bare, noise
from support import codes, good, recording, well
from troubles import hops


def said(found):
    return " ".join(w.message for w in found.warnings if w.severity == "doubt")


def assert_no_sound_states(traces):
    with contextlib.suppress(sr.NoRateError):
        assert sr.estimate(traces).verdict == "doubtful"
    with contextlib.suppress(sr.NoRateError):
        found = sr.network(traces)
        assert found.verdict == found.classes.verdict == "doubtful"


@pytest.mark.parametrize("seed", range(3))
def test_noise_with_a_memory_has_no_states(seed):
    assert_no_sound_states(well(25_000, 50, seed) + 1.3 * noise(seed, 25_000))


@pytest.mark.parametrize("seed", range(3))
def test_molecules_that_only_wander_have_no_states(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, 0.3, 50)
    wander = (well(200, 40, [seed, k]) / 2 for k in range(50))
    assert_no_sound_states(
        [rng.normal(x + rng.normal(), s) for x, s in zip(wander, sizes, strict=True)]
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_skewed_wander_has_no_states(seed):
    level = np.exp(0.35 * well(25_000, 50, seed) / well(25_000, 50, seed).std())
    assert_no_sound_states(level / level.std() + noise(seed, 25_000))


@pytest.mark.parametrize("in_b", [0.5, 0.2, 0.07])
def test_states_that_make_no_peaks_beat_a_wander(in_b):
    rates = [[0, 0.02 * in_b], [0.02 * (1 - in_b), 0]]
    for seed in range(4):
        signal = sr.simulate.network(rates, frames=30_000, noise_size=1.0, seed=seed).signal
        assert "no-states" not in codes(sr.network(signal))


def test_a_real_shut_channel_has_no_states():
    current = np.loadtxt(recording("ip3-receptor.dat"))
    assert_no_sound_states(current[27_000:48_000])
    with pytest.raises(sr.NoRateError, match="too few transitions"):
        sr.network(current)


def test_a_scheme_with_a_needless_state():
    signal = lfilter(*butter(3, 0.25), bare(TWO / 2, 0) + 0.4 * noise(0))[50:]
    found = sr.network(signal, connections=np.eye(3, k=1) + np.eye(3, k=-1) > 0)
    assert "fewer-states" in codes(found)


def test_double_openings_are_seen():
    rng = np.random.default_rng(0)
    signal = sum(hops(rng, 150_000, 0.012, 0.88) for _ in range(2)) + 0.15 * noise(0, 150_000)
    assert "does not behave as two states" in said(sr.estimate(signal))


def test_means_that_were_taken_off():
    traces = good(0, 45_000, noise_size=0.8).reshape(-1, 150)
    assert not said(sr.estimate(list(traces)))
    assert "own mean taken off" in said(sr.estimate([x - x.mean() for x in traces]))


def test_recordings_that_were_picked_for_their_jumps():
    paths = good(0, 100_000, noise_size=0).reshape(-1, 50)
    traces = paths + 0.2 * noise(0, paths.shape)
    assert not said(sr.estimate(list(traces)))
    assert (
        "those that jump were kept" in (text := said(sr.estimate(list(traces[paths.std(1) > 0]))))
        or "no jump" in text
    )


def test_rates_that_spread_widely_under_loud_noise():
    rng = np.random.default_rng(0)
    rates = 0.04 * rng.lognormal(0, 1.1, 120)
    assert said(sr.estimate([hops(rng, 900, rate) + rng.normal(0, 1, 900) for rate in rates]))


def test_two_counts_of_transitions_are_explained():
    rng = np.random.default_rng(0)
    traces = [hops(rng, 3000, 0.005) + rng.normal(0, 0.2, 3000) for _ in range(20)]
    result = sr.estimate(traces)
    counts = (
        result.recordings["transitions"].sum(),
        len(sr.decode(traces, result).dwells["state"]) - 20,
    )
    np.testing.assert_allclose(counts, result.evidence.transitions, rtol=0.15)
    assert "table of recordings" not in str(result)
    result.recordings["transitions"] /= 2
    assert "because it misses brief dwells" in " ".join(str(result).split())


def test_a_test_pulse_is_no_hopping():
    pulses = np.arange(80_000) % 5000 < 150
    assert "all have one length" in said(sr.estimate(pulses + 0.4 * noise(0, pulses.size)))


def test_plain_jumps_are_not_refused_for_a_rough_tail():
    traces = sr.read(recording("kinsoft-measured") / "*.dat", fret=(2, 3), dt="0.1s")
    result = sr.estimate([each[:100] for each in traces.recordings], dt="0.1s")
    # Counting with a dead band gives 0.69 a second.
    assert result.low.rate < 0.69 < result.high.rate
    assert result.levels[0] < 0.3 < 0.65 < result.levels[1]


def test_counted_rates_hold_where_only_the_memory_is_missing():
    rng = np.random.default_rng(0)
    paths = [hops(rng, 6000, rate) for rate in (0.01, 0.03, 0.1, 0.2)]
    found = sr.network([path + rng.normal(0, 0.15, path.size) for path in paths], states=2)
    assert "unsettled" in codes(found)
    assert "unsettled" not in codes(found.classes)
    counted = sum(np.sum(np.diff(path) > 0) for path in paths) / np.sum(np.equal(paths, 0))
    assert found.classes.rates[0, 1] == pytest.approx(counted, rel=0.1)


def test_a_converters_steps_make_no_comb():
    drifting = good(0, 100_000) + np.linspace(0, 1, 100_000)
    values, density = sr.estimate(np.round(drifting / 0.13) * 0.13).evidence.raw_density
    assert density[np.abs(values - 0.8) < 0.8].min() > density.max() / 2
