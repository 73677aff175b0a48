"""Schemes fitted across conditions, and ranked."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spectralrate_xp as sr
from mechanisms import (
    BINDING,
    CHANNEL,
    CONCENTRATIONS,
    GATING,
    TRUE,
    TWO,
    binding,
    channels,
    written,
)
from support import codes, library

SCHEMES = {
    "binds last": sr.Scheme(CHANNEL, BINDING | {"R -> AR": "k_on", "AR -> O": "beta * c"}),
    "true": sr.Scheme(CHANNEL, BINDING),
    "two states": sr.Scheme(TWO, {"C -> O": "k * c", "O -> C": "alpha"}),
    "a product": sr.Scheme(CHANNEL, BINDING | {"AR -> O": "beta * gain"}),
    "renamed": sr.Scheme({"shut": ["AR", "R"], "open": ["O"]}, BINDING),
}


@pytest.fixture(scope="module")
def experiments():
    return binding(0, 40_000)


@pytest.fixture(scope="module")
def ranking(experiments):
    return sr.rank_schemes(experiments, SCHEMES, "0.1ms", CONCENTRATIONS)


@pytest.fixture(scope="module")
def fitted(ranking):
    return ranking.fits["true"]


def assert_true(fitted, truth, most=0.2):
    for name, value in truth.items():
        assert (
            abs(fitted.parameters[name] - value)
            < 3.5 * fitted.error[name]
            < 3.5 * most * abs(value)
        )


def two_states(rates, frames=30_000):
    return [sr.simulate.two_state(frames, *own, seed=k).signal for k, own in enumerate(rates)]


def test_a_binding_scheme_is_recovered_under_skewed_noise(fitted):
    assert_true(fitted, TRUE)
    assert (fitted.verdict, fitted.undetermined) == ("sound", ())
    bound = 20 * np.array(CONCENTRATIONS["c"]) / 100
    opened, table = bound * 400 / 150 / (1 + bound + bound * 400 / 150), fitted.occupancy
    assert np.all(np.abs(table["occupancy"][1::2] - opened) < 3.5 * table["error"][1::2])


def test_its_likelihood_is_that_of_its_networks_on_the_raw_traces(experiments, fitted):
    total = sum(map(sr.log_likelihood, experiments, fitted.networks))
    assert fitted.log_likelihood == pytest.approx(total, abs=0.01)
    assert fitted.bic == pytest.approx(fitted.free_parameters * np.log(120_000) - 2 * total, abs=1)
    first = fitted.networks[0]
    assert first.rates[0, 1] == pytest.approx(fitted.parameters["k_on"])
    assert first.error.rates[0, 1] == pytest.approx(fitted.error["k_on"], rel=0.1)


def test_wrong_schemes_are_ruled_out_and_doubted_and_equal_ones_are_not_told_apart(ranking):
    assert {*ranking["name"][:2]} == {"true", "renamed"}
    assert ranking["delta_bic"][1] < 0.5
    assert ranking["ruled_out"].tolist() == [False, False, True, True, True]
    assert [w.code for w in ranking.warnings] == ["look-alike"]
    for name in ("binds last", "two states"):
        assert (ranking.fits[name].verdict, codes(ranking.fits[name])) == ("doubtful", {"scheme"})


def test_parameters_that_only_count_as_a_product_are_named(ranking, fitted):
    found = ranking.fits["a product"]
    assert (found.undetermined, found.verdict) == (("beta", "gain"), "doubtful")
    assert (found.low["gain"], found.high["gain"]) == (0, np.inf)
    assert found.error["k_on"] == pytest.approx(fitted.error["k_on"], rel=0.1)


def test_decode_knows_each_experiment(experiments, fitted):
    for signal, network in zip(experiments, fitted.networks, strict=True):
        np.testing.assert_array_equal(
            sr.decode(signal, fitted).classes, sr.decode(signal, network).classes
        )
    assert sr.decode(experiments[2], fitted).classes[0].mean() == pytest.approx(0.64, abs=0.06)
    with pytest.raises(sr.InputError, match=r"networks\[k\]"):
        sr.decode(experiments[0][:1000], fitted)


def test_it_is_saved_and_pickled_whole(experiments, ranking, tmp_path):
    for found in ranking, ranking.fits["a product"]:
        found.save(tmp_path / "saved.json")
        for other in sr.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(found)):
            assert str(other) == str(found)
    loaded = sr.load(tmp_path / "saved.json")
    assert (loaded.low, loaded.high, loaded.scheme) == (found.low, found.high, found.scheme)
    np.testing.assert_array_equal(*(sr.decode(experiments[1], f).states for f in (loaded, found)))


def test_the_histogram_of_dwells_holds_them_all_and_matches_the_rates(experiments, fitted):
    path = sr.decode(experiments[1], fitted)
    ax = sr.plot.dwell_histogram(path, fitted.networks[1])
    total, brief, long, _ = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(total[1:-1], (brief + long)[1:-1], rtol=0.05, atol=0.5)
    counts, edges, _ = ax.patches[1].get_data()
    dwells = counts @ np.diff(np.log10(edges)) * 6
    assert dwells == pytest.approx(np.count_nonzero(np.diff(path.classes[0]) > 0), abs=2)
    assert ax.lines[-1].get_ydata().max() == pytest.approx(counts.max(), rel=0.35)
    plt.close("all")


def test_identical_channels_are_counted_and_fitted_as_one():
    signal = -channels(0, copies=3, frames=60_000)
    found = sr.network(signal)
    assert (found.identical_channels["count"], codes(found)) == (3, {"channels"})
    assert found.identical_channels["open_probability"] == pytest.approx(1 / 3, abs=0.05)
    # With an offset, no level is at zero, and the one nearest to it says nothing.
    shifted = sr.network(-signal - 2.5).identical_channels
    assert shifted["open_probability"] == pytest.approx(1 / 3, abs=0.05)
    scheme = sr.Scheme({"open": ["O"], "shut": ["C"]}, GATING, copies=3)
    assert_true(sr.fit_scheme(signal, scheme, "0.1ms"), {"opening": 20, "closing": 40})


def test_channels_that_are_never_all_open_are_still_fitted():
    signal = channels(1, copies=5, opening=3.0, closing=60.0, frames=100_000)
    fitted = sr.fit_scheme(signal, sr.Scheme(TWO, GATING, copies=5), "0.1ms")
    assert_true(fitted, {"opening": 3, "closing": 60})
    assert fitted.verdict == "sound"


def test_even_levels_with_other_rates_are_no_channels():
    sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]], frames=50_000)
    assert sr.network(sample.signal).identical_channels == {}


def test_a_law_of_voltage_needs_no_start_whatever_its_signs():
    volts = np.array([-80.0, -50, -20])
    signals = two_states(0.02 * np.exp(np.c_[(volts + 50) / 25, -0.02 * (volts + 50)]))
    rates = {"C -> O": "k * exp((V - half) / slope)", "O -> C": "k * exp(z * (V - half))"}
    fitted = sr.fit_scheme(signals, sr.Scheme(TWO, rates), conditions={"V": volts})
    assert_true(fitted, {"k": 0.02, "half": -50, "slope": 25, "z": -0.02})
    assert fitted.verdict == "sound"


def test_fixed_values_and_other_time_steps():
    signals = two_states([(0.01, 0.02), (0.04, 0.04)])
    scheme = sr.Scheme(TWO, {"C -> O": "k * c", "O -> C": "back"}, fixed={"back": 20})
    fitted = sr.fit_scheme(signals, scheme, ["1ms", "2ms"], {"c": [1e-6, 2e-6]})
    assert_true(fitted, {"k": 1e7})
    assert (fitted.parameters["back"], fitted.error["back"], fitted.verdict) == (20, 0, "sound")
    wrong = sr.Scheme(TWO, {"C -> O": 0.01, "O -> C": 0.03})
    assert codes(sr.fit_scheme(signals[0], wrong)) == {"scheme"}


def test_detailed_balance_is_imposed_and_a_driven_cycle_is_doubted():
    classes = {name: [name] for name in "ABC"}
    rates = {f"{i} -> {j}": i + j for i in "ABC" for j in "ABC" if i != j}
    schemes = {own: sr.Scheme(classes, rates, reversible=own) for own in (False, True)}
    for back, best in (0.005, "True"), (0.03, "False"):
        true = [[0, 0.01, 0.005], [0.02, 0, 0.02], [back, 0.01, 0]]
        ranking = sr.rank_schemes(sr.simulate.network(true, frames=60_000).signal, schemes)
        k = ranking.fits["True"].parameters
        assert k["AB"] * k["BC"] * k["CA"] == pytest.approx(k["BA"] * k["CB"] * k["AC"], rel=1e-5)
        assert (ranking["name"][0], ranking.fits["True"].verdict == "sound") == (
            best,
            best == "True",
        )


def test_a_scheme_with_a_class_that_is_not_there_is_doubted():
    scheme = sr.Scheme({"low": ["R"], "middle": ["AR"], "high": ["O"]}, BINDING, fixed={"c": 1})
    fitted = sr.fit_scheme(two_states([(0.01, 0.02)])[0], scheme)
    assert any("show 2 levels" in w.message and w.severity == "doubt" for w in fitted.warnings)


@pytest.mark.toolchain
def test_jax_gives_numpys_answer():
    signals, scheme = two_states([(0.01, 0.02), (0.03, 0.02)], 8000), SCHEMES["two states"]
    wanted = sr.fit_scheme(signals, scheme, conditions={"c": [1, 3]})
    with (jax := library("jax")).enable_x64(True):
        found = sr.fit_scheme([*map(jax.numpy.asarray, signals)], scheme, conditions={"c": [1, 3]})
    assert found.parameters == pytest.approx(wanted.parameters, rel=1e-3)
    assert found.error == pytest.approx(wanted.error, rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"conditions": {"c": [1, 2, 3]}}, "2 experiments"),
        ({"conditions": {"c": [1, np.nan]}}, "the condition c"),
        ({"conditions": [1, 2]}, "conditions is"),
        ({"conditions": {"c": [1, -1]}}, "experiment 2; check its signs"),
        ({"dt": ["1ms", None]}, "time units"),
        ({"scheme": BINDING}, "give a Scheme"),
        ({"scheme": "absent.toml"}, "check the path"),
        ({"scheme": sr.Scheme(CHANNEL, BINDING, fixed={"c": 1})}, "give it only once"),
    ],
)
def test_refusals(changes, words):
    given = {"scheme": SCHEMES["two states"], "conditions": {"c": [1, 2]}} | changes
    with pytest.raises(sr.InputError, match=words):
        sr.fit_scheme(two_states([(0.03, 0.03)] * 2, 5000), **given)


@pytest.mark.parametrize("heading", ["c", "c (µM)", "c_uM", "Concentration [nM]"])
def test_the_command_finds_the_condition_under_any_heading(command, tmp_path, heading):
    for k, signal in enumerate(two_states([(0.01, 0.02), (0.03, 0.02), (0.03, 0.02)], 8000)):
        np.save(f"{k}.npy", signal)
    (tmp_path / "t.csv").write_text(f"file,{heading},day\n0.npy,1,1\n1.npy,3,1\n2.npy,3,2\n")
    written("s.toml", TWO, SCHEMES["two states"].rates)
    saved = json.loads(command("scheme", "t.csv", "s.toml", "--json")[1])
    assert (saved["conditions"], saved["networks"][1]["traces"]) == ({"c": [1, 3]}, 2)
    assert saved["parameters"]["k"]["value"] == pytest.approx(0.01, rel=0.2)


def test_the_command_ranks_and_reports_and_takes_no_condition_for_a_parameter(command, tmp_path):
    for k, signal in enumerate(two_states([(0.01, 0.02), (0.03, 0.02)], 8000)):
        np.save(f"{k}.npy", signal)
    (tmp_path / "t.csv").write_text("file,c\n0.npy,1\n1.npy,3\n")
    files = written("flat.toml", TWO, GATING), written("a&b.toml", TWO, SCHEMES["two states"].rates)
    status, out, _ = command("scheme", "t.csv", *files, "--report", "r.html", "--plot", "p.svg")
    assert (status, "The best, a&b: sound" in out) == (0, True)
    assert "The best, a&amp;b" in (tmp_path / "r.html").read_text()
    (tmp_path / "t.csv").write_text("file,agonist\n0.npy,1\n1.npy,3\n")
    assert "no rate depends on its column agonist" in command("scheme", "t.csv", files[1])[2]
