"""Whether the data are long enough, and sampled fast enough, for their rate."""

from __future__ import annotations

from collections.abc import Iterator

from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS

_MARGIN = 1.25
"""The count of transitions comes from the rate, which is then uncertain by this much."""
ROUGH = 0.35
"""A relative error at which the interval spans a factor of four."""
FASTEST = 0.45
"""For a frame: a relaxation within about two frames."""
_LONGEST_FILTER = 0.1
"""In relaxation times, as the paper advises."""


def sampling(case: TwoStates) -> Iterator[Caution]:
    result, errors = case.result, case.result.error
    rough = max(errors.k_ab / result.k_ab, errors.k_ba / result.k_ba) > ROUGH
    if case.seen.evidence.transitions < _MARGIN * ENOUGH_JUMPS:
        yield finding("few transitions", count=case.seen.evidence.transitions)
    elif case.error > ROUGH:
        yield finding("rough rate", error=case.error)
    # The shape that stands in for jumps comes from the same moments as the populations.
    elif not (case.seen.path or (case.seen.two_state and not rough) or case.seen.gaussian):
        yield finding("no jumps seen")
    elif rough:
        low, high = result.low.population_a, result.high.population_a
        yield finding("rough populations", low=low, high=high)
    if case.rate > FASTEST:
        yield finding("undersampled", frames=1 / case.rate)
    width = result.settings.filter_frames
    if width > max(1, _LONGEST_FILTER / case.rate):
        times = map(case.time, (width, 1 / case.rate, _LONGEST_FILTER / case.rate))
        yield finding(
            "long filter", **dict(zip(("width", "relaxation", "most"), times, strict=True))
        )
