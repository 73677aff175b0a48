"""Saved results, and their text."""

import dataclasses
import json

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.io.writing import whole_file
from support import ROOT, five, good

SAMPLE = ROOT / "tests" / "saved" / "format-1.json"


def test_a_saved_result_comes_back_whole(tmp_path):
    x = np.c_[good(0) + np.linspace(0, 1, 200_000), np.ones(200_000)]
    result = sr.estimate(x, "1ms", filter="2ms")
    result.save(tmp_path / "r.json")
    json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    loaded = sr.load(tmp_path / "r.json")
    assert loaded == result
    assert loaded.warnings
    np.testing.assert_equal(
        dataclasses.asdict(loaded.evidence), dataclasses.asdict(result.evidence)
    )
    np.testing.assert_array_equal(
        five(sr.fit(x, loaded.settings, "1ms")), five(sr.fit(x, result.settings, "1ms"))
    )
    np.testing.assert_allclose(five(sr.fit(x, loaded.settings, "1ms")), five(result), rtol=1e-9)


def test_a_failed_fit_is_saved_without_nan(tmp_path, result):
    sr.fit(np.ones(5000), result.settings).save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["rate"]["value"] is None
    loaded = sr.load(tmp_path / "r.json")
    assert np.isnan(loaded.rate)
    assert "constant" in str(loaded)


@pytest.mark.parametrize("name", ["format-1-drift", "format-2"])
def test_saved_settings_give_the_saved_numbers(name):
    loaded = sr.load(SAMPLE.with_stem(name))
    x = good(frames=20_000) + np.linspace(0, 1, 20_000)
    again = sr.fit(x, loaded.settings, "1ms")
    np.testing.assert_allclose(five(again), five(loaded), rtol=1e-6)
    np.testing.assert_allclose(five(again.error), five(loaded.error), rtol=1e-4)
    assert [(w.code, w.severity) for w in loaded.warnings] == [("drift", "note")]
    assert loaded.verdict == "sound"
    np.testing.assert_allclose(loaded.levels, [0.5, 1.5], atol=0.2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 3}', "format 3.*upgrade"),
        ('{"format": 2}', "lacks 'settings'"),
        ('{"format": 1}', "lacks 'warnings'"),
        ("[]", "not a saved result"),
        (SAMPLE.read_text()[:300], "damaged"),
    ],
    ids=["newer", "incomplete", "incomplete and old", "other", "cut"],
)
def test_what_cannot_be_loaded(tmp_path, text, cause):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(sr.InputError, match=f"r.json: .*{cause}"):
        sr.load(tmp_path / "r.json")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with whole_file(tmp_path / "r.html") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "r.html").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_result_shows_as_tables_in_a_notebook(result):
    assert result._repr_html_().count("<table>") == 2


def test_the_text_gives_the_verdict_first_and_then_the_states():
    traces = sr.Traces((10 + 2 * good(),), "1ms", channels=("force_pN",))
    result = sr.estimate(traces)
    first, *rest = str(result).splitlines()
    assert first.startswith("Verdict: sound.")
    assert any(line.startswith("state  level (pN)") for line in rest)
    level, lifetime, _, _, unit, share, _, _, energy, *_ = next(
        row for row in rest if row[:2] == "B "
    ).split()[1:]
    assert (float(level), float(lifetime), unit) == (
        pytest.approx(12, 0.01),
        pytest.approx(50, 0.1),
        "ms",
    )
    assert (float(share), float(energy)) == pytest.approx((1 / 3, np.log(2)), 0.15)
