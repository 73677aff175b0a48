"""The speed of the hidden Markov model, beside hmmlearn and dynamax. A ratio is theirs over ours.

SPECTRALRATE_TEST_DATA=FOLDER python benchmarks/hidden_markov.py

The rows of forward-backward need `pip install dynamax`.
"""

import logging
import tracemalloc
from functools import partial

import numpy as np
from hmmlearn.hmm import GaussianHMM

import spectralrate_xp as sr
from networks import without_gaps
from recordings import SETS
from spectralrate_backends import Chain, Observed, backend_named
from timing import compare, machine

CHAIN = [[0, 0.004, 0], [0.008, 0, 0.012], [0, 0.005, 0]]
SIX = (np.eye(6, k=1) + np.eye(6, k=-1)) / 100


def by_hmmlearn(recordings, states):
    model = GaussianHMM(states, n_iter=20, tol=-np.inf, implementation="scaling", random_state=0)
    return model.fit(np.concatenate(recordings)[:, None], list(map(len, recordings)))


def with_given_states():
    signal = sr.simulate.network(CHAIN, frames=400_000, noise_size=0.5).signal
    ours, theirs = partial(sr.network, signal, states=3), partial(by_hmmlearn, [signal], 3)
    compare("network, 3 states, 4e5 frames", ours, "hmmlearn, one fit", theirs, 7, 3)


def with_no_option():
    cases = {"six states": sr.Traces(sr.simulate.network(SIX, noise_size=0.2).signal)}
    cases |= {name: SETS[name][0]() for name in ("kinsoft-measured", "three-channels")}
    for name, traces in cases.items():
        plain = [x for x in without_gaps([np.asarray(x) for x in traces.recordings]) if len(x)]

        def theirs(plain=plain):
            return [by_hmmlearn(plain, states) for states in range(2, 7)]

        ours = partial(sr.network, traces)
        compare(f"network, {name}", ours, "hmmlearn, 2 to 6 states", theirs, 3, 1)


def decoding():
    signal = sr.simulate.network(CHAIN, frames=3_000_000, noise_size=0.5).signal
    ours, adapted = (partial(sr.decode, signal, sr.network(x)) for x in (signal, signal[:400_000]))
    theirs = partial(by_hmmlearn([signal[:100_000]], 3).predict_proba, signal[:, None])
    compare("decode, 3 states, 3e6 frames", ours, "hmmlearn's predict_proba", theirs, 7, 3)
    compare("with the result of other frames", adapted, "", theirs, 7, 3)
    tracemalloc.start()
    ours()
    print(f"decode peaks at {tracemalloc.get_traced_memory()[1] / signal.size:.0f} bytes a frame")
    tracemalloc.stop()


def smoothing(states, steps=1_000_000):
    import jax
    from dynamax.hidden_markov_model.inference import hmm_smoother

    rng = np.random.default_rng(0)
    transition = 0.98 * np.eye(states) + 0.02 * rng.dirichlet(np.ones(states), states)
    emissions, start = rng.dirichlet(np.full(32, 5), states), np.full(states, 1 / states)
    symbols, ends = rng.integers(0, 32, (steps, 1), np.int32), np.array([0, steps])
    chain = Chain(start, (transition * emissions.T[:, None, :])[None])
    # dynamax is given single precision, its default and its faster one.
    given = jax.device_put((start @ transition, transition, np.log(emissions.T)[symbols[:, 0]]))

    def ours():
        found = backend_named("numpy").forward_backward(chain, Observed(symbols, ends), ends)
        return found.forward * found.backward

    def theirs():
        return jax.block_until_ready(hmm_smoother(*given)).smoothed_probs

    np.testing.assert_allclose(ours(), theirs(), atol=1e-3)
    compare(f"forward-backward, {states} states", ours, "dynamax's hmm_smoother", theirs)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    machine()
    with_given_states()
    with_no_option()
    decoding()
    smoothing(3)
    smoothing(8)
