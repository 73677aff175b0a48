"""What earlier releases saved, and what no release could have saved."""

import copy
import json
import pickle

import numpy as np
import pytest

import spectralrate_xp as sr
from mechanisms import binding
from saved_signals import LATER_NETWORKS, NETWORKS, RESULTS, later_classes, network_path
from support import ROOT, five, good
from wells import diffusing

SAVED = ROOT / "tests" / "saved"


def within(old, new):
    """Whether every key of `old` has its value in `new`."""
    if isinstance(old, dict):
        return all(within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


@pytest.mark.parametrize(
    "path", sorted(SAVED.rglob("*.json")), ids=lambda p: str(p.relative_to(SAVED))
)
def test_every_format_still_opens_whole(path, tmp_path):
    loaded, saved = sr.load(path), json.loads(path.read_text())
    pickle.loads(pickle.dumps(loaded)).save(tmp_path / "again.json")
    del saved["version"], saved["format"]
    assert within(saved, json.loads((tmp_path / "again.json").read_text()))
    assert loaded.verdict in str(loaded)


@pytest.mark.parametrize("name", RESULTS)
def test_saved_settings_give_the_saved_numbers(name):
    loaded = sr.load(SAVED / f"format-2-{name}.json")
    again = sr.fit(RESULTS[name](), loaded.settings, "1ms")
    np.testing.assert_allclose(five(again), five(loaded), rtol=1e-6)
    np.testing.assert_allclose(five(again.error), five(loaded.error), rtol=1e-4)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_saved_network_still_decodes(name):
    loaded = sr.load(SAVED / "networks" / f"format-2-{name}.json")
    states = np.concatenate(sr.decode(NETWORKS[name](), loaded).states)
    assert np.mean(states == network_path(name)) > 0.96
    assert np.isnan(loaded.bic)


@pytest.mark.parametrize("name", LATER_NETWORKS)
def test_a_saved_network_keeps_its_path_and_its_likelihood(name):
    loaded, traces = sr.load(SAVED / "networks" / f"format-2-{name}.json"), LATER_NETWORKS[name]()
    classes = np.concatenate(sr.decode(traces, loaded).classes)
    assert np.mean(classes < 0) == pytest.approx(0.17 * (name == "cuts"), abs=0.01)
    assert np.mean((classes == later_classes(name))[classes >= 0]) > 0.96
    # That release took each bin's density as flat, and counted the frames that were cut.
    gain = sr.log_likelihood(traces, loaded) - loaded.log_likelihood
    assert 0 < gain < 0.015 * classes.size * len(loaded.grid.spacing)


def test_a_saved_scheme_and_saved_modes_still_work():
    fitted, signal = sr.load(SAVED / "format-2-scheme.json"), binding(0, 40_000)[1]
    assert np.mean(sr.decode(signal, fitted).classes[0] == later_classes("hidden")) > 0.96
    sample = diffusing(frames=20_000, timescale=30.0, features=6)
    slowest = sr.load(SAVED / "format-2-modes.json").transform(sample.traces)[0][:, 0]
    again = sr.modes(sample.traces).transform(sample.traces)[0][:, 0]
    assert abs(np.corrcoef(slowest, again)[0, 1]) > 0.99


def test_a_pickle_that_names_the_first_layout():
    loaded = (
        sr.load(SAVED / "networks" / "format-2-ramp.json"),
        sr.load(SAVED / "format-2-cuts.json"),
    )
    old = copy.copy(loaded[0])
    for name in ("classes", "dwell_components", "molecules", "raw_density"):
        del vars(old)[name]
    text = pickle.dumps((old, loaded[1]), 0).replace(b"Vemissions", b"Vdensities")
    for package in (b"results", b"data"):
        text = text.replace(b"spectralrate_xp." + package, b"spectralrate_xp.records")
    network, result = pickle.loads(text)
    assert (str(network), str(result)) == tuple(map(str, loaded))
    np.testing.assert_array_equal(network.model.emissions, loaded[0].model.emissions)


def test_a_trend_can_be_saved_and_pickled(tmp_path):
    results = [sr.estimate(good(0, 30_000, k_ab=k), "1ms") for k in (0.01, 0.02, 0.04)]
    for law in ("bell", "binding"):
        found = sr.trend(results, [1, 2, 4], law)
        found.save(tmp_path / "t.json")
        for again in (sr.load(tmp_path / "t.json"), pickle.loads(pickle.dumps(found))):
            assert str(again) == str(found)
            np.testing.assert_array_equal(again.rates_at([1.5, 3]), found.rates_at([1.5, 3]))


IMPOSSIBLE = [
    ("format-2", "rate.value", -3.0),
    ("format-2", "rate.value", None),
    ("format-2", "k_ab.error", -1.0),
    ("format-2", "k_ba.low", 1e9),
    ("format-2", "population_a.value", 1.5),
    ("format-2", "dt", 0),
    ("format-2", "dt", "soon"),
    ("format-2", "frames", -5),
    ("format-2", "frames", 2.5),
    ("format-2", "status", 17),
    ("format-2", "time_unit", "parsec"),
    ("format-2", "verdict", "doubtful"),
    ("format-2", "levels", [1, 2, 3]),
    ("format-2", "evidence.density", [1.0]),
    ("format-2", "evidence.window", []),
    ("format-1", "dt", -1.0),
    ("networks/format-2", "states", 4),
    ("networks/format-2", "rates.value", (-np.ones((3, 3))).tolist()),
    ("networks/format-2", "occupancy", [1, 1, 1]),
    ("networks/format-2", "hopping", 0),
    ("networks/format-2", "grid.width", 0),
    ("networks/format-2", "grid.spacing", [0]),
    ("networks/format-2", "model.level", [0, 1, 7]),
    ("networks/format-2", "model.start", [1]),
    ("networks/format-2", "model.densities", [[[1.0]]]),
]


@pytest.mark.parametrize(("name", "key", "value"), IMPOSSIBLE)
def test_an_impossible_value_is_refused_by_name(name, key, value, tmp_path):
    saved = inner = json.loads((SAVED / f"{name}.json").read_text())
    *outer, last = key.split(".")
    for part in outer:
        inner = inner[part]
    inner[last] = value
    (tmp_path / "r.json").write_text(json.dumps(saved))
    named = "rates" if key == "states" else key.partition(".")[0]
    with pytest.raises(sr.InputError, match=f"r.json: .*damaged.*its {named}"):
        sr.load(tmp_path / "r.json")
