"""What the self-test runs: each verb on simulated signals, and the numbers that it compares."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array, Backend
from spectralrate_xp import simulate
from spectralrate_xp.analyses.count_matrices import count_matrices
from spectralrate_xp.analyses.decode import decode
from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.analyses.fit import fit
from spectralrate_xp.analyses.modes import modes
from spectralrate_xp.analyses.network import network
from spectralrate_xp.analyses.schemes import fit_scheme
from spectralrate_xp.data.arrays import LOADED_VALUES
from spectralrate_xp.data.passes.stored import Part
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.kinetics.scheme import Scheme
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import NAMES, Result
from spectralrate_xp.selftest.primitives import every_primitive

SMALL, LARGE = 20_000, 2**20 + 12_345
"""Frames. A GPU corrects a signal of the larger size in parts."""
BINS, LAGS = 100, (*range(1, 17), *range(101, 1601, 100))
_RATES = ((0, 0.01, 0), (0.02, 0, 0.02), (0, 0.01, 0))
_NUDGE = 1e-5


class Case(NamedTuple):
    name: str
    data: Callable[[], Any]
    """Makes the input, on the host."""
    run: Callable[[Any, Backend], Sequence[Array]]
    """From the input to the arrays that must agree with NumPy's."""
    tolerance: tuple[float, float] = (1e-5, 2e-3)
    """In 64 and in 32 bits, relative to the largest value in each array."""
    stays_on_host: bool = False
    """Whether the verb gets host data and the backend's name, and not the backend's array."""
    in_little_memory: bool = False
    """Whether the device is taken to have no room, so that the data go through piece by piece."""


def bin_numbers(frames: int) -> Array:
    signal = simulate.bead(frames).signal
    numbers = np.digitize(signal, np.linspace(-2, 3, BINS - 1)).astype(np.int32)
    numbers[::1009] = -1
    return numbers


def two_states(frames: int, seed: int = 0) -> Array:
    """Noisy enough for ψ with memory, and with a gap."""
    signal = simulate.two_state(frames, noise_size=1.0, seed=seed).signal
    signal[1000:1020] = np.nan
    return signal


def three_states(frames: int) -> Array:
    return simulate.network(_RATES, frames=frames).signal


def features(frames: int, count: int = 16) -> Array:
    """Three states at the corners of a triangle, mixed into noisy features."""
    random = np.random.default_rng(0)
    corners = random.standard_normal((3, count), np.float32)
    values = random.standard_normal((frames, count), np.float32)
    values += corners[simulate.network(_RATES, frames=frames).states]
    return values


def _drifting() -> Array:
    return simulate.two_state(LARGE, 0.001, 0.002).signal + np.linspace(0, 3, LARGE)


def _as_from_a_file() -> Part:
    signal = two_states(LOADED_VALUES + 12_345).astype(np.float32)
    return Part(signal, 0, signal.size)


@functools.cache
def _settings(basis: str) -> Settings:
    """From another signal: the linear basis has a kink at some of that signal's very values."""
    return estimate(two_states(SMALL, seed=1), basis=basis, memory=False).settings


@functools.cache
def _network() -> Network:
    return network(three_states(SMALL), states=3)


def _numbers(result: Result) -> list[Array]:
    return [getattr(result, name) for name in NAMES]


def run_counts(numbers: Array, backend: Backend) -> list[Array]:
    return [count_matrices(numbers, LAGS, BINS)]


def run_estimate(signal: Array, backend: Backend) -> list[Array]:
    return _numbers(estimate(signal, backend=backend.name))


def run_fit(signal: Array, backend: Backend) -> list[Array]:
    return _numbers(fit(signal, _settings("linear"), backend=backend.name))


def _run_fit_in_chunks(signal: Array, backend: Backend) -> list[Array]:
    settings = dataclasses.replace(_settings("indicator"), blocks=8)
    return _numbers(fit(signal, settings, backend=backend.name))


def run_network(signal: Array, backend: Backend) -> list[Array]:
    found = network(signal, states=3, backend=backend.name)
    return [found.rates, found.levels, found.populations]


def run_decode(signal: Array, backend: Backend) -> list[Array]:
    return decode(signal, _network(), backend=backend.name).probability


def run_modes(values: Array, backend: Backend) -> list[Array]:
    found = modes(values, backend=backend.name)
    return [found.relaxation_rates, found.populations]


def run_scheme(signal: Array, backend: Backend) -> list[Array]:
    classes = {"low": ["A"], "middle": ["B"], "high": ["C"]}
    rates = {"A -> B": "up", "C -> B": "up", "B -> A": "down", "B -> C": "down"}
    found = fit_scheme(signal, Scheme(classes, rates), backend=backend.name)
    return [np.array(value) for value in found.parameters.values()]


def _rate(signal: Array) -> Array:
    return fit(signal, _settings("linear")).rate


@functools.cache
def _gradient() -> Callable[[Array], Array]:
    import jax

    return jax.grad(jax.jit(_rate))


def _run_gradient(signal: Array, backend: Backend) -> list[Array]:
    """The rate's slope along an echo of the signal: by autodiff, or on NumPy by differences."""
    values = backend.to_host(signal).astype(float)
    step = np.nan_to_num(np.roll(values, 40))
    if backend.name == "jax":
        return [backend.to_host(_gradient()(signal)) @ step]
    return [(_rate(values + _NUDGE * step) - _rate(values - _NUDGE * step)) / (2 * _NUDGE)]


def cases(backend: Backend) -> list[Case]:
    small_two, small_three = (functools.partial(f, SMALL) for f in (two_states, three_states))
    # k-means turns the rounding of 32-bit features into other clusters, and so other noise.
    clustered, by_em = (1e-2, 1e-2), (1e-3, 2e-3)
    every = [
        Case(
            "every primitive",
            functools.partial(two_states, 3000),
            every_primitive,
            (1e-8, 1e-8),
            True,
        ),
        Case("count_matrices", functools.partial(bin_numbers, LARGE), run_counts, (0, 0)),
        Case("fit", small_two, run_fit),
        Case(
            "fit, a file in chunks", _as_from_a_file, _run_fit_in_chunks, (1e-5, 1e-5), True, True
        ),
        Case("estimate", small_two, run_estimate),
        Case("estimate, drifting host data", _drifting, run_estimate, (1e-5, 1e-5), True),
        Case("modes", functools.partial(features, SMALL), run_modes, clustered),
        Case(
            "modes, in small parts",
            functools.partial(features, LARGE // 2),
            run_modes,
            clustered,
            True,
            True,
        ),
        Case("network", small_three, run_network, by_em),
        Case("decode", small_three, run_decode, by_em),
        Case("fit_scheme", small_three, run_scheme, by_em),
    ]
    if backend.name == "jax":
        every.append(Case("grad(jit(fit))", small_two, _run_gradient, (1e-2, 1e-2)))
    return every
