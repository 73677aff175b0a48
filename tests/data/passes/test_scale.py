"""Chunks, files larger than memory, Dask, threads and processes."""

import json
import os
import pty
import re
import signal as signals
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from molecules import experiment
from spectralrate_backends import Term
from spectralrate_xp.data.passes import blocks, chunks, frames
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.io import reading
from spectralrate_xp.report import page
from strategies import EVERYTHING
from support import five, good, library

BINNING = Binning(Observable(), (-0.2, 0.3, 0.6, 1.2), EVERYTHING, False)


@given(
    lengths=st.lists(st.integers(1, 700), min_size=1, max_size=15),
    size=st.sampled_from([16, 128, 1024]),
    width=st.sampled_from([1, 5]),
    linear=st.booleans(),
)
def test_any_split_into_chunks_gives_the_same_sums(lengths, size, width, linear):
    recordings = [good(k, length) for k, length in enumerate(lengths)]
    binning = BINNING._replace(observable=Observable(filter_frames=width), linear=linear)
    table, terms = np.arange(binning.n_bins) - 2.0, [Term(1, (0, 3)), Term(32, (0, 2, 4))]
    whole, split = Frames(recordings), Frames(recordings)
    split, pieces = split.in_chunks(), blocks.labelled(whole.pieces, 5)
    at = np.arange(0, whole.total, 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_VALUES", size)
        counts = [each.counts(binning, [0, 1, 200], pieces) for each in (whole, split)]
        sums = [each.products(binning, table, terms) for each in (whole, split)]
        samples = [each.sample(binning.observable, at) for each in (whole, split)]
    np.testing.assert_allclose(*counts, rtol=0, atol=1e-9 * linear)
    np.testing.assert_allclose(*sums, rtol=1e-9, atol=1e-7)
    np.testing.assert_array_equal(*samples)


def write(path, x):
    if path.suffix == ".npy":
        np.save(path, x)
    elif path.suffix == ".h5":
        with library("h5py").File(path, "w") as file:
            file["x"] = x
    else:
        nptdms = library("nptdms")
        with nptdms.TdmsWriter(str(path)) as writer:
            for part in np.array_split(x, 100):
                writer.write_segment([nptdms.ChannelObject("g", "x", part)])


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".tdms"])
def test_a_large_file_is_never_held_whole(tmp_path, monkeypatch, suffix):
    x = good(frames=4_000_000)
    write(tmp_path / f"x{suffix}", x)
    wanted = sr.estimate(x)
    monkeypatch.setattr(reading, "LOADED_VALUES", 1000)
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**17)
    tracemalloc.start()
    found = sr.estimate(sr.read(tmp_path / f"x{suffix}"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * x.nbytes
    assert found.settings.lags == wanted.settings.lags
    np.testing.assert_allclose(five(found), five(wanted), rtol=1e-7)


def test_several_stored_files_with_channels(tmp_path, monkeypatch):
    rng, paths = np.random.default_rng(0), [tmp_path / f"{k}.npy" for k in range(3)]
    for k, path in enumerate(paths):
        share = 0.3 + 0.4 * sr.simulate.two_state(40_000, seed=k).in_b
        np.save(path, rng.poisson(5 * np.c_[1 - share, share]))
    choices = [{"column": [1, 2]}, {"fret": (1, 2), "start": 100}]
    wanted = [sr.estimate(sr.read(paths, **options)) for options in choices]
    monkeypatch.setattr(reading, "LOADED_VALUES", 1000)
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
    for options, result in zip(choices, wanted, strict=True):
        np.testing.assert_allclose(
            five(sr.estimate(sr.read(paths, **options))), five(result), rtol=1e-4
        )


@pytest.fixture(scope="module")
def client():
    distributed = library("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options)
    with cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**16)


def test_a_dask_array(client, small_chunks, signal, result):
    array = library("dask.array").from_array(signal, chunks=30_001)
    np.testing.assert_array_equal(*(Frames([x]).counts(BINNING, [1, 50]) for x in (array, signal)))
    found = sr.estimate(array)
    np.testing.assert_allclose(five(found), five(result), rtol=1e-7)


def test_a_worker_dies_midway(client, small_chunks, signal, result, tmp_path):
    def fatal(block, block_id=None):
        # The first worker to reach the fourth block is killed outright.
        if block_id == (3,) and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signals.SIGKILL)
        return block

    array = library("dask.array").from_array(signal, chunks=30_001).map_blocks(fatal, dtype=float)
    counts = Frames([array]).counts(BINNING, [1, 50])
    (tmp_path / "killed").unlink()
    np.testing.assert_array_equal(counts, Frames([signal]).counts(BINNING, [1, 50]))
    np.testing.assert_allclose(five(sr.estimate(array)), five(result), rtol=1e-7)
    assert (tmp_path / "killed").exists()


def test_a_report_from_the_workers_shows_what_was_cut(client, command, monkeypatch):
    np.save("dyes.npy", experiment(0, 20)[0])
    gaps = []

    def count_gaps(source, *_, **__):
        gaps.extend(int(np.isnan(own.recordings[0]).sum()) for own in (source.uncut, source.traces))
        return ""

    monkeypatch.setattr(page, "of_result", count_gaps)
    arguments = "estimate", "dyes.npy", "--fret", "1", "2", "--report", "r.html"
    assert command(*arguments, "--scheduler", client.scheduler.address)[0] == 0
    assert gaps[0] < gaps[1]


def test_the_workers_read_the_files(client, small_chunks, command, monkeypatch):
    np.save("a.npy", good(0, 100_000))
    np.savetxt("b.txt", good(1, 50_000))
    wanted = json.loads(command("estimate", "a.npy", "b.txt", "--json")[1])["rate"]
    monkeypatch.setattr(reading, "contents", None)
    monkeypatch.setattr(np, "fromfile", None)
    status, out, _ = command(
        "estimate", "a.npy", "b.txt", "--json", "--scheduler", client.scheduler.address
    )
    assert status == 0
    assert json.loads(out)["rate"] == pytest.approx(wanted, rel=1e-6)
    status, _, err = command("estimate", "absent.npy", "--scheduler", client.scheduler.address)
    assert status == 2
    assert "absent.npy: No such file" in err


def test_several_threads_at_once():
    signals_ = [good(seed, 400_000) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(sr.estimate, signals_)) == list(map(sr.estimate, signals_))


def test_a_pool_forked_after_the_parent_has_worked():
    code = """
import multiprocessing, spectralrate_xp as sr
x = sr.simulate.two_state(600_000).signal
first = sr.estimate(x)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(sr.estimate, [x, x, x]) == [first] * 3
"""
    threaded = os.environ | {"SPECTRALRATE_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], check=True, timeout=200, env=threaded)


def test_progress_at_a_terminal_and_ctrl_c(tmp_path):
    with (tmp_path / "big.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (2**32,)}
        )
        file.truncate(file.tell() + 2**34)
    ours, theirs = pty.openpty()
    # A background job inherits a Ctrl-C that is ignored, so put Python's handler back.
    code = "import signal; signal.signal(2, signal.default_int_handler)\n"
    code += "import spectralrate_xp.__main__"
    arguments = [sys.executable, "-c", code, "estimate", "big.npy", "--report", "r.html"]
    sized = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=theirs, env=sized) as process:
        os.close(theirs)
        shown, deadline = b"", time.monotonic() + 120
        while b"% (" not in shown and time.monotonic() < deadline:
            shown += os.read(ours, 1000)
        process.send_signal(signals.SIGINT)
        assert process.wait(60) == 130, os.read(ours, 4000)
    os.close(ours)
    assert re.search(rb"reading, \d+% \(\d+ s\)", shown)
    assert [path.name for path in tmp_path.iterdir()] == ["big.npy"]


def test_ctrl_c_that_a_library_turns_into_another_error(command, monkeypatch):
    def work(arguments):
        try:
            signals.raise_signal(signals.SIGINT)
        finally:
            raise RuntimeError("release unlocked lock")

    monkeypatch.setattr("spectralrate_xp.cli.commands.run", work)
    before = signals.signal(signals.SIGINT, signals.default_int_handler)
    try:
        status, _, err = command("demo")
    finally:
        signals.signal(signals.SIGINT, before)
    assert (status, err) == (130, "spectralrate: interrupted\n")


def test_dask_makes_each_block_at_most_six_times(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**17)
    x, made = sr.simulate.bead(2**21, 0.001, 0.002).signal, []

    def make(block, block_id):
        made.append(block_id)
        return block

    lazy = library("dask.array").from_array(x, 2**20, name=False).map_blocks(make, meta=x[:0])
    with library("dask").config.set(scheduler="threads"):
        assert sr.estimate(lazy).rate == pytest.approx(sr.estimate(x).rate, rel=1e-6)
    assert 3 <= max(map(made.count, made)) <= 6
