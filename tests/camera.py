"""Molecules as a camera sees them: each has its own rates, levels, light and length."""

from typing import NamedTuple

import numpy as np

from troubles import hops, roam

LEVELS = (0.25, 0.75)


class Movie(NamedTuple):
    counts: list
    """Donor and acceptor, for each molecule."""
    paths: list
    """The state at each of four instants in every frame."""

    @property
    def efficiencies(self):
        return [each[:, 1] / each.sum(1) for each in self.counts]

    @property
    def states(self):
        return np.concatenate(self.paths).reshape(-1, 4).mean(1).round()

    @property
    def mean_rates(self):
        """The jumps up and down, over the frames in the state that they leave."""
        changes = np.concatenate([np.diff(path) for path in self.paths])
        high = np.concatenate(self.paths)
        return 4 * np.array(
            [np.sum(changes > 0) / np.sum(high == 0), np.sum(changes < 0) / high.sum()]
        )


def movie(seed, count=120, frames=300, spread=0.7, still=0.2, scatter=0.05, moods=0.0, fading=0.0):
    """`moods` is a slow wander of each efficiency, and `fading` a loss of light by the end."""
    rng, counts, paths = np.random.default_rng([seed, 5]), [], []
    for length in 30 + rng.exponential(frames, count).astype(int):
        up, down = 0.04 * rng.lognormal(0, spread, 2)
        path = hops(rng, 4 * length, (up + down) / 4, down / (up + down))
        path = np.full_like(path, path[0]) if rng.random() < still else path
        # The frame of a jump holds some of each level.
        share = np.take(rng.normal(LEVELS, scatter), path.astype(int)).reshape(-1, 4).mean(1)
        share = np.clip(share + moods * roam(rng, length, 40), 0.01, 0.99)
        light = 120 * rng.lognormal(0, 0.4) * np.linspace(1, 1 - fading, length)
        # The gain register doubles the variance of the photons.
        photons = rng.poisson(light[:, None] * np.c_[1 - share, share])
        counts.append(rng.gamma(photons) + rng.normal(0, 2, photons.shape))
        paths.append(path)
    return Movie(counts, paths)
