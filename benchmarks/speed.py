"""Speed on a CPU, beside a peer in the same run. A ratio is second time over first."""

import contextlib
import io
import itertools
import logging
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from deeptime.markov.tools.estimation import count_matrix

import spectralrate_xp as sr
from spectralrate_backends import host
from spectralrate_xp.cli import main
from timing import compare, machine

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from molecules import experiment

FRAMES, BINS = 3_000_000, 100
# Spaced as for a plot of implied timescales: evenly on a log scale, once past the first few.
LAGS = np.maximum(np.geomspace(1, 2000, 32).round(), np.arange(1, 33)).astype(int).tolist()


def bead(frames, seed=0):
    return sr.simulate.bead(frames, 0.3 / 860, 0.7 / 860, 5, 0.45, seed=seed).signal


def binned(signal):
    return np.digitize(signal, np.linspace(signal.min(), signal.max(), BINS + 1)[1:-1]).astype(
        np.int32
    )


def markov_scan(signal):
    numbers = binned(signal)
    for lag in LAGS:
        counts = TransitionCountEstimator(lag, "sliding").fit_fetch(numbers).submodel_largest()
        MaximumLikelihoodMSM().fit_fetch(counts).timescales(1)


def counting(signal):
    numbers = binned(signal)

    def with_deeptime():
        return [count_matrix(numbers, lag, sparse_return=False, nstates=BINS) for lag in LAGS]

    def with_bincount():
        return [
            np.bincount(numbers[:-lag] * BINS + numbers[lag:], minlength=BINS**2) for lag in LAGS
        ]

    assert np.array_equal(sr.count_matrices(numbers, LAGS, BINS), with_deeptime())
    ours = partial(sr.count_matrices, numbers, LAGS, BINS)
    compare("count_matrices, 100 bins, 32 lags", ours, "deeptime count_matrix", with_deeptime)
    compare("", ours, "np.bincount", with_bincount)


def estimating(signal):
    def in_turn(recordings, function=sr.estimate):
        # Each call gets other data, so that nothing worked out for the last is of any use.
        turns = itertools.cycle(recordings)
        return lambda: function(next(turns))

    def cut(signals):
        return [list(values.reshape(-1, 1000)) for values in signals]

    usual, longer = ([bead(n * FRAMES, seed) for seed in range(9)] for n in (1, 10))
    one, many, long, more = map(in_turn, (usual, cut(usual), longer, cut(longer)))
    scan = "deeptime Markov scan", partial(markov_scan, signal)
    plain = in_turn(usual, partial(sr.estimate, memory=False))
    given = in_turn(usual, partial(sr.fit, settings=sr.estimate(signal).settings))
    compare("fit, 3e6 frames", given, *scan)
    compare("estimate with no memory", plain, *scan)
    compare("estimate, 3e6 frames", one, *scan)
    compare("", one, "3,000 traces of 1,000", many, repeats=1, rounds=15)
    compare("", one, "3e7 frames", long, repeats=1)
    compare("estimate, 3,000 traces", many, "30,000 traces", more, repeats=1)


def reading_memory():
    signal = bead(10**8)
    compare(
        "one read of 1e8 frames", signal.sum, "estimate", partial(sr.estimate, signal), rounds=5
    )


def files(folder):
    path = folder / "table.csv"
    table = pd.DataFrame({"time_s": np.arange(10**7) * 2e-5, "force": bead(10**7)})
    table.round(5).to_csv(path, index=False)
    compare(
        "pandas.read_csv, 1e7 rows",
        partial(pd.read_csv, path),
        "read",
        partial(sr.read, path),
        repeats=1,
        rounds=9,
    )
    data = path.read_bytes()
    text = np.frombuffer(data, np.uint8)[data.index(b"\n") + 1 :]
    compare(
        "the CSV kernel, on one thread",
        lambda: host.read_lines(text, ord(","), ord("."), np.empty((2, len(table))), 0),
        "pandas, on the same bytes",
        lambda: pd.read_csv(io.BytesIO(data)),
        repeats=1,
    )
    short = table[:60_000].assign(force=sr.simulate.two_state(60_000).signal)
    short.round(5).to_csv(path, index=False)

    def python(*arguments):
        return partial(
            subprocess.run, [sys.executable, *arguments], capture_output=True, check=True
        )

    command = partial(python, "-m", "spectralrate_xp")
    imports = python("-c", "import numba")
    compare(
        "importing Numba",
        imports,
        "the command, 60,000 rows",
        command("estimate", path),
        repeats=1,
    )
    compare("starting Python", python("-c", ""), "the command's --help", command("--help"))

    def first_run():
        with tempfile.TemporaryDirectory() as empty:
            command("demo")(env=os.environ | {"NUMBA_CACHE_DIR": empty})

    compare("demo", command("demo"), "with nothing compiled", first_run, 3, 1)


def outputs(signal, folder):
    np.save(folder / "signal.npy", signal)
    arguments = ["estimate", str(folder / "signal.npy"), "--path", str(folder / "path.csv")]

    def ours():
        with contextlib.redirect_stdout(io.StringIO()):
            main(arguments)

    ours()
    theirs = partial(pd.read_csv(folder / "path.csv").to_csv, folder / "again.csv", index=False)
    compare("estimate --path, 3e6 rows", ours, "pandas' to_csv alone", theirs, 3, 1)
    counts = experiment(0, 3000, frames=1000)[0]
    ours, theirs = partial(sr.fret, counts), partial(sr.estimate, sr.fret(counts))
    compare("fret, 3,000 molecules of 1,000", ours, "their estimate", theirs, 5, 1)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    machine()
    signal = bead(FRAMES)
    counting(signal)
    estimating(signal)
    reading_memory()
    with tempfile.TemporaryDirectory() as scratch:
        files(Path(scratch))
        outputs(signal, Path(scratch))
