"""How ln k_AB and ln k_BA depend on a condition, and each law's parameters in the field's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array

BOLTZMANN = 0.01380649
"""In pN nm / K."""
GAS = 0.00831446261815324
"""In kJ / (mol K)."""
_MILLIVOLTS = 0.08617333262
"""Boltzmann's constant over the elementary charge, in mV / K."""
_SHAPE = 2 / 3
"""Dudko, Hummer and Szabo's exponent for a linear-cubic barrier."""


class Parameter(NamedTuple):
    """As it is fitted: on a scale where it scatters evenly."""

    value: float
    unit: str
    scale: str = "linear"
    """Or "log" or "inverse", if `value` is that of the parameter."""


class Law(NamedTuple):
    """Both functions take the fitted numbers, and the temperature."""

    condition: str
    unit: str
    log_rates: Callable[[Array, Array, float], Array]
    parameters: Callable[[Array, float], dict[str, Parameter]]
    size: int


def _lines(fitted: Array, x: Array) -> Array:
    """ln k_AB rises with x, and ln k_BA falls, where both slopes are positive."""
    return np.array([fitted[0] + fitted[2] * x, fitted[1] - fitted[3] * x])


def _both(name: str, values: Array, unit: str, scale: str = "linear") -> dict[str, Parameter]:
    return {
        f"{name}_{way}": Parameter(v, unit, scale)
        for way, v in zip(("ab", "ba"), values, strict=True)
    }


def _bell(fitted: Array, temperature: float) -> dict[str, Parameter]:
    return {
        **_both("rate", fitted[:2], "/{time}", "log"),
        **_both("distance", fitted[2:4], "nm"),
        "distance": Parameter(fitted[2] + fitted[3], "nm"),
        "free_energy": Parameter(fitted[1] - fitted[0], "kT"),
    }


def _dudko_rates(fitted: Array, force: Array, temperature: float) -> Array:
    work = (fitted[2:4] * [1, -1])[:, None] * force / (BOLTZMANN * temperature)
    # The barriers' inverses pass smoothly through 0, which is Bell's law.
    inverse = np.where(np.abs(fitted[4:]) < 1e-12, 1e-12, fitted[4:])[:, None]
    left = np.log1p(np.maximum(-_SHAPE * work * inverse, -0.999))
    return fitted[:2, None] + (1 / _SHAPE - 1) * left - np.expm1(left / _SHAPE) / inverse


def _arrhenius(fitted: Array, temperature: float) -> dict[str, Parameter]:
    return {
        **_both("prefactor", fitted[:2], "/{time}", "log"),
        **_both("energy", fitted[2:] * [1, -1], "kJ/mol"),
        "enthalpy": Parameter(fitted[2] + fitted[3], "kJ/mol"),
        "entropy": Parameter(1e3 * GAS * (fitted[0] - fitted[1]), "J/(mol K)"),
    }


def _denaturant(fitted: Array, temperature: float) -> dict[str, Parameter]:
    return {
        **_both("rate", fitted[:2], "/{time}", "log"),
        **_both("m", fitted[2:], "kJ/(mol {unit})"),
        "m": Parameter(fitted[2] + fitted[3], "kJ/(mol {unit})"),
        "free_energy": Parameter(GAS * temperature * (fitted[1] - fitted[0]), "kJ/mol"),
    }


def _voltage(fitted: Array, temperature: float) -> dict[str, Parameter]:
    return {
        **_both("rate", fitted[:2], "/{time}", "log"),
        **_both("charge", fitted[2:], "e"),
        "charge": Parameter(fitted[2] + fitted[3], "e"),
        "free_energy": Parameter(fitted[1] - fitted[0], "kT"),
    }


def binding(bound: str) -> Law:
    """One rate is proportional to the concentration: that into the state `bound`."""

    def log_rates(fitted: Array, concentration: Array, temperature: float) -> Array:
        both = np.array([fitted[0] + np.log(concentration), fitted[1] + 0 * concentration])
        return both if bound == "B" else both[::-1]

    def parameters(fitted: Array, temperature: float) -> dict[str, Parameter]:
        return {
            "k_on": Parameter(fitted[0], "/({unit} {time})", "log"),
            "k_off": Parameter(fitted[1], "/{time}", "log"),
            "dissociation_constant": Parameter(fitted[1] - fitted[0], "{unit}", "log"),
        }

    return Law("concentration", "M", log_rates, parameters, 2)


LAWS = {
    "bell": Law("force", "pN", lambda p, x, t: _lines(p, x / (BOLTZMANN * t)), _bell, 4),
    "dudko-hummer-szabo": Law(
        "force",
        "pN",
        _dudko_rates,
        lambda p, t: _bell(p, t) | _both("barrier", p[4:], "kT", "inverse"),
        6,
    ),
    "arrhenius": Law("temperature", "K", lambda p, x, t: _lines(p, -1 / (GAS * x)), _arrhenius, 4),
    "binding": binding("B"),
    "voltage": Law("voltage", "mV", lambda p, x, t: _lines(p, x / (_MILLIVOLTS * t)), _voltage, 4),
    "denaturant": Law(
        "concentration", "M", lambda p, x, t: _lines(p, x / (GAS * t)), _denaturant, 4
    ),
}


@dataclass(frozen=True)
class FittedLaw:
    """Gives k_AB and k_BA at any conditions: (2, conditions)."""

    law: str
    bound: str
    """Of binding: the bound state."""
    fitted: tuple[float, ...]
    temperature: float

    def __post_init__(self) -> None:
        if len(self.fitted) != LAWS[self.law].size:
            raise ValueError(f"{self.law} has {LAWS[self.law].size} parameters")

    def __call__(self, conditions: Any) -> Array:
        law, at = binding(self.bound) if self.bound else LAWS[self.law], np.atleast_1d(conditions)
        return np.exp(law.log_rates(np.array(self.fitted), at.astype(float), self.temperature))


def natural(parameter: Parameter, error: float, reach: float) -> tuple[float, ...]:
    """The value, its error, and the ends of its interval."""
    value, ends = parameter.value, parameter.value + np.array([-reach, reach]) * error
    if parameter.scale == "log":
        return np.exp(value), np.exp(value) * error, *np.exp(ends)
    if parameter.scale == "inverse":
        high, middle, low = (1 / x if x > 0 else math.inf for x in (ends[0], value, ends[1]))
        return middle, error * middle**2, low, high
    return value, error, *ends
