"""Whether other ways to the rate give the same: later windows, and counting the jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

from spectralrate_xp.checking.case import Case
from spectralrate_xp.checking.findings import finding
from spectralrate_xp.records.errors import Caution

_PATH_BIAS = 1.5
"""The rough path assumes white Gaussian noise in wide cells, which can move its rate this much."""
_ERRORS = 2.0


def agreement(case: Case) -> Iterator[Caution]:
    path = case.seen.path
    allowed = math.log(_PATH_BIAS) * (1 if case.seen.clear else 2) + _ERRORS * case.error
    if path is not None and abs(math.log(path.rate / case.rate)) > allowed:
        counted, fitted = case.time(1 / path.rate), case.time(1 / case.rate)
        yield finding("path disagrees", counted=counted, fitted=fitted)
    elif not case.seen.settled:
        yield finding("window matters")
