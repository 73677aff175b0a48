"""Raw counts of FRET molecules whose dyes bleach and blink, with the truth."""

from typing import NamedTuple

import numpy as np

import spectralrate_xp as sr


class Molecule(NamedTuple):
    counts: np.ndarray
    """Donor, acceptor, and the directly excited acceptor."""
    good: np.ndarray
    """The frames in which both dyes shine."""


def molecule(
    seed,
    k_ab=0.03,
    k_ba=0.05,
    levels=(0.3, 0.7),
    frames=1200,
    lives=(700, 400),
    blinks=0.0,
    leak=0.0,
    gamma=1.0,
    background=0.0,
    noise=0.08,
):
    """`lives` are the donor's and the acceptor's; `blinks` is each one's rate of blinking."""
    rng = np.random.default_rng([seed, 1])
    shines = np.arange(frames) < rng.exponential(np.array(lives))[:, None]
    for dye, start in zip(*np.nonzero(rng.random(shines.shape) < blinks), strict=True):
        shines[dye, start : start + rng.geometric(1 / 12)] = False
    in_b = sr.simulate.two_state(frames, k_ab, k_ba, seed=seed).in_b
    transfer, brightness = np.take(levels, in_b.astype(int)) * shines[1], rng.uniform(0.75, 1.3)
    donor = (1 - transfer) * shines[0]
    light = np.c_[(1 - leak) * donor, leak * donor + gamma * transfer * shines[0], shines[1]]
    counts = brightness * light + background + rng.normal(0, noise, light.shape)
    return Molecule(500 * counts, shines.all(0))


def experiment(seed, count=60, channels=2, **about):
    made = [molecule(1000 * seed + k, **about) for k in range(count)]
    return [each.counts[:, :channels] for each in made], [each.good for each in made]
