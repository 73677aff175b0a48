"""An answer, with all that the checks may look at."""

from __future__ import annotations

import math
from typing import NamedTuple

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cells import View
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import time_text, to_digits
from spectralrate_xp.hmm.two_levels import RoughPath
from spectralrate_xp.results.result import Evidence, Result

_NAMED = 3


class Seen(NamedTuple):
    """What was noticed while the settings were chosen. Rates are for a frame; 0 means none."""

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
    view: View | None
    """What the path was read from."""
    one_way: bool
    """Whether the signal also makes steps that do not come back."""

    @property
    def clear_in_level(self) -> bool:
        """The distance from the middle of a level that only wanders can pass for clear jumps."""
        view = self.view
        return bool(self.clear and view and math.isnan(view.centre) and not view.observable.centres)


class Case(NamedTuple):
    """The result is on the host."""

    traces: Traces
    frames: Frames
    result: Result
    evidence: Evidence
    seen: Seen

    @property
    def rate(self) -> float:
        """For a frame."""
        return float(self.result.rate) * self.traces.dt

    @property
    def error(self) -> float:
        """The rate's, relative to it."""
        return float(self.result.error.rate / self.result.rate)

    def time(self, frames: float) -> str:
        return time_text(to_digits(frames * self.traces.dt, 3), self.traces.time_unit)

    def names(self, recordings: Array) -> str:
        names = [self.traces.name_of(self.frames.numbers[k]) for k in recordings[:_NAMED]]
        more = len(recordings) - len(names)
        return ", ".join(names) + (f" and {more} more" if more else "")
