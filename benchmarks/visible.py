"""Real recordings whose levels a person can see, beside a Gaussian hidden Markov model.

SPECTRALRATE_TEST_DATA=FOLDER python benchmarks/visible.py

An answer is right if it has as many classes as a person might name, and if the share of the time
below a cut, and the rates across it, agree with a count with a dead band or the owners' labels.
hmmlearn is told the number of classes. Its time is that of a user who is not: 2 to 6 states.
"""

import logging
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import spectralrate_xp as sr
from hidden_markov import by_hmmlearn
from networks import without_gaps
from timing import machine, median_time

FOLDER = Path(os.environ["SPECTRALRATE_TEST_DATA"]) / "visible"


class Reference(NamedTuple):
    fewest: int
    most: int
    cut: float
    below: float
    up: float
    down: float
    """Probabilities for a frame."""
    factor: float = 1.6
    """By which reasonable counts differ."""

    def holds_for(self, levels, shares, transition):
        low = levels < self.cut
        if not self.fewest <= np.sum(shares > 0.003) <= self.most or low.all() or not low.any():
            return False
        up, down = (shares[s] @ transition[s][:, ~s].sum(1) / shares[s].sum() for s in (low, ~low))
        apart = np.abs(np.log([up / self.up + 1e-9, down / self.down + 1e-9])).max()
        return bool(abs(shares[low].sum() - self.below) < 0.1 and apart < np.log(self.factor))


REFERENCES = {
    "five-channels": Reference(5, 6, 0.3498, 0.16, 0.356, 0.068),
    "five-channels-drifting": Reference(5, 6, 0.4704, 0.145, 0.37, 0.0631),
    "channel-under-hum": Reference(2, 2, -2.07, 0.959, 0.00798, 0.187),
    "ringing-dot": Reference(3, 3, 49.45, 0.0965, 0.322, 0.0344, 1.8),
    "binding-1ms": Reference(2, 2, 0.5, 0.547, 0.0029, 0.00349),
    "helicase": Reference(2, 3, 0.4, 0.475, 0.0176, 0.0159),
    "ribosome-298": Reference(2, 2, 0.47, 0.39, 0.0554, 0.0354),
    "ribosome-307": Reference(2, 2, 0.46, 0.428, 0.121, 0.0906),
    "fret-holliday": Reference(2, 3, 0.37, 0.431, 0.214, 0.163, 2),
    "cluster": Reference(2, 2, 2, 0.439, 0.0213, 0.0167),
    "flickering-clusters": Reference(2, 3, 0.35, 0.879, 0.00195, 0.0142, 2),
    "porin": Reference(2, 2, 0.735, 0.62, 0.00437, 0.00712, 2),
    "mscl-25khz": Reference(2, 7, 160, 0.865, 0.000416, 0.00266, 2),
    "nanopore-blood": Reference(2, 4, 40, 0.332, 0.00451, 0.00224),
    "adk-20um": Reference(2, 4, -210.5, 0.291, 0.0067, 0.00274, 2),
    "riboswitch-slow": Reference(2, 4, 641, 0.509, 2.7e-05, 2.8e-05, 2.5),
    "riboswitch-16": Reference(2, 4, 669.5, 0.66, 0.00169, 0.00331, 2.5),
    "cells": Reference(2, 3, 0, 0.497, 0.0357, 0.0357),
    "ice-core": Reference(2, 4, 11.7, 0.558, 0.00292, 0.00369),
}


def recordings(name):
    if name == "helicase":
        return [*map(np.ravel, sr.read(FOLDER / "helicase.traces", dt=1).recordings)]
    with np.load(FOLDER / f"{name}.npz") as saved:
        return np.split(saved["signal"].astype(float), saved["ends"][:-1])


def ours(name, traces):
    """Whether it is right, and its verdict."""
    try:
        found = sr.network(traces).classes
    except sr.NoRateError:
        return False, "refused"
    transition = expm(found.rates - np.diag(found.rates.sum(1)))
    return REFERENCES[name].holds_for(found.levels, found.occupancy, transition), found.verdict


def row(name):
    traces, reference = recordings(name), REFERENCES[name]
    # The peer's prior on the variances suits signals of about 1.
    size = np.nanstd(np.concatenate(traces))
    plain = [x / size for x in without_gaps(traces) if len(x)]
    peer = by_hmmlearn(plain, reference.fewest)
    shares = peer.predict_proba(np.concatenate(plain)[:, None], [*map(len, plain)]).mean(0)
    holds = reference.holds_for(size * peer.means_[:, 0], shares, peer.transmat_)
    right, verdict = ours(name, traces)
    seconds = median_time(lambda: sr.network(traces), 3)
    theirs = median_time(lambda: [by_hmmlearn(plain, states) for states in range(2, 7)], 1)
    words, frames = ("wrong", "right"), sum(map(len, traces))
    print(
        f"{name:23} {frames:9,} frames | {words[right]}, {verdict:8} {seconds:4.1f} s | "
        f"hmmlearn {words[holds]} {theirs:5.1f} s | {theirs / seconds:5.1f}",
        flush=True,
    )
    return right, right and verdict == "sound", not right and verdict == "sound", holds


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    machine()
    counts = np.sum([row(name) for name in REFERENCES], axis=0)
    print("Right: {}, and sound: {}. Wrong and sound: {}. hmmlearn right: {}.".format(*counts))
