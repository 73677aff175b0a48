"""Beside hmmlearn where its model is exact.

python benchmarks/close_race.py [SEEDS] [SYSTEM ...]

The two errors lie within a few percent, so it takes thousands of seeds to tell them apart.
"""

import functools
import logging
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import spectralrate_xp as sr
from accuracy import SYSTEMS, gaussian

GAUSSIAN = ("width only", "white noise, 1.5 steps", "white noise, 0.3 steps")


def squared_errors(name, seed):
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        sample = SYSTEMS[name](seed=seed)
        found = [sr.estimate(sample.signal).rate, gaussian(sample)]
    return (np.array(found) / sample.rate - 1) ** 2


def row(name, seeds, pool):
    squares = np.array([*pool.map(functools.partial(squared_errors, name), range(seeds))])
    ours, peer = np.sqrt(squares.mean(0))
    # Both see the same data, so most of their luck cancels in the ratio.
    unsure = np.std(squares / squares.mean(0) @ [0.5, -0.5]) / np.sqrt(seeds) * ours / peer
    return f"{name} | {ours:.4f} | {peer:.4f} | {ours / peer:.3f} ± {unsure:.3f}"


if __name__ == "__main__":
    print("System | ours | hmmlearn | ratio")
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[2:] or GAUSSIAN:
            print(row(name, int(sys.argv[1]) if len(sys.argv) > 1 else 2000, pool), flush=True)
