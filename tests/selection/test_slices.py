"""Levels that wander, beside levels that overlap."""

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import THREE, TWO, bare, noise
from support import recording

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(4))
def test_a_level_that_wanders_is_one_class(seed):
    rng, high = np.random.default_rng(seed), bare(TWO, seed, 30_000)
    # Each dwell in the upper state has a level of its own.
    own = rng.normal(0, 0.2, high.size)[np.cumsum(np.diff(high, prepend=0) != 0)]
    classes = sr.network(high * (1 + own) + 0.15 * noise(seed, high.size)).classes
    np.testing.assert_allclose(classes.levels, [0, 1], atol=0.06)
    counted = np.sum(np.diff(high) > 0) / np.sum(high == 0)
    assert classes.rates[0, 1] == pytest.approx(counted, rel=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_levels_that_overlap_stay_apart(seed):
    found = sr.network(bare(THREE, seed) + 0.7 * noise(seed))
    assert (found.classes.count, found.verdict) == (3, "sound")


def test_a_fifth_of_the_measured_molecules_show_the_same_classes_or_a_doubt():
    traces = sr.read(recording("kinsoft-measured") / "*.dat", fret=(2, 3), dt="0.1s")
    fifths = [sr.network(traces[first::5]).classes for first in range(5)]
    sound = [each.levels for each in fifths if each.verdict == "sound"]
    assert len(sound) >= 4
    np.testing.assert_allclose(sound, [[0.24, 0.78]] * len(sound), 0, (0.78 - 0.24) / 10)
