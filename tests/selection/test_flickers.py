"""A channel that flickers about as briefly as its amplifier responds."""

import numpy as np
import pytest

import spectralrate_xp as sr
from mechanisms import filtered
from support import codes

pytestmark = pytest.mark.slow

FLICKERS = np.array([[0, 0.002, 0], [0.001, 0, 0.004], [0, 0.25, 0]])
"""Shut, open, and briefly shut."""


def record(rates, seed, frames=200_000):
    levels = np.arange(len(rates)) % 2
    shown = sr.simulate.network(rates, levels, frames, noise_size=0, exposure=True, seed=seed)
    return filtered(shown.signal, seed, 0.25, 0.2)


@pytest.mark.parametrize("seed", range(2))
def test_flickers_are_counted_as_far_as_they_show_and_the_rest_is_said(seed):
    found = sr.network(record(FLICKERS, seed))
    classes = found.classes
    assert "undersampled" in codes(classes)
    # A dead time leaves this share of the flickers.
    seen = FLICKERS[1] @ [1, 0, np.exp(-FLICKERS[2, 1] * found.resolution)]
    assert classes.rates[1, 0] == pytest.approx(seen, rel=0.3)
    np.testing.assert_allclose(classes.levels, [0, 1], atol=0.03)


def test_a_scheme_needs_a_brief_state_for_them():
    signal, plain = record(FLICKERS, 0), {"C -> O": "opens", "O -> C": "shuts"}
    two = sr.fit_scheme(signal, sr.Scheme({"shut": ["C"], "open": ["O"]}, plain))
    assert "Add a brief state" in str(two)
    more = plain | {"O -> F": "blocks", "F -> O": "clears"}
    three = sr.fit_scheme(
        signal, sr.Scheme({"shut": ["C", "F"], "open": ["O"]}, more, fixed={"opens": 0.002})
    )
    assert "Add a brief state" not in str(three)
    for name, truth in {"shuts": 0.001, "blocks": 0.004, "clears": 0.25}.items():
        assert abs(three.parameters[name] - truth) < 3 * three.error[name]


def test_filtered_noise_makes_no_flickers():
    assert not codes(sr.network(record(FLICKERS[:2, :2], 1)))


@pytest.mark.parametrize("side", [1, -1])
def test_spikes_as_high_as_the_step_leave_the_rates_right_or_doubted(side):
    rng, signal = np.random.default_rng(0), record(FLICKERS[:2, :2], 1)
    signal += side * np.convolve(rng.random(signal.size) < 0.002, [0.6, 1, 0.6], "same")
    found = sr.network(signal)
    right = np.abs(found.rates - FLICKERS[:2, :2]) <= 3 * found.error.rates
    assert right.all() or found.verdict == "doubtful"
