"""What the plots draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats

import spectralrate_xp as sr
from schemes import CYCLE
from spectralrate_xp.report import captions


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_plots_draw_the_evidence_on_the_axes_given(signal, result, ax):
    evidence = result.evidence
    drawn = {
        sr.plot.eigenfunction: evidence.eigenfunction,
        sr.plot.decay: evidence.fitted,
        sr.plot.rate_by_window: evidence.rate_by_start,
        lambda result, ax: sr.plot.trace(signal, result, ax): signal[: int(100 / result.rate)],
    }
    for (plot, values), own in zip(drawn.items(), plt.subplots(1, 4)[1], strict=True):
        assert plot(result, own) is own
        lines = [line.get_ydata() for line in own.lines if len(line.get_ydata()) == len(values)]
        assert any(np.allclose(line, values) for line in lines)
    assert len(sr.plot.estimators(sr.compare(signal), ax, trials=None).lines) == 18


def test_the_density_is_that_of_the_frames_however_few_bins_the_fit_has(signal, result, ax):
    at, drawn = sr.plot.densities(result, ax).lines[-1].get_data()
    exact = (2 * scipy.stats.norm.pdf(at, 0, 0.5) + scipy.stats.norm.pdf(at, 1, 0.5)) / 3
    assert len(at) > 20
    np.testing.assert_allclose(drawn, exact, atol=0.04)


def test_the_path_is_drawn_over_its_frames(signal, result, ax):
    raw, path = sr.plot.path(signal, result, ax, start=100, stop=900).lines
    np.testing.assert_array_equal(raw.get_ydata()[::2], signal[100:900])
    states = sr.decode(signal, result).states[0][100:900]
    np.testing.assert_allclose(path.get_ydata()[::2], result.levels[states])
    with pytest.raises(sr.InputError, match="recording is 1"):
        sr.plot.path(signal, result, recording=1)


def test_dwell_times_follow_their_line_in_short_recordings_too(ax):
    traces = list(sr.simulate.two_state(noise_size=0.4).signal.reshape(-1, 250))
    points, line, _ = sr.plot.dwells(traces, sr.estimate(traces), ax).lines[:3]
    times, left = np.array(points.get_data())[:, points.get_ydata() > 0.2]
    np.testing.assert_allclose(left, np.interp(times, *line.get_data()), atol=0.04)


def test_a_networks_plots(ax):
    signal = sr.simulate.network(CYCLE, frames=30_000, noise_size=0.1).signal
    found = sr.network(signal)
    labels = {text.get_text() for text in sr.plot.scheme(found, ax).texts}
    assert {f"{rate:.3g}" for rate in found.rates[found.rates > 0]} < labels
    counts = sr.plot.transition_density(signal, found).collections[0].get_array().filled(0)
    by_level = counts.reshape(3, 20, 3, 20).sum((1, 3)).T
    np.testing.assert_allclose(by_level, found.transitions, rtol=0.1, atol=15)


def test_a_beads_early_lags_are_marked_and_do_not_contradict_the_caption(ax):
    result = sr.estimate(sr.simulate.bead(noise_size=1.5).signal)
    assert result.evidence.rate_by_start[0] > 3 * result.rate
    assert "^" in {line.get_marker() for line in sr.plot.rate_by_window(result, ax).lines}
    assert "Grey points begin too early" in captions._starts(result)
    assert "agree with the band" in captions._starts(result)
