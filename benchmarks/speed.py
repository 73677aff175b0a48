"""Speed on a CPU, as ratios to a peer in the same run. A ratio is the peer's time over ours."""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from deeptime.markov.tools.estimation import count_matrix

import spectralrate_xp as sr
from timing import best, machine, show

FRAMES, BINS = 3_000_000, 100
LAGS = np.linspace(1, 2000, 32).astype(int).tolist()


def bead(frames):
    return sr.simulate.bead(frames, 0.3 / 860, 0.7 / 860, 5, 0.45).signal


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
    ours = best(lambda: sr.count_matrices(numbers, LAGS, BINS), 10)
    show("count_matrices, 100 bins, 32 lags", ours, "deeptime count_matrix", best(with_deeptime, 3))
    show("", ours, "np.bincount", best(with_bincount, 3))


def estimating(signal):
    one = best(lambda: sr.estimate(signal), 20)
    show("estimate, 3e6 frames", one, "deeptime Markov scan", best(lambda: markov_scan(signal), 3))
    traces, longer = list(signal.reshape(-1, 1000)), bead(10 * FRAMES)
    many = best(lambda: sr.estimate(traces), 20)
    show("estimate, one trace", one, "3,000 traces of 1,000", many)
    show("estimate, 3e6 frames", one, "3e7 frames", best(lambda: sr.estimate(longer)))
    more = list(longer.reshape(-1, 1000))
    show("estimate, 3,000 traces", many, "30,000 traces", best(lambda: sr.estimate(more)))


def files(folder):
    path = folder / "table.csv"
    table = pd.DataFrame({"time_s": np.arange(10**7) * 2e-5, "force": bead(10**7)})
    table.round(5).to_csv(path, index=False)
    show(
        "read, 1e7 rows",
        best(lambda: sr.read(path), 2),
        "pandas.read_csv",
        best(lambda: pd.read_csv(path), 2),
    )
    table[:60_000].assign(force=sr.simulate.two_state(60_000).signal).round(5).to_csv(
        path, index=False
    )

    def run(*arguments):
        return best(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        )

    command = ("-m", "spectralrate_xp")
    imports = run("-c", "import numba, pandas")
    show(
        "the command, 60,000 rows",
        run(*command, "estimate", path),
        "importing Numba and pandas",
        imports,
    )
    show("the command's --help", run(*command, "--help"), "starting Python", run("-c", ""))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    machine()
    signal = bead(FRAMES)
    counting(signal)
    estimating(signal)
    with tempfile.TemporaryDirectory() as scratch:
        files(Path(scratch))
