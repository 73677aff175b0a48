"""Raw FRET counts: what is cut, what is kept, and each molecule's rates."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

import spectralrate_xp as sr
from molecules import experiment, molecule
from support import assert_right, codes, good, recording

FOREVER = (1e9, 1e9)
KINDS = {
    "blinks": {"blinks": 0.002},
    "a direct acceptor": {"blinks": 0.002, "channels": 3},
    "leak and unequal detectors": {"leak": 0.12, "gamma": 1.7},
    "a background": {"background": 0.35},
    "a low state": {"levels": (0.12, 0.6)},
    "a state of no FRET, and a direct acceptor": {"levels": (0, 0.6), "channels": 3},
    "states that overlap": {"levels": (0.45, 0.6), "blinks": 0.001},
    "a state of full FRET": {"levels": (0.5, 0.97)},
}


@pytest.mark.parametrize("name", KINDS)
def test_the_dark_frames_are_cut_and_no_others(name):
    counts, truth = experiment(0, **KINDS[name])
    traces = sr.fret(counts)
    kept, truth = np.isfinite(np.concatenate(traces.recordings)), np.concatenate(truth)
    assert np.sum(truth & ~kept) < 0.02 * truth.sum() > 10 * np.sum(kept & ~truth)
    assert_right(result := sr.estimate(traces), 0.08)
    assert (result.verdict, result.warnings[0].code) == ("sound", "bleaching")


def test_cutting_beside_a_state_of_no_fret_biases_neither_rate():
    """Dwells last a quarter of the acceptor's life, so a fixed rule would be off by as much."""
    counts, truth = experiment(0, 700, levels=(0.02, 0.6), k_ab=0.009, k_ba=0.015)
    known = [
        np.where(own, sr.fret_efficiency(*c.T), np.nan)
        for c, own in zip(counts, truth, strict=True)
    ]
    found, wanted = sr.estimate(sr.fret(counts)), sr.estimate(known)
    assert [found.k_ab, found.k_ba] == pytest.approx([wanted.k_ab, wanted.k_ba], rel=0.05)
    assert "--direct" in found.warnings[0].message


@pytest.mark.parametrize("levels", [(0.3, 0.7), (0.05, 0.6)])
def test_cropped_data_lose_almost_nothing(levels):
    traces = sr.fret(experiment(0, levels=levels, lives=FOREVER, frames=300)[0])
    assert np.isnan(traces.recordings).mean() < 0.01


def test_photon_counts_of_a_few_a_frame_are_not_darkness():
    shares = 0.3 + 0.4 * sr.simulate.two_state(20_000).in_b
    counts = np.random.default_rng(0).poisson(3 * np.c_[1 - shares, shares])
    lost = np.isnan(sr.fret(counts).recordings[0]) & (counts.sum(1) > 0)
    assert lost.mean() < 0.01


@pytest.mark.parametrize("channels", [2, 3])
def test_molecules_that_are_left_out(channels):
    counts = experiment(0, 30, channels)[0]
    pair = (
        molecule(1, lives=FOREVER).counts
        + molecule(2, lives=FOREVER).counts * (np.arange(1200) < 500)[:, None]
    )
    odd = [molecule(0, lives=(1e-9, 1e-9)).counts, molecule(0, lives=(1e9, 1e-9)).counts, pair]
    traces = sr.fret(np.stack([each[:, :channels] for each in odd] + counts))
    reasons = ("no light", "no acceptor", "more than one pair of dyes")
    assert traces.left_out[:3] == reasons
    assert "more than one pair of dyes" not in traces.left_out[3:]
    table = sr.estimate(traces).recordings
    assert (tuple(table["left_out"][:3]), table["frames"][:3].tolist()) == (reasons, [0, 0, 0])


def test_bad_counts_get_one_message():
    counts = experiment(0, 30)[0]
    problems = {
        "swapped": [each[:, ::-1] for each in counts],
        "1 channels": [each[:, 0] for each in counts],
        "with no acceptor": [each * [1, 0] for each in counts],
        "no molecule gives any light": np.random.default_rng(0).normal(size=(5, 300, 2)),
        "given as the donor": pd.DataFrame(counts[0], columns=["Acceptor", "Donor"]),
    }
    for cause, given in problems.items():
        with pytest.raises(sr.InputError, match=cause):
            sr.fret(given)
    assert np.isfinite(sr.fret(problems["swapped"], crop=False).recordings).mean() > 0.5


@pytest.mark.parametrize("folder", ["kinsoft-level1", "actr-ncbd-10ms"])
def test_real_cropped_data_lose_almost_nothing(folder):
    traces = sr.read(recording(folder) / "*.txt", fret=(2, 3))
    assert np.isnan(np.concatenate(traces.recordings)).mean() < 0.002


@pytest.mark.parametrize("noise", [0.3, 0.9])
def test_each_recordings_interval_holds_its_rates(noise):
    result = sr.estimate(list(good(0, 200_000, noise_size=noise).reshape(-1, 500)))
    table = pd.DataFrame(result.recordings)
    for name, truth in (("rate", 0.03), ("k_ab", 0.01), ("k_ba", 0.02)):
        assert np.mean((table[f"{name}_low"] < truth) & (truth < table[f"{name}_high"])) > 0.92
    assert (set(table["frames"]), set(table["remark"])) == ({500}, {""})
    assert result.evidence.rate_spread == 0


def test_odd_and_still_molecules_are_named(command, tmp_path):
    traces = [good(k, 2500, noise_size=0.3) for k in range(30)]
    traces[4] = good(4, 2500, k_ab=0.04, k_ba=0.08, noise_size=0.3)
    traces[9] = good(9, 2500, k_ab=1e-9, noise_size=0.3)
    np.save(tmp_path / "a.npy", np.transpose(traces))
    status, out, _ = command("estimate", "a.npy", "--molecules", "--each")
    assert status == 0
    assert "Unlike the others: a.npy molecule 5." in out
    assert "These never move: a.npy molecule 10." in out
    assert "rates differ, by about" in out
    rows = list(
        csv.DictReader(
            command("estimate", "a.npy", "--molecules", "--each", "--csv")[1].splitlines()
        )
    )
    table = sr.estimate(traces).recordings
    for k, truth in ((0, 0.03), (4, 0.12)):
        assert float(rows[k]["rate_low"]) < truth < float(rows[k]["rate_high"])
        assert table["rate_low"][k] < truth < table["rate_high"][k]
    entries = json.loads(command("estimate", "a.npy", "--molecules", "--each", "--json")[1])
    assert entries[4]["result"]["rate"]["value"] == pytest.approx(float(rows[4]["rate"]), rel=1e-5)


def test_each_refuses_no_real_short_trace(command):
    files = recording("kinsoft-level1") / "*.txt"
    status, out, _ = command("estimate", files, "--fret", 2, 3, "--direct", 4, "--each", "--csv")
    rows = list(csv.DictReader(out.splitlines()))
    assert (status, len(rows), {row["problem"] for row in rows}) == (0, 75, {""})
    assert np.mean([float(r["k_ab_low"]) < 0.15 < float(r["k_ab_high"]) for r in rows]) > 0.9


def test_a_biased_run_is_doubted(read):
    def colvar(bias):
        rows = (f"{k} {x:.4f} {bias * k:.4f}\n" for k, x in enumerate(good(0, 300)))
        return read("#! FIELDS time d metad.bias\n" + "".join(rows), "d")

    assert [(w.code, w.severity) for w in colvar(0.01).warnings] == [("biased", "doubt")]
    assert not codes(colvar(0))
