"""What several test files share."""

import importlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_backends import backend_for

NAMES = ("rate", "quality", "population_a", "k_ab", "k_ba")
ROOT = Path(__file__).parent.parent


def missing(what):
    """Fail in CI, and skip elsewhere."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def library(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        missing(f"the library {name}")


def program(name):
    return shutil.which(name) or missing(f"the program {name}")


def recording(name):
    folder = os.environ.get("SPECTRALRATE_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        missing(f"{name}, in the folder that SPECTRALRATE_TEST_DATA names,")
    return Path(folder) / name


def host(array):
    return np.asarray(backend_for(array).to_host(array))


def five(numbers):
    return np.array([float(getattr(numbers, name)) for name in NAMES])


def codes(result):
    return {warning.code for warning in result.warnings}


def good(seed=0, frames=200_000, **changes):
    """A two-state signal with a rate of 0.03 and π_A = 2/3."""
    return sr.simulate.two_state(frames, seed=seed, **changes).signal


def assert_right(result, rate=0.03):
    assert abs(np.log(float(result.rate) / rate)) < 3.5 * float(result.error.rate / result.rate)
    assert float(result.error.rate) < 0.2 * rate


def chain(generator, frames, seed):
    """A path of the Markov chain with these rates between its states."""
    from scipy.linalg import expm

    from spectralrate_backends.cpu.walk import walk

    generator = np.array(generator, float)
    totals = expm(generator - np.diag(generator.sum(1))).cumsum(1)
    return walk(totals / totals[:, -1:], 0, np.random.default_rng(seed).random(frames))


def well(frames, relaxation, seed):
    """An Ornstein-Uhlenbeck process of unit variance."""
    from scipy.signal import lfilter

    kept = np.exp(-1 / relaxation)
    kicks = np.random.default_rng(seed).standard_normal(frames)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], kicks)
