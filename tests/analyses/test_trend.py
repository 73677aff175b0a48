"""Rates against a condition."""

import dataclasses
import json

import numpy as np
import pytest

import spectralrate_xp as sr
from mechanisms import HAIRPIN, passive
from molecules import experiment
from spectralrate_xp.data.errors import Caution
from support import good

KT, R = 1.380649e-2 * 298.15, 8.314462618e-3


def dudko(force, rate, distance, barrier):
    left = 1 - 2 / 3 * force * distance / (barrier * KT)
    return rate * left**0.5 * np.exp(barrier * (1 - left**1.5))


# The conditions, the two rates there, and some true parameters.
LAWS = {
    "bell": (
        np.linspace(12, 15, 5),
        lambda f: (1e-9 * np.exp(7 * f / KT), 1e9 * np.exp(-5 * f / KT)),
        {"distance_ab": 7, "distance_ba": 5, "rate_ab": 1e-9, "midpoint": KT * np.log(1e18) / 12},
    ),
    "dudko-hummer-szabo": (
        np.linspace(2, 24, 9),
        lambda f: (dudko(f, 0.01, 2, 12), dudko(-f, 50, 1.5, 6)),
        {"distance_ab": 2, "distance_ba": 1.5, "barrier_ab": 12, "barrier_ba": 6},
    ),
    "arrhenius": (
        np.linspace(285, 315, 5),
        lambda t: (1e14 * np.exp(-80 / (R * t)), 1e5 * np.exp(-30 / (R * t))),
        {"energy_ab": 80, "energy_ba": 30, "enthalpy": 50, "midpoint": 50 / (R * np.log(1e9))},
    ),
    "binding": (
        np.geomspace(1e-8, 1e-6, 5),
        lambda c: (3 + 0 * c, 2e7 * c),
        {"k_on": 2e7, "k_off": 3, "dissociation_constant": 1.5e-7, "midpoint": 1.5e-7},
    ),
    "denaturant": (
        np.linspace(1, 4, 5),
        lambda c: (0.1 * np.exp(2 * c / (R * 298.15)), 20 * np.exp(-3 * c / (R * 298.15))),
        {"m_ab": 2, "m_ba": 3, "free_energy": R * 298.15 * np.log(200)},
    ),
}


def with_rates(result, k_ab, k_ba, size=0.05, shared=0.6):
    """A result whose rates have these relative errors and this correlation."""
    in_a = k_ba / (k_ab + k_ba)
    errors = {"k_ab": size * k_ab, "k_ba": size * k_ba}
    errors["population_a"] = in_a * (1 - in_a) * size * np.sqrt(2 - 2 * shared)
    ends = [dataclasses.replace(result.low, k_ab=k_ab * f, k_ba=k_ba * f) for f in (0.9, 1.1)]
    numbers = {"k_ab": k_ab, "k_ba": k_ba, "population_a": in_a, "low": ends[0], "high": ends[1]}
    return dataclasses.replace(result, error=dataclasses.replace(result.error, **errors), **numbers)


@pytest.mark.parametrize("law", LAWS)
def test_exact_rates_give_the_parameters(result, law):
    at, rates, truth = LAWS[law]
    found = sr.trend([with_rates(result, *pair) for pair in np.transpose(rates(at))], at, law)
    assert {name: found.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-5)
    assert np.ptp(found.rates_at(found.parameters["midpoint"])) == pytest.approx(0, abs=1e-6)
    assert (found.verdict, law in str(found)) == ("sound", True)


@pytest.mark.parametrize("law", LAWS)
def test_the_intervals_cover_with_correlated_rates(result, law):
    (at, rates, truth), rng, inside = LAWS[law], np.random.default_rng(0), []
    for _ in range(120):
        noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], at.size) * 0.05
        pairs = np.transpose(rates(at)) * np.exp(noise)
        found = sr.trend([with_rates(result, *pair) for pair in pairs], at, law)
        inside.append([found.low[name] < value < found.high[name] for name, value in truth.items()])
    assert 0.92 < np.mean(inside) < 0.99


def test_a_wrong_law_and_a_doubtful_point_are_marked(result):
    at, rates, _ = LAWS["dudko-hummer-szabo"]
    results = [with_rates(result, *pair) for pair in np.transpose(rates(at))]
    results[2] = dataclasses.replace(results[2], warnings=(Caution("unsettled", ""),))
    found = sr.trend(results, at)
    assert (found.verdict, len(found.warnings), found.p_value < 1e-6) == ("doubtful", 2, True)
    assert np.flatnonzero(found.points["doubtful"]).tolist() == [2]
    assert "doubtful" in [text.get_text() for text in sr.plot.trend(found).get_legend().get_texts()]


@pytest.mark.parametrize(
    ("at", "law", "cause"),
    [
        ([1, 2], "hooke", "use one of"),
        ([1], "bell", "a number for each"),
        ([3, 3], "bell", "needs 2"),
        ([0, 20], "arrhenius", "in K"),
    ],
)
def test_unusable_conditions(result, at, law, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.trend([result, result], at, law)


def test_from_raw_files_to_a_law_in_one_command(command, tmp_path):
    (folder := tmp_path / "runs").mkdir()
    for seed, nanomolar in enumerate((20, 50, 120)):
        counts = experiment(seed, 40, k_ab=0.0008 * nanomolar, blinks=0.001)[0]
        np.savetxt(folder / f"c{nanomolar}.txt", np.hstack(counts), "%.0f")
    (folder / "t.csv").write_text("file,ligand (nM)\nc20.txt,20\nc50.*,50\nc120.txt,120\n")
    options = "--law", "binding", "--molecules", "--fret", 1, 2, "--dt", "100ms", "--plot", "a.svg"
    status, out, _ = command("trend", "runs/t.csv", *options, "--json")
    found = json.loads(out)["parameters"]
    for name, truth in (("k_on", 0.008), ("k_off", 0.5), ("midpoint", 62.5)):
        assert abs(found[name]["value"] - truth) < 3 * found[name]["error"] < 0.25 * truth
    assert (status, found["k_on"]["unit"]) == (0, "/(nM s)")
    assert "concentration (nM)" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("a.npy,1\nb.npy,2\n", "line 2 names 'b.npy'"),
        ("file,force\na.npy,high\n", "a plain number"),
        ("a.npy,1\na.npy,2\n", "again"),
        ("file,T (°C)\na.npy,1\n", "another --law"),
        ("a.npy,1\n", "needs 2"),
    ],
)
def test_a_bad_table_gets_one_line(command, tmp_path, table, cause):
    np.save(tmp_path / "a.npy", good(0, 20_000))
    (tmp_path / "t.csv").write_text(table)
    status, out, err = command("trend", "t.csv")
    assert (status, out, err.count("\n"), cause in err) == (2, "", 1, True)


def test_a_range_too_narrow_for_the_curve_is_doubted(result):
    at = np.array([12, 12.5, 13, 13.5])
    results = [
        with_rates(result, *pair) for pair in np.transpose(LAWS["dudko-hummer-szabo"][1](at))
    ]
    assert "--law bell" in sr.trend(results, at, "dudko-hummer-szabo").warnings[0].message


@pytest.mark.parametrize("law", LAWS)
def test_a_temperature_in_celsius_is_doubted_where_the_law_uses_it(result, law):
    at, rates, _ = LAWS[law]
    results = [with_rates(result, *pair) for pair in np.transpose(rates(at))]
    messages = [w.message for w in sr.trend(results, at, law, temperature=np.int64(25)).warnings]
    assert any("°C" in each for each in messages) == (law not in ("arrhenius", "binding"))


@pytest.mark.parametrize(
    ("law", "unit", "given"),
    [("bell", "nN", lambda at: at / 1e3), ("arrhenius", "°C", lambda at: at - 273.15)],
)
def test_a_unit_is_converted(result, law, unit, given):
    at, rates, truth = LAWS[law]
    results = [with_rates(result, *pair) for pair in np.transpose(rates(at))]
    found = sr.trend(results, given(at), law, unit=unit)
    assert {name: found.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-5)
    for wrong in ("furlong", "mM"):
        with pytest.raises(sr.InputError, match=wrong):
            sr.trend(results, at, law, unit=wrong)


def test_a_law_that_nothing_tests_is_not_sound(result):
    at, rates, _ = LAWS["bell"]
    results = [with_rates(result, *pair) for pair in np.transpose(rates(at))]
    unchecked = [dataclasses.replace(each, evidence=None) for each in results]
    for found, cause in (
        (sr.trend(results[:2], at[:2]), "one more condition"),
        (sr.trend(results[:2] * 2, [*at[:2]] * 2), "one more condition"),
        (sr.trend(unchecked, at), "checks nothing"),
    ):
        assert (found.verdict, cause in str(found.warnings)) == ("doubtful", True)


@pytest.fixture(scope="module")
def hopping():
    forces = np.array([13.6, 14.0, 14.4])
    return [sr.estimate(passive(k, f), "0.1ms") for k, f in enumerate(forces)], forces


def test_passive_hopping_needs_the_force_of_each_state(hopping):
    (results, forces), names = hopping, ("unfolded", "folded")
    wrong = sr.trend(results, forces, states=names)
    assert abs(wrong.parameters["midpoint"] - 13.5) > 0.3
    assert any("between unfolded and folded" in w.message for w in wrong.warnings)
    pairs = np.c_[forces - 1.2, forces]
    for found in (
        sr.trend(results, None, passive=True, states=names),
        sr.trend(results, pairs, states=names),
    ):
        assert (found.verdict, found.states) == ("sound", names[::-1])
        for name, value in HAIRPIN.items():
            assert abs(found.parameters[name] - value) < 3.5 * found.error[name] < 0.2 * value
    unnamed = sr.trend(results, pairs)
    assert unnamed.parameters["distance_ab"] == pytest.approx(-found.parameters["distance_ba"])
    assert sr.trend(results, pairs[:, ::-1]).verdict == "doubtful"


def test_two_columns_of_force_are_matched_to_the_states_by_name(command, tmp_path):
    rows = ["file,force folded (pN),force unfolded (pN)"]
    for k, force in enumerate([13.6, 14.0, 14.4]):
        np.save(f"{k}.npy", passive(k, force, frames=60_000))
        rows.append(f"{k}.npy,{force},{force - 1.2}")
    (tmp_path / "t.csv").write_text("\n".join(rows))
    options = "--states", "unfolded", "folded", "--json", "--report", "r.html"
    (tmp_path / "saved.json").write_text(command("trend", "t.csv", *options)[1])
    found = sr.load("saved.json")
    assert (found.verdict, found.states) == ("sound", ("folded", "unfolded"))
    assert found.parameters["midpoint"] == pytest.approx(13.5, abs=0.06)


def test_the_law_of_voltage():
    volts = np.array([-0.07, -0.05, -0.03])
    rates = 0.015 * np.exp(np.outer(volts + 0.05, [1.2, -0.8]) / 0.025693)
    results = [
        sr.estimate(sr.simulate.two_state(100_000, *k, seed=n).signal) for n, k in enumerate(rates)
    ]
    found = sr.trend(results, volts, "voltage", unit="V")
    for name, value in {"charge_ab": 1.2, "charge_ba": 0.8, "midpoint": -50}.items():
        assert abs(found.parameters[name] - value) < 3.5 * found.error[name] < 0.3 * abs(value)
    assert (found.units["charge"], found.unit) == ("e", "mV")
