"""The shipped kernels, unchanged, on CPU threads, driven by the product's own launch code."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralrate_xp as sr
from cuda_on_cpu import CpuCupy, KernelFault
from spectralrate_backends import Pieces, RatioRule, Term, backend_named
from spectralrate_backends.cuda import backend as cuda
from spectralrate_backends.cuda.launching import KERNELS, source_of
from spectralrate_xp.data.passes import chunks, frames
from strategies import EVERYTHING, Job, assert_equals_reference, assert_statistics_agree, jobs
from support import five, good

pytestmark = pytest.mark.toolchain
SHARED = "MaxSharedMemoryPerBlockOptin"


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


def small(cupy, threads=4, tile=64):
    """A backend with few threads and small tiles, so that short signals take every path."""
    backend = cuda.CudaBackend(cupy)
    cupy.attributes |= {"MaxThreadsPerBlock": threads, "MultiProcessorCount": 1}
    backend.tile = tile
    return backend


def busy_job(linear):
    signal = good(frames=3000)
    signal[::50], signal[7], signal[2990] = np.nan, np.inf, -np.inf
    pieces = Pieces.whole([500] * 6)._replace(block=np.array([0, 0, 0, 0, 1, 2]))
    terms = [Term(1, (0, 1)), Term(1, (0, 2, 4)), Term(4, (0, 3))]
    return Job(signal, (-0.5, 0.2, 0.5, 1.5), EVERYTHING, linear, pieces, [1, 4], terms)


def assert_cells_equal_reference(backend, signal, width):
    cells = Pieces.whole([1000, 1998]).tiles(width)[0]
    rule = RatioRule((-1.0, 2.2), (-0.5, 1.5), (0.4, -0.1), (-0.5, 0.0, 0.6, 1.0), (-2, -1, 0.5, 3))
    one = np.nan_to_num(signal.astype(float), posinf=1, neginf=1)
    starts, opens = np.array([0, 900, 900, 1001, one.size]), np.array([0, 1, 1000])
    calls = [
        lambda own: own.pair_sums(one, one[::-1], [0, 1, 70, 999, 5000], starts, opens),
        lambda own: own.cell_sums(signal, cells, (-0.5, 1.5), np.nan),
        lambda own: own.cell_sums(signal, cells, (-0.5, 1.5), 0.4),
        lambda own: own.cell_log_ratios(signal, cells, rule),
        lambda own: own.adopt_bins(np.arange(-1, 9, dtype=np.int16), 5)[0].index,
    ]
    for call in calls:
        np.testing.assert_allclose(call(backend), call(backend_named("reference")), atol=1e-9)


@pytest.mark.parametrize("sanitizer", [None, "thread", "address,undefined"])
def test_the_kernels_equal_the_reference(built, sanitizer):
    with CpuCupy(built, sanitizer) as cupy:
        backend = small(cupy)

        @settings(max_examples=15 if sanitizer else 50)
        @given(jobs(longest=400, most_edges=130), st.sampled_from([2048, 227 * 1024]))
        def check(job, shared_bytes):
            cupy.attributes[SHARED] = shared_bytes
            assert_equals_reference(backend, job)

        check()
        cupy.launches.clear()
        # The least shared memory splits both the lags and the rows, whatever was drawn above.
        for linear, (shared_bytes, dtype) in itertools.product(
            (False, True), [(64, np.float32), (2048, np.float64)]
        ):
            cupy.attributes[SHARED], job = shared_bytes, busy_job(linear)
            assert_equals_reference(backend, job._replace(signal=job.signal.astype(dtype)))
            assert_cells_equal_reference(backend, job.signal.astype(dtype), 200 if linear else 7)
    assert {name for name, _ in cupy.launches} == set(KERNELS)
    counting = [grid for name, grid in cupy.launches if name.startswith("count")]
    assert np.all(np.max(counting, axis=0) > 1), "runs of tiles, groups of lags and bands of rows"


@pytest.mark.parametrize("linear", [False, True])
def test_the_launch_sizes_that_a_gpu_gets(built, linear):
    job = busy_job(linear)._replace(signal=good(frames=45_000), pieces=Pieces.whole([44_000, 1000]))
    with CpuCupy(built) as cupy:
        assert_equals_reference(cuda.CudaBackend(cupy), job)


@pytest.mark.parametrize("states", [1, 4])
def test_a_scan_of_three_storeys(built, states):
    with CpuCupy(built) as cupy:
        assert_statistics_agree(cuda.CudaBackend(cupy), 0, states, 1, [33_000, 1, 500])
    assert sum(name == "join_matrices" for name, _ in cupy.launches) >= 2


def test_eigenvectors_one_at_a_time(built):
    matrices = np.array([np.diag([1.0, -5, 2]), np.diag([3.0, 1, -9])])
    found = small(CpuCupy(built)).top_eigenvector(matrices)
    np.testing.assert_array_equal(np.abs(found), [[0, 0, 1], [1, 0, 0]])


def test_the_tiniest_floats_find_their_bin(built):
    signal = np.array([-1e-45, 0, 1e-45, 3e-40], np.float32)
    with CpuCupy(built) as cupy:
        binned, _ = small(cupy).assign_bins(signal, (0.0, 1e-46, 2e-40), EVERYTHING, False)
    assert binned.index.tolist() == [0, 1, 2, 3]


def nth(pattern, replacement, n):
    """A mutation of the nth match within the file that `pattern` names before a colon."""
    file, pattern = pattern.split(":")

    def mutate(code):
        if not code.endswith(source_of(file)):
            return code
        match = list(re.finditer(pattern, code))[n]
        return code[: match.start()] + replacement + code[match.end() :]

    return mutate


PLAIN = "[](auto* to, auto value) { *to += value; }("
MUTATIONS = {
    "no barrier after loading the edges": nth(r"bins.cu:__syncthreads\(\);", "", 0),
    "no barrier before the merge": nth(r"counts.cu:__syncthreads\(\);", "", 1),
    "no barrier in the reduction": nth(r"products.cu:__syncthreads\(\);", "", 1),
    "two threads on one row": nth(r"forward_backward.cu:rows \+ job", "rows + job / 2", 0),
    "a plain expected count": nth(r"forward_backward.cu:atomicAdd\(", PLAIN, 1),
    "a plain tally": nth(r"counts.cu:atomicAdd\(", PLAIN, 2),
    "a plain merge": nth(r"counts.cu:atomicAdd\(", PLAIN, -1),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_planted_race_is_caught(built, name):
    with CpuCupy(built, "thread", MUTATIONS[name]) as cupy:
        backend = small(cupy)
        # Either the sanitizer reports the race, or the race spoils the sums first.
        with pytest.raises((KernelFault, AssertionError), match=r"data race|[nN]ot equal"):
            [assert_equals_reference(backend, busy_job(False)) for _ in range(10)]


@pytest.mark.parametrize(
    ("mutation", "report"),
    [
        (nth(r"counts.cu:t \+ 8 <= frames", "true", 0), "heap-buffer-overflow"),
        (nth("forward_backward.cu:t < stop", "t <= stop", 0), "heap-buffer-overflow"),
        (
            nth("bins.cu:const double. signal, long long", "const double* signal, int", 0),
            "wrong type",
        ),
    ],
    ids=["a read past the end", "a product past its tile", "an argument of another type"],
)
def test_a_planted_fault_is_caught(built, mutation, report):
    with CpuCupy(built, "address", mutation) as cupy, pytest.raises(KernelFault, match=report):
        assert_equals_reference(small(cupy), busy_job(False))


def test_many_short_traces_take_one_launch(built):
    with CpuCupy(built) as cupy:
        backend = small(cupy)
        binned, _ = backend.adopt_bins(np.arange(3000) % 3, 3)
        counts = backend.count_pairs(binned, Pieces.whole([10] * 300), [1, 2, 3], 3, 1)
    assert [name for name, _ in cupy.launches] == ["adopt_bins", "count_plain"]
    assert counts.sum((2, 3)).tolist() == [[2700, 2400, 2100]]


@pytest.mark.parametrize("chunked", [False, True])
def test_the_whole_estimate(built, monkeypatch, request, chunked):
    x = good(frames=30_000)
    wanted = sr.estimate(x)
    if chunked:
        monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
        monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**14)
    with CpuCupy(built) as cupy:
        monkeypatch.setattr(cuda, "load", lambda: small(cupy, 2, 8192))
        backend_named.cache_clear()
        request.addfinalizer(backend_named.cache_clear)
        found = sr.estimate(x, backend="cupy")
    assert len(cupy.launches) > 20
    np.testing.assert_allclose(five(found), five(wanted), rtol=1e-7)
    np.testing.assert_allclose(five(found.error), five(wanted.error), rtol=1e-5)


def test_a_clean_signals_weighted_counts_carry_into_the_upper_word(built):
    signal = good(frames=3000, k_ab=0.002, k_ba=0.002, noise_size=0.02)
    job = Job(
        signal, (-0.5, 0.5, 1.5), EVERYTHING, True, Pieces.whole([3000]), [1, 9], [Term(1, (0, 1))]
    )
    with CpuCupy(built) as cupy:
        assert_equals_reference(small(cupy, 64, 512), job)
    lost = nth(r"counts.cu: \+ carries", "", 0)
    with CpuCupy(built, None, lost) as cupy, pytest.raises(AssertionError, match=r"[nN]ot equal"):
        assert_equals_reference(small(cupy, 64, 512), job)


def test_one_block_counts_many_lags_of_a_hundred_bins(built):
    numbers, lags = np.random.default_rng(0).integers(-1, 100, 20_001), list(range(1, 31))
    with CpuCupy(built) as cupy:
        backend = small(cupy, 8, 8192)
        binned, _ = backend.adopt_bins(numbers, 100)
        counts = backend.count_pairs(binned, Pieces.whole([numbers.size]), lags, 100, 1)
    np.testing.assert_array_equal(counts[0], sr.count_matrices(numbers, lags, 100))
    groups, _, bands = cupy.launches[-1][1]
    assert (len(lags) / groups, bands) == (5, 1)
