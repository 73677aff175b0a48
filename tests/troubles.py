"""Two-state hopping under random mixtures of troubles, for the tests and the benchmarks.

The step is 1 and time is in frames. No trouble jumps back and forth with a weight like the
hopping's, so the right answer is always the hopping's rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal as filters

import spectralrate_xp as sr


class Case(NamedTuple):
    traces: list
    rate: float
    population_a: float
    kinds: list


class Setting(NamedTuple):
    """What a trouble is sized by. Each use of `size` draws once for the whole case."""

    time: float
    noise: float
    sizes: np.ndarray

    def size(self, low, high, which=0):
        return low * (high / low) ** self.sizes[which]


def hops(rng, frames, rate, population_a=0.5):
    fresh = rng.random(frames) < -np.expm1(-rate)
    return (rng.random(fresh.sum() + 1) > population_a)[np.cumsum(fresh)].astype(float)


def roam(rng, frames, time):
    """Gaussian noise of unit variance that forgets itself in `time` frames."""
    kept = np.exp(-1 / time)
    kicks = rng.standard_normal(frames)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return filters.lfilter([1], [1, -kept], kicks)


def through(taps, x):
    return filters.lfilter(*taps, np.r_[np.full(300, x[0]), x])[300:]


def trapped(x, rng, s):
    time = s.time * s.size(0.01, 0.06)
    kept, noise = np.exp(-1 / time), s.noise / np.sqrt(max(2 * time, 1))
    return through(([1 - kept], [1, -kept]), x) + noise * roam(rng, x.size, time)


def ratio(x, rng, s):
    light = max(2 / s.noise**2, 3)
    acceptor, donor = rng.poisson(light * (0.3 + 0.4 * x)), rng.poisson(light * (0.7 - 0.4 * x))
    return (sr.fret_efficiency(donor, acceptor) - 0.3) / 0.4


def ringing(x, rng, s):
    taps = filters.butter(4, np.clip(15 / s.time, 0.1, 0.8))
    return through(taps, x + s.noise * rng.standard_normal(x.size))


def resonant(x, rng, s):
    """A cantilever, or a stage, that rings on for some periods after each kick."""
    turn = 2 * np.pi / max(s.time * s.size(0.02, 0.3), 4)
    kept = np.exp(-turn / s.size(2, 20, 1))
    noise = through(([1], [1, -2 * kept * np.cos(turn), kept**2]), rng.standard_normal(x.size))
    return x + s.noise * (noise / noise.std() + 0.3 * rng.standard_normal(x.size))


def amplified(x, rng, s):
    """Photons through a camera's gain register."""
    light = max(2 / s.noise**2, 1)
    return rng.gamma(rng.poisson(light * (0.3 + x))) / light + rng.normal(
        -0.3, s.noise / 10, x.size
    )


NOISES = {
    "white": lambda x, rng, s: x + rng.normal(0, s.noise, x.size),
    "laplace": lambda x, rng, s: x + rng.laplace(0, 0.7 * s.noise, x.size),
    "log-normal": lambda x, rng, s: x + s.noise * rng.lognormal(0, 0.7, x.size),
    "louder-when-open": lambda x, rng, s: x + s.noise * (0.4 + x) * rng.standard_normal(x.size),
    "trapped": trapped,
    "ratio": ratio,
    "ringing": ringing,
    "resonant": resonant,
    "amplified": amplified,
}


def flicker(x, rng, s):
    """1/f noise."""
    times = s.time * 4.0 ** np.arange(-1, 5)
    return x + s.size(0.02, 0.1) * sum(roam(rng, x.size, time) for time in times)


def relocks(x, rng, s):
    """The baseline leaps to a new level now and then."""
    fresh = rng.random(x.size) < 1 / (s.time * s.size(150, 1500, 1))
    return x + rng.normal(0, s.size(0.1, 2), fresh.sum() + 1)[np.cumsum(fresh)]


def bleaches(x, rng, s):
    dark = np.arange(x.size) > x.size * rng.uniform(0.2, 1.3)
    return np.where(dark, -s.size(0.3, 6) + rng.normal(0, s.noise * s.size(0.3, 2, 1), x.size), x)


def starts_late(x, rng, s):
    waiting = np.arange(x.size) < x.size * rng.uniform(-0.2, 0.4)
    return np.where(waiting, 1 + s.size(0.7, 4) + rng.normal(0, s.noise, x.size), x)


def rattles(x, rng, s):
    """Rare bursts of loud noise."""
    loud = hops(rng, x.size, 1 / (s.time * s.size(3, 20)), 0.98)
    return x + loud * rng.normal(0, s.size(1, 5, 1), x.size)


def mains(x, rng, s):
    phase = 2 * np.pi * (np.arange(x.size) / max(s.time * s.size(0.05, 4, 1), 7.3) + rng.random())
    return x + s.size(0.05, 0.3) * (np.sin(phase) + 0.4 * np.sin(3 * phase))


def stuck(x, rng, s):
    """One molecule in five never moves."""
    still = x.size < 300 * s.time and rng.random() < 0.2
    return rng.integers(2) + rng.normal(0, s.noise, x.size) if still else x


def creeps(x, rng, s):
    return x + s.size(0.2, 3) * rng.choice([-1, 1]) * np.arange(x.size) / (2000 * s.time)


def fades(x, rng, s):
    return (x + 1) * np.exp(-s.size(0.1, 0.7) * np.linspace(0, 1, x.size)) - 1


def swings(x, rng, s):
    phase = np.arange(x.size) / (s.time * s.size(30, 300, 1)) + 7 * rng.random()
    return x + s.size(0.1, 0.6) * np.sin(phase)


def differs(x, rng, s):
    return rng.lognormal(0, s.size(0.03, 0.2)) * x + rng.normal(0, s.size(0.05, 1, 1))


def drops(x, rng, s):
    return np.where(rng.random(x.size) < s.size(1e-4, 0.01), -8.0, x)


def misses(x, rng, s):
    return np.where(rng.random(x.size) < s.size(0.02, 0.4), np.nan, x)


def saturates(x, rng, s):
    return np.minimum(x, np.nanquantile(x, 1 - s.size(0.01, 0.08)))


def rounds(x, rng, s):
    return np.round(x / s.size(0.05, 0.5)) * s.size(0.05, 0.5)


def alternates(x, rng, s):
    """Odd frames lie higher, as from two converters that take turns."""
    return x + s.size(0.05, 0.6) * (np.arange(x.size) % 2)


def resets(x, rng, s):
    """A drift that is taken back at regular times."""
    turns = np.arange(x.size) / (s.time * s.size(30, 400, 1)) + rng.random()
    return x + s.size(0.1, 0.8) * (turns % 1)


def shuttered(x, rng, s):
    period = s.time * s.size(3, 30)
    return np.where(np.arange(x.size) % period < period * s.size(0.1, 0.5, 1), np.nan, x)


TROUBLES = {
    f.__name__: f
    for f in (
        *(flicker, relocks, bleaches, starts_late, rattles, mains, stuck, creeps, fades),
        *(swings, differs, drops, misses, saturates, rounds, alternates, resets, shuttered),
    )
}


def draw(seed, kinds=None, most_frames=250_000):
    """A case with the named troubles, or with two or so at random."""
    rng = np.random.default_rng([seed, 11])
    time, population = 5 * 40 ** rng.random(), rng.uniform(0.15, 0.85)
    frames = min(time * 1200 * 5 ** rng.random(), most_frames)
    noise = 0.04 * (min(0.12 * np.sqrt(time), 1.3) / 0.04) ** rng.random()
    count = 1 if rng.random() < 0.5 else int(4 * (frames / time / 80) ** rng.random())
    drawn = [name for name in TROUBLES if rng.random() < 0.1]
    kinds = [str(rng.choice(list(NOISES))), *(drawn if kinds is None else kinds)]
    changes = [((NOISES | TROUBLES)[k], Setting(time, noise, rng.random(2))) for k in kinds]
    exposure, traces = rng.choice([1, 1, 3]), []
    for length in (rng.dirichlet(np.full(count, 2.0)) * frames).astype(int) + 2:
        x = hops(rng, length * exposure, 1 / (time * exposure), population)
        x = x.reshape(length, exposure).mean(1)
        for change, setting in changes:
            x = change(x, rng, setting)
        traces.append(x)
    return Case(traces, 1 / time, population, kinds + [f"{count} recordings"] * (count > 1))


def outcome(case):
    """good, timid, wrong, misleading or refused; and the result.

    A rate is right within 10%, or within 3.5 errors and a factor of 1.6.
    """
    try:
        result = sr.estimate(case.traces)
    except sr.NoRateError:
        return "refused", None
    off, error = abs(np.log(result.rate / case.rate)), result.error.rate / result.rate
    right, sound = off < np.clip(3.5 * error, 0.1, np.log(1.6)), result.verdict == "sound"
    names = {(1, 1): "good", (1, 0): "timid", (0, 0): "wrong", (0, 1): "misleading"}
    return names[right, sound], result
