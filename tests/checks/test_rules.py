"""Each rule on its own: that it fires where it should, and how often it does by chance."""

import dataclasses

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import CYCLE, THREE, noisy
from spectralrate_xp.checks import network, states, steadiness
from spectralrate_xp.checks.agreement import agreement
from spectralrate_xp.checks.allowances import allowances
from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.checks.sampling import sampling
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes.cells import Cells
from spectralrate_xp.hmm.hazards import DwellTimes
from spectralrate_xp.hmm.two_levels import Levels, fit_levels
from support import good


def case_of(analysis, signal):
    """The case that an analysis checks."""
    cases, findings = [], Case.findings
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Case, "findings", lambda c, *a, **k: cases.append(c) or findings(c, *a, **k))
        assert not analysis(signal).warnings
    return cases[0]


@pytest.fixture(scope="module")
def two():
    return case_of(sr.estimate, good(frames=50_000, noise_size=0.3))


@pytest.fixture(scope="module")
def three():
    return case_of(sr.network, noisy(2 * THREE, frames=30_000)(0)[0])


def changed(case, seen=None, errors=None, evidence=None, settings=None, **numbers):
    result, noticed = case.result, case.seen._replace(**seen or {})
    numbers["error"] = dataclasses.replace(result.error, **errors or {})
    if settings:
        numbers["settings"] = dataclasses.replace(result.settings, **settings)
    if evidence:
        noticed = noticed._replace(evidence=dataclasses.replace(noticed.evidence, **evidence))
    return dataclasses.replace(case, result=dataclasses.replace(result, **numbers), seen=noticed)


def stairs(*shifts):
    return {"settings": {"corrections": Corrections((50_000,), (0, 20_000, 30_000), shifts)}}


SLOWER = {"processes": np.array([[0.7, 0.03], [0.2, 1e-4]])}
OF_TWO = {
    "only about": (sampling, {"evidence": {"transitions": 12}}),
    "fix the rate only": (sampling, {"errors": {"rate": 0.02}}),
    "hides every single": (sampling, {"seen": {"path": None, "two_state": False}}),
    "for anything from": (sampling, {"errors": {"k_ab": 0.005}}),
    "Sample faster": (sampling, {"rate": 0.6}),
    "The filter averages": (sampling, {"settings": {"filter_frames": 9}}),
    "Counting the jumps": (agreement, {"rate": 0.01}),
    "depends on the time scale": (agreement, {"seen": {"settled": False}}),
    "By its jumps": (agreement, {"population_a": 0.4}),
    "also hops": (states.two_states, {"seen": {"rival_rate": 1e-3}}),
    "vary a little more": (states.two_states, {"seen": {"breadth": 1.2}}),
    "wide range": (states.two_states, {"seen": {"breadth": 3.0}}),
    "wanders about": (states.two_states, {"seen": {"gaussian": True, "clear": False}}),
    "third level": (states.two_states, {"seen": {"second_rate": 0.05, "clear": False}}),
    "steps one way": (allowances, {"seen": {"one_way": True}}),
    "do not allow for it": (allowances, {"evidence": SLOWER}),
    "rates allow for it": (allowances, {"evidence": SLOWER, "settings": {"floor": True}}),
    "oscillates": (allowances, {"seen": {"hum_amplitude": 0.1, "hum_frequency": 0.3}}),
    "stops for good": (allowances, stairs(0.0, 0.0, None)),
    "pauses": (allowances, stairs(0.0, None, 0.0)),
    "baseline moves": (allowances, stairs(0.0, 0.2, 0.4)),
}


@pytest.mark.parametrize("words", OF_TWO)
def test_a_rule_of_two_states_fires(two, words):
    check, changes = OF_TWO[words]
    assert any(words in caution.message for caution in check(changed(two, **changes)))


OF_NETWORKS = {
    "only about": lambda case: {"transitions": case.result.transitions / 100},
    "fewer than ten times": lambda case: {
        "transitions": case.result.transitions * [[1], [1], [0.001]],
        "occupancy": np.array([0.5, 0.49, 0.01]),
    },
    "hardly determine": lambda case: {"errors": {"rates": 2 * case.result.rates}},
    "more than 3 states": lambda case: {"seen": {"found": case.seen.found._replace(shown=4)}},
    "only 2 of the 3": lambda case: {"seen": {"found": case.seen.found._replace(shown=2)}},
    "No recording leaves": lambda case: {"rates": case.result.rates * [[1], [1], [0]]},
    "round a cycle": lambda case: {"balance_p": 1e-5, "flows": CYCLE - CYCLE.T},
    "the signal itself relaxes": lambda case: {"spectral_rates": case.result.spectral_rates * 3},
    "may describe none": lambda case: {"seen": {"spread": 0.5}},
    "intervals allow for that": lambda case: {"seen": {"spread": 0.1}},
}


@pytest.mark.parametrize("words", OF_NETWORKS)
def test_a_rule_of_networks_fires(three, words):
    (caution,), _ = network.check(changed(three, **OF_NETWORKS[words](three)))
    assert words in caution.message


def test_a_fit_that_did_not_converge_is_doubted(three):
    old = three.seen.information
    parameters = old.parameters._replace(
        fit=dataclasses.replace(old.parameters.fit, converged=False)
    )
    unsettled = old._replace(parameters=parameters, by_block=old.by_block + 0.1)
    found = network.check(changed(three, {"information": unsettled}))[0]
    assert found == (finding("not converged"),)


def dwell_times(times):
    return DwellTimes(np.zeros(times.size, int), np.ceil(times), np.ones(times.size, bool))


@pytest.mark.parametrize(
    ("quantile", "z", "other"),
    [
        (states._LATE, states._Z_MIXED_DWELLS, lambda rng: 30 * rng.weibull(0.5, 300)),
        (states._EARLY, states._Z_RISING_HAZARD, lambda rng: rng.gamma(3, 10, 300)),
    ],
)
def test_the_hazard_of_one_state_seldom_changes(quantile, z, other):
    rng = np.random.default_rng(0)

    def alarms(draw, count):
        return sum(dwell_times(draw(rng)).hazard_ratio(0, quantile, z) != 1 for _ in range(count))

    # Both ways, a z of 3 gives 54 alarms in 20,000, with a standard deviation of 7.
    assert alarms(lambda rng: rng.exponential(30, 300), 20_000) <= 76
    assert alarms(other, 20) == 20


def test_groups_with_one_rate_seldom_disagree():
    rng, time = np.random.default_rng(0), np.full((2, 12), 2000.0)

    def alarms(speeds, count):
        draws = (np.vstack([rng.poisson(0.01 * time * speeds), time]) for _ in range(count))
        return sum(steadiness._disagreement(each, np.arange(12)) > 0 for each in draws)

    assert alarms(1.0, 5000) <= 3
    assert alarms(np.geomspace(0.4, 2.5, 12), 20) == 20


def test_recordings_in_equilibrium_show_no_net_flow():
    def flows(seed, start):
        options = {"frames": 60, "noise_size": 0.2, "start": start}
        each = [
            sr.simulate.network([[0, 0.03], [0.03, 0]], seed=100 * seed + k, **options)
            for k in range(100)
        ]
        values = np.concatenate([sample.signal for sample in each])
        cells = Cells(values, np.arange(0, 6001, 60), np.arange(6000), 1)
        return steadiness._flows(fit_levels(cells, Levels(1, 0.2, 0.03, 0.03), 0 * values, 4), 0.02)

    assert not any(flows(seed, None) for seed in range(20))
    assert flows(0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [sr.estimate, sr.network])
def test_all_the_rules_together_seldom_doubt_a_clean_signal(analysis):
    signals = (good(seed, 30_000, noise_size=0.2 + seed % 4 / 5) for seed in range(100))
    assert sum(analysis(signal).verdict != "sound" for signal in signals) <= 2
