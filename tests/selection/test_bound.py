"""The bound on the search for states, and the work that it spares."""

from unittest.mock import Mock

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.data import progress
from spectralrate_xp.selection import growth, rivals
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


@pytest.mark.parametrize("leap", [0, 2])
def test_a_baseline_is_tried_for_peaks_that_a_leap_made_and_not_for_plain_ones(leap, monkeypatch):
    rates, spy = FOUR[:2, :2] if leap else FOUR, Mock(wraps=rivals._Rivals.start_from)
    monkeypatch.setattr(rivals._Rivals, "start_from", lambda *given: spy(*given))
    signal = sr.simulate.network(rates, frames=30_000, noise_size=0.2).signal
    found = sr.network(signal + leap * (np.arange(signal.size) // 10_000 % 2))
    assert (found.states, spy.called) == (len(rates), bool(leap))
