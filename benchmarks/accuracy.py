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

import bounds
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


def rates(name, seed):
    """The relative error of each estimator, and whether our interval holds."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sample = SYSTEMS[name](seed=seed)
        ours, plain = (sr.estimate(sample.signal, memory=memory) for memory in (True, False))
        found = [ours.rate, plain.rate, markov(sample), hidden(sample), gaussian(sample)]
    return np.array(found) / sample.rate - 1, ours.low.rate < sample.rate < ours.high.rate


def limits(name):
    """With every jump known, and with the noise known."""
    system = SYSTEMS[name]
    sample = system.func(20 * FRAMES, *system.args[1:])
    a, b = sample.population_a, 1 - sample.population_a
    limit = f"{np.sqrt((a * a + b * b) / (a * b * sample.rate * FRAMES)):.3f}"
    if system.func is simulate.diffusion:
        return limit, ""
    densities = bounds.bead_log_densities if system.func is simulate.bead else bounds.log_densities
    return limit, f"{bounds.bound(densities(sample.signal, *system.args[3:]), sample, FRAMES):.3f}"


def row(name, seeds, pool):
    errors, covered = zip(*pool.map(functools.partial(rates, name), range(seeds)), strict=True)
    errors = np.sqrt(np.mean(np.square(errors), 0))
    ours, *others = (f"{error:.3f}" if error < 1 else f"{error:.1f}" for error in errors)
    ratio = f"{errors[0] / errors[2:].min():.2f}"
    return " | ".join([name, *limits(name), ours, f"{np.mean(covered):.2f}", *others, ratio])


if __name__ == "__main__":
    peers = "deeptime Markov | deeptime hidden | hmmlearn"
    print(f"System | limit | bound | ours | covered | plain | {peers} | ours over the best peer")
    with ProcessPoolExecutor() as pool:
        for name in SYSTEMS:
            print(row(name, int(sys.argv[1]) if len(sys.argv) > 1 else 100, pool), flush=True)
