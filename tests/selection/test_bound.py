"""The bound on the search for states."""

import numpy as np

import spectralrate_xp as sr
from spectralrate_xp.data import progress
from spectralrate_xp.selection import growth
from support import codes

FOUR = (np.eye(4, k=1) + np.eye(4, k=-1)) / 50


def test_a_search_that_is_stopped_says_so(monkeypatch):
    signal, said = sr.simulate.network(FOUR, frames=20_000, noise_size=0.4).signal, []
    with progress.reported_to(lambda work, share: said.append(work)):
        whole = sr.network(signal)
    assert (whole.states, whole.verdict) == (4, "sound")
    assert any("with 4 states" in each for each in said)
    monkeypatch.setattr(growth, "_MOST_WORK", 1)
    said.clear()
    with progress.reported_to(lambda work, share: said.append(work)):
        stopped = sr.network(signal)
    assert sum("seeking states" in each for each in said) == 1
    assert "search-stopped" in codes(stopped)
    assert stopped.verdict == stopped.classes.verdict == "doubtful"
