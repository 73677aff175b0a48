"""Accuracy and coverage beside deeptime and hmmlearn: python benchmarks/accuracy.py [SEEDS]

Each peer gets a setting that was chosen from the true rate, which no user has.
"""

import functools
import logging
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from deeptime.markov import TransitionCountEstimator, hmm
from deeptime.markov.msm import MaximumLikelihoodMSM
from hmmlearn.hmm import GaussianHMM
from threadpoolctl import threadpool_limits

import spectralrate_xp as sr
from spectralrate_xp import simulate

FRAMES, BINS = 300_000, 30
two_state = functools.partial(simulate.two_state, FRAMES, 0.004, 0.006)
SYSTEMS = {
    "white noise, 0.3 steps": functools.partial(two_state, "white", 0.3),
    "white noise, 1.5 steps": functools.partial(two_state, "white", 1.5),
    "skewed noise": functools.partial(two_state, "skewed", 0.8),
    "heavy tails": functools.partial(two_state, "heavy-tailed", 0.8),
    "photon counts": functools.partial(two_state, "photons", 1.0),
    "width only": functools.partial(two_state, "width", 1.0),
    "bead": functools.partial(simulate.bead, FRAMES, 0.004, 0.006, 3, 0.6),
    "slow bead": functools.partial(simulate.bead, FRAMES, 0.004, 0.006, 10, 0.4),
    "diffusion at 72°, noisy": functools.partial(simulate.diffusion, FRAMES, (0.25, 0.75), 1, 100),
}


def binned(signal):
    edges = np.unique(np.quantile(signal, np.linspace(0, 1, BINS + 1)[1:-1]))
    return np.unique(np.digitize(signal, edges), return_inverse=True)[1].astype(np.int32)


def markov(sample):
    counts = TransitionCountEstimator(round(0.5 / sample.rate), "sliding").fit_fetch(
        binned(sample.signal)
    )
    return 1 / MaximumLikelihoodMSM().fit_fetch(counts).timescales(1)[0]


def hidden(sample):
    numbers, lag = binned(sample.signal), round(0.1 / sample.rate)
    start = hmm.init.discrete.metastable_from_data(numbers, 2, lag)
    model = hmm.MaximumLikelihoodHMM(start, lagtime=lag).fit_fetch(numbers)
    return 1 / model.transition_model.timescales(1)[0]


def gaussian(sample, implementation="scaling"):
    # Started from the true rates, and the true mean and variance of each state.
    model = GaussianHMM(2, n_iter=50, init_params="", implementation=implementation)
    parts = [sample.signal[sample.in_b == b] for b in (False, True)]
    model.startprob_ = np.full(2, 0.5)
    model.transmat_ = np.array([[1 - sample.k_ab, sample.k_ab], [sample.k_ba, 1 - sample.k_ba]])
    model.means_ = np.array([[part.mean()] for part in parts])
    model.covars_ = np.array([[part.var()] for part in parts])
    try:
        model.fit(sample.signal[:, None])
    except ValueError:
        if implementation == "log":
            raise
        # An outlier underflows the quick implementation.
        return gaussian(sample, "log")
    return -np.log(max(np.trace(model.transmat_) - 1, 1e-9))


def row(name, seeds):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    errors, covered = [], []
    with threadpool_limits(1):
        for seed in range(seeds):
            sample = SYSTEMS[name](seed=seed)
            ours = sr.estimate(sample.signal)
            rates = [ours.rate, markov(sample), hidden(sample), gaussian(sample)]
            errors.append(np.array(rates) / sample.rate - 1)
            covered.append(ours.low.rate < sample.rate < ours.high.rate)
    a, b = sample.population_a, 1 - sample.population_a
    limit = np.sqrt((a * a + b * b) / (a * b * sample.rate * FRAMES))
    ours, *peers = (
        f"{error:.3f}" if error < 1 else f"{error:.1f}"
        for error in np.sqrt(np.mean(np.square(errors), 0))
    )
    return f"| {name} | {limit:.3f} | {ours} | {np.mean(covered):.2f} | {' | '.join(peers)} |"


if __name__ == "__main__":
    print("| System | limit | ours | covered | deeptime Markov | deeptime hidden | hmmlearn |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor() as pool:
        each = functools.partial(row, seeds=int(sys.argv[1]) if len(sys.argv) > 1 else 40)
        for line in pool.map(each, SYSTEMS):
            print(line, flush=True)
