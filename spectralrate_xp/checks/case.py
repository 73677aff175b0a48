"""An answer, with all that the checks may look at."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from spectralrate_backends import Array
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.data.passes.cells import View
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import time_text, to_digits
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Evidence, Result

_NAMED = 3
Found = TypeVar("Found", Result, Network, Modes)
Noticed = TypeVar("Noticed")


class Seen(NamedTuple):
    """What was noticed while the settings were chosen. Rates are for a frame; 0 means none."""

    evidence: Evidence
    path: RoughPath | None
    """The rough path through the corrected signal, if single jumps can be seen."""
    clear: bool
    """Whether its jumps are beyond doubt."""
    gaussian: bool
    two_state: bool
    """What the shape of the process says."""
    rival_rate: float
    second_rate: float
    """That of a second eigenfunction."""
    hum_amplitude: float
    hum_frequency: float
    settled: bool
    """Whether later starts of the window give the same rate."""
    explained: bool
    """Whether decays and hum describe the correlation within its errors."""
    breadth: float
    """The mean rate times the mean time of the decays that were fitted as one."""
    levels: tuple[float, ...]
    """Those among which the raw signal hops, if they are more than two."""
    view: View | None
    """What the path was read from."""
    bounds: tuple[float, float] | None
    """Those that leave out a far level that is seldom entered."""
    one_way: bool
    """Whether the signal also makes steps that do not come back."""
    counted: Array | None
    """k_AB and k_BA from the classes' path, where only that found the hopping."""

    @property
    def clear_in_level(self) -> bool:
        """The distance from the middle of a level that only wanders can pass for clear jumps."""
        return bool(self.clear and self.view and self.view.is_level)


@dataclass(frozen=True)
class Case(Generic[Found, Noticed]):
    """A result on the host, its data, and what was `seen` on the way to it."""

    traces: Traces
    frames: Frames
    result: Found
    seen: Noticed

    def findings(
        self,
        *checks: Callable[[Case], Iterable[Caution]],
        last: Callable[[Case, list[Caution]], Iterable[Caution]] | None = None,
    ) -> tuple[Caution, ...]:
        """The reader's warnings, the doubts, and the notes. The `last` check sees the others'."""
        found: list[Caution] = [each for check in checks for each in check(self)]
        found += last(self, found) if last else ()
        return (*self.traces.warnings, *sorted(found, key=operator.attrgetter("severity")))

    @property
    def rate(self) -> float:
        """The slowest relaxation rate, for a frame."""
        return self.result._slowest().value * self.traces.dt

    @property
    def error(self) -> float:
        """That rate's, relative to it."""
        return self.result._slowest().error / self.result._slowest().value

    @property
    def corrections(self) -> Corrections:
        return next(iter(self.result._corrections()), Corrections())

    def time(self, frames: float) -> str:
        return time_text(to_digits(frames * self.traces.dt, 3), self.traces.time_unit)

    def names(self, recordings: Array) -> str:
        names = [self.traces.name_of(self.frames.numbers[k]) for k in recordings[:_NAMED]]
        more = len(recordings) - len(names)
        return ", ".join(names) + (f" and {more} more" if more else "")


TwoStates = Case[Result, Seen]
