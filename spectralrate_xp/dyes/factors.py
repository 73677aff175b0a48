"""The corrections of the efficiency: γ, the donor's leak, and direct excitation of the acceptor."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.traces import as_float, fret_efficiency
from spectralrate_xp.dyes.cropping import Cropped

AUTO = "auto"
_FEWEST_STEPS, _FEWEST_FRAMES, _NEAR = 3, 5, 50
"""Bleaching steps; and the frames on either side of one, at least and at most."""


class Factors(NamedTuple):
    gamma: Any = 1.0
    leak: Any = 0.0
    direct_excitation: Any = 0.0

    def check(self, channels: int = 3) -> None:
        for name, value in self._asdict().items():
            number = isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
            auto = name != "direct_excitation"
            if not (number and (value or name != "gamma")) and not (auto and str(value) == AUTO):
                cure = "a number above 0" if name == "gamma" else "a share, such as 0.05"
                raise InputError(f"{name} is {value!r}; give {cure}" + f", or {AUTO!r}" * auto)
        if self.direct_excitation and channels < 3:
            raise InputError("direct_excitation needs the directly excited acceptor; give --direct")

    def acceptor(self, counts: Array) -> Array:
        acceptor = counts[..., 1] - self.leak * counts[..., 0]
        return (
            acceptor - self.direct_excitation * counts[..., 2]
            if self.direct_excitation
            else acceptor
        )

    def efficiency(self, counts: Array) -> Array:
        if self == Factors():
            return fret_efficiency(counts[:, 0], counts[:, 1])
        counts = as_float(counts)
        return fret_efficiency(self.gamma * counts[:, 0], self.acceptor(counts))


def measured(
    given: Factors, molecules: Sequence[Array], found: Cropped
) -> tuple[Factors, dict[str, str]]:
    """With what is "auto" taken from the acceptor's bleaching steps; and how, in words."""
    steps = []
    for counts, efficiency, alone in zip(
        molecules, found.efficiencies, found.donor_alone, strict=True
    ):
        lit = np.flatnonzero(np.isfinite(efficiency) & np.isfinite(counts).all(1))
        after = np.flatnonzero(alone & np.isfinite(counts).all(1))
        after = after[after > lit.max(initial=0)][1:-1]
        if min(lit.size, after.size) >= _FEWEST_FRAMES:
            parts = counts[lit[-_NEAR:]], counts[after[:_NEAR]], counts[after] - found.background
            steps.append([own.mean(0) for own in parts])
    if len(steps) < _FEWEST_STEPS:
        raise InputError(
            f"only {len(steps)} molecules lose their acceptor before their donor, and {AUTO!r} "
            f"needs {_FEWEST_STEPS}; give gamma and leak as numbers"
        )
    (before, after, alone), how = np.swapaxes(steps, 0, 1), {}

    def median(name: str, values: Array) -> Factors:
        middle = float(np.median(values))
        error = 1.25 * DEVIATION * np.median(np.abs(values - middle)) / len(values) ** 0.5
        how[name] = f" (± {error:.2g}, from {len(values)} bleaching steps)"
        return given._replace(**{name: max(middle, 0.0)})

    if given.leak == AUTO:
        given = median("leak", alone[:, 1] / alone[:, 0])
    if given.gamma == AUTO:
        # What the acceptor loses, over what the donor gains.
        given = median("gamma", given.acceptor(before - after) / (after - before)[:, 0])
    if not given.gamma > 0:
        raise InputError(
            "the donor does not brighten when the acceptor bleaches; give gamma as a number"
        )
    return given, how


def described(factors: Factors, how: dict[str, str]) -> Caution:
    gamma, leak, direct = (f"{x:.3g}{how.get(name, '')}" for name, x in factors._asdict().items())
    message = (
        f"The efficiency is E = A′ / (A′ + γ·D), with γ = {gamma}. A′ is the acceptor less a leak "
        f"of {leak} times the donor D"
    )
    more = f", and less {direct} times the directly excited acceptor" * bool(
        factors.direct_excitation
    )
    return Caution("fret", f"{message}{more}.", "note")
