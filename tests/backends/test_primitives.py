"""The reference primitives against plain loops, and each tuned version against the reference."""

import contextlib
import io
import itertools
import math
import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings

import spectralrate_xp as sr
from spectralrate_backends import (
    Binned,
    Pieces,
    RatioRule,
    backend_for,
    backend_named,
    reference,
)
from spectralrate_backends.cpu import bins, products
from spectralrate_backends.cpu import counts as counting
from strategies import EVERYTHING, assert_equals_reference, jobs
from support import five, good, host, library


@given(jobs(longest=40, most_edges=5))
def test_the_reference_is_what_plain_loops_give(job):
    binned, _ = reference.assign_bins(job.signal, job.edges, job.bounds, job.linear)
    x = job.signal.astype(float)
    valid = np.isfinite(x) & (x >= job.bounds[0]) & (x < job.bounds[1])
    eye, x = np.eye(job.n_bins), np.where(valid, x, 0)
    if job.linear:
        basis = np.stack([np.interp(x, job.edges, row) for row in eye], axis=1)
    else:
        basis = eye[np.digitize(x, job.edges)]
    basis *= valid[:, None]
    counts = np.zeros((job.pieces.block[-1] + 1, len(job.lags), *eye.shape))
    table = np.arange(job.n_bins) - 1.3
    sums = np.zeros((2, job.pieces.start.size, len(job.terms)))
    for p, (origin, start, stop, end, block) in enumerate(job.pieces.table()):
        for (k, lag), t in itertools.product(enumerate(job.lags), range(start, stop)):
            if t + lag < end:
                counts[block, k] += np.outer(basis[t], basis[t + lag])
        for (k, (width, offsets)), t in itertools.product(enumerate(job.terms), range(start, stop)):
            if (t - origin) % width == 0:
                for part, values in enumerate([(basis @ table)[:end], valid[:end]]):
                    cells = (values[t + o * width : t + (o + 1) * width].sum() for o in offsets)
                    sums[part, p, k] += math.prod(cells)
    found = reference.count_pairs(binned, job.pieces, job.lags, job.n_bins, len(counts))
    np.testing.assert_allclose(found, counts, atol=1e-9)
    found = reference.lagged_products(binned, table, job.pieces, job.terms)
    np.testing.assert_allclose(found, sums, rtol=1e-9, atol=1e-7)


@settings(max_examples=100)
@given(jobs(longest=9000, most_lags=9))
def test_numba_equals_the_reference(job):
    assert_equals_reference(backend_named("numpy"), job)


@given(jobs(longest=20_000, most_lags=9))
def test_no_digit_of_a_term_depends_on_the_other_terms(job):
    backend = backend_named("numpy")
    binned, _ = backend.assign_bins(job.signal, job.edges, job.bounds, job.linear)
    given = binned, np.cos(np.arange(job.n_bins) * 1.7), job.pieces
    together = backend.lagged_products(*given, job.terms)[0]
    alone = [backend.lagged_products(*given, [term])[0] for term in job.terms]
    np.testing.assert_array_equal(together, np.hstack(alone))


VALUES, BYTES = np.ones(64), np.ones(64, np.uint8)


@pytest.mark.parametrize(
    ("helper", "arguments", "instruction"),
    [
        (bins.grid_cells, (VALUES, 0.0, 1.0, np.ones(64, np.uint32)), "fmul"),
        (counting._cells, (BYTES, BYTES, 9, np.ones(64, np.uint16)), "mul"),
        (products.four_lags, (VALUES[:9], VALUES, 1, 2, 3, 4), "fmul"),
        (products.product_sum, (VALUES, 0, 9, np.array([0, 3, 0, 1, 2, 0])), "fmul"),
        (products.halve, (VALUES, 64, np.ones(32)), "fadd"),
    ],
)
def test_the_inner_loops_are_vectorised(helper, arguments, instruction):
    # Code from the cache cannot be inspected, so build it into a new caller.
    fresh = numba.njit(lambda *own: helper(*own))
    fresh(*arguments)
    assert re.search(rf"= {instruction}[a-z ]* <\d+ x ", fresh.inspect_llvm(fresh.signatures[0]))


@settings(max_examples=8)
@given(jobs())
@pytest.mark.toolchain
def test_xla_equals_the_reference(job):
    # Each new shape of forward-backward is compiled afresh, so only the shorter jobs take it.
    with library("jax").enable_x64(True):
        assert_equals_reference(backend_named("jax"), job, chain=job.signal.size < 500)


@pytest.mark.gpu
@given(job=jobs(longest=30_000))
def test_cuda_equals_the_reference(cupy, job):
    assert_equals_reference(backend_named("cupy"), job)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_on_an_edge_or_one_ulp_off(xp, dtype):
    edges = (-1.0, 0.0, 0.1, 3.0)
    on = np.array([*edges, -0.0], dtype)
    values = np.concatenate([np.nextafter(on, dtype(-9)), on, np.nextafter(on, dtype(9))])
    signal = xp(values)
    binned, _ = backend_for(signal).assign_bins(signal, edges, EVERYTHING, False)
    np.testing.assert_array_equal(host(binned.index), np.digitize(values.astype(float), edges))


def test_counts_equal_deeptimes(xp):
    count_matrix = library("deeptime.markov.tools.estimation").count_matrix
    rng = np.random.default_rng(0)
    traces = [rng.integers(0, 13, size).astype(np.int32) for size in (3000, 7, 450)]
    lags = [1, 2, 9, 500]
    wanted = [count_matrix(traces, lag, sparse_return=False, nstates=13) for lag in lags]
    found = host(sr.count_matrices([xp(trace) for trace in traces], lags, 13))
    assert found.dtype.kind == "i"
    np.testing.assert_array_equal(found, wanted)


def test_no_pair_spans_recordings_or_touches_a_gap(xp):
    assert host(sr.count_matrices([xp(np.zeros(n, int)) for n in (8, 16)], [10], 1)).sum() == 6
    counts = sr.count_matrices(xp(np.array([0, 1, -1, 1, 1])), [1, 2], 2)
    np.testing.assert_array_equal(host(counts), [[[0, 1], [0, 1]], [[0, 0], [0, 1]]])


@pytest.mark.parametrize(("n_bins", "dtype"), [(255, np.uint8), (256, np.uint8), (1500, np.int16)])
def test_narrow_bin_numbers_do_not_wrap(xp, n_bins, dtype):
    numbers = np.random.default_rng(1).integers(0, n_bins, 5000).astype(dtype)
    wanted = np.zeros((n_bins, n_bins), int)
    np.add.at(wanted, (numbers[:-3], numbers[3:]), 1)
    np.testing.assert_array_equal(host(sr.count_matrices(xp(numbers), [3], n_bins))[0], wanted)


@pytest.mark.parametrize("name", ["numpy", "jax.numpy"])
def test_counts_are_exact_past_2_to_the_24(name):
    frames = 2**24 + 12
    assert (
        int(sr.count_matrices(library(name).zeros(frames, "uint8"), [1], 2)[0, 0, 0]) == frames - 1
    )


def test_weighted_counts_keep_growing_in_32_bits():
    jnp, frames = library("jax.numpy"), 2**24 + 2**22
    binned = Binned(jnp.zeros(frames, "int32"), jnp.zeros(frames))
    counts = backend_named("jax").count_pairs(binned, reference.Pieces.whole([frames]), [0], 2, 1)
    assert float(counts[0, 0, 0, 0]) == pytest.approx(frames, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 1, 5], [1], 3), "0 to 5"),
        (([0, -2, 1], [1], 3), "-2 to 1"),
        ((np.array([0, 2**64 - 1], np.uint64), [1], 3), "use 0 to 2"),
        (([0.0, 1.0], [1], 2), "integer"),
        (([0, 1], [2], 2), "longer than every trace"),
        (([0, 1], [-1], 2), "whole lags"),
        (([0, 1], [0.5], 2), "whole lags"),
        (([0, 1], 1, 2), "list of whole lags"),
        (([0, 1], [], 2), "0 lags"),
        (([0, 1], [1], 10**6), "2048"),
        (([0, 1], range(10**9), 2), "4096"),
        (([0, 1], [1] * 4000, 2000), "limit"),
    ],
)
def test_bad_counting_arguments(arguments, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.count_matrices(*arguments)


def test_threads_change_nothing(monkeypatch):
    x = good(frames=1_000_000)
    numbers = np.digitize(x, np.linspace(-1, 2, 20))
    answers = []
    for threads in (1, 2, 7):
        monkeypatch.setenv("SPECTRALRATE_THREADS", str(threads))
        answers.append((sr.count_matrices(numbers, [1, 5, 300], 21), five(sr.estimate(x))))
    for counts, numbers in answers[1:]:
        np.testing.assert_array_equal(counts, answers[0][0])
        np.testing.assert_allclose(numbers, answers[0][1], rtol=1e-12)


@pytest.mark.parametrize("centre", [np.nan, 0.3])
def test_cell_sums_leave_out_gaps_and_what_is_beyond_the_limits(xp, centre):
    x = np.random.default_rng(0).standard_normal(1000)
    x[::7] = np.nan
    cells = Pieces.whole(np.array([333, 667])).tiles(16)[0]
    kept = [
        v[(v >= -1) & (v <= 2)] for v in map(x.__getitem__, map(slice, cells.start, cells.stop))
    ]
    wanted = [(np.sum(v + 1 if np.isnan(centre) else np.abs(v - centre)), v.size) for v in kept]
    sums = backend_for(xp(x)).cell_sums(xp(x), cells, (-1.0, 2.0), centre)
    np.testing.assert_allclose(host(sums).T, wanted, atol=1e-9)


@pytest.mark.parametrize("coefficients", [(), (0.5,), (0.9, -0.3, 0.1)])
def test_cell_log_ratios_is_a_line_through_its_table(xp, coefficients):
    x, order = 2 * np.random.default_rng(0).standard_normal(6000), len(coefficients)
    x[::37] = np.nan
    rule = RatioRule((-5.0, 4.5), (-3.0, 3.0), coefficients, (-2.0, 0.5, 1.0), (-1.0, 0.3, 4.0))
    kept = np.where((x >= -5) & (x < 4.5), np.clip(x, -3, 3) if order else x, np.nan)
    each = np.interp(np.convolve(kept, [1, *-np.array(coefficients)], "valid"), *rule[3:])
    cells = Pieces.whole(np.array([2500, 3500 - order])).tiles(23)[0]
    parts = [each[a:b] for a, b in zip(cells.start, cells.stop, strict=True)]
    wanted = [(np.nansum(part), np.isfinite(part).sum()) for part in parts]
    sums = backend_for(xp(x)).cell_log_ratios(xp(x), cells, rule)
    np.testing.assert_allclose(host(sums).T, wanted, atol=1e-9)


def test_without_numbas_compiler():
    script = """
import numpy as np, spectralrate_xp as sr
x = sr.simulate.two_state(1500, 0.05, 0.05).signal
print(sr.estimate(x, basis="linear", bins=24).rate)
print(sr.count_matrices(300 * (x > 0.5), [1], 301).trace(0, 1, 2)[0])
"""
    plain = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    with contextlib.redirect_stdout(io.StringIO()) as compiled:
        exec(script, {})
    assert plain.stderr == ""
    np.testing.assert_allclose(
        *(np.array(t.split(), float) for t in (plain.stdout, compiled.getvalue()))
    )
