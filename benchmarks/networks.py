"""`network` under troubles, beside two hidden Markov models.

python benchmarks/networks.py [SEEDS] [--alone] [CASE...]

The peers are told the number of states, and hmmlearn starts from the true rates.
"""

from __future__ import annotations

import contextlib
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import expm, logm

import spectralrate_xp as sr

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from schemes import CASES


def by_hmmlearn(traces: list[np.ndarray], true: np.ndarray) -> np.ndarray:
    from hmmlearn.hmm import GaussianHMM

    frames = np.concatenate(traces).reshape(sum(map(len, traces)), -1)
    model = GaussianHMM(len(true), "full", n_iter=50, init_params="sc", implementation="scaling")
    model.transmat_ = expm(true - np.diag(true.sum(1))) * 0.999 + 0.001 / len(true)
    model.means_ = np.zeros((len(true), frames.shape[1]))
    model.means_[:, 0] = np.linspace(*np.quantile(frames[:, 0], [0.08, 0.92]), len(true))
    model.fit(frames, list(map(len, traces)))
    order = np.argsort(model.means_[:, 0])
    return logm(model.transmat_[np.ix_(order, order)]).real


def by_deeptime(traces: list[np.ndarray], true: np.ndarray) -> np.ndarray:
    from deeptime.markov import hmm

    traces = [x.reshape(len(x), -1)[:, 0] for x in traces]
    edges = np.unique(np.quantile(np.concatenate(traces), np.linspace(0, 1, 31)[1:-1]))
    bins, lag = [np.digitize(x, edges) for x in traces], max(round(0.2 / true.sum(1).max()), 1)
    start = hmm.init.discrete.metastable_from_data(bins, len(true), lag, reversible=False)
    model = hmm.MaximumLikelihoodHMM(start, lag, reversible=False, maxit=50).fit_fetch(bins)
    order = np.argsort(model.output_probabilities @ np.arange(model.n_observation_states))
    return logm(model.transition_model.transition_matrix[np.ix_(order, order)]).real / lag


def without_gaps(traces: object) -> list[np.ndarray]:
    return [
        x[np.isfinite(x).reshape(len(x), -1).all(1)]
        for x in (traces if isinstance(traces, list) else [traces])
    ]


def size(errors: list[np.ndarray]) -> str:
    return f"{np.sqrt(np.mean(np.square(errors))):.3f}" if errors else "-"


def row(name: str, seeds: int, peers: list) -> list[str]:
    ours, covered, invented, doubted, misleading = [], [], [], 0, 0
    theirs: list[list[np.ndarray]] = [[] for _ in peers]
    for seed in range(seeds):
        traces, true = CASES[name](seed)
        real = true > 0
        with contextlib.suppress(sr.NoRateError):
            found = sr.network(traces)
            doubted += found.verdict == "doubtful"
            misleading += found.verdict == "sound" and found.states != len(true)
            if found.states == len(true):
                ours.append(found.rates[real] / true[real] - 1)
                covered.extend(((found.low.rates <= true) & (true <= found.high.rates))[real])
                invented.extend(found.low.rates[~real & ~np.eye(len(true), dtype=bool)] > 0)
        for peer, errors in zip(peers, theirs, strict=True):
            with contextlib.suppress(ValueError, RuntimeError, AssertionError):
                errors.append(peer(without_gaps(traces), true)[real] / true[real] - 1)
    shares = len(ours), misleading, doubted
    means = (f"{np.mean(values or [0]):.2f}" for values in (covered, invented))
    return [name, *(f"{n / seeds:.2f}" for n in shares), *means, size(ours), *map(size, theirs)]


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    given = [word for word in sys.argv[1:] if word != "--alone"]
    peers = [] if "--alone" in sys.argv else [by_hmmlearn, by_deeptime]
    head = ["case", "states", "misleading", "doubted", "covered", "invented", "error"]
    print(" | ".join(head + [peer.__name__[3:] for peer in peers]))
    for name in given[1:] or CASES:
        print(" | ".join(row(name, int(given[0]) if given else 10, peers)), flush=True)


if __name__ == "__main__":
    main()
