"""Model systems whose rates are known exactly. Time is in frames, and each is seeded."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.cpu.walk import walk
from spectralrate_xp.records.errors import InputError

__all__ = ["Simulation", "bead", "diffusion", "two_state"]

_MOST_FRAMES = 10**9
_NOISES: dict[str, Callable[[Array, float, Any], Array]] = {
    "white": lambda b, size, rng: b + size * rng.standard_normal(b.size),
    "uniform": lambda b, size, rng: b + size * math.sqrt(3) * rng.uniform(-1, 1, b.size),
    "skewed": lambda b, size, rng: b + size * (rng.standard_exponential(b.size) - 1),
    "heavy-tailed": lambda b, size, rng: b + size * rng.standard_t(3, b.size) / math.sqrt(3),
    "photons": lambda b, size, rng: rng.poisson((1 + b) * 1.5 / max(size, 1e-3) ** 2).astype(float),
    "width": lambda b, size, rng: size * (1 + b) * rng.standard_normal(b.size),
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A signal, the hidden state of each frame (True in B), and the exact answer."""

    signal: Array
    in_b: Array
    rate: float
    population_a: float

    @property
    def k_ab(self) -> float:
        return (1 - self.population_a) * self.rate

    @property
    def k_ba(self) -> float:
        return self.population_a * self.rate


def two_state(
    frames: int = 200_000,
    k_ab: float = 0.01,
    k_ba: float = 0.02,
    noise: str = "white",
    noise_size: float = 0.5,
    seed: int = 0,
) -> Simulation:
    """Jumps between the levels 0 and 1, under noise whose standard deviation is `noise_size`.

    `noise` is "white", "uniform", "skewed", "heavy-tailed", "photons" (counts, twice as bright
    in B), or "width" (no step at all: the noise is twice as large in B).
    """
    if noise not in _NOISES:
        raise InputError(f"noise is {noise!r}; use one of {', '.join(_NOISES)}")
    rng = _generator(seed, frames, {"k_ab": k_ab, "k_ba": k_ba}, noise_size)
    in_b = _jumps(frames, k_ab, k_ba, rng)
    return Simulation(
        _NOISES[noise](in_b, noise_size, rng), in_b, k_ab + k_ba, k_ba / (k_ab + k_ba)
    )


def bead(
    frames: int = 200_000,
    k_ab: float = 0.002,
    k_ba: float = 0.003,
    relaxation: float = 5.0,
    noise_size: float = 0.5,
    seed: int = 0,
) -> Simulation:
    """A trapped bead that follows a hopping molecule within `relaxation` frames, and jitters."""
    rng = _generator(
        seed, frames, {"k_ab": k_ab, "k_ba": k_ba, "relaxation": relaxation}, noise_size
    )
    in_b = _jumps(frames, k_ab, k_ba, rng)
    signal = _well(in_b.astype(float), noise_size, relaxation, rng)
    return Simulation(signal, in_b, k_ab + k_ba, k_ba / (k_ab + k_ba))


def diffusion(
    frames: int = 200_000,
    weights: Any = (1.0, 0.0),
    noise_size: float = 0.0,
    timescale: float = 150.0,
    seed: int = 0,
) -> Simulation:
    """The paper's model: diffusion in two dimensions, seen as `weights[0]·x₁ + weights[1]·x₂`.

    The paper's weights are (1, 0), (1/2, 1/2) and (1/4, 3/4). It adds uniform noise within
    ±`noise_size`, with size 1. Several rows of weights give a channel each.

    The paper does not give its potential. Here, in kT, it is 4.5·(x₁²/4 - 1)² + 0.2·x₁ + x₂²/2.
    x₁ hops on a grid of step 0.04, so its rate, 1/`timescale`, is an exact eigenvalue. x₂
    relaxes in a hundredth of that time.
    """
    from scipy.linalg import eigh_tridiagonal

    rng = _generator(seed, frames, {"timescale": timescale}, noise_size)
    mix = np.asarray(weights, float)
    if mix.shape[-1:] != (2,) or mix.ndim > 2:
        raise InputError(f"weights is {weights}; give a weight for x1 and one for x2")
    grid = np.linspace(-3.2, 3.2, 161)
    energy = 4.5 * (grid**2 / 4 - 1) ** 2 + 0.2 * grid
    density = np.exp(-energy) / np.exp(-energy).sum()
    # Hops to a neighbour at the root of the ratio of densities: symmetrised, every hop is 1.
    up = np.sqrt(density[1:] / density[:-1])
    rates, modes = eigh_tridiagonal(np.append(up, 0) + np.append(0, 1 / up), -np.ones(up.size))
    root = np.sqrt(density)
    steps = (modes * np.exp(-rates / (rates[1] * timescale))) @ modes.T * root / root[:, None]
    totals = np.maximum(steps, 0).cumsum(axis=1)
    path = walk(totals / totals[:, -1:], int(rng.choice(grid.size, p=density)), rng.random(frames))
    x1 = grid[path] + rng.uniform(-0.02, 0.02, frames)
    x2 = _well(np.zeros(frames), 1.0, timescale / 100, rng)
    signal = np.stack([x1, x2], axis=1) @ mix.T
    right = modes[:, 1] * modes[grid > 1, 1].sum() > 0
    noise = noise_size * rng.uniform(-1, 1, signal.shape)
    return Simulation(signal + noise, right[path], 1 / timescale, float(density[~right].sum()))


def _generator(seed: int, frames: int, positive: dict[str, float], noise_size: float) -> Any:
    if not isinstance(frames, (int, np.integer)) or not 1 <= frames <= _MOST_FRAMES:
        raise InputError(f"frames is {frames}; give a whole number from 1 to {_MOST_FRAMES:,}")
    if not isinstance(seed, (int, np.integer)) or seed < 0:
        raise InputError(f"seed is {seed}; give a whole number, 0 or more")
    if not 0 <= noise_size < math.inf:
        raise InputError(f"the noise's size is {noise_size}; give a finite number, 0 or more")
    for name, value in positive.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value}; give a finite number above zero")
    return np.random.default_rng(seed)


def _jumps(frames: int, k_ab: float, k_ba: float, rng: Any) -> Array:
    # At the rate k_ab + k_ba the state is drawn afresh, which is exactly the two-state process.
    fresh = rng.random(frames) < -math.expm1(-(k_ab + k_ba))
    draws = rng.random(np.count_nonzero(fresh) + 1) < k_ab / (k_ab + k_ba)
    return draws[np.cumsum(fresh)]


def _well(centre: Array, spread: float, relaxation: float, rng: Any) -> Array:
    """Diffusion in a harmonic well about a moving centre."""
    from scipy.signal import lfilter

    kept = math.exp(-1 / relaxation)
    push = (1 - kept) * centre + spread * math.sqrt(1 - kept**2) * rng.standard_normal(centre.size)
    push[0] = centre[0] + spread * rng.standard_normal()
    return lfilter([1.0], [1.0, -kept], push)
