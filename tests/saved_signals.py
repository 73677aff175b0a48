"""The signals from which the samples in `saved/` were made, by the release that wrote format 2."""

import numpy as np

from schemes import THREE, TWO, bare, bead, molecules, noise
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
