"""Selections, and traces by their number or name."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from spectralrate_xp.io.selection import Choice, read_selection, write_selection
from support import good

TABLE = "recording,keep,start,stop,label\n0.npy,false,,,\n1.npy,true,100,9000,a\n"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in range(3):
        np.save(f"{k}.npy", good(k, 10_000))
    return "0.npy", "1.npy", "2.npy"


@pytest.mark.parametrize("verb", ["estimate", "network", "modes", "compare"])
def test_every_analysis_replays_it(files, command, tmp_path, verb):
    (tmp_path / "s.csv").write_text(TABLE)
    np.save("part.npy", good(1, 10_000)[100:9000])
    found, wanted = (
        json.loads(command(verb, *own, "--json")[1])
        for own in ([*files, "--selection", "s.csv"], ["part.npy", "2.npy"])
    )
    name = "rates" if "rates" in wanted else "k_ab"
    assert (found[name], found["frames"]) == (wanted[name], 18_900)
    assert "1 of 3 recordings were rejected, and 1 cropped" in found["warnings"][0]["message"]


def test_each_passes_over_a_rejected_file(files, command, tmp_path):
    (tmp_path / "s.csv").write_text(TABLE)
    status, out, _ = command("estimate", *files, "--each", "--json", "--selection", "s.csv")
    assert (status, [row["name"] for row in json.loads(out)]) == (0, ["1.npy", "2.npy"])


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace("\n", "\r\n").replace("false", "FALSE").encode("utf-8-sig"),
        (
            "My choice\n\n" + TABLE.replace(",", ", ").replace("0.npy", "./0.npy") + ",,,,\n"
        ).encode(),
        TABLE.replace(",", "\t").replace("100", "100.0").encode("utf-16"),
    ],
)
def test_it_is_read_as_spreadsheets_save_it(tmp_path, text):
    (tmp_path / "s.csv").write_bytes(text)
    assert read_selection(tmp_path / "s.csv") == {
        "0.npy": Choice(False),
        "1.npy": Choice(True, 100, 9000, "a"),
    }


WORDS = st.text("ab=+'\",; é", min_size=1, max_size=6).map(str.strip).filter(bool)


@given(
    st.dictionaries(
        WORDS, st.builds(Choice, st.booleans(), st.none() | st.integers(0, 9), st.none(), WORDS)
    )
)
def test_what_is_written_comes_back(tmp_path, selection):
    write_selection(tmp_path / "s.csv", selection)
    assert read_selection(tmp_path / "s.csv") == selection
    assert "\n=" not in (tmp_path / "s.csv").read_text()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0.npy,maybe", "line 2 has keep"),
        ("0.npy,true,1.5", "whole frames"),
        ("0.npy,true,9,3", "rising"),
        ("0.npy,true\n0.npy,false", "line 3 .* again"),
        ("0.npy,true,20000", "it has only 10,000"),
        ("0.npy #2,false", "names like"),
        ("data/0.npy,false", "none of these files"),
        ("0.npy,0\n1.npy,0\n2.npy,0", "rejects every"),
    ],
)
def test_a_selection_that_does_not_suit_is_refused(files, command, tmp_path, rows, words):
    (tmp_path / "s.csv").write_text("recording,keep,start,stop\n" + rows)
    status, _, err = command("estimate", *files, "--selection", "s.csv")
    assert (status, bool(re.search(words, err))) == (2, True)


def test_traces_are_indexed_by_number_name_list_slice_or_mask():
    traces = sr.Traces(
        [np.full(9, k * 1.0) for k in range(4)],
        "1ms",
        names=tuple("abcd"),
        left_out=("", "dim", "", ""),
    )
    for key, wanted in (
        (2, "c"),
        (-1, "d"),
        ("b", "b"),
        ([0, "d"], "ad"),
        (slice(1, 3), "bc"),
        (np.arange(4) > 1, "cd"),
    ):
        found = traces[key]
        assert (found.names, found.dt, len(found)) == (tuple(wanted), 1e-3, len(wanted))
        assert [own[0] for own in found.recordings] == ["abcd".index(name) for name in wanted]
    assert [own.left_out for own in traces][1] == ("dim",)
    with pytest.raises(KeyError, match="no recording is named 'e'"):
        traces["e"]
