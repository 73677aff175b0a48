"""All the checks of an answer."""

from __future__ import annotations

from spectralrate_xp.checks.agreement import agreement
from spectralrate_xp.checks.allowances import allowances
from spectralrate_xp.checks.case import Case
from spectralrate_xp.checks.sampling import sampling
from spectralrate_xp.checks.states import two_states
from spectralrate_xp.checks.steadiness import steadiness
from spectralrate_xp.data.errors import Caution


def check(case: Case) -> tuple[Caution, ...]:
    """The reader's warnings, and then the doubts, and then the notes."""
    checks = sampling, two_states, agreement, steadiness, allowances
    found = [caution for each in checks for caution in each(case)]
    return *case.traces.warnings, *sorted(found, key=lambda caution: caution.severity)
