"""Two conditions compared."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import scipy.stats

import spectralrate_xp as sr
from schemes import THREE
from support import good


def scaled(result, factor):
    """As if all its rates were that much faster."""
    names = ("rate", "k_ab", "k_ba")

    def faster(numbers):
        return dataclasses.replace(numbers, **{n: factor * getattr(numbers, n) for n in names})

    return dataclasses.replace(faster(result), error=faster(result.error))


def test_two_results_give_the_true_ratios_and_free_energy(result):
    found = sr.contrast(result, sr.estimate(good(1, k_ab=0.02)))
    truth = {"k_ab": 2, "k_ba": 1, "rate": 4 / 3, "occupancy_b": 1 / 6, "free_energy_b": -np.log(2)}
    for name, value in truth.items():
        assert abs((found.ratio | found.difference)[name] - value) < 3.5 * found.error[name] < 0.4
    assert found.p_value["k_ab"] < 1e-6 < found.p_value["k_ba"]
    assert [w.severity for w in found.warnings] == ["note"]


def test_replicates_give_welchs_test(result):
    factors = [0.8, 1.0, 1.3], [1.1, 2.0, 1.6, 1.5]
    found = sr.contrast(*([scaled(result, x) for x in side] for side in factors))
    wanted = scipy.stats.ttest_ind(*map(np.log, factors[::-1]), equal_var=False)
    assert found.p_value["k_ab"] == pytest.approx(wanted.pvalue)
    np.testing.assert_allclose(
        [found.low["k_ab"], found.high["k_ab"]], np.exp(wanted.confidence_interval())
    )
    lone = sr.contrast([scaled(result, x) for x in factors[1]], result)
    wanted = scipy.stats.ttest_ind(np.log(factors[1]), [0.0])
    assert lone.p_value["k_ab"] == pytest.approx(wanted.pvalue)


def test_copies_of_one_result_do_not_make_a_difference_certain(result):
    assert sr.contrast([result] * 3, [scaled(result, 1.005)] * 3).p_value["k_ab"] > 0.05


def test_the_classes_of_networks(result):
    changed = THREE * [[1], [1], [2]]
    first, second = (
        sr.network(sr.simulate.network(r, frames=60_000).signal) for r in (THREE, changed)
    )
    found = sr.contrast(first, second.classes)
    assert [*found.ratio] == ["k_ab", "k_ba", "k_bc", "k_cb"]
    assert abs(found.ratio["k_cb"] - 2) < 3.5 * found.error["k_cb"] < 0.8
    assert abs(found.difference["free_energy_c"] - np.log(2)) < 3.5 * found.error["free_energy_c"]
    with pytest.raises(sr.InputError, match=r"\[2, 3\] classes"):
        sr.contrast(first, result)


def test_a_doubtful_or_unsuited_result_is_not_passed_over(signal, result):
    assert sr.contrast(result, [result, sr.fit(signal, result.settings)]).verdict == "doubtful"
    for other, words in (sr.fit(signal, result.settings, "1ms"), "time units"), ([], "no result"):
        with pytest.raises(sr.InputError, match=words):
            sr.contrast(result, other)


def test_it_is_saved_and_pickled_whole(result, tmp_path):
    found = sr.contrast([result, scaled(result, 1.2)], scaled(result, 2), names=("wild", "mutant"))
    found.save(tmp_path / "saved.json")
    for other in sr.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(found)):
        assert (str(other), other.p_value) == (str(found), found.p_value)


ROWS = [
    ("0.npy", "wild", "1"),
    ("1.npy", "wild", "2"),
    ("2.npy", "K7A", "1"),
    ("3.npy", "k7a", "2"),
]
TABLES = {
    "plain": "\n".join(map(",".join, [("file", "condition", "replicate"), *ROWS])),
    "words alone": "My runs\n\nFile;Day;Mutant\r\n"
    + "".join(f"{f};day {r};{c}\r\n" for f, c, r in ROWS),
    "no replicates": "file\tcondition\n" + "".join(f"{f}\t{c}\n" for f, c, _ in ROWS),
    "no head": "".join(f"{f}, {c}, r{r}\n" for f, c, r in ROWS),
}


@pytest.mark.parametrize("kind", TABLES)
def test_the_command_reads_the_table_as_people_write_it(command, tmp_path, kind):
    for k in range(4):
        np.save(f"{k}.npy", good(k, 20_000, k_ab=0.01 * (1 + k // 2)))
    (tmp_path / "t.csv").write_text(TABLES[kind], newline="")
    more = ["--report", "r.html", "--plot", "p.png"] * (kind == "plain")
    saved = json.loads(command("contrast", "t.csv", "--json", *more)[1])
    assert (saved["names"], saved["replicates"]["condition"]) == (["wild", "K7A"], [0, 0, 1, 1])
    assert saved["ratio"]["k_ab"]["value"] == pytest.approx(2, rel=0.3)
    assert "conditions are wild, K7A" in command("contrast", "t.csv", "--between", "wild", "x")[2]


def test_replicates_are_not_taken_for_conditions(command, tmp_path):
    for k in range(2):
        np.save(f"{k}.npy", good(k, 2000))
    (tmp_path / "t.csv").write_text("file,replicate\n0.npy,1\n1.npy,2\n")
    assert "no column of conditions" in command("contrast", "t.csv")[2]
