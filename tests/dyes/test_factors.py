"""γ, the leak and direct excitation."""

import re

import numpy as np
import pytest

import spectralrate_xp as sr

GAMMA, LEAK, DIRECT = 1.6, 0.08, 0.06


def molecules(count=30):
    """With efficiencies of 0.3 and 0.7. The acceptor bleaches, and then the donor."""
    rng, found, time = np.random.default_rng(0), [], np.arange(700)
    for k in range(count):
        acceptor, donor = time < rng.integers(250, 400), time < rng.integers(500, 620)
        true = (0.3 + 0.4 * sr.simulate.two_state(700, 0.03, 0.03, seed=k).in_b) * acceptor
        green, direct = 400 * (1 - true) * donor, 500.0 * acceptor
        red = 400 * GAMMA * true * donor + LEAK * green + DIRECT * direct
        found.append(rng.normal(np.c_[green, red, direct], 15))
    return found


@pytest.mark.parametrize("crop", [True, False])
def test_the_efficiency_is_that_of_the_formula(crop):
    (donor, acceptor, direct), given = molecules()[0].T, molecules()
    found = sr.fret(given, crop=crop, gamma=GAMMA, leak=LEAK, direct_excitation=DIRECT)
    acceptor = acceptor - LEAK * donor - DIRECT * direct
    np.testing.assert_allclose(
        found.recordings[0][:240], (acceptor / (acceptor + GAMMA * donor))[:240]
    )
    assert np.isnan(found.recordings[0][400:490]).all() == crop


def test_gamma_and_the_leak_come_from_the_bleaching_steps():
    found = sr.fret(molecules(), gamma="auto", leak="auto", direct_excitation=DIRECT)
    said = re.search(
        r"γ = ([\d.]+) .*30 bleaching steps.*leak of ([\d.]+)", found.warnings[-1].message
    )
    np.testing.assert_allclose([*map(float, said.groups())], [GAMMA, LEAK], rtol=0.03)
    np.testing.assert_allclose(sr.estimate(found).levels, [0.3, 0.7], atol=0.015)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gamma": 0}, "above 0"),
        ({"leak": -0.1}, "a share"),
        ({"gamma": "measure"}, "or 'auto'"),
        ({"direct_excitation": 0.1}, "needs the directly excited"),
        ({"gamma": "auto"}, "only 0 molecules"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sr.InputError, match=words):
        sr.fret([each[:240, :2] for each in molecules(5)], **options)


def test_the_report_says_what_was_used_and_left_out(command, tmp_path):
    for k, counts in enumerate([*molecules(12), np.random.default_rng(0).normal(0, 15, (700, 3))]):
        np.savetxt(f"{k}.txt", counts)
    options = "--fret", 1, 2, "--direct", 3, "--gamma", "auto", "--leak", LEAK, "--report", "r.html"
    assert command("estimate", tmp_path / "*.txt", *options)[0] == 0
    page = (tmp_path / "r.html").read_text()
    for words in (
        "took 13 molecules",
        "12 gave the rates, and 1 were left out (no light: 1)",
        "a leak of 0.08",
    ):
        assert words in page.partition("For your paper")[2]
    assert ('"acceptor": "' in page, "<button>11.txt</button>" in page) == (True, True)
