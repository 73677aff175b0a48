"""Networks of states under the troubles of real recordings. Each case gives traces and rates."""

import numpy as np
from scipy.signal import bessel, lfilter

import spectralrate_xp as sr
from support import well


def line(*pairs):
    """The rates of states in a row, from the forward and backward rate between neighbours."""
    forward, backward = np.transpose(pairs)
    return np.diag(forward, 1) + np.diag(backward, -1)


THREE = line((0.006, 0.009), (0.014, 0.008))
TWO = line((0.01, 0.015))
CYCLE = np.array([[0, 0.03, 0.004], [0.006, 0, 0.04], [0.02, 0.005, 0]])
EIGHT = line(*[(0.006 + 0.001 * k, 0.012 - 0.001 * k) for k in range(7)])
TRAP = line((0.01, 0.02), (0.004, 0))
STAR = np.array([[0, 0.004, 0.006, 0.003], [0.01, 0, 0, 0], [0.02, 0, 0, 0], [0.005, 0, 0, 0]])
FRAMES = 120_000


def bare(rates, seed, frames=FRAMES, **options):
    return sr.simulate.network(rates, frames=frames, noise_size=0, seed=seed, **options).signal


def noise(seed, shape=FRAMES):
    return np.random.default_rng([seed, 1]).standard_normal(shape)


def noisy(rates, size=0.35, frames=FRAMES, **options):
    return lambda seed: (bare(rates, seed, frames, **options) + size * noise(seed, frames), rates)


def kind(name, size):
    options = {"frames": FRAMES, "noise": name, "noise_size": size}
    return lambda seed: (sr.simulate.network(THREE, seed=seed, **options).signal, THREE)


def with_added(rates, more, size=0.3):
    return lambda seed: (bare(rates, seed) + size * noise(seed) + more(seed), rates)


def filtered(rates):
    def make(seed):
        return lfilter(*bessel(4, 0.2, norm="mag"), bare(rates, seed) + 0.6 * noise(seed))[
            99:
        ], rates

    return make


def bead(rates, relaxation, size):
    def make(seed):
        kept = np.exp(-1 / relaxation)
        follows = lfilter([1 - kept], [1, -kept], bare(rates, seed))
        return follows + size * well(FRAMES, relaxation, seed + 1), rates

    return make


def molecules(rates, count, frames, offset=0.0, gain=0.0, start=None, size=0.3):
    def make(seed):
        rng, seeds = np.random.default_rng([seed, 2]), range(seed * count, (seed + 1) * count)
        traces = [bare(rates, k, frames, start=start) + rng.normal(0, size, frames) for k in seeds]
        return [(x - 1) * rng.normal(1, gain) + rng.normal(1, offset) for x in traces], rates

    return make


def triangle(seed):
    """No one mixture of the two channels tells all three states apart."""
    corners = np.array([[0, 0], [1, 1.2], [2, 0]])
    return corners[bare(CYCLE / 3, seed).astype(int)] + 0.6 * noise(seed, (FRAMES, 2)), CYCLE / 3


def gaps(seed):
    x = bare(THREE, seed) + 0.35 * noise(seed)
    return np.where((noise(seed + 1) > 1) | (well(FRAMES, 300, seed) > 1), np.nan, x), THREE


def spikes(seed):
    return 30 * noise(seed + 1) * (noise(seed + 2) > 2.6)


TIME = np.arange(FRAMES) / FRAMES
CASES = {
    "white": noisy(THREE),
    "no noise": noisy(THREE, 0),
    "loud": noisy(THREE, 1.0),
    "skewed": kind("skewed", 0.6),
    "heavy tails": kind("heavy-tailed", 0.6),
    "photons": kind("photons", 0.6),
    "spread alone": lambda seed: ((1 + 2 * bare(TWO, seed)) * noise(seed), TWO),
    "short": noisy(THREE, frames=10_000),
    "near levels": noisy(THREE, 0.2, levels=(0, 0.2, 1)),
    "rare state": noisy(line((0.01, 0.01), (0.0005, 0.04)), 0.25),
    "brief intermediate": noisy(line((0.003, 0.12), (0.12, 0.003)), 0.25),
    "slow and fast": noisy(line((0.0002, 0.0004), (0.05, 0.05))),
    "cycle": noisy(CYCLE),
    "star": noisy(STAR, 0.3),
    "eight": noisy(EIGHT, 0.3),
    "exposure, two": noisy(8 * TWO, 0.08, 30_000, exposure=True),
    "exposure, star": noisy(6 * STAR, 0.15, 40_000, exposure=True),
    "filter, two": filtered(TWO / 2),
    "filter": filtered(THREE / 2),
    "bead, two": bead(TWO / 3, 6, 0.3),
    "bead": bead(THREE / 2, 3, 0.35),
    "coloured noise": with_added(THREE, lambda seed: 0.3 * well(FRAMES, 4, seed), 0.15),
    "ramp, two": with_added(TWO, lambda seed: 2.5 * TIME),
    "ramp": with_added(THREE, lambda seed: 1.5 * TIME),
    "wander": with_added(THREE, lambda seed: 0.3 * well(FRAMES, 10_000, seed)),
    "leap": with_added(THREE, lambda seed: 0.6 * (TIME > 0.4)),
    "hum": with_added(THREE, lambda seed: 0.3 * np.sin(TIME * FRAMES / 3.2)),
    "spikes": with_added(THREE, spikes),
    "gaps": gaps,
    "own levels, two": molecules(2 * TWO, 60, 800, 0.25, 0.15, size=0.15),
    "own levels": molecules(2 * THREE, 60, 1200, 0.2, 0.1, size=0.2),
    "all start low": molecules(THREE, 500, 120, start=0),
    "never left": molecules(TRAP, 150, 800, start=0),
    "one way": molecules(line((0.01, 0)), 200, 300, start=0),
    "two channels": triangle,
}
