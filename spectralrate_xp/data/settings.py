"""Everything that a fit depends on, apart from the data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.memory import Memory

MOST_BINS = 2048
MOST_LAGS = 4096
MOST_FIT_LAGS = 512
MOST_BLOCKS = 64
MOST_CELLS = 2**28
"""The most cells that the count matrices of one call may hold."""

_NONE = Corrections()
CHOICES: dict[str, tuple[Any, ...]] = {
    "basis": ("indicator", "linear"),
    "transition": ("symmetrised", "row-normalised", "reversible"),
    "populations": ("three-point", "pcca"),
    "exponentials": (1, 2),
    "floor": (False, True),
}


@dataclass(frozen=True)
class Settings:
    """The choices of one fit. Lags and rates are in frames. Immutable and hashable."""

    edges: tuple[float, ...]
    """Where bins meet; with the linear basis, where the hat functions peak."""
    lags: tuple[int, ...]
    """The lags of the multi-τ fit."""
    eigen_lags: tuple[int, ...] = ()
    """The lags whose counts give the eigenfunction; by default the fit's first."""
    floor: bool = False
    """Whether the fit has a constant under its decay."""
    floor_lag: int = 0
    """A lag at which only the floor is left; by default half the fit's last."""
    exponentials: int = 1
    """With 2, the fit has a second, faster process."""
    basis: str = "indicator"
    transition: str = "symmetrised"
    populations: str = "three-point"
    triple_lag: int = 0
    """The spacing of the three-point correlation; by default the fit's first lag."""
    blocks: int = 64
    """How many blocks of time are left out in turn for the errors."""
    filter_frames: int = 1
    """The length of the moving average."""
    weights: tuple[float, ...] = ()
    """How several channels are combined. A periodic channel has two: cosine and sine."""
    periods: tuple[tuple[float, float] | None, ...] = ()
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """Values outside these are gaps."""
    processes: tuple[tuple[float, float], ...] = ()
    """Rough (amplitude, rate) pairs, the fitted process first. They only weight the lags."""
    skewness: float = 0.0
    """The rough skewness of the hidden state. It only weights the lags."""
    hum: tuple[float, ...] = ()
    """Angular frequencies of oscillations that the fit ignores."""
    allowance: float = 0.0
    """A relative systematic error, added in quadrature to the rates' errors."""
    centres: tuple[float, ...] = ()
    """With these, the weights combine each channel's distance from its centre: its spread."""
    corrections: Corrections = _NONE
    """The baseline that is taken off, and the frames that are cut."""
    means: tuple[float, ...] = ()
    """The mean signal in each bin, for the states' levels; by default the bin's middle."""
    memory: Memory | None = None
    """With this, the rate and the populations come from ψ with memory."""

    def __post_init__(self) -> None:
        for name in self.__dataclass_fields__:
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        for name, default in (
            ("eigen_lags", self.lags[:1]),
            ("floor_lag", self.lags[-1] // 2 + 1),
            ("triple_lag", self.lags[0]),
        ):
            object.__setattr__(self, name, getattr(self, name) or default)
        if len(self.lags) < (needed := 2 * self.exponentials + self.floor + 2 * len(self.hum)):
            raise InputError(f"lags is {self.lags}; this fit needs at least {needed} lags")
        if self.linear and (len(self.edges) < 2 or self.transition != "symmetrised"):
            raise InputError('basis="linear" needs two or more edges and transition="symmetrised"')
        if self.memory and (self.memory.plain_lags != self.lags or not self.allow_memory):
            object.__setattr__(self, "memory", None)
        blocks = self.blocks if self.populations == "pcca" else 1
        check_size(self.n_bins, len(self.eigen_lags) + 2, blocks)

    @property
    def linear(self) -> bool:
        return self.basis == "linear"

    @property
    def allow_memory(self) -> bool:
        """Whoever asks for one of the paper's other ways means the paper's estimator."""
        usual = self.populations == "three-point" and self.transition == "symmetrised"
        return usual and self.exponentials == 1 and self.filter_frames == 1

    @property
    def n_bins(self) -> int:
        return len(self.edges) + (not self.linear)


def check_size(n_bins: int, n_lags: int, blocks: int = 1) -> None:
    """Refuse count matrices that are too large, before any memory is taken."""
    if not 1 <= n_bins <= MOST_BINS:
        raise InputError(f"there are {n_bins} bins; use 1 to {MOST_BINS}")
    if not 1 <= n_lags <= MOST_LAGS:
        raise InputError(f"there are {n_lags} lags; use 1 to {MOST_LAGS}")
    if (cells := n_bins**2 * n_lags * blocks) > MOST_CELLS:
        raise InputError(
            f"{n_bins} bins at {n_lags * blocks} lags and blocks make {cells:,} counts; "
            f"the limit is {MOST_CELLS:,}, so use fewer bins or lags"
        )


def checked(name: str, value: Any) -> Any:
    """One setting in its plain, hashable form, or an `InputError` that says what it takes."""
    if name in CHOICES:
        for choice in CHOICES[name]:
            if getattr(value, "ndim", 0) == 0 and value == choice:
                return choice
        raise InputError(f"{name} is {value!r}; use {' or '.join(map(repr, CHOICES[name]))}")
    if name not in _RULES:
        raise InputError(f"there is no setting {name!r}; use {', '.join([*CHOICES, *_RULES])}")
    convert, wanted = _RULES[name]
    try:
        return convert(value)
    except (TypeError, ValueError, OverflowError):
        shown = repr(value)
        shown = shown if len(shown) < 60 else shown[:50] + "..."
        raise InputError(f"{name} is {shown}; give {wanted}") from None


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def whole(least: int, most: float = 2**62) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        _require(int(value) == value and least <= value <= most)
        return int(value)

    return convert


def _finite(value: Any) -> float:
    _require(math.isfinite(value))
    return float(value)


def _many(convert: Callable[[Any], Any], least: int, most: int, rising: bool = False) -> Any:
    def convert_all(values: Any) -> tuple[Any, ...]:
        _require(least <= len(values) <= most)
        converted = tuple(map(convert, values.tolist() if hasattr(values, "tolist") else values))
        _require(not rising or all(a < b for a, b in itertools.pairwise(converted)))
        return converted

    return convert_all


def _process(pair: Any) -> tuple[float, float]:
    amplitude, rate = map(_finite, pair)
    _require(amplitude > 0 and rate > 0)
    return amplitude, rate


def _period(pair: Any) -> Any:
    return None if pair is None else _many(_finite, 2, 2, True)(pair)


_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "edges": (
        _many(_finite, 1, MOST_BINS - 1, True),
        f"rising finite values, for at most {MOST_BINS} bins",
    ),
    "lags": (_many(whole(1), 2, MOST_FIT_LAGS, True), f"2 to {MOST_FIT_LAGS} rising whole lags"),
    "eigen_lags": (_many(whole(1), 0, 64, True), "up to 64 rising whole lags"),
    "floor_lag": (whole(0), "a whole number of frames"),
    "triple_lag": (whole(0), "a whole number of frames"),
    "blocks": (whole(4, MOST_BLOCKS), f"a whole number from 4 to {MOST_BLOCKS}"),
    "filter_frames": (whole(1), "a whole number of frames, 1 or more"),
    "weights": (_many(_finite, 0, 1024), "a finite weight for each channel"),
    "periods": (_many(_period, 0, 512), "(low, high) or None for each channel"),
    "bounds": (_many(float, 2, 2, True), "(low, high)"),
    "processes": (_many(_process, 0, 32), "(amplitude, rate) pairs above zero"),
    "skewness": (_finite, "a finite number"),
    "hum": (_many(_finite, 0, 8), "up to 8 angular frequencies"),
    "allowance": (_finite, "a finite number"),
    "centres": (_many(_finite, 0, 1024), "a finite centre for each channel"),
    "means": (_many(_finite, 0, MOST_BINS), "a finite mean for each bin"),
    "corrections": (Corrections.of, "those of a result's settings, or False for none"),
    "memory": (Memory.of, "that of a result's settings, or False for none"),
    "bins": (whole(2, MOST_BINS), f"a whole number from 2 to {MOST_BINS}"),
}
