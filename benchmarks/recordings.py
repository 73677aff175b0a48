"""Real recordings, beside a Gaussian hidden Markov model.

SPECTRALRATE_TEST_DATA=FOLDER python benchmarks/recordings.py [PICTURES]

hmmlearn is told the number of classes. A reference is the rate of leaving each class, from the
truth, from labels, or from published analyses. PICTURES is a folder for the plots.
"""

import logging
import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.linalg import logm

import spectralrate_xp as sr
from networks import by_hmmlearn, without_gaps

DATA = Path(os.environ["SPECTRALRATE_TEST_DATA"])
FOUR = np.array([[0, 0.015, 0, 0.01], [0.2, 0, 0.3, 0], [0, 0.85, 0, 0.1], [0.01, 0, 0.025, 0]])


def from_labels(name):
    labels = np.loadtxt(DATA / name, delimiter=",")[:, 2].astype(int)
    pairs = np.histogram2d(labels[:-1], labels[1:], np.arange(labels.max() + 2))[0]
    return -np.diag(logm(pairs / pairs.sum(1, keepdims=True)).real) / 1e-4


def of_four_states():
    shares = np.linalg.svd((FOUR - np.diag(FOUR.sum(1))).T)[2][-1]
    return shares[:2] @ FOUR[:2, 2:].sum(1) / shares.reshape(2, 2).sum(1)


def read(name, *column, **options):
    return lambda: sr.read(DATA / name, *column, **options)


def quantum_dot():
    return sr.Traces(np.fromfile(DATA / "quantum-dot" / "current.dat"), "17.106ms")


SETS = {
    "kinsoft-level1": (read("kinsoft-level1/*.txt", fret=(2, 3, 4)), [0.15, 0.22]),
    "kinsoft-three-states": (read("kinsoft-three-states/*.txt", fret=(2, 3, 4)), [0.32, 0.5, 0.46]),
    "kinsoft-four-states": (read("kinsoft-four-states/*.txt", fret=(2, 3, 4)), of_four_states()),
    "kinsoft-measured": (read("kinsoft-measured/*.dat", fret=(2, 3), dt="0.1s"), [0.38, 0.36]),
    "actr-ncbd": (read("actr-ncbd-10ms/*.txt", fret=(2, 3), dt="10ms"), [2.72, 3.15]),
    "quantum-dot": (quantum_dot, [18.48, 5.70, 4.24]),
    "bursting-channel": (
        read("bursting-channel.csv", 2, dt="0.1ms"),
        from_labels("bursting-channel.csv"),
    ),
    "three-channels": (
        read("three-channels.csv", 2, dt="0.1ms"),
        from_labels("three-channels.csv"),
    ),
    "p5ab": (read("p5ab-1khz.txt"), None),
    "riboswitch": (read("riboswitch.txt", dt="0.1ms"), None),
    "patch-clamp": (read("patch-clamp.csv", dt="10us"), None),
    "alanine": (read("alanine.COLVAR", "phi"), None),
    "ebfret": (read("fret/ebfret-smd.mat"), None),
    "srp-raw": (read("srp-raw/*.txt", fret=(1, 2), dt="50ms"), None),
    "ip3-receptor": (read("ip3-receptor.dat", dt="50us"), None),
}


def cell(exits, reference):
    shown = ", ".join(f"{rate:.3g}" for rate in exits)
    if reference is None or len(reference) != len(exits):
        return shown
    return f"{shown} ({np.sqrt(np.mean(np.log(np.abs(exits) / reference) ** 2)):.2f})"


def draw(traces, answers, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        len(answers),
        2,
        figsize=(12, 2.2 * len(answers)),
        squeeze=False,
        width_ratios=(3, 1),
        layout="constrained",
    )
    longest = int(np.argmax([np.isfinite(each).sum() for each in traces.recordings]))
    for (left, right), found in zip(axes, answers, strict=True):
        sr.plot.path(traces, found, left, recording=longest, stop=4000 * traces.dt)
        sr.plot.densities(found, right)
    figure.savefig(path)
    plt.close(figure)


def row(name, pictures):
    traces, reference, answers, cells = SETS[name][0](), SETS[name][1], [], []
    count = 2 if reference is None else len(reference)
    for analysis in sr.estimate, sr.network:
        start = time.perf_counter()
        try:
            answers.append(analysis(traces))
        except sr.NoRateError:
            cells.append("refused")
            continue
        own = getattr(answers[-1], "classes", answers[-1])
        count = len(own.levels) if reference is None else count
        seconds = time.perf_counter() - start
        cells.append(f"{cell(1 / own.lifetimes, reference)}, {own.verdict}, {seconds:.1f} s")
    plain = [x for x in without_gaps([np.asarray(x, float) for x in traces.recordings]) if len(x)]
    # The peer's prior on the variances suits signals of about 1.
    size = np.concatenate(plain).std()
    peer = by_hmmlearn([x / size for x in plain], 0.02 * (1 - np.eye(count)))
    if pictures and answers:
        draw(traces, answers, Path(pictures[0]) / f"{name}.png")
    known = "" if reference is None else cell(reference, None)
    return [name, known, *cells, cell(-np.diag(peer) / traces.dt, reference)]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("set | reference | estimate | network's classes | hmmlearn")
    for name in SETS:
        print(" | ".join(row(name, sys.argv[1:])), flush=True)
