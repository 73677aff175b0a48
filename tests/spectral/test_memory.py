"""ψ with memory: right whatever the filter's model, more precise, and the same everywhere."""

import dataclasses
import json
import tracemalloc

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.data.passes import chunks, frames
from support import assert_right, five, good, library


def bead(seed=0, size=200_000):
    return sr.simulate.bead(size, 0.003, 0.007, 8, 0.6, seed=seed).signal


def with_blinks(x, seed):
    rng = np.random.default_rng(seed)
    for start in rng.integers(0, x.size, x.size // 150):
        x[start : start + rng.integers(5, 80)] = np.nan
    return x


def faint(seed):
    return good(seed, k_ab=0.003, k_ba=0.007, noise_size=1.3)


@pytest.fixture(scope="module")
def uneven():
    """Recordings of a bead, with gaps, and their result."""
    x = with_blinks(bead(size=60_000), 0)
    traces = [x[:25_001], x[25_001:25_004], x[25_004:]]
    result = sr.estimate(traces, basis="linear")
    assert result.settings.memory.coefficients
    return traces, result


CASES = {
    "white": faint,
    "bead": bead,
    "short recordings": lambda seed: list(faint(seed).reshape(-1, 400)),
    "blinks": lambda seed: with_blinks(faint(seed), seed),
    "half the frames": lambda seed: np.where(good(seed + 99) % 0.02 < 0.01, faint(seed), np.nan),
    "drift": lambda seed: faint(seed) + np.linspace(0, 1, 200_000),
    "two channels": lambda seed: faint(seed)[:, None] + good(seed + 99, 400_000).reshape(-1, 2) % 1,
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_right_and_narrows_the_error(name):
    narrowing = []
    for x in map(CASES[name], range(3)):
        found, plain = sr.estimate(x), sr.estimate(x, memory=False)
        assert_right(found, 0.01)
        assert abs(found.population_a - 0.7) < 3.5 * found.error.population_a
        assert (found.quality, plain.settings.memory) == (plain.quality, None)
        assert 1.1 > found.evidence.quality_with_memory > found.quality
        assert np.isnan(plain.evidence.quality_with_memory)
        narrowing.append(found.error.rate / found.rate / (plain.error.rate / plain.rate))
    assert np.mean(narrowing) < 1


def test_it_equals_the_maximum_likelihood_where_that_has_the_right_model():
    hmm = library("hmmlearn.hmm")
    x = faint(0)
    model = hmm.GaussianHMM(2, n_iter=25, init_params="", implementation="scaling")
    model.startprob_, model.transmat_ = [0.7, 0.3], [[0.997, 0.003], [0.007, 0.993]]
    model.means_, model.covars_ = np.array([[0.0], [1.0]]), np.full((2, 1), 1.3**2)
    likeliest, found = -np.log(np.trace(model.fit(x[:, None]).transmat_) - 1), sr.estimate(x)
    assert abs(found.rate - likeliest) < found.error.rate


@pytest.mark.parametrize(
    "wrong",
    [{"rate": 0.03}, {"population_a": 0.2}, {"coefficients": (0.8,)}, {"evidence": "cubed"}],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_wrong_model_leaves_the_rate_alone(wrong):
    x = bead(size=600_000)
    result = sr.estimate(x)
    memory = result.settings.memory
    if "evidence" in wrong:
        wrong = {"evidence": tuple(np.array(memory.evidence) ** 3 / max(memory.evidence) ** 2)}
    settings = dataclasses.replace(result.settings, memory=dataclasses.replace(memory, **wrong))
    found, plain = sr.fit(x, settings), sr.fit(x, dataclasses.replace(settings, memory=False))
    assert_right(found, 0.01)
    assert found.rate not in (result.rate, plain.rate)


def test_fit_repeats_it_on_every_library(xp, uneven):
    traces, result = uneven
    again = sr.fit([xp(x) for x in traces], result.settings)
    np.testing.assert_allclose(five(again), five(result), rtol=1e-6)
    np.testing.assert_allclose(five(again.error), five(result.error), rtol=1e-4)


def test_fit_repeats_it_in_chunks(monkeypatch, uneven):
    traces, result = uneven
    settings = dataclasses.replace(
        result.settings, memory=dataclasses.replace(result.settings.memory, cell=3)
    )
    whole = sr.fit(traces, settings)
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**12)
    np.testing.assert_allclose(five(sr.fit(traces, settings)), five(whole), rtol=1e-7)


@pytest.mark.parametrize("name", ["white", "bead", "blinks", "drift"])
def test_longer_data_get_wider_cells_and_then_the_plain_fit(monkeypatch, name):
    x = CASES[name](0)
    result = sr.estimate(x)
    plain = sr.fit(x, dataclasses.replace(result.settings, memory=None))
    monkeypatch.setattr("spectralrate_xp.data.memory.MOST_CELLS", 2**12)
    wider = sr.fit(x, result.settings)
    assert wider.rate not in (result.rate, plain.rate)
    assert abs(wider.rate - result.rate) < 1.5 * wider.error.rate
    monkeypatch.setattr("spectralrate_xp.data.memory.MOST_CELLS", 2**10)
    assert sr.fit(x, result.settings).rate == plain.rate


def test_settings_from_a_sample_fit_long_data_in_little_memory():
    x = good(frames=8_000_000, k_ab=0.003, k_ba=0.007, noise_size=1.3)
    settings = sr.estimate(x[:200_000]).settings
    assert settings.memory.cell == 2
    tracemalloc.start()
    found, peak = sr.fit(x, settings), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_right(found, 0.01)
    assert peak < 150e6


def test_the_papers_own_choices_mean_the_papers_estimator():
    x = bead()
    for choice in ({"window": (40, 300)}, {"filter": 4}, {"populations": "pcca"}):
        assert sr.estimate(x, **choice).settings.memory is None
    settings = sr.estimate(x).settings
    assert settings.memory
    assert dataclasses.replace(settings, lags=settings.lags[2:]).memory is None


def test_a_memory_that_sees_nothing_is_left_out():
    x = faint(0)
    settings = sr.estimate(x).settings
    blind = dataclasses.replace(settings.memory, peaks=np.add(settings.memory.peaks, 100))
    both = (sr.fit(x, dataclasses.replace(settings, memory=memory)) for memory in (blind, None))
    np.testing.assert_array_equal(*map(five, both))


def test_it_is_saved_and_checked(tmp_path, uneven):
    traces, result = uneven
    result.save(tmp_path / "r.json")
    loaded = sr.load(tmp_path / "r.json")
    np.testing.assert_allclose(five(sr.fit(traces, loaded.settings)), five(result), rtol=1e-9)
    np.testing.assert_array_equal(loaded.evidence.memory_curve, result.evidence.memory_curve)
    saved = json.loads((tmp_path / "r.json").read_text())
    saved["settings"]["memory"]["cell"] = 0
    (tmp_path / "r.json").write_text(json.dumps(saved))
    with pytest.raises(sr.InputError, match="memory is"):
        sr.load(tmp_path / "r.json")


def test_the_command_and_compare(command, tmp_path):
    np.save(tmp_path / "x.npy", bead())
    assert '"memory": null' not in command("estimate", "x.npy", "--json")[1]
    assert '"memory": null' in command("estimate", "x.npy", "--json", "--no-memory")[1]
    comparison = sr.compare(bead())
    assert comparison["memory", "multi-tau"].rate[0] == pytest.approx(comparison.result.rate)
