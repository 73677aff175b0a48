"""A rate matrix and the emissions of its jumps, against independent ways to the same numbers."""

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet, null_space
from scipy.stats import norm

import spectralrate_xp as sr
from schemes import CYCLE, THREE
from spectralrate_xp.instrument import emissions
from spectralrate_xp.kinetics import rate_matrix as stages
from support import host


def test_the_rate_matrixs_stages_equal_scipys(xp):
    rates, pairs = 30 * CYCLE, np.random.default_rng(0).random((3, 3)) * 100
    matrix = rates - np.diag(rates.sum(1))
    np.testing.assert_allclose(host(stages.exponential(xp(matrix))), expm(matrix), atol=1e-12)
    steady = null_space(matrix.T)[:, 0]
    np.testing.assert_allclose(
        host(stages.long_run(xp(rates), xp(np.eye(3)[0]))), steady / steady.sum()
    )
    along = expm_frechet(matrix.T, pairs / expm(matrix))[1]
    jumps, times = map(host, stages.jumps_and_times(xp(rates), xp(pairs)))
    np.testing.assert_allclose(jumps, rates * along, rtol=1e-7)
    assert times.sum() == pytest.approx(pairs.sum())


def test_an_exposure_smears_a_jump_evenly_between_the_levels(xp):
    edges, levels = np.arange(61), np.array([15.0, 44.0])
    densities = np.diff(norm.cdf(edges, levels[:, None], 3))[None]
    densities /= densities.sum(-1, keepdims=True)
    ways = emissions.ways_to_jump(xp(densities), xp(np.zeros((1, 1))))
    wanted = np.diff(norm.cdf(edges, np.linspace(*levels, 999)[:, None], 3)).mean(0)
    np.testing.assert_allclose(host(ways.on_its_way)[0, [0, 1], [1, 0]], [wanted] * 2, atol=3e-4)
    tables = host(
        emissions.transfer(
            stages.transition_matrix(xp(THREE[:2, :2])),
            emissions.mixed(ways, xp(np.array([0.2, 0.7, 0.1]))),
        )
    )
    np.testing.assert_allclose(tables[0, :-1].sum((0, 2)), 1, rtol=1e-8)


def test_the_simulation_has_its_rates():
    sample = sr.simulate.network(CYCLE, frames=400_000, start=2)
    counts = np.histogram2d(sample.states[:-1], sample.states[1:], 3)[0]
    wanted = expm(CYCLE - np.diag(CYCLE.sum(1))) * counts.sum(1, keepdims=True)
    assert np.all(np.abs(counts - wanted) < 4 * np.sqrt(wanted))


@pytest.mark.parametrize(
    "options",
    [{"rates": [1, 2]}, {"rates": -THREE}, {"levels": [0, 1]}, {"start": 3}, {"noise": "?"}],
)
def test_a_simulation_that_cannot_be(options):
    with pytest.raises(sr.InputError, match=next(iter(options))):
        sr.simulate.network(**{"rates": THREE} | options)
