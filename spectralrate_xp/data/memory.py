"""The settings of ψ with memory: each frame's log-likelihood ratio, and the lags of the fit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

_MOST_VALUES = 512
MOST_CELLS = 2**18
"""Each takes 100 to 200 bytes. Longer data get wider cells, and have a small error anyway."""
WIDEST_CELL = 1 / 4
"""In relaxation times."""
_ROOM = 4
"""Data up to this many times too long keep their cells, so that like data are fitted alike."""
_FEWEST_LAGS = 3


@dataclass(frozen=True, repr=False)
class Memory:
    """Rates are for a frame, and lags count cells. Immutable and hashable."""

    cell: int
    """How many frames' log-likelihood ratios are added before each step of the filter."""
    coefficients: tuple[float, ...]
    """Those of the AR model, the nearest frame first."""
    limits: tuple[float, ...]
    """The signal is clipped to these first, so that a spike does not spoil the frames after it."""
    peaks: tuple[float, ...]
    evidence: tuple[float, ...]
    """The log-likelihood ratio of B over A at each peak of the AR residual."""
    rate: float
    population_a: float
    """Those that the filter assumes. Wrong ones cost precision alone."""
    information: float = 1.0
    """The signal over the noise of one frame, by how soon the filter settles after a gap."""
    lags: tuple[int, ...] = ()
    ignored: tuple[float, ...] = ()
    """The rates of faster processes, whose decays are nuisance regressors."""
    triple_lag: int = 0
    """The spacing of the three-point correlation. With 0, the populations are the plain fit's."""
    allowance: float = 0.0
    """A relative systematic error, added in quadrature to the rates' errors."""
    plain_lags: tuple[int, ...] = ()
    """The plain fit's lags when this was chosen. Settings with other lags drop their memory."""

    def __post_init__(self) -> None:
        for name, field in self.__dataclass_fields__.items():
            object.__setattr__(self, name, _plain(getattr(self, name), str(field.type)))
        lags = (0, *self.lags)
        if not (
            min(self.cell, self.rate, self.information, *self.ignored) > 0
            and min(self.triple_lag, self.allowance) >= 0
            and 0 < self.population_a < 1
            and len(self.limits) == 2
            and 2 <= len(self.peaks) == len(self.evidence)
            and all(
                a < b for x in (lags, self.limits, self.peaks) for a, b in itertools.pairwise(x)
            )
        ):
            raise ValueError("these are no settings of a memory")

    @classmethod
    def of(cls, value: Any) -> Memory | None:
        """From itself, from its fields as they are saved, or from False or None."""
        if value is None or value is False:
            return None
        memory = cls(**value) if isinstance(value, Mapping) else value
        if not isinstance(memory, cls) or len(memory.lags) < _FEWEST_LAGS + len(memory.ignored):
            raise ValueError("these are no settings of a memory")
        return memory

    @property
    def separations(self) -> tuple[int, ...]:
        """The lags in frames: from the last frame of one cell to the first of the other."""
        return tuple((lag - 1) * self.cell + 1 for lag in self.lags)

    def for_frames(self, frames: int) -> Memory | None:
        """With cells few enough for data of this length; None if they would be too wide."""
        cell = -(-frames // (_ROOM * MOST_CELLS))
        if cell <= self.cell:
            return self

        def no_sooner(lag: int) -> int:
            return math.ceil((lag - 1) * self.cell / cell) + 1

        lags = tuple(sorted(set(map(no_sooner, self.lags))))
        if cell * self.rate > WIDEST_CELL or len(lags) <= _FEWEST_LAGS + len(self.ignored):
            return None
        triple_lag = self.triple_lag and no_sooner(self.triple_lag)
        return replace(self, cell=cell, lags=lags, triple_lag=triple_lag)

    def __repr__(self) -> str:
        return f"Memory(cells of {self.cell} frames, {len(self.coefficients)} coefficients)"


def _plain(value: Any, kind: str) -> Any:
    """A value, or a tuple of them, of the type that its field names."""
    many, convert = kind.startswith("tuple"), int if "int" in kind else float
    given = list(value) if many and len(value) <= _MOST_VALUES else [value]
    if not all(map(math.isfinite, given)) or list(values := tuple(map(convert, given))) != given:
        raise ValueError(f"{value!r} is no {kind}")
    return values if many else values[0]
