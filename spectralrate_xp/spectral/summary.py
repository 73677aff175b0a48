"""From a solution to a `Result`: intervals, the status, and the user's unit of time."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from spectralrate_backends import Array, Backend, backend_for
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.data.errors import Status
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.settings import Settings
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.results.result import NAMES, STATIC_FIELDS, Numbers, Result
from spectralrate_xp.spectral import populations
from spectralrate_xp.spectral.intervals import intervals
from spectralrate_xp.spectral.solving import Solution
from spectralrate_xp.spectral.with_memory import Remembered

_MOST_ERROR_RATIO = 3.0
"""A memory whose errors are this many times the plain fit's is left out."""
_SHOWN, _BEYOND_DOUBT = 2, 8
"""Errors by which the quality must exceed zero: with a clear eigenvalue, and with a faint one."""
_LEAST_VARIANCE = 1e-3
"""Of ψ, which has 1 unless the signal is constant."""


class Summary(NamedTuple):
    values: list[Array]
    """The five numbers. They are apart, so that a gradient of one leaves the others' stages out."""
    table: Array
    """Their errors, lows and highs: (3, 5)."""
    floor: Array
    levels: Array
    status: Array


def summarise(
    solution: Solution, remembered: Remembered | None, frames: Frames, settings: Settings
) -> Summary:
    rows = solution.numbers
    xp = namespace(rows)
    shares, seen = solution.shares, solution.moments.pairs[0, 0]
    table = intervals(rows, shares, settings.allowance, seen)
    status = _status(solution, table, frames)
    rate, quality = solution.tail.rates[0, 0], solution.tail.amplitudes[0, 0]
    population_a = solution.population_a[0]
    if remembered is not None and settings.memory is not None:
        in_a = rows[:, 2] if remembered.population_a is None else remembered.population_a
        better = populations.five_numbers(remembered.tail.rates[:, 0], rows[:, 1], in_a)
        other = intervals(better, shares, settings.memory.allowance, seen)
        # On other data than it was learned from, a memory may see nothing.
        sees = xp.all(remembered.tail.converged) & xp.all(
            other[1, :] <= _MOST_ERROR_RATIO * table[1, :]
        )
        table = xp.where(sees, other, table)
        rate = xp.where(sees, remembered.tail.rates[0, 0], rate)
        if remembered.population_a is not None:
            population_a = xp.where(sees, remembered.population_a[0], population_a)
    lost = xp.where(status == int(Status.OK), xp.zeros_like(rate), xp.nan)
    levels = populations.levels(solution.whole_psi, rows[0, 2], rows[0, 1], settings)
    values = [x + lost for x in populations.each_number(rate, quality, population_a)]
    return Summary(
        values, table[1:, :] + lost, solution.tail.floor[0] + lost, levels + lost, status
    )


def _status(solution: Solution, table: Array, frames: Frames) -> Array:
    xp = namespace(table)
    psi, sums, tail = solution[:3]
    filled = xp.sum(xp.astype(psi.density[0, :] > 0, table.dtype))
    # The largest eigenvalue that noise alone gives a symmetric matrix (Wigner's edge).
    noise = (xp.sqrt(2 * filled) + 1) / xp.sqrt(sums.pairs[0, 0])
    decays = (table[0, 1] > _SHOWN * table[1, 1]) & (psi.eigenvalue[0] > noise / 2)
    decays = decays & ((psi.eigenvalue[0] > noise) | (table[0, 1] > _BEYOND_DOUBT * table[1, 1]))
    status = xp.zeros_like(filled, dtype=xp.int32)
    infinite = xp.zeros_like(decays) | frames.has_infinity
    for wrong, code in (
        (~(xp.all(tail.converged) & xp.all(xp.isfinite(table))), Status.FAILED),
        (~decays, Status.NO_DECAY),
        ((filled < 2) | ~(sums.variance[0] > _LEAST_VARIANCE), Status.CONSTANT),
        (infinite, Status.INFINITE),
    ):
        status = xp.where(wrong, int(code), status)
    return status[()]


def assemble(summary: Summary, settings: Settings, traces: Traces) -> Result:
    """A `Result` in the traces' unit of time."""
    values, table, floor, levels, status = summary
    scales = (1 / traces.dt, 1.0, 1.0, 1 / traces.dt, 1 / traces.dt)
    value = Numbers(*(each * scale for each, scale in zip(values, scales, strict=True)))
    error, low, high = (
        Numbers(*(table[row, k] * scale for k, scale in enumerate(scales))) for row in range(3)
    )
    return Result(
        **{field.name: getattr(value, field.name) for field in dataclasses.fields(value)},
        error=error,
        low=low,
        high=high,
        floor=floor,
        levels=levels,
        status=status,
        settings=settings,
        dt=traces.dt,
        time_unit=traces.time_unit,
        frames=traces.frames,
        traces=len(traces.recordings),
    )


def register_records(backend: Backend) -> None:
    """So that a result can leave `jit` and `vmap`."""
    backend.register(Result, STATIC_FIELDS)
    backend.register(Numbers, ())


def beside(result: Result, array: Array) -> Result:
    """A result of the host, with its numbers in the array's library and on its device."""
    register_records(backend_for(array))
    parts = (result, result.error, result.low, result.high)
    numbers = [getattr(part, name) for part in parts for name in NAMES]
    row = like([*numbers, result.floor, *result.levels], array, widest(array))
    value, error, low, high = (Numbers(*(row[5 * k + n] for n in range(5))) for k in range(4))
    status = like(int(result.status), array, namespace(array).int32)
    more = {"floor": row[len(numbers)], "levels": row[-2:], "status": status}
    return dataclasses.replace(result, **vars(value), error=error, low=low, high=high, **more)
