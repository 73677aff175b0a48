"""The stages and the sweep of a network, against independent ways to the same numbers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, expm_frechet, null_space
from scipy.stats import norm

import spectralrate_xp as sr
from schemes import CYCLE, THREE
from spectralrate_backends import backend_named
from spectralrate_xp.kinetics import rate_matrix as stages
from support import host, library


def problem(seed, states, components, lengths):
    rng = np.random.default_rng(seed)
    index = rng.integers(0, 4, (sum(lengths), components)).astype(np.uint8)
    tables = rng.random((components, 4, states, states)) + 0.01
    return index, tables, rng.dirichlet(np.ones(states)), np.cumsum([0, *lengths])


@given(st.integers(0, 99), st.sampled_from([1, 3, 6]), st.integers(1, 2), st.data())
def test_the_kernel_equals_the_reference(seed, states, components, data):
    lengths = data.draw(st.lists(st.integers(1, 9), min_size=1, max_size=4))
    job = problem(seed, states if components == 1 else 3, components, lengths)
    blocks = np.array(sorted({0, sum(lengths), data.draw(st.integers(0, sum(lengths)))}))
    both = (backend_named(name).expected_steps(*job, blocks) for name in ("numpy", "reference"))
    for ours, reference in zip(*both, strict=True):
        np.testing.assert_allclose(ours, reference, rtol=1e-10, atol=1e-13)


def test_the_sweep_equals_a_sum_over_every_path():
    index, tables, start, ends = problem(0, 3, 2, [5])
    matrices = tables[0, index[:, 0]] * tables[1, index[:, 1]]
    total, chances = 0.0, np.zeros((6, 3))
    for path in itertools.product(range(3), repeat=6):
        chance = start[path[0]] * matrices[range(5), path[:-1], path[1:]].prod()
        total += chance
        chances[range(6), path] += chance
    steps = backend_named("numpy").expected_steps(index, tables, start, ends, ends)
    assert steps.log_likelihood == pytest.approx(np.log(total))
    np.testing.assert_allclose([*steps.opening, *(steps.forward * steps.backward)], chances / total)


def test_the_sweeps_slopes_are_what_autodiff_gives():
    jax, (index, tables, start, ends) = library("jax"), problem(1, 3, 2, [3, 2])
    with jax.enable_x64(True):
        index, start = jax.numpy.asarray(index), jax.numpy.asarray(start)
        sweep = backend_named("jax").expected_steps
        gradient = jax.jit(jax.grad(lambda own: sweep(index, own, start, ends, ends)[0]))(tables)
    ours = backend_named("numpy").expected_steps(host(index), tables, host(start), ends, ends)
    np.testing.assert_allclose(ours.slopes.sum(0), gradient, atol=1e-12)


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
    ways = stages.jump_densities(xp(densities), xp(np.zeros(1)))
    wanted = np.diff(norm.cdf(edges, np.linspace(*levels, 999)[:, None], 3)).mean(0)
    np.testing.assert_allclose(host(ways)[1, 0, [0, 1], [1, 0]], [wanted] * 2, atol=3e-4)
    tables = host(stages.step_tables(xp(THREE[:2, :2]), ways, xp(np.array([0.2, 0.7, 0.1]))))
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
