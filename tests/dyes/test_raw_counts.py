"""Cropping, on counts as they come from a microscope."""

import numpy as np
import pytest

import spectralrate_xp as sr
from molecules import experiment
from spectralrate_xp.dyes.light import gamma_of
from spectralrate_xp.dyes.stack import Stack
from support import assert_right, codes, good, recording


def agreement(counts, truth):
    kept = np.isfinite(np.concatenate(sr.fret(counts).recordings).ravel())
    return np.mean(kept == np.concatenate(truth))


@pytest.mark.parametrize("gamma", [0.35, 1.0, 2.5])
def test_detectors_that_differ(gamma):
    counts, truth = experiment(0, gamma=gamma, noise=0.04)
    assert gamma_of(np.concatenate(counts), Stack([*map(len, counts)])) == pytest.approx(
        gamma, rel=0.15
    )
    assert agreement(counts, truth) > 0.98


def test_each_molecule_has_its_own_background():
    counts, truth = experiment(0)
    shifts = np.random.default_rng(0).uniform(0, [110, 20], (len(counts), 2))
    assert agreement([x + shift for x, shift in zip(counts, shifts, strict=True)], truth) > 0.98


def test_a_large_leak_is_neither_a_state_nor_a_drift():
    counts, truth = experiment(0, 100, leak=0.25, noise=0.05)
    assert agreement(counts, truth) > 0.98
    result = sr.estimate(sr.fret(counts))
    assert (result.verdict, codes(result)) == ("sound", {"bleaching"})
    assert_right(result, 0.08)


def test_a_direct_acceptor_that_outlives_the_donor():
    counts, truth = experiment(0, channels=3, lives=(300, 4000), background=0.2)
    assert agreement(counts, truth) > 0.99


def test_few_photons_are_cropped_in_bins():
    rng, lit = np.random.default_rng(0), np.arange(12_000) < 9000
    shares = [0.3 + 0.4 * good(k, lit.size, k_ab=0.004, k_ba=0.006, noise_size=0) for k in range(8)]
    traces = sr.fret([rng.poisson(0.6 * np.c_[1 - x, x] * lit[:, None] + 0.02) for x in shares])
    assert "dark for a while" not in traces.warnings[0].message
    seen = np.isfinite(np.array(traces.recordings))
    assert not seen[:, 9100:].any()
    assert seen[:, :8900].mean() == pytest.approx(-np.expm1(-0.64), abs=0.01)


def test_rows_of_two_lasers_are_refused():
    counts = experiment(0, 20, channels=3)[0]
    rows = [np.c_[x[:, :2], 0 * x[:, 2], x[:, 2]].reshape(-1, 2) for x in counts]
    with pytest.raises(sr.InputError, match="alternating excitation"):
        sr.fret(rows)
    # The cure that it names.
    assert_right(sr.estimate(sr.fret([np.c_[x[::2], x[1::2, 1]] for x in rows])), 0.08)


@pytest.mark.parametrize("fill", [0.0, -1.0])
def test_padding_is_a_gap(fill):
    traces = good(0, 40_000, noise_size=0.2).reshape(50, -1).copy()
    traces[np.arange(800) >= np.linspace(200, 800, 50)[:, None]] = fill
    result = sr.estimate(list(traces))
    assert result.verdict == "sound"
    assert "taken for padding" in result.warnings[0].message
    assert_right(result)


def test_real_counts_are_kept_until_the_acceptor_bleaches():
    traces = sr.read(recording("srp-raw") / "*.txt", fret=(1, 2))
    # The frames of the bleaching steps are model-labelled, from plots of the counts.
    for molecule, step in {0: 65, 5: 30, 7: 63, 11: 397, 12: 138, 17: 181}.items():
        kept = np.isfinite(traces.recordings[molecule]).ravel()
        assert kept[: step - 3].mean() > 0.8
        assert not kept[step + 3 :].any()
