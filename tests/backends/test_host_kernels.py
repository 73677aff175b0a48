"""The kernels that choosing and checking use on the host, against NumPy and plain loops."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from spectralrate_backends.cpu import (
    exponential,
    scoring,
    series,
    smoothing,
    two_levels,
)
from spectralrate_xp.checks.states import _reached
from spectralrate_xp.data.passes.cells import Cells


@st.composite
def stretches(draw, longest=60):
    """Values with gaps, and the ends of their stretches."""
    lengths = draw(st.lists(st.integers(1, longest), min_size=1, max_size=4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = rng.standard_normal(sum(lengths))
    values[rng.random(values.size) < draw(st.sampled_from([0, 0.2]))] = np.nan
    return values, np.cumsum([0, *lengths])


def apart(values, ends):
    return np.split(values, ends[1:-1])


@given(st.floats(-48, 48))
def test_the_exponential_has_thirteen_digits(x):
    assert exponential.exp(x) == pytest.approx(np.exp(x), rel=1e-13, abs=0)


@given(st.integers(1, 500), st.integers(0, 10**12))
def test_one_place_lies_in_each_equal_stretch(size, more):
    starts = np.arange(size + 1) * (size + more) // size
    places = series.one_from_each(size + more, size)
    assert np.all((starts[:-1] <= places) & (places < starts[1:]))


@given(stretches(), st.integers(1, 9))
def test_groups_stay_within_stretches(cells, size):
    values, ends = cells
    (sums, counts), first, new_ends = series.grouped(values, ends[:-1], ends[1:], size)
    groups = [part[k : k + size] for part in apart(*cells) for k in range(0, part.size, size)]
    np.testing.assert_allclose(sums, list(map(np.nansum, groups)), atol=1e-12)
    np.testing.assert_array_equal(counts, [np.isfinite(group).sum() for group in groups])
    np.testing.assert_array_equal(np.diff(first, append=values.size), list(map(len, groups)))
    np.testing.assert_array_equal(first[new_ends[:-1]], ends[:-1])


@given(stretches())
def test_the_local_mean_takes_the_steadiest_window(cells):
    def mean_at(part, t):
        sides = part[max(t - 8, 0) : t + 9], part[max(t - 8, 0) : t + 1], part[t : t + 9]
        whole, *halves = (side[np.isfinite(side)] for side in sides)
        options = [(1.5 * half.var(), half.mean()) for half in halves if half.size > 2]
        return min([(whole.var(), whole.mean()), *options])[1] if whole.size else 0.0

    wanted = [mean_at(part, t) for part in apart(*cells) for t in range(part.size)]
    np.testing.assert_allclose(smoothing.local_mean(*cells, 8), wanted, atol=1e-10)


def test_a_dwell_begins_where_the_signal_reaches_its_level():
    above = np.array([0.5, 1.1, 0.2, -0.1, 0.9, np.nan, 0.5, 1.0, 0.4, 0.0])
    labels, off = _reached(above, np.repeat([0, 1], [8, 2]))
    assert labels.tolist() == [-1, 1, 1, 0, 0, -1, -1, 1, -1, 0]
    np.testing.assert_allclose(off, [0.1, 0.8, 0.1, 0.9, 0, 0])


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=30, unique=True))
def test_two_means_leave_the_least_variance(numbers):
    ordered = np.sort(np.array(numbers, float))
    low, step, noise = two_levels.two_means(ordered, 0)
    splits = [np.split(ordered, [k]) for k in range(1, ordered.size)]
    least = min(sum(part.size * part.var() for part in split) for split in splits)
    left = np.minimum((ordered - low) ** 2, (ordered - low - step) ** 2).sum()
    np.testing.assert_allclose([noise**2 * ordered.size, left], least, atol=1e-8)


@given(stretches(longest=6))
def test_a_round_of_the_rough_path_is_a_sum_over_all_paths(cells):
    values, ends = cells
    rows, sums = two_levels.two_level_posterior(
        values, 0 * values + 0.1, ends, 2.0, 0.4, 1e-4, 0.1, 0.3
    )
    centres = (
        np.clip(np.floor(((values - 0.1) / 2 + 3) * 128 / 7), 0, 127) * 7 / 128 - 3 + 3.5 / 128
    )
    for part, found in zip(apart(centres, ends), np.split(rows, ends[1:-1], 1), strict=True):
        paths = np.array(list(itertools.product([0, 1], repeat=part.size)))
        seen = np.nan_to_num(np.exp(-0.5 * ((part - paths) / 0.4) ** 2) + 1e-4, nan=1.0)
        steps = np.array([[0.9, 0.1], [0.3, 0.7]])[paths[:, :-1], paths[:, 1:]]
        weights = seen.prod(1) * steps.prod(1) * np.where(paths[:, 0], 0.1, 0.3)
        changes = np.diff(paths, prepend=paths[:, :1]) * np.isfinite(part)
        wanted = weights @ np.array([paths, changes > 0, changes < 0]) / weights.sum()
        np.testing.assert_allclose(found[1:], wanted, atol=1e-10)
        assert found[0, -1] == pytest.approx(wanted[0, -1])
    assert sums[3] == pytest.approx(np.nansum(rows[1] * (values - 0.1)))


@given(stretches())
def test_the_past_skips_gaps_and_starts_again_in_each_stretch(cells):
    values, ends = cells
    wanted = []
    for part in apart(values - 1, ends):
        kept, means = part[np.isfinite(part)], np.zeros(3)
        for t in range(1, kept.size):
            means = means + (kept[t - 1] - means) / np.minimum(t, [6, 24, 96])
            wanted.append([*kept[np.maximum(t - np.arange(1, 5), 0)], *means, kept[t]])
    rows = np.empty((8, values.size))
    count = scoring.past(values, values, ends, 1.0, rows)
    np.testing.assert_allclose(rows[:, :count].T, np.reshape(wanted, (-1, 8)), atol=1e-12)


@pytest.mark.parametrize("twin", [False, True])
def test_regression_leaves_what_least_squares_leaves(twin):
    rows = np.random.default_rng(0).standard_normal((7, 50))
    if twin:
        rows[0], rows[4] = 0, rows[1]
    others = rows[[0, 1, 3, 4, 5]]
    left = rows[2] - np.linalg.lstsq(others.T, rows[2])[0] @ others
    weights, squares = scoring.regress(rows @ rows.T, 2, 6)
    np.testing.assert_allclose(weights @ rows[:6], left, atol=1e-6)
    assert squares == pytest.approx(left @ left)


@pytest.mark.parametrize("width", [0.02, 1.0])
def test_the_mixtures_likelihood(width):
    rng = np.random.default_rng(0)
    values, before = rng.standard_normal(1000), rng.random(1000).round()
    in_b = 1e-5 + before * (1 - 3e-5)
    logs = norm.logpdf([values, values - 0.7], scale=width) - norm.logpdf(0, scale=width)
    wanted = np.logaddexp(*(logs + np.log([1 - in_b, in_b]))).sum()
    assert scoring.log_mixture(values, before, 1e-5, 2e-5, 0.7, width**2) == pytest.approx(wanted)


@given(stretches(), st.integers(2, 9))
def test_the_correlation_that_is_lost(cells, far):
    own = Cells(*cells, None, 1)
    lost = (own.changes(far) ** 2 - own.changes(1) ** 2) / 2
    wanted = np.isfinite(lost).sum(), np.nansum(lost), np.nansum(lost**2)
    np.testing.assert_allclose(scoring.lost_correlation(*cells, far), wanted, atol=1e-9)
