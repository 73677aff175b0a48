"""The referee, on paths whose faults are known."""

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import TWO, bare, noise
from spectralrate_xp.hmm.crossings import crossings
from support import codes, good

LEVELS, SIZE = np.array([0.0, 1]), 60_000


def judged(values, path):
    return crossings(values, path.astype(int), np.ones(path.size, bool), LEVELS)


def visits(path, count):
    """Of four frames each, in the middle of dwells in the lower state."""
    calm = np.flatnonzero(np.convolve(path, np.ones(41), "same") == 0)
    return np.convolve(np.isin(np.arange(path.size), calm[::150][:count]), np.ones(4), "same")


@pytest.mark.parametrize("size", [0.05, 0.3, 1.0])
def test_the_true_path_has_no_faults(size):
    for seed in range(10):
        path = bare(TWO / 3, seed, SIZE)
        found = judged(path + size * noise(seed, SIZE), path)
        assert found.jumps[0] == np.count_nonzero(np.diff(path))
        assert found.missed[0] == 0
        assert found.share(found.unsupported) < 0.1


def test_visits_that_the_path_misses_or_invents_are_counted():
    path = bare(TWO / 3, 0, SIZE)
    more, left = path + visits(path, 100), 0.08 * noise(0, SIZE)
    assert judged(more + left, path).missed[0] == pytest.approx(200, abs=4)
    assert judged(path + left, more).unsupported[0] == 200


def test_lone_spikes_are_no_visits():
    path, spikes = bare(TWO / 3, 0, SIZE), np.random.default_rng(0).random(SIZE) < 0.02
    assert judged(path + spikes + 0.1 * noise(0, SIZE), path).missed[0] == 0


def bursts(seed):
    rates = [[0, 0.0005, 0], [0.001, 0, 0.01], [0, 0.2, 0]]
    return sr.simulate.network(rates, [0, 1, 0], 200_000, noise_size=0.1, seed=seed)


def test_a_coarse_resolution_is_obeyed_and_what_it_misses_is_said():
    found = sr.network(bursts(0).signal, "1ms", resolution="32ms")
    assert found.resolution == pytest.approx(0.032)
    assert found.classes.verdict == "doubtful"
    assert found.crossings["missed"][0] > found.crossings["jumps"][0]
    text = " ".join(str(found).split())
    assert "The resolution is 32 ms. Of the signal's plain jumps, the path misses about" in text


@pytest.mark.parametrize("seed", range(3))
def test_an_estimate_of_bursts_is_doubted_and_gives_the_count(seed):
    sample = bursts(seed)
    found, opened = sr.estimate(sample.signal), sample.states == 1
    assert found.verdict == "doubtful"
    (said,) = (w.message for w in found.warnings if w.code == "counted")
    counted = np.sum(opened[1:] < opened[:-1]) / opened.sum()
    assert float(said.partition("k_BA = ")[2].split()[0]) == pytest.approx(counted, rel=0.4)


def test_a_sound_estimate_gives_no_count():
    assert "counted" not in codes(sr.estimate(good(0, noise_size=0.2)))


def test_a_few_bursts_of_plain_jumps_are_not_refused():
    on = np.arange(20_000) % 4000 < np.repeat([200, 350, 120, 500, 260], 4000)
    found = sr.estimate(
        on * good(0, 20_000, k_ab=0.15, k_ba=0.15, noise_size=0) + 0.15 * noise(0, 20_000)
    )
    assert found.verdict == "doubtful"
    assert "counted" in codes(found)
