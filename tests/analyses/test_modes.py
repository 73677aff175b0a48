"""Several slow processes, against the exact eigenvalues of diffusion among wells."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralrate_xp as sr
import wells
from spectralrate_xp.data.passes import chunks, cluster_labels
from support import codes, host, library, recording
from wells import diffusing, gaussian


@pytest.fixture(scope="module")
def sample():
    return diffusing(frames=60_000, timescale=40.0, features=12)


@pytest.fixture(scope="module")
def found(sample):
    return sr.modes(sample.traces)


def assert_near(found, name, true, order=slice(None)):
    value, error = (getattr(each, name)[order] for each in (found, found.error))
    assert np.all(np.abs(value - true) <= 3.5 * error)
    assert np.all(error <= 0.25 * true)


def in_order(found, sample):
    """The state of each true well, by the frames."""
    member = np.concatenate(found.memberships(sample.traces))
    return np.array([member[sample.basins == k].mean(0).argmax() for k in range(found.count + 1)])


KINDS = {
    "features": {"features": 12},
    "one noisy coordinate": {"potential": wells.prinz, "noise": 0.2, "timescale": 200.0},
    "one process": {"potential": wells.double, "features": 8},
    "overlapping wells": {"noise": 0.6},
    "short runs out of equilibrium": {"features": 12, "frames": 50, "runs": 2000, "seeded": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_count_the_rates_and_the_states_are_the_true_ones(kind):
    sample = diffusing(**{"frames": 150_000} | KINDS[kind])
    found = sr.modes(sample.traces)
    assert (found.count, found.warnings) == (sample.relaxation_rates.size, ())
    order = in_order(found, sample)
    assert_near(found, "relaxation_rates", sample.relaxation_rates)
    assert_near(found, "populations", sample.populations, order)
    assert_near(found, "passage_times", sample.passage_times, np.ix_(order, order))


def test_a_jump_process_gives_its_rate_matrix_and_its_quality():
    true = np.array([[0, 0.01, 0], [0.02, 0, 0.03], [0, 0.015, 0]])
    states = sr.simulate.network(true, frames=300_000).states
    found = sr.modes(np.eye(3)[states] + np.random.default_rng(0).normal(0, 0.1, (states.size, 3)))
    order = found.memberships(np.eye(3))[0].argmax(1)
    rates, errors = (each.rates[np.ix_(order, order)] for each in (found, found.error))
    assert np.all(np.abs(rates - true) <= 3.5 * errors)
    assert errors.max() < 0.002
    np.testing.assert_allclose(found.quality, 1, atol=0.02)


def test_the_quality_is_that_of_estimate(signal, result):
    found = sr.modes(signal)
    assert found.quality[0] == pytest.approx(result.quality, abs=0.03)
    assert found.passage_times[0, 1] == pytest.approx(1 / found.rates[0, 1])


def test_a_markov_model_on_the_same_clusters_is_too_fast_under_noise(signal):
    found = sr.modes(signal)
    assert np.all(found.markov_rates[:, 0] > 1.5 * 0.03)
    assert_near(found, "relaxation_rates", 0.03)


def test_memberships_are_probabilities_that_are_true_on_average():
    sample = diffusing(frames=100_000, noise=0.6)
    found = sr.modes(sample.traces)
    member = found.memberships(sample.traces)[0][:, in_order(found, sample)]
    np.testing.assert_allclose(member.sum(1), 1, atol=1e-5)
    right = member.argmax(1) == sample.basins
    assert 0.9 > right.mean() == pytest.approx(member.max(1).mean(), abs=0.03)


def test_examples_lie_in_their_states_and_features_follow_their_process(sample, found):
    order, table = in_order(found, sample), found.examples
    np.testing.assert_array_equal(order[sample.basins[table["frame"]]], table["state"])
    values, table = found.transform(sample.traces)[0], found.features
    for process, column, said in zip(
        *map(table.get, ("process", "column", "correlation")), strict=True
    ):
        true = np.corrcoef(values[:, process], sample.traces[0][:, column])[0, 1]
        assert said == pytest.approx(true, abs=0.03)


def test_an_angle_may_wrap_within_a_state(sample):
    x, y = diffusing(frames=60_000, timescale=40.0).traces[0].T
    found = sr.modes(sr.Traces(np.arctan2(-y, -x), periods=((-np.pi, np.pi),), channels=("phi",)))
    assert_near(found, "relaxation_rates", sample.relaxation_rates)
    assert set(found.features["feature"]) == {"cos phi", "sin phi"}


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([1e-9, 1.0, 1e9]))
def test_units_order_constants_and_copies_of_the_features_do_not_matter(sample, found, seed, scale):
    rng, x = np.random.default_rng(seed), sample.traces[0].astype(float)
    x = np.c_[x * rng.uniform(0.1, 10, 12) + 100, x[:, :2], np.ones(len(x))] * scale
    other = sr.modes(rng.permutation(x, axis=1), dt="2 ps")
    np.testing.assert_allclose(other.timescales, 2e-12 * found.timescales, rtol=0.03)


def test_gaps_and_empty_runs_are_passed_over(sample):
    x = sample.traces[0].copy()
    x[np.random.default_rng(0).random(len(x)) < 0.1, 3] = x[5000:9000] = np.nan
    found = sr.modes([x[:0], x])
    assert_near(found, "relaxation_rates", sample.relaxation_rates)
    empty, values = found.transform([x[:0], x])
    assert empty.shape == (0, 2) and set(found.examples["run"]) == {1}  # noqa: PT018
    np.testing.assert_array_equal(np.isnan(values[:, 0]), np.isnan(x).any(1))


def test_many_slow_noisy_features_do_not_make_a_process_of_chance():
    sample, rng = diffusing(frames=20_000, timescale=40.0, features=400), np.random.default_rng(0)
    noise = np.array([gaussian(20_000, 5, rng) for _ in range(400)], np.float32).T
    found = sr.modes(sample.traces[0] + noise)
    assert (found.count, found.verdict) == (2, "sound")
    assert_near(found, "relaxation_rates", sample.relaxation_rates)


def test_runs_may_have_more_features_than_frames():
    sample = diffusing(frames=40, runs=500, timescale=30.0, features=100)
    assert_near(sr.modes(sample.traces), "relaxation_rates", sample.relaxation_rates)


@pytest.mark.slow
def test_thousands_of_features_from_a_table(command):
    sample = diffusing(frames=4500, timescale=15.0, features=4096)
    np.save("wide.npy", sample.traces[0])
    status, out, _ = command("modes", "wide.npy", "--json")
    saved = json.loads(out)
    assert (status, saved["channels"], saved["warnings"][0]["severity"]) == (0, 4096, "note")
    np.testing.assert_allclose(
        saved["relaxation_rates"]["value"], sample.relaxation_rates, rtol=0.3
    )


@pytest.mark.parametrize("kind", ["chunks", "dask"])
def test_frames_that_are_not_held_give_the_same_answer(sample, found, kind, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**17)
    monkeypatch.setattr(cluster_labels, "KEPT_FRAMES", 0)
    x = sample.traces[0]
    x = library("dask.array").from_array(x, (25_000, 6)) if kind == "dask" else x
    np.testing.assert_allclose(sr.modes(x).timescales, found.timescales, rtol=0.02)
    np.testing.assert_allclose(found.transform(x)[0], found.transform(sample.traces)[0], atol=1e-3)


@pytest.mark.toolchain
def test_every_library_gives_numpys_answer(xp):
    x = diffusing(frames=8000, timescale=20.0, features=6).traces[0].astype(float)
    found, wanted = sr.modes(xp(x)), sr.modes(x)
    for name in ("relaxation_rates", "populations", "passage_times"):
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-4)
    values = found.transform(xp(x))[0]
    assert type(values) is type(xp(x))
    np.testing.assert_allclose(host(values), wanted.transform(x)[0], atol=1e-3)


def look_alike():
    true = [[0, 0.002, 0], [0.02, 0, 0.1], [0, 0.05, 0]]
    states = sr.simulate.network(true, frames=1_000_000).states
    return (states == 2) + np.random.default_rng(0).normal(0, 0.2, states.size)


DOUBTS = {
    "no-states": lambda: gaussian(100_000, 30, np.random.default_rng(0)),
    "few-transitions": lambda: diffusing(frames=2500).traces,
    "undersampled": lambda: sr.simulate.two_state(50_000, 0.3, 0.3, noise_size=0.2).signal,
}


@pytest.mark.parametrize("code", DOUBTS)
def test_what_cannot_be_trusted_is_doubted(code):
    found = sr.modes(DOUBTS[code]())
    assert found.verdict == "doubtful"
    assert code in codes(found)


def test_a_faster_process_in_the_same_level_does_not_bias_the_slow_one():
    generator = np.array([[-0.002, 0.002, 0], [0.02, -0.12, 0.1], [0, 0.05, -0.05]])
    assert_near(
        sr.modes(look_alike()), "relaxation_rates", np.sort(-np.linalg.eigvals(generator))[1]
    )


def test_a_count_that_is_given_is_judged(sample):
    assert "more-states" in codes(sr.modes(sample.traces, count=1))
    assert "no-states" in codes(sr.modes(sample.traces, count=3))
    chain = diffusing(wells.prinz, timescale=200.0).traces
    assert [(w.code, w.severity) for w in sr.modes(chain, count=1).warnings] == [
        ("state-left-out", "note")
    ]


RNG = np.random.default_rng(0)
REFUSALS = {
    "no slow process": (RNG.normal(size=(5000, 20)), {}, sr.NoRateError),
    "constant signal": (np.ones((500, 3)), {}, sr.NoRateError),
    "too few transitions": (RNG.normal(size=(50, 3)), {}, sr.NoRateError),
    "too short": (list(RNG.normal(size=(500, 4, 3))), {}, sr.NoRateError),
    "every value is NaN": (np.full((500, 3), np.nan), {}, sr.InputError),
    "infinities": (np.r_[RNG.normal(size=500), np.inf], {}, sr.InputError),
    "transposed": (np.zeros((30, 5000)), {}, sr.InputError),
    "1 to 8,000": (np.broadcast_to(0.0, (9000, 8001)), {}, sr.InputError),
    "count is 0": (RNG.normal(size=500), {"count": 0}, sr.InputError),
    "count is 2.0": (RNG.normal(size=500), {"count": 2.0}, sr.InputError),
    "only 1 of the 3": (sr.simulate.two_state().signal, {"count": 3}, sr.NoRateError),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    data, options, error = REFUSALS[words]
    with pytest.raises(error, match=words):
        sr.modes(data, **options)


def test_runs_that_never_exchange_get_no_confident_rate():
    runs = [RNG.normal(k % 2, 0.1, (2000, 2)) for k in range(20)]
    try:
        verdict = sr.modes(runs).verdict
    except sr.NoRateError:
        verdict = "refused"
    assert verdict != "sound"


def test_other_features_are_refused_by_transform(found):
    with pytest.raises(sr.InputError, match="found in 12"):
        found.transform(np.zeros((100, 3)))


def test_it_is_saved_and_pickled_whole(sample, found, tmp_path):
    found.save(tmp_path / "modes.json")
    for other in sr.load(tmp_path / "modes.json"), pickle.loads(pickle.dumps(found)):
        assert str(other) == str(found)
        np.testing.assert_equal(other.examples, found.examples)
        np.testing.assert_array_equal(
            other.memberships(sample.traces), found.memberships(sample.traces)
        )


@pytest.mark.parametrize("key", ["populations", "coordinates", "markov_rates"])
def test_a_damaged_one_is_refused_by_name(found, tmp_path, key):
    found.save(path := tmp_path / "modes.json")
    saved = json.loads(path.read_text())
    (saved[key]["value"] if key == "populations" else saved[key]).pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(sr.InputError, match=key):
        sr.load(path)


def test_the_plots_draw_the_result(found):
    lines = sr.plot.timescales(found).lines
    for rates in found.rates_by_start, found.markov_rates:
        assert any(np.array_equal(line.get_ydata(), 1 / rates[:, 1]) for line in lines)
    energy = sr.plot.free_energy(found).collections[0].get_array()
    assert np.exp(-energy).sum() == pytest.approx(1 / found.density.max())
    plt.close("all")


def test_the_command_takes_patterns_or_every_column(sample, command, tmp_path):
    names = ["time (ps)", *(f"d_{k}" for k in range(11)), "<b>$x$"]
    table = np.c_[np.arange(20_000), sample.traces[0][:20_000]]
    np.savetxt("runs.csv", table, "%.8g", ",", header=",".join(names), comments="")
    status, out, _ = command("modes", "runs.csv", "--report", "r.html", "--plot", "p.png")
    assert (status, "12 features" in out, " ps " in out) == (0, True, True)
    assert "&lt;b&gt;" in (page := (tmp_path / "r.html").read_text())
    assert "<b>" not in page
    saved = json.loads(command("modes", "runs.csv", "--column", "D_?", "--json")[1])
    assert (saved["channels"], saved["count"]) == (10, 2)
    assert "no column matches 'e*'" in command("modes", "runs.csv", "--column", "e*")[2]


def test_the_distances_of_alanine_dipeptide_follow_phi():
    file = recording("alanine.COLVAR")
    distances, phi = sr.read(file, "d_*"), sr.read(file, "phi")
    found, wanted = sr.modes(distances), sr.estimate(phi)
    assert (found.channels, found.verdict) == (45, "doubtful")
    assert found.low.relaxation_rates[0] < wanted.rate < found.high.relaxation_rates[0]
    assert (
        abs(np.corrcoef(found.transform(distances)[0][:, 0], np.cos(phi.recordings[0]))[0, 1]) > 0.5
    )


def test_estimate_names_modes_where_it_has_not_the_slowest_process():
    rng = np.random.default_rng(0)
    slow, fast = (
        sr.simulate.two_state(100_000, k, k, seed=n).in_b for n, k in enumerate([0.002, 0.02])
    )
    # The slow process shows only in the product of two channels.
    signs = np.where(np.c_[fast, fast ^ slow, fast], 1.0, -1.0)
    result = sr.estimate(signs + rng.normal(0, 0.3, signs.shape))
    assert result.verdict == "doubtful"
    assert any("more slowly" in w.message and "modes" in w.message for w in result.warnings)


def test_estimate_on_the_slowest_process_stays_sound_and_names_the_others():
    sample = diffusing(wells.prinz, timescale=200.0, features=12)
    result = sr.estimate(sample.traces)
    assert abs(result.rate - sample.relaxation_rates[0]) < 3.5 * result.error.rate
    assert [(w.severity, "modes" in w.message) for w in result.warnings] == [("note", True)]
