"""A network's arguments, backends, path, saved form and command."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import spectralrate_xp as sr
from schemes import THREE, TRAP, molecules
from spectralrate_xp.data.passes import chunks, frames
from support import ROOT, library

NAMES = ("rates", "populations", "levels", "lifetimes", "relaxation_rates")


@pytest.fixture(scope="module")
def sample():
    return sr.simulate.network(2 * THREE, (5, 7, 9), 30_000, noise_size=0.5)


@pytest.fixture(scope="module")
def found(sample):
    return sr.network(sample.signal, "1ms")


def test_the_numbers_agree_with_each_other_and_the_truth(found):
    matrix = found.rates - np.diag(found.rates.sum(1))
    np.testing.assert_allclose(found.populations @ matrix, 0, atol=1e-9)
    np.testing.assert_allclose(found.lifetimes, 1 / found.rates.sum(1))
    np.testing.assert_allclose(found.relaxation_rates, np.sort(-np.linalg.eigvals(matrix))[1:])
    assert np.all(np.abs(found.levels - [5, 7, 9]) < 4 * found.error.levels)
    assert np.all(np.abs(found.rates - 2000 * THREE) <= 4 * found.error.rates)
    for name in NAMES:
        low, value, high = (getattr(part, name) for part in (found.low, found, found.high))
        assert np.all((low <= value) & (value <= high))


def test_the_signals_unit_and_sign_change_no_rate(sample, found):
    other = sr.network(1e6 - 1e-3 * sample.signal, "1ms")
    np.testing.assert_allclose(other.rates[::-1, ::-1], found.rates, rtol=0.01)


@pytest.mark.toolchain
def test_every_library_gives_the_same(xp, sample, found):
    other = sr.network(xp(sample.signal), "1ms")
    np.testing.assert_allclose(other.rates, found.rates, rtol=1e-5)
    # On JAX these come by autodiff, and elsewhere by differences.
    for name in NAMES:
        np.testing.assert_allclose(
            getattr(other.error, name), getattr(found.error, name), rtol=2e-3
        )


def test_chunks_and_dask_give_the_same(sample, found, monkeypatch):
    whole = sr.decode(sample.signal, found)
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**14)
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 100)
    lazy = library("dask.array").from_array(sample.signal, 7000)
    np.testing.assert_allclose(sr.network(lazy, "1ms").rates, found.rates, rtol=1e-6)
    np.testing.assert_allclose(sr.decode(lazy, found).probability, whole.probability, atol=1e-6)


def test_data_past_the_limit_are_sampled_with_a_note(monkeypatch):
    monkeypatch.setattr("spectralrate_xp.hmm.signal.MOST_CELLS", 2**16)
    found = sr.network(sr.simulate.network(4 * THREE, frames=300_000).signal, states=3)
    assert [w.code for w in found.warnings] == ["excerpts"]
    assert np.all(np.abs(found.rates - 4 * THREE) <= 4 * found.error.rates)


@pytest.mark.parametrize("size", [30_000, 800_000])
def test_the_path_follows_the_hidden_states(size):
    sample = sr.simulate.network(THREE, frames=size, noise_size=0.2)
    signal = np.where(np.arange(size) // 100 == 7, np.nan, sample.signal)
    path = sr.decode(signal, sr.network(signal, states=3))
    assert np.all(path.states[0][700:800] == -1)
    assert np.mean(path.states[0] == sample.states) > 0.985
    np.testing.assert_allclose(path.probability[0][800:].sum(1), 1)
    assert path.dwells["duration"].sum() == size - 100


def test_a_network_comes_back_whole(tmp_path):
    traces = molecules(TRAP, 40, 600, start=0)(0)[0]
    found = sr.network(traces)
    found.save(tmp_path / "n.json")
    json.loads((tmp_path / "n.json").read_text(), parse_constant=pytest.fail)
    loaded = sr.load(tmp_path / "n.json")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(found))
    np.testing.assert_equal(sr.decode(traces, loaded).states, sr.decode(traces, found).states)


def test_the_saved_sample_still_decodes(sample):
    loaded = sr.load(ROOT / "tests" / "saved" / "networks" / "format-2.json")
    assert np.mean(sr.decode(sample.signal, loaded).states[0] == sample.states) > 0.98


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"states": 1}, "2 to 10"),
        ({"states": 10**9}, "2 to 10"),
        ({"states": 2.5}, "whole number"),
        ({"connections": "0-1"}, "square array"),
        ({"connections": [(0, 0), (0, 2)]}, "pairs"),
        ({"connections": [(0, 1), (2, 3)]}, "no way between"),
        ({"connections": np.ones((3, 3)), "states": 4}, "match them"),
    ],
)
def test_arguments_that_cannot_be(sample, options, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.network(sample.signal, **options)


def test_the_command(command, sample, found):
    np.save("x.npy", sample.signal)
    status, out, _ = command(
        "network", "x.npy", "--dt", "1ms", "--path", "p.csv", "--dwells", "d.csv"
    )
    assert status == 0
    assert out.startswith(str(found))
    assert list(pd.read_csv("p.csv"))[-2:] == ["probability_1", "probability_2"]
    assert set(pd.read_csv("d.csv").state) == {0, 1, 2}
    saved = json.loads(command("network", "x.npy", "--connections", "0-1,1-2", "--json")[1])
    assert (saved["states"], saved["verdict"]) == (3, "sound")
    assert all(saved[name].keys() == {"value", "error", "low", "high"} for name in NAMES)
    assert command("network", "x.npy", "--connections", "0+1")[0] == 2


def test_estimate_names_the_command(sample):
    assert "spectralrate network" in str(
        sr.estimate(sr.simulate.network(THREE, (0, 2, 1)).signal)
    ).replace("\n ", "")
    with pytest.raises(sr.NoRateError, match="spectralrate network"):
        sr.estimate(molecules(TRAP[1:, 1:], 100, 800, start=0)(0)[0])
