"""The primitives of ψ with memory, on every library, against plain loops."""

import itertools

import numpy as np
import pytest

from spectralrate_backends import backend_for
from spectralrate_xp.data.memory import Memory
from spectralrate_xp.spectral.memory import explained, past_and_future
from support import host, library

LENGTHS = [[1], [2, 1, 30], [700, 3, 297]]


def opens_of(lengths):
    return np.cumsum(lengths) - lengths


def both_ways(run, values, lengths):
    parts = np.split(values, opens_of(lengths)[1:])
    past = np.concatenate([list(run(part)) for part in parts])
    return past, np.concatenate([list(run(part[::-1]))[::-1] for part in parts])


def memory_of(up, down):
    return Memory(1, (), (0, 1), (0, 1), (0, 1), -np.log(1 - up - down), down / (up + down))


def probability_of_b(ratios, up, down):
    in_b = up / (up + down)
    for value in np.clip(ratios, -14, 14):
        in_b = 1 / (1 + (1 - in_b) / in_b * np.exp(-value))
        yield in_b - up / (up + down)
        in_b = in_b * (1 - down) + (1 - in_b) * up


@pytest.mark.parametrize("lengths", LENGTHS)
def test_past_and_future_are_what_bayes_rule_gives(xp, lengths):
    ratios = np.random.default_rng(0).standard_cauchy(sum(lengths))
    found = past_and_future(xp(ratios), opens_of(lengths), memory_of(0.01, 0.04))
    wanted = both_ways(lambda part: probability_of_b(part, 0.01, 0.04), ratios, lengths)
    np.testing.assert_allclose([host(each) for each in found], wanted, atol=1e-9)


@pytest.mark.parametrize("name", ["numpy", "jax"])
@pytest.mark.parametrize("jump", [1e-6, 0.4])
def test_sure_ratios_that_lasts_or_alternates_does_not_overflow(name, jump):
    ratios = np.concatenate([np.full(3000, 99.0), np.full(3000, -99.0), np.tile([99, -99], 1500)])
    given = library("jax").numpy.asarray(ratios, "float32") if name == "jax" else ratios
    found = past_and_future(given, np.array([0]), memory_of(jump, jump))
    wanted = both_ways(lambda part: probability_of_b(part, jump, jump), ratios, [9000])
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("gain", [0.01, 30.0])
def test_what_is_explained_is_that_of_a_kalman_filter(xp, lengths, gain):
    def kalman(shares):
        unknown = 1.0
        for share in shares:
            unknown = 1 / (1 / (1 - 0.9 * (1 - unknown)) + gain * share)
            yield 1 - unknown

    rng = np.random.default_rng(1)
    shares = rng.choice([0.0, 0.5, 1.0], sum(lengths), p=[0.01, 0.01, 0.98])
    found = explained(xp(2 * shares), gain * np.arange(3) / 2, 0.9, opens_of(lengths))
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


@pytest.mark.parametrize("size", [1, 3, 5, 12])
def test_small_positive_systems(xp, size):
    rng = np.random.default_rng(3)
    roots, columns = rng.standard_normal((4, size, 2 * size)), rng.standard_normal((4, size, 2))
    matrix = roots @ roots.swapaxes(1, 2)
    found = backend_for(xp(matrix)).solve_positive(xp(matrix), xp(columns))
    np.testing.assert_allclose(matrix @ host(found), columns, atol=1e-9)
