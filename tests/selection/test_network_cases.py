"""`network` with no option, on simulated and on real recordings."""

import numpy as np
import pytest
from scipy.signal import lfilter

import spectralrate_xp as sr
from schemes import CASES, CYCLE, THREE, TRAP, bare, line, molecules, noise, noisy
from support import codes, recording, well
from troubles import roam

pytestmark = pytest.mark.slow

SLOW = ("eight", "wander", "hum", "own levels", "ramp", "leap", "coloured noise", "ramp, two")
"""These take seconds each. Most have a shorter test below, and benchmarks/ runs them all."""


def assert_holds(found, true):
    assert (found.states, found.verdict) == (len(true), "sound")
    real = true > 0
    assert np.all(np.abs(found.rates - true)[real] < 3.5 * found.error.rates[real])
    assert np.all(found.error.rates[real] < 0.4 * true[real])
    # An absent connection is invented once in some hundreds, and then it is weak.
    assert np.all(found.rates[~real] < 0.05 * true.max())


@pytest.mark.parametrize("name", [name for name in CASES if name not in SLOW])
def test_troubles_do_not_become_states(name):
    traces, true = CASES[name](11)
    assert_holds(sr.network(traces), true)


def test_eight_states():
    traces, true = noisy(2 * line(*[(0.01, 0.01)] * 7), 0.2, 40_000)(0)
    assert_holds(sr.network(traces), true)


@pytest.mark.parametrize("shape", ["ramp", "leap", "wander"])
def test_a_baseline_under_three_states(shape):
    time = np.linspace(0, 1, 40_000)
    baseline = {"ramp": 1.5 * time, "leap": 0.6 * (time > 0.4), "wander": 0.3 * np.sin(20 * time)}
    found = sr.network(noisy(3 * THREE, 0.3, time.size)(0)[0] + baseline[shape])
    assert_holds(found, 3 * THREE)
    assert "drift" in codes(found)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("dark", [-1.0, -1.5])
def test_a_dark_end_is_cut_and_is_no_state(count, dark):
    traces, true = molecules(3 * THREE, count, 48_000 // count, 0.2 * (count > 1), size=0.2)(0)
    for k, x in enumerate(traces):
        x[2 * x.size // 3 :] = dark + 0.2 * noise(k, x.size // 3)
    found = sr.network(traces)
    assert_holds(found, true)
    assert "bleaching" in codes(found)
    assert all(np.all(s[2 * s.size // 3 :] == -1) for s in sr.decode(traces, found).states)


def test_leaps_of_the_baseline_are_no_states():
    leaps = 0.3 * bare(line((4e-4, 4e-4)), 5, 60_000)
    signal = noisy(3 * THREE, 0.1, 60_000)(0)[0] + leaps
    assert_holds(sr.network(signal), 3 * THREE)
    assert not {"drift", "bleaching"} & codes(sr.network(signal, states=3, corrections=False))


def test_three_states_at_each_molecules_own_levels():
    traces, true = molecules(3 * THREE, 40, 700, 0.2, 0.1, size=0.2)(0)
    assert_holds(sr.network(traces), true)


def test_short_runs_that_were_seeded_in_both_states():
    true = line((0.002, 0.018))
    runs = [bare(true, k, 100, start=k % 2) + 0.3 * noise(k, 100) for k in range(800)]
    found = sr.network(runs, states=2)
    assert_holds(found, true)
    assert found.low.populations[0] < 0.9 < found.high.populations[0]


def test_a_state_that_is_never_left():
    found = sr.network(molecules(TRAP, 100, 800, start=0)(0)[0])
    assert "absorbing" in codes(found)
    np.testing.assert_allclose(found.populations, [0, 0, 1], atol=1e-6)
    assert found.lifetimes[2] == np.inf
    assert 1000 < found.low.lifetimes[2] < np.inf
    assert "over " in str(found)


def test_a_cycles_flow_is_measured_and_a_balanced_one_has_none():
    driven = sr.network(noisy(CYCLE, frames=50_000)(0)[0])
    steady = np.linalg.solve((CYCLE - np.diag(CYCLE.sum(1))).T + 1, np.ones(3))
    flow = steady[0] * CYCLE[0, 1] - steady[1] * CYCLE[1, 0]
    assert abs(driven.flows[0, 1] - flow) < 3 * driven.flow_error[0, 1] < 0.3 * flow
    assert driven.balance_p < 1e-9
    assert "ΔG" not in str(driven)
    even = sr.network(noisy(CYCLE + CYCLE.T, frames=50_000)(0)[0])
    assert even.balance_p > 0.001
    assert not even.warnings


def test_an_absent_connection_has_the_bound_of_no_jump_seen():
    sample = sr.simulate.network(THREE, frames=50_000, noise_size=0.02)
    found = sr.network(sample.signal)
    assert found.rates[0, 2] == found.low.rates[0, 2] == 0
    # Poisson's bound is three jumps. A few that pass 1 within a frame look direct, and add to it.
    assert 2 < found.high.rates[0, 2] * np.count_nonzero(sample.states == 0) < 9


def test_states_that_look_alike():
    true = line((0.002, 0.004), (0.04, 0.02))
    signal = noisy(true, levels=(0, 0, 1))(0)[0]
    relaxations = np.sort(-np.linalg.eigvals(true - np.diag(true.sum(1))))[1:]
    found = sr.network(signal)
    assert (found.states, found.verdict, codes(found)) == (3, "doubtful", {"look-alike"})
    assert np.all(np.abs(found.relaxation_rates - relaxations) < 3 * found.error.relaxation_rates)
    assert np.all((found.low.rates <= true) & (true <= found.high.rates))
    assert_holds(sr.network(signal, connections=true > 0), true)


def test_the_wrong_number_or_scheme_is_doubted():
    signal = noisy(CYCLE, frames=30_000)(0)[0]
    assert "more-states" in codes(sr.network(signal, states=2))
    assert "fewer-states" in codes(sr.network(signal, states=4))
    assert "scheme" in codes(sr.network(signal, connections=[(0, 1), (1, 0), (1, 2), (2, 1)]))


def test_the_spectrum_catches_a_model_that_is_wrong():
    # Two states, whose dwells are far from exponential.
    dwells = 30 * np.random.default_rng(0).weibull(0.4, 4000)
    signal = np.searchsorted(dwells.cumsum(), np.arange(100_000)) % 2 + 0.3 * noise(0, 100_000)
    found = sr.network(signal, states=2)
    assert "unsettled" in codes(found)
    assert found.spectral_rates[0] < found.low.relaxation_rates[0]


@pytest.mark.parametrize(
    "signal",
    [noise(0, 20_000), well(20_000, 30, 0), noise(0, 20_000).cumsum(), np.ones(999), noise(0, 9)],
    ids=["noise", "one well", "random walk", "constant", "short"],
)
def test_what_does_not_jump_is_refused(signal):
    with pytest.raises(sr.NoRateError):
        sr.network(signal)


def kinsoft(name):
    return sr.read(recording(name) / "*.txt", fret=(2, 3))


def test_real_fret_with_two_states():
    assert sr.network(kinsoft("kinsoft-level1")).states == 2
    found = sr.network(sr.read(recording("actr-ncbd-10ms") / "*.txt", dt="10ms", fret=(2, 3)))
    assert (found.states, found.verdict) == (2, "sound")


def test_real_fret_with_three_states():
    found = sr.network(kinsoft("kinsoft-three-states"))
    true = np.array([[0, 0.32, 0], [0.11, 0, 0.39], [0.06, 0.40, 0]])
    np.testing.assert_allclose(found.rates, true, rtol=0.12)


def test_real_fret_with_states_that_look_alike():
    traces = kinsoft("kinsoft-four-states")
    found = sr.network(traces)
    assert found.states > np.unique(found.levels).size == 2
    ring = np.roll(np.eye(4), 1, axis=0)
    found = sr.network(traces, connections=ring + ring.T)
    true = [0.042, 0.19, 1.28]
    assert np.all((found.low.relaxation_rates < true) & (true < found.high.relaxation_rates))


def test_a_real_quantum_dot():
    found = sr.network(np.fromfile(recording("quantum-dot/current.dat")), "17.106ms")
    # The owners' rates equal the plain count of jumps, which misses those within one frame.
    # Taken as probabilities for a frame, they give the rates that allow for that.
    counted = np.array([5.37, 23.1]) * found.dt
    np.testing.assert_allclose(found.relaxation_rates, -np.log1p(-counted) / found.dt, rtol=0.15)


def test_real_tweezers():
    found = sr.network(sr.read(recording("p5ab-1khz.txt")))
    np.testing.assert_allclose(found.levels, [12.55, 13.0, 13.85], atol=0.05)
    assert 0.02 < found.populations[1] < 0.045
    assert sr.network(sr.read(recording("riboswitch.txt"), dt="0.1ms")).states == 3


@pytest.mark.parametrize("seed", range(6))
def test_a_trial_cut_leaves_no_state_behind(seed):
    """The first look sees two of three levels. Cutting the third cuts dwells short, and the rest
    then look like a mixture."""
    rates = [[0, 0.004, 0], [0.008, 0, 0.012], [0, 0.005, 0]]
    options = {"frames": 300, "noise_size": 0.5, "start": 0}
    traces = [sr.simulate.network(rates, seed=600 * seed + k, **options).signal for k in range(600)]
    assert sr.network(traces).states == 3


@pytest.mark.parametrize("seed", range(2))
def test_a_beads_noise_in_both_traps_counts_once(seed):
    rng, size = np.random.default_rng(seed), 150_000
    path = sr.simulate.two_state(size, 0.0005, 0.002, noise_size=0, seed=seed).signal
    apart = lfilter([0.15], [1, -0.85], path) + 0.35 * roam(rng, size, 6)
    forces = np.c_[apart, -apart] + 0.5 * roam(rng, size, 2)[:, None]
    found = sr.network(forces + rng.normal(0, [0.1, 0.6], forces.shape))
    jumps = np.sum(np.diff(path) > 0)
    assert (found.states, found.verdict) == (2, "sound")
    assert found.rates.sum() == pytest.approx(jumps / path.var() / size, rel=0.12)
