"""`modes` beside deeptime's TICA, k-means and scan of Markov models.

python benchmarks/modes.py [SEEDS] [NAME...]

The Markov model is told the number of processes, and its lag is the best one by the truth. Where
SPECTRALRATE_TEST_DATA is set and a `landscapes.py` lies beside that folder, its systems are added.
"""

import functools
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM

import spectralrate_xp as sr
from timing import compare, machine

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import wells

LAGS = (1, 2, 3, 5, 8, 12, 20, 30, 45, 70)
LONG = functools.partial(wells.diffusing, frames=400_000, timescale=300.0)
SYSTEMS = {
    "Prinz": functools.partial(LONG, wells.prinz),
    "Prinz, noisy": functools.partial(LONG, wells.prinz, noise=0.3),
    "Müller-Brown": functools.partial(LONG, wells.muller_brown),
    "Müller-Brown, noisy": functools.partial(LONG, wells.muller_brown, noise=0.15),
    "triangle, 60 features": functools.partial(LONG, features=60),
    "triangle, short runs": functools.partial(
        LONG, features=20, noise=0.5, frames=100, runs=4000, seeded=True
    ),
}
if folder := os.environ.get("SPECTRALRATE_TEST_DATA"):
    sys.dont_write_bytecode = True
    sys.path.append(str(Path(folder).parent))
    if (Path(folder).parent / "landscapes.py").exists():
        SYSTEMS |= __import__("landscapes").LANDSCAPES


def by_deeptime(traces, count):
    """The relaxation rates (lags, count). k-means sees only a sample, as ours does."""
    traces = [trace.reshape(len(trace), -1) for trace in traces]
    points = np.concatenate(traces)
    if points.shape[1] > 1:
        tica = TICA(3, dim=min(count + 1, points.shape[1]), scaling="kinetic_map")
        points = tica.fit_fetch(traces).transform(points)
    means = KMeans(60, max_iter=10, fixed_seed=1, n_jobs=os.cpu_count())
    labels = means.fit_fetch(points[:: max(len(points) // 2**15, 1)]).transform(points)
    labels, rates = np.split(labels, np.cumsum([*map(len, traces)])[:-1]), []
    for lag in LAGS:
        counts = TransitionCountEstimator(lag, "sliding").fit_fetch(labels).submodel_largest()
        rates.append(1 / MaximumLikelihoodMSM().fit_fetch(counts).timescales(count))
    return np.array(rates)


def accuracy(name, seeds):
    rows, ours, theirs = [], [], []
    for seed in range(seeds):
        sample = SYSTEMS[name](seed=seed)
        true, start = sample.relaxation_rates, time.perf_counter()
        first, middle = sr.modes(sample.traces), time.perf_counter()
        theirs.append(by_deeptime(sample.traces, true.size) / true - 1)
        ratio = (time.perf_counter() - middle) / (middle - start)
        found = first if first.count == true.size else sr.modes(sample.traces, count=true.size)
        ours.append(found.relaxation_rates / true - 1)
        covered = (found.low.relaxation_rates <= true) & (true <= found.high.relaxation_rates)
        off = np.mean((np.sort(found.populations) - np.sort(sample.populations)) ** 2)
        rows.append((found is first, covered.mean(), first.verdict != "sound", off, ratio))
    count, covered, doubted, off, _ = np.mean(rows, 0)
    error, best = np.sqrt([np.mean(np.square(ours)), np.mean(np.square(theirs), (0, 2)).min()])
    cells = f"{error:.3f} | {best:.3f} | {count:.2f} | {covered:.2f} | {off**0.5:.3f}"
    print(f"| {name} | {cells} | {doubted:.2f} | {np.median(rows, 0)[-1]:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    machine()
    print("| System | Error | Markov model | Count | Covered | Populations | Doubted | Speed |")
    for name in sys.argv[2:] or SYSTEMS:
        accuracy(name, int(sys.argv[1]) if sys.argv[1:] else 20)
    traces = SYSTEMS["triangle, 60 features"]().traces
    ours, theirs = functools.partial(sr.modes, traces), functools.partial(by_deeptime, traces, 2)
    compare("modes, 400,000 × 60", ours, "TICA, k-means and 10 lags", theirs, 5, 3)
