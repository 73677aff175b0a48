"""The sweep against every path of a short chain, and against hmmlearn."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectralrate_backends import Binned, Chain, backend_for, backend_named, chains
from spectralrate_backends.cpu import backend as cpu
from strategies import random_chain
from support import host, library


def every_path(index, chain, opens):
    """The chance of each state at each frame, and the likelihood, by summing over all paths."""
    table = np.vstack([chain.likelihood, np.ones(chain.start.size)])
    chances = np.zeros((index.size, chain.start.size))
    for path in itertools.product(range(chain.start.size), repeat=index.size):
        moves = [
            chain.start[state] if t in opens else chain.steps[path[t - 1], state]
            for t, state in enumerate(path)
        ]
        chances[np.arange(index.size), path] += np.prod(moves) * table[index, path].prod()
    return chances / chances[0].sum(), chances[0].sum()


@pytest.mark.parametrize("name", ["reference", "numpy"])
@given(states=st.integers(1, 4), frames=st.integers(1, 6), seed=st.integers(0, 10**6))
def test_the_sweep_is_the_sum_over_all_paths(name, states, frames, seed):
    rng, backend = np.random.default_rng(seed), backend_named(name)
    chain, index = random_chain(states, 3, seed), rng.integers(0, 4, frames).astype(np.uint8)
    opens = np.union1d([0], np.flatnonzero(rng.random(frames) < 0.2))
    forward, backward = backend.sweep(Binned(index), chain, opens)
    wanted, likelihood = every_path(index, chain, opens)
    np.testing.assert_allclose(chains.normalised(forward * backward), wanted, atol=1e-12)
    np.testing.assert_allclose(
        backend.passage(Binned(index), chain, opens).logs, np.log(likelihood)
    )
    for t in range(frames):
        np.testing.assert_allclose(forward[t], every_path(index[: t + 1], chain, opens)[0][t])


@pytest.mark.parametrize("states", [2, 9])
def test_the_sweep_is_hmmlearns(xp, states, monkeypatch):
    monkeypatch.setattr(cpu, "_SWEEP_TILE", 300)
    chain, lengths = random_chain(states, 7), [1500, 1, 499]
    chain = chain._replace(likelihood=chain.likelihood / chain.likelihood.sum(0))
    index = np.random.default_rng(1).integers(0, 7, sum(lengths)).astype(np.uint16)
    model = library("hmmlearn.hmm").CategoricalHMM(states, n_features=7)
    model.transmat_, model.startprob_, model.emissionprob_ = *chain[:2], chain.likelihood.T
    score, wanted = model.score_samples(index[:, None].astype(int), lengths)
    job = Binned(xp(index)), Chain(*map(xp, chain)), np.array([0, 1500, 1501])
    backend = backend_for(job[0].index)
    forward, backward = map(host, backend.sweep(*job))
    np.testing.assert_allclose(chains.normalised(forward * backward), wanted, atol=1e-9)
    np.testing.assert_allclose(host(backend.passage(*job).logs), score, rtol=1e-10)


def test_a_state_that_is_never_left_survives_the_joining(monkeypatch):
    # The first tile all but proves the absorbing state, and the second speaks against it.
    chain = Chain(np.array([[0.9, 0.1], [0, 1]]), np.array([0.0, 1]), np.array([[1, 1e-3]]))
    monkeypatch.setattr(cpu, "_SWEEP_TILE", 500)
    job = Binned(np.zeros(2000, np.uint8)), chain, np.array([0])
    np.testing.assert_array_equal(backend_named("numpy").sweep(*job)[0], [[0, 1]] * 2000)
    np.testing.assert_allclose(backend_named("numpy").passage(*job).logs, 2000 * np.log(1e-3))


def test_threads_change_no_digit(monkeypatch):
    index = np.random.default_rng(0).integers(0, 6, 900_000).astype(np.uint8)
    answers = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SPECTRALRATE_THREADS", threads)
        answers.append(
            backend_named("numpy").sweep(Binned(index), random_chain(2, 5), np.array([0]))
        )
    np.testing.assert_array_equal(*answers)


def test_the_sweep_has_a_gradient_in_jax():
    jax, index = library("jax"), np.random.default_rng(0).integers(0, 4, 200).astype(np.uint8)
    chain, share = random_chain(3, 5), np.linspace(0, 1, 200)

    def total(size, name, convert):
        job = Binned(convert(index), size * convert(share)), Chain(*map(convert, chain))
        forward, backward = backend_named(name).sweep(*job, np.array([0, 77]))
        return (forward[:, 0] * backward[:, 1]).sum()

    wanted = (total(0.501, "numpy", np.asarray) - total(0.499, "numpy", np.asarray)) / 0.002
    with jax.enable_x64(True):
        found = jax.jit(jax.grad(lambda size: total(size, "jax", jax.numpy.asarray)))(0.5)
    assert float(found) == pytest.approx(wanted, rel=1e-4)
