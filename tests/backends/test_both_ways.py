"""The primitives of ψ with memory, on every library, against plain loops."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectralrate_backends import backend_for, backend_named
from spectralrate_backends.cpu.both_ways import chances
from support import host, library

LENGTHS = [[1], [2, 1, 30], [700, 3, 297]]


def opens_of(lengths):
    return np.cumsum(lengths) - lengths


def both_ways(run, values, lengths):
    parts = np.split(values, opens_of(lengths)[1:])
    past = np.concatenate([list(run(part)) for part in parts])
    return past, np.concatenate([list(run(part[::-1]))[::-1] for part in parts])


def chance_of_b(evidence, up, down):
    in_b = up / (up + down)
    for value in np.clip(evidence, -14, 14):
        in_b = 1 / (1 + (1 - in_b) / in_b * np.exp(-value))
        yield in_b - up / (up + down)
        in_b = in_b * (1 - down) + (1 - in_b) * up


@pytest.mark.parametrize("lengths", LENGTHS)
def test_past_and_future_are_what_bayes_rule_gives(xp, lengths):
    evidence = np.random.default_rng(0).standard_cauchy(sum(lengths))
    found = backend_for(xp(evidence)).past_and_future(xp(evidence), 0.01, 0.04, opens_of(lengths))
    wanted = both_ways(lambda part: chance_of_b(part, 0.01, 0.04), evidence, lengths)
    np.testing.assert_allclose([host(each) for each in found], wanted, atol=1e-9)


@pytest.mark.parametrize("name", ["numpy", "jax"])
@pytest.mark.parametrize("chance", [1e-6, 0.4])
def test_sure_evidence_that_lasts_or_alternates_does_not_overflow(name, chance):
    evidence = np.concatenate([np.full(3000, 99.0), np.full(3000, -99.0), np.tile([99, -99], 1500)])
    given = library("jax").numpy.asarray(evidence, "float32") if name == "jax" else evidence
    found = backend_named(name).past_and_future(given, chance, chance, np.array([0]))
    wanted = both_ways(lambda part: chance_of_b(part, chance, chance), evidence, [9000])
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("gain", [0.01, 30.0])
def test_knowledge_is_that_of_a_kalman_filter(xp, lengths, gain):
    def kalman(shares):
        unknown = 1.0
        for share in shares:
            unknown = 1 / (1 / (1 - 0.9 * (1 - unknown)) + gain * share)
            yield 1 - unknown

    rng = np.random.default_rng(1)
    shares = rng.choice([0.0, 0.5, 1.0], sum(lengths), p=[0.01, 0.01, 0.98])
    found = backend_for(xp(shares)).knowledge(xp(shares), gain, 0.9, opens_of(lengths))
    wanted = both_ways(kalman, shares, lengths)
    np.testing.assert_allclose([host(each) for each in found], wanted, atol=1e-12)


@pytest.mark.parametrize("lengths", LENGTHS)
def test_pairs_stay_within_recordings_and_go_to_the_block_of_their_first_cell(xp, lengths):
    size, lags = sum(lengths), [0, 1, 2, 3, 5, 29, 40, 800, 2000]
    one, other = np.random.default_rng(2).standard_normal((2, size))
    starts = np.array([0, size // 3, size // 3, size - 1, size])
    recording = np.repeat(range(len(lengths)), lengths)
    block = np.searchsorted(starts, range(size), side="right") - 1
    wanted = np.zeros((starts.size, len(lags)))
    for t, (k, lag) in itertools.product(range(size), enumerate(lags)):
        if t + lag < size and recording[t] == recording[t + lag]:
            wanted[block[t], k] += one[t] * other[t + lag]
    backend = backend_for(xp(one))
    found = backend.pair_sums(xp(one), xp(other), lags, starts, opens_of(lengths))
    np.testing.assert_allclose(host(found), wanted, atol=1e-10)
    sums = backend.block_sums(xp(one), starts)
    np.testing.assert_allclose(host(sums), np.bincount(block, one, starts.size), atol=1e-10)


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=7), st.floats(0.01, 0.4))
def test_the_chances_of_states_and_jumps_are_sums_over_all_paths(evidence, up):
    paths, steps = np.array(list(itertools.product([0, 1], repeat=len(evidence)))), [up, 0.2]
    jumps, leaving = paths[:, 1:] != paths[:, :-1], np.take(steps, paths[:, :-1])
    weights = np.where(jumps, leaving, 1 - leaving).prod(1) * np.exp(paths @ evidence)
    weights *= np.take(steps, 1 - paths[:, 0])
    weights /= weights.sum()
    both = backend_named("numpy").past_and_future(np.array(evidence), *steps, np.array([0]))
    found = chances(*both, *steps, np.array([0, len(evidence)]))
    np.testing.assert_allclose(found, [weights @ paths, [0, *weights @ jumps]], atol=1e-10)


@pytest.mark.parametrize("size", [1, 3, 5, 12])
def test_small_positive_systems(xp, size):
    rng = np.random.default_rng(3)
    roots, columns = rng.standard_normal((4, size, 2 * size)), rng.standard_normal((4, size, 2))
    matrix = roots @ roots.swapaxes(1, 2)
    found = backend_for(xp(matrix)).solve_positive(xp(matrix), xp(columns))
    np.testing.assert_allclose(matrix @ host(found), columns, atol=1e-9)
