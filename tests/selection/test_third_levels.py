"""Three levels in the raw signal, and what only looks like them."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import find_peaks

import spectralrate_xp as sr
import troubles
from schemes import bare, line, noise
from spectralrate_xp.selection.peaks import valleys_of
from support import assert_right, good, recording

pytestmark = pytest.mark.slow


def names_its_levels(result):
    return any("hops among" in each.message for each in result.warnings)


@given(st.lists(st.integers(1, 3000), min_size=3, max_size=40, unique=True))
def test_the_peaks_are_scipys(heights):
    counts = np.array([0, 0, *heights, 0, 0])
    smooth = np.convolve(counts, [1, 2, 1], "same") / 2
    assume(np.unique(smooth[1:-1]).size == smooth.size - 2)
    wanted = find_peaks(smooth, prominence=np.maximum(4 * smooth**0.5, smooth / 5) + 1e-9)[0]
    found = valleys_of(np.repeat(np.arange(counts.size) + 0.5, counts), counts.size)[0]
    assert found.astype(int).tolist() == wanted.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_third_level_is_no_baseline(seed):
    rates = line((0.02, 0.012), (0.04, 0.04))
    result = sr.estimate(bare(rates, seed, 4000) + 0.2 * noise(seed, 4000))
    assert names_its_levels(result)
    assert not result.settings.corrections.has_baseline


@pytest.mark.parametrize("kind", ["bleaches", "starts_late", "mains", "differs"])
def test_troubles_that_make_peaks_are_no_levels(kind):
    for seed in range(4):
        assert not names_its_levels(sr.estimate(troubles.draw(seed, [kind], 60_000).traces))


@pytest.mark.parametrize("seed", range(4))
def test_leaps_as_large_as_the_step_leave_the_rate_right(seed):
    # They may pass for further levels, which earns a doubt.
    case = troubles.draw(seed, ["relocks"], 60_000)
    assert_right(sr.estimate(case.traces), case.rate)


def test_photon_counts_are_no_levels():
    rng, share = np.random.default_rng(0), 0.3 + 0.4 * good(0, noise_size=0)
    efficiency = sr.fret_efficiency(rng.poisson(3 * (1 - share)), rng.poisson(3 * share))
    assert not names_its_levels(sr.estimate(efficiency))


def test_short_parts_of_real_recordings_show_their_levels():
    traces = sr.read(recording("kinsoft-three-states") / "*.txt", fret=(2, 3, 4))
    current = np.loadtxt(recording("three-channels.csv"), delimiter=",")[:, 1]
    parts = [traces[k : k + 10] for k in range(0, 100, 20)] + np.array_split(current, 10)
    assert all(sr.estimate(part).verdict == "doubtful" for part in parts)
