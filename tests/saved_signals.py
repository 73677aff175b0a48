"""The signals from which the samples in `saved/` were made, by the release that wrote format 2."""

import numpy as np

import spectralrate_xp as sr
from camera import movie
from mechanisms import DT, binding
from schemes import CYCLE, THREE, TWO, bare, bead, molecules, noise, triangle
from support import good

FRAMES = 40_000
_TIME = np.arange(FRAMES) / FRAMES


def _cut():
    """Twelve recordings, of which every other goes dark."""
    recordings = [good(seed, 4000, noise_size=0.25) for seed in range(12)]
    for k, recording in enumerate(recordings[::2]):
        recording[2000 + 200 * k :] = -1.5 + 0.25 * noise(k, 2000 - 200 * k)
    return recordings


RESULTS = {
    "memory": lambda: good(frames=FRAMES, noise_size=1.0),
    "baseline": lambda: good(frames=FRAMES, noise_size=0.3) + 1.5 * _TIME,
    "cuts": _cut,
    "channels": lambda: good(frames=FRAMES)[:, None] * [1, -0.5, 0] + noise(0, (FRAMES, 3)),
}
NETWORKS = {
    "bead": lambda: bead(TWO / 3, 6, 0.3)(0)[0],
    "gains": lambda: molecules(2 * THREE, 30, 1200, 0.2, 0.1, size=0.2)(0)[0],
    "ramp": lambda: bare(THREE, 0, FRAMES) + 0.3 * noise(0, FRAMES) + 1.5 * _TIME,
}


def network_path(name):
    """The true states behind each of the networks' signals."""
    if name == "gains":
        return np.concatenate([bare(2 * THREE, seed, 1200) for seed in range(30)])
    return bare(TWO / 3, 0) if name == "bead" else bare(THREE, 0, FRAMES)


def _dark_ends():
    """Eight recordings of three states, of which every other goes dark."""
    recordings = [bare(THREE, seed, 5000) + 0.25 * noise(seed, 5000) for seed in range(8)]
    for k, recording in enumerate(recordings[::2]):
        recording[3000 + 200 * k :] = -2.5 + 0.25 * noise(k + 9, 2000 - 200 * k)
    return recordings


LATER_NETWORKS = {
    "molecules": lambda: movie(0).efficiencies,
    "cuts": _dark_ends,
    "hum": lambda: (
        bare(THREE, 0, FRAMES) + 0.25 * noise(0, FRAMES) + 0.4 * np.sin(np.arange(FRAMES) / 3.2)
    ),
    "hidden": lambda: binding(0, FRAMES)[1],
    "channels": lambda: triangle(0)[0][:FRAMES],
}
"""These were saved by a later release of format 2, with their classes and their likelihood."""


def later_classes(name):
    """The true class of each frame of those."""
    if name == "molecules":
        return movie(0).states
    if name == "cuts":
        return np.concatenate([bare(THREE, seed, 5000) for seed in range(8)])
    if name == "hidden":
        rates = DT * np.array([[0, 60, 0], [100, 0, 400], [0, 150, 0]])
        return sr.simulate.network(rates, [0, 0, 1], FRAMES, "skewed", 0.4, seed=1).states == 2
    return bare(THREE, 0, FRAMES) if name == "hum" else bare(CYCLE / 3, 0)[:FRAMES]
