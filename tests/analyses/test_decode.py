"""The idealised path, against the simulation's own."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from schemes import TWO, bare, noise
from spectralrate_xp.data.passes import chunks, frames
from spectralrate_xp.hmm.dwells import Dwells, Piece
from support import good, library

SYSTEMS = {
    "white": partial(sr.simulate.two_state, noise_size=0.8),
    "heavy tails": partial(sr.simulate.two_state, noise="heavy-tailed", noise_size=0.8),
    "width only": partial(sr.simulate.two_state, noise="width", noise_size=1.0),
    "bead": partial(sr.simulate.bead, 400_000, relaxation=5, noise_size=0.6),
    "slow bead": partial(sr.simulate.bead, 400_000, relaxation=30, noise_size=0.4),
}


def jumps(states):
    return np.count_nonzero(np.diff(states))


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_probabilities_and_the_missed_share_are_true(name):
    rows = []
    # The missed share takes on the rate's error, so it needs this many to be known to 0.01.
    for seed in range(8):
        sample = SYSTEMS[name](seed=seed)
        path = sr.decode(sample.signal, sr.estimate(sample.signal))
        wrong = np.mean(path.states[0] != sample.in_b)
        wrong = min(wrong, 1 - wrong) if name == "width only" else wrong
        missed = (1 - jumps(path.states[0]) / jumps(sample.in_b)) / 2
        rows.append((wrong, path.probability[0].min(1).mean(), missed, path.missed))
    wrong, said_wrong, missed, said_missed = np.mean(rows, 0)
    assert 0.1 > wrong == pytest.approx(said_wrong, rel=0.2)
    assert 0 < missed == pytest.approx(said_missed, abs=0.03)


@pytest.mark.parametrize("taps", [scipy.signal.bessel(4, 0.1), scipy.signal.butter(6, 0.08)])
def test_filtered_noise_makes_no_jumps(taps):
    sample = sr.simulate.two_state(300_000, 0.002, 0.003, noise_size=1.5)
    x = scipy.signal.filtfilt(*taps, sample.signal)
    states = sr.decode(x, sr.estimate(x)).states[0]
    assert 0.7 < jumps(states) / jumps(sample.in_b) < 1.05
    assert np.mean(states != sample.in_b) < 0.06


def test_an_idealised_record_comes_back_as_it_is():
    in_b = sr.simulate.two_state(50_000).in_b
    np.testing.assert_array_equal(sr.decode(in_b, sr.estimate(in_b)).states[0], in_b)


def test_the_baseline_and_the_cuts_of_the_result_apply():
    sample, time = sr.simulate.two_state(noise_size=0.3), np.arange(200_000)
    x = np.where(time < 150_000, sample.signal + time / 5e4, -3 + sample.signal - sample.in_b)
    states = sr.decode(x, sr.estimate(x)).states[0]
    assert np.all(states[150_000:] == -1)
    assert np.mean(states[:149_000] != sample.in_b[:149_000]) < 0.01


@pytest.fixture(scope="module")
def uneven():
    rng, paths = np.random.default_rng(0), [bare(2 * TWO, seed, 1500) for seed in range(24)]
    traces = [rng.uniform(0.7, 1.3) * rng.normal(path, 0.25) + rng.normal(0, 0.5) for path in paths]
    return traces, paths


@pytest.mark.parametrize("analysis", [sr.estimate, sr.network])
def test_the_instrument_is_fitted_to_the_recordings_that_are_given(uneven, analysis):
    (traces, paths), found = uneven, analysis(uneven[0])
    pairs = [*zip(sr.decode(traces[::-1], found).states, paths[::-1], strict=True)]
    pairs += [
        (sr.decode(x[900:], found).states[0], p[900:]) for x, p in zip(traces, paths, strict=True)
    ]
    assert max(np.mean(states != path) for states, path in pairs) < 0.05


@pytest.mark.parametrize("analysis", [sr.estimate, sr.network])
def test_a_steady_result_decodes_a_drift_a_dark_end_and_a_still_molecule(analysis):
    path, time = bare(TWO, 0, 20_000), np.linspace(0, 1, 20_000)
    signal = path + 0.25 * noise(0, path.size)
    found = analysis(signal)
    states = sr.decode(np.where(time < 0.8, signal + 2 * time, signal - path - 0.5), found).states[
        0
    ]
    assert np.mean(states[:15_900] != path[:15_900]) < 0.02
    assert np.all(states[16_000:] == -1)
    for state in (0, 1):
        assert np.all(sr.decode(state + 0.1 + 0.25 * noise(1, 600), found).states[0] == state)
    # Whoever wants no corrections gets none.
    states = sr.decode(signal + 2 * time, analysis(signal, corrections=False)).states[0]
    assert np.all(states[15_000:] == 1)


@pytest.mark.parametrize(("own", "other"), [(2.0, 3.0), ("1ms", "2ms"), (2.0, "1ms"), ("1ms", 2.0)])
def test_another_step_is_refused_with_or_without_a_unit(own, other):
    signal = good(frames=20_000)
    for found in (sr.estimate(signal, own), sr.network(signal, own)):
        assert sr.decode(sr.Traces(signal, own), found).dt == found.dt
        with pytest.raises(sr.InputError, match="step of"):
            sr.decode(sr.Traces(signal, other), found)


@given(
    st.lists(st.lists(st.integers(-1, 1), min_size=1, max_size=30), min_size=1, max_size=4),
    st.integers(1, 9),
)
def test_dwells_are_the_runs_of_the_path_however_it_is_cut(recordings, size):
    dwells, wanted = Dwells(), []
    for number, states in enumerate(recordings):
        for start in range(0, len(states), size):
            own = np.array(states[start : start + size])
            dwells.add(Piece(number, start, 3.0 * own, own, None, 0))
        padded, start = [-1, *states, -1], 0
        for state, run in itertools.groupby(states):
            length = len(list(run))
            censored = -1 in (padded[start], padded[start + length + 1])
            wanted += [(number, state, start / 2, length / 2, censored)] * (state >= 0)
            start += length
    path = dwells.path([], [], 0.5, "s")
    assert list(zip(*path.dwells.values(), strict=True)) == wanted
    np.testing.assert_array_equal(path.dwell_levels, 3 * path.dwells["state"])


@pytest.fixture(scope="module")
def ragged():
    x = sr.simulate.bead(60_000, 0.004, 0.006, 3, 0.5).signal + np.linspace(0, 1, 60_000)
    x[np.random.default_rng(0).random(x.size) < 0.01] = np.nan
    traces = [x[:30_001], x[:0], x[30_001:30_003], x[30_003:]]
    result = sr.estimate(traces)
    return traces, result, sr.decode(traces, result)


def assert_same(found, wanted):
    np.testing.assert_allclose(*(np.vstack(p.probability) for p in (found, wanted)), atol=1e-8)
    np.testing.assert_equal(found.dwells, wanted.dwells)


def test_gaps_and_empty_recordings_keep_their_places(ragged):
    traces, _, path = ragged
    for x, states, probability in zip(traces, path.states, path.probability, strict=True):
        np.testing.assert_array_equal(states < 0, np.isnan(x))
        np.testing.assert_allclose(probability.sum(1), x * 0 + 1)


@pytest.mark.parametrize("through", ["chunks", "dask"])
def test_chunks_and_dask_give_the_same_path(ragged, monkeypatch, through):
    traces, result, wanted = ragged
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**12)
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
    if through == "dask":
        traces = [library("dask.array").from_array(x, chunks=7001) for x in traces]
    assert_same(sr.decode(traces, result), wanted)


def test_every_array_library_gives_the_same_path(ragged, xp):
    traces, result, wanted = ragged
    assert_same(sr.decode([xp(x) for x in traces], result), wanted)


def test_what_cannot_be_decoded(signal, result):
    with pytest.raises(sr.InputError, match="not from fit"):
        sr.decode(signal, sr.fit(signal, result.settings))
    with pytest.raises(sr.InputError, match="2 channels"):
        sr.decode(np.c_[signal, signal], result)
    with pytest.raises(sr.InputError, match="every value is NaN"):
        sr.decode(np.full(100, np.nan), result)


def test_the_command_writes_the_path_and_the_dwells(command):
    traces = [good(0, 20_000), good(1, 9000)]
    np.save("a.npy", traces[0])
    np.save("=b.npy", traces[1])
    inputs = "estimate", "a.npy", "=b.npy", "--dt", "0.1ms"
    status, out, _ = command(*inputs, "--path", "p.csv", "--dwells", "d.csv")
    wanted = sr.decode(traces, sr.estimate(traces, "0.1ms"))
    assert status == 0
    assert str(wanted) in out
    path, dwells = pd.read_csv("p.csv"), pd.read_csv("d.csv")
    np.testing.assert_array_equal(path.state, np.concatenate(wanted.states))
    np.testing.assert_allclose(path.signal, np.concatenate(traces), atol=1e-10)
    np.testing.assert_allclose(path.time[20_000:], np.arange(9000) * 1e-4)
    pd.testing.assert_frame_equal(dwells.drop(columns="name"), pd.DataFrame(wanted.dwells))
    assert set(dwells.name) == {"a.npy", "'=b.npy"}
    for outputs in (
        ["--path", "x", "--dwells", "x"],
        ["--path", "a.npy"],
        ["--each", "--path", "x"],
    ):
        assert command(*inputs, *outputs)[0] == 2
