"""Which observable shows the slow process best."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.data.errors import Caution, InputError, NoRateError
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.traces import Traces, as_traces
from spectralrate_xp.results.result import Ranked, Ranking, Result


def rank(observables: Any, dt: Any = None, **options: Any) -> Ranking:
    """Order observables by how well they show the states, with the doubtful ones last.

    Args:
        observables: A mapping from names to traces, or traces whose channels are to be ranked.
        dt: The time step, as for `estimate`.
        options: Those of `estimate`.

    Returns:
        A `Ranking`. Each of its `entries` has a `name`, and a `result` or a `refusal`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> sr.rank({"folded": abs(signal - 0.2), "raw": signal}).entries[0].name
        'raw'
    """
    if not isinstance(observables, Mapping):
        observables = _channels(as_traces(observables, dt))
    if not observables:
        raise InputError("there is nothing to rank; give at least one observable")
    entries = []
    for name, traces in watched(observables.items(), len(observables), "fitting the signals"):
        try:
            entries.append(Ranked(str(name), estimate(traces, dt, **options)))
        except NoRateError as error:
            entries.append(Ranked(str(name), None, str(error)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    entries.sort(key=_place)
    rated = [(entry.name, entry.result) for entry in entries if entry.result is not None]
    if not rated:
        raise NoRateError(
            f"no observable holds a rate; for {entries[0].name}: {entries[0].refusal}"
        )
    odd = [name for name, result in rated[1:] if _differ(rated[0][1], result)]
    message = (
        f"The rate of {', '.join(odd)} is not that of {rated[0][0]}. They see different processes, "
        "so their qualities do not compare. Rank those that share a rate, or give a window."
    )
    return Ranking(tuple(entries), (Caution("different-rates", message),) if odd else ())


def _place(entry: Ranked) -> tuple[bool, float]:
    if entry.result is None:
        return True, math.inf
    return entry.result.verdict != "sound", -float(entry.result.quality)


def _channels(traces: Traces) -> dict[str, Traces]:
    count = traces.n_channels
    names = [name or f"channel {k + 1}" for k, name in enumerate(traces.channels or [""] * count)]
    filled = [r for r in traces.recordings if r.shape[0]]
    return {
        name if names.count(name) == 1 else f"{name} ({k + 1})": dataclasses.replace(
            traces,
            recordings=tuple(r[:, k] if len(r.shape) == 2 else r for r in filled),
            channels=(name,),
            units=traces.units[k : k + 1],
            periods=traces.periods[k : k + 1],
        )
        for k, name in enumerate(names)
    }


def _differ(one: Result, other: Result) -> bool:
    error = math.hypot(*(float(result.error.rate) / float(result.rate) for result in (one, other)))
    apart = abs(math.log(float(one.rate) / float(other.rate)))
    return one.time_unit != other.time_unit or apart > max(3 * error, 0.05)
