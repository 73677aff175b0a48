"""A channel that flickers about as briefly as its amplifier responds."""

import numpy as np
import pytest

import spectralrate_xp as sr
from mechanisms import filtered
from support import codes

FLICKERS = np.array([[0, 0.002, 0], [0.001, 0, 0.004], [0, 0.25, 0]])
"""Shut, open, and briefly shut."""


def record(rates, seed, frames=200_000):
    levels = np.arange(len(rates)) % 2
    shown = sr.simulate.network(rates, levels, frames, noise_size=0, exposure=True, seed=seed)
    return filtered(shown.signal, seed, 0.25, 0.2)


@pytest.mark.parametrize("seed", range(2))
def test_flickers_are_counted_and_doubted(seed):
    classes = sr.network(record(FLICKERS, seed)).classes
    assert "undersampled" in codes(classes)
    # Cells that outlast the filter's response give under half of it.
    assert classes.rates[1, 0] == pytest.approx(FLICKERS[1].sum(), rel=0.3)
    np.testing.assert_allclose(classes.levels, [0, 1], atol=0.03)


@pytest.mark.slow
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


@pytest.mark.parametrize("spikes", [0, 1, -1])
def test_noise_and_spikes_to_one_side_are_no_flickers(spikes):
    rng, signal = np.random.default_rng(0), record(FLICKERS[:2, :2], 1)
    signal += spikes * np.convolve(rng.random(signal.size) < 0.002, [0.6, 1, 0.6], "same")
    assert "undersampled" not in codes(sr.network(signal))
