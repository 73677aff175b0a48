"""Forward-backward on every library, against every path of a short chain, and against hmmlearn."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectralrate_backends import Chain, Observed, backend_for, backend_named
from strategies import (
    assert_posteriors_agree,
    assert_statistics_agree,
    random_batch,
    random_problem,
)
from support import host, library


@pytest.mark.parametrize("name", ["reference", "numpy"])
@given(states=st.integers(1, 3), steps=st.integers(1, 5), seed=st.integers(0, 10**6))
def test_it_is_the_sum_over_all_paths(name, states, steps, seed):
    chain, observed, blocks = random_problem(seed, states, 2, [steps], weighted=True)
    matrices = chain.transfer[0, observed.symbols[:, 0]] * chain.transfer[1, observed.symbols[:, 1]]
    matrices = matrices * observed.likelihood[:, None, :]
    total = 0.0
    posterior = np.zeros((steps + 1, states))
    counts = np.zeros(chain.transfer.shape[1:])
    for path in itertools.product(range(states), repeat=steps + 1):
        weight = chain.start[path[0]] * matrices[range(steps), path[:-1], path[1:]].prod()
        total += weight
        posterior[range(steps + 1), path] += weight
        np.add.at(counts, (observed.symbols[:, 1], path[:-1], path[1:]), weight)
    found = backend_named(name).forward_backward(chain, observed, blocks)
    assert found.log_likelihood == pytest.approx(np.log(total))
    np.testing.assert_allclose(
        [*found.opening, *(found.forward * found.backward)], posterior / total
    )
    np.testing.assert_allclose(found.counts.sum(0)[1], counts / total, atol=1e-12)
    np.testing.assert_allclose(found.forward[-1], posterior[-1] / total)


@given(st.integers(0, 99), st.sampled_from([(1, 1), (3, 1), (3, 2), (12, 1)]), st.data())
def test_the_kernel_equals_the_reference(seed, sizes, data):
    lengths = data.draw(st.lists(st.integers(1, 20), min_size=1, max_size=4))
    problem = random_problem(seed, *sizes, lengths, weighted=seed % 2)
    assert_posteriors_agree(backend_named("numpy"), *problem)


@pytest.mark.parametrize("states", [2, 4, 5, 8, 9])
def test_long_stretches_are_scaled_in_time(states):
    chain, observed, blocks = random_problem(states, states, 1, [3001, 2, 2000])
    for size in (1e-9, 1e9):
        problem = chain._replace(transfer=chain.transfer * size), observed, blocks
        assert_posteriors_agree(backend_named("numpy"), *problem)


@pytest.mark.parametrize("lengths", [[20_000] * 9, [3, 170_000, 1], [1, 1, 90_000, 90_000]])
def test_stretches_are_shared_among_threads_with_no_digit_changed(lengths, monkeypatch):
    chain, observed, _ = random_problem(0, 3, 1, lengths)
    problem, found = (chain, observed, observed.ends[[0, -1]]), []
    assert_posteriors_agree(backend_named("numpy"), *problem)
    for threads in "13":
        monkeypatch.setenv("SPECTRALRATE_THREADS", threads)
        found.append(backend_named("numpy").forward_backward(*problem))
    np.testing.assert_equal(*found)


@given(st.integers(0, 99), st.sampled_from([(1, 1), (2, 1), (3, 2), (9, 1)]), st.data())
def test_a_batch_on_the_kernels_equals_the_reference(seed, sizes, data):
    lengths = data.draw(st.lists(st.integers(1, 20), min_size=1, max_size=4))
    assert_statistics_agree(backend_named("numpy"), seed, *sizes, lengths)


def test_a_state_that_pads_a_model_changes_nothing():
    chains, observed, groups, _ = random_batch(0, 3, 2, [40, 7])
    backend = backend_named("numpy")
    found = backend.expected_statistics(chains, observed.symbols, observed.ends, groups)
    bare = Chain(chains.start[2, :2], chains.transfer[2, ..., :2, :2])
    wanted = backend.forward_backward(bare, observed, groups)
    np.testing.assert_allclose(found.log_likelihood[2], wanted.log_likelihood)
    np.testing.assert_allclose(found.counts[2, ..., :2, :2], wanted.counts)


@pytest.mark.parametrize("name", ["reference", "numpy"])
def test_the_filter_of_a_random_walk_is_a_gaussian_marginal(name):
    precision, weighted, variance = np.random.default_rng(0).uniform(0.2, 2, (3, 9))
    known, mean = backend_named(name).filter_random_walk(precision, weighted, variance)
    for t in range(1, 9):
        steps = np.diff(np.eye(t + 1), axis=0)
        joint = steps.T @ (steps / variance[:t, None]) + np.diag([*precision[:t], 0])
        covariance = np.linalg.inv(joint)[-1]
        assert known[t] == pytest.approx(1 / covariance[-1])
        assert mean[t] / known[t] == pytest.approx(covariance[:-1] @ weighted[:t])


@pytest.mark.parametrize("states", [2, 5])
def test_it_is_hmmlearns(xp, states):
    rng, lengths = np.random.default_rng(1), [1500, 1, 499]
    transition = rng.dirichlet(np.ones(states), states)
    emissions = rng.dirichlet(np.ones(7), states)
    start, symbols = rng.dirichlet(np.ones(states)), rng.integers(0, 7, (2000, 1), np.int32)
    model = library("hmmlearn.hmm").CategoricalHMM(states, n_features=7)
    model.transmat_ = transition
    model.startprob_ = start @ transition
    model.emissionprob_ = emissions
    score, wanted = model.score_samples(symbols.astype(int), lengths)

    chain = Chain(xp(start), xp((transition * emissions.T[:, None, :])[None]))
    observed = Observed(xp(symbols), np.cumsum([0, *lengths]))
    found = backend_for(chain.start).forward_backward(chain, observed, np.array([0, 700, 2000]))
    np.testing.assert_allclose(host(found.forward * found.backward), wanted, atol=1e-9)
    np.testing.assert_allclose(host(found.log_likelihood).sum(), score, rtol=1e-10)
    by_symbol = np.eye(7)[symbols[:700, 0]].T @ wanted[:700]
    np.testing.assert_allclose(host(found.counts)[0, 0].sum(1), by_symbol, atol=1e-8)


def test_a_state_that_is_hardly_left_survives_the_joining(xp):
    # Every step speaks against the state in which the chain starts, and it cannot leave at once.
    transfer = np.array([[0.9, 0.1], [1e-12, 1]]) * [1, 1e-3]
    observed = Observed(np.zeros((90_000, 1), np.int32)[:2500], np.array([0, 2500]))
    problem = Chain(np.array([0.0, 1]), transfer[None, None]), observed, np.array([0, 2500])
    assert_posteriors_agree(backend_for(xp(transfer)), *problem, convert=xp)


def test_the_counts_give_the_score_that_autodiff_gives():
    jax, (chain, observed, blocks) = library("jax"), random_problem(1, 3, 2, [30, 12])

    def log_likelihood(transfer):
        own = chain._replace(transfer=transfer)
        return backend_named("jax").forward_backward(own, observed, blocks).log_likelihood.sum()

    with jax.enable_x64(True):
        score = jax.grad(log_likelihood)(chain.transfer)
    counts = backend_named("numpy").forward_backward(chain, observed, blocks).counts
    np.testing.assert_allclose(counts.sum(0) / chain.transfer, score, atol=1e-10)
