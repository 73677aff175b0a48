"""Whether other ways to the answer give the same: later windows, and counting the jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

from spectralrate_xp.checks.case import TwoStates
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import Caution

_PATH_BIAS = 1.5
"""The rough path assumes white Gaussian noise in wide cells, which can move its rate this much."""
_USUAL_PATH_BIAS = 1.2
"""It seldom moves it by more than this."""
_Z_PATH_RATE = 2.0
"""By chance once in 20, if the path had all of that bias."""
_SHARE_BIAS, _Z_SHARE = 0.05, 3.0
"""The same for the share of the time in a state. Clear jumps leave little room for a bias.

Beyond that bias, a false alarm comes once in 400 times.
"""


def agreement(case: TwoStates) -> Iterator[Caution]:
    path = case.seen.path if case.seen.counted is None else None
    # A fit to a tail that follows something unexplained has less claim to be the right one.
    firm = case.seen.explained and case.result.settings.lags[0] * case.rate < 1
    bias = math.log(_PATH_BIAS if firm else _USUAL_PATH_BIAS) * (1 if case.seen.clear else 2)
    allowed = bias + _Z_PATH_RATE * case.error
    if path is not None and abs(math.log(path.rate / case.rate)) > allowed:
        counted, fitted = case.time(1 / path.rate), case.time(1 / case.rate)
        yield finding("path disagrees", counted=counted, fitted=fitted)
    elif not case.seen.settled:
        yield finding("window matters")
    elif (share := _time_in_a(case)) is not None:
        in_a, error = float(case.result.population_a), float(case.result.error.population_a)
        if abs(share - in_a) > _SHARE_BIAS + _Z_SHARE * error:
            yield finding("populations disagree", counted=share, fitted=in_a)


def _time_in_a(case: TwoStates) -> float | None:
    """By the path, where its lower level is surely A: not in a spread, nor on a circle."""
    path, view = case.seen.path, case.seen.view
    if path is None or view is None or not case.seen.clear_in_level or any(view.observable.periods):
        return None
    return 1 - float(path.in_b[path.seen].mean())
