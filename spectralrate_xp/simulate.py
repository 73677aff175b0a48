"""Model systems whose rates are known exactly. Time is in frames, and each is seeded."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.host import walk
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.kinetics.rate_matrix import generator, long_run

__all__ = ["Simulation", "bead", "diffusion", "network", "two_state"]

_MOST_FRAMES = 10**9
_MOMENTS = 8
"""Of the state, in one exposure."""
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
    """Simulate jumps between the levels 0 and 1, under noise.

    Args:
        frames: The length of the recording.
        k_ab, k_ba: The rates from A to B and back, for a frame.
        noise: "white", "uniform", "skewed", "heavy-tailed", "photons" (counts, twice as bright
            in B), or "width" (no step at all: the noise is twice as large in B).
        noise_size: The noise's standard deviation, in steps.
        seed: Of the random numbers.

    Returns:
        A `Simulation`, with the `signal`, the hidden `in_b`, and the exact `rate`, `k_ab`,
        `k_ba` and `population_a`.

    Example:
        >>> sr.simulate.two_state(k_ab=0.01, k_ba=0.03).population_a
        0.75
    """
    emit, rng = _noise(noise), _generator(seed, frames, {"k_ab": k_ab, "k_ba": k_ba}, noise_size)
    in_b = _jumps(frames, k_ab, k_ba, rng)
    return Simulation(emit(in_b, noise_size, rng), in_b, k_ab + k_ba, k_ba / (k_ab + k_ba))


def bead(
    frames: int = 200_000,
    k_ab: float = 0.002,
    k_ba: float = 0.003,
    relaxation: float = 5.0,
    noise_size: float = 0.5,
    seed: int = 0,
) -> Simulation:
    """Simulate a trapped bead that follows a hopping molecule, and jitters.

    Args:
        frames: The length of the recording.
        k_ab, k_ba: The rates from A to B and back, for a frame.
        relaxation: How many frames the bead takes to follow.
        noise_size: The jitter's standard deviation, in steps.
        seed: Of the random numbers.

    Returns:
        A `Simulation`, with the `signal`, the hidden `in_b`, and the exact `rate`, `k_ab`,
        `k_ba` and `population_a`.

    Example:
        >>> sr.simulate.bead(1000).signal.shape
        (1000,)
    """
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
    """Simulate the paper's model: diffusion in two dimensions, with two wells along x₁.

    The paper does not give its potential. Here, in kT, it is 4.5·(x₁²/4 - 1)² + 0.2·x₁ + x₂²/2.
    x₁ hops on a grid of step 0.04, so its rate is an exact eigenvalue.

    Args:
        frames: The length of the recording.
        weights: The signal is `weights[0]·x₁ + weights[1]·x₂`. The paper's are (1, 0), (1/2,
            1/2) and (1/4, 3/4). Several rows of weights give a channel each.
        noise_size: Uniform noise is added, within plus and minus this. The paper's is 1.
        timescale: The relaxation time of x₁, in frames. x₂ relaxes in a hundredth of it.
        seed: Of the random numbers.

    Returns:
        A `Simulation`, with the `signal`, the hidden `in_b`, and the exact `rate`, `k_ab`,
        `k_ba` and `population_a`.

    Example:
        >>> sr.simulate.diffusion(1000, timescale=100).rate
        0.01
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


@dataclass(frozen=True, eq=False)
class _NetworkSimulation:
    signal: Array
    states: Array
    rates: Array


def network(
    rates: Any,
    levels: Any = None,
    frames: int = 200_000,
    noise: str = "white",
    noise_size: float = 0.3,
    start: int | None = None,
    exposure: bool = False,
    seed: int = 0,
) -> _NetworkSimulation:
    """Simulate jumps between any number of states.

    Args:
        rates: `rates[i][j]` is the rate from i to j, for a frame. The diagonal is ignored.
        levels: The signal in each state; by default 0, 1, 2 and so on.
        frames: The length of the recording.
        noise, noise_size: As for `two_state`.
        start: The first state. By default it is drawn from the steady state.
        exposure: True averages the signal over each frame, as a camera does.
        seed: Of the random numbers.

    Returns:
        A record with the `signal`, the hidden `states` of its frames, and the `rates`.

    Example:
        >>> sample = sr.simulate.network([[0, 0.01, 0], [0.02, 0, 0.02], [0, 0.01, 0]])
        >>> sample.signal.shape
        (200000,)
    """
    from scipy.linalg import expm

    rates, levels = _scheme(rates, levels)
    emit, rng = _noise(noise), _generator(seed, frames, {}, noise_size)
    if start is not None and start not in range(len(rates)):
        raise InputError(f"start is {start}; give a state from 0 to {len(rates) - 1}")
    if noise == "photons" and levels.min() < -1:
        raise InputError(f"a level is {levels.min():g}; photons need levels of -1 or more")
    if start is None:
        steady = long_run(rates / rates.max(), np.full(len(rates), 1 / len(rates)))
        start = rng.choice(len(rates), p=steady / steady.sum())
    moments = _MOMENTS if exposure else 1
    totals = np.maximum(expm(generator(rates) / moments), 0).cumsum(axis=1)
    path = walk(totals / totals[:, -1:], int(start), rng.random(frames * moments))
    path = path.reshape(frames, moments)
    return _NetworkSimulation(emit(levels[path].mean(1), noise_size, rng), path[:, -1], rates)


def _scheme(rates: Any, levels: Any) -> tuple[Array, Array]:
    try:
        matrix = np.array(rates, float)
        np.fill_diagonal(matrix, 0)
        heights = np.arange(len(matrix), dtype=float) if levels is None else np.array(levels, float)
    except (TypeError, ValueError):
        matrix = heights = np.zeros(0)
    if matrix.shape != (len(matrix),) * 2 or not 0 <= matrix.min() < matrix.max() < math.inf:
        raise InputError(f"rates is {rates}; give a square matrix of finite rates, 0 or more")
    if heights.shape != (len(matrix),) or not np.isfinite(heights).all():
        raise InputError(f"levels is {levels}; give a finite number for each of the states")
    return matrix, heights


def _noise(name: str) -> Callable[[Array, float, Any], Array]:
    if name not in _NOISES:
        raise InputError(f"noise is {name!r}; use one of {', '.join(_NOISES)}")
    return _NOISES[name]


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
