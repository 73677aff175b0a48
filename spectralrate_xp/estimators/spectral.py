"""The spectral estimator of Prinz, Chodera and Noé, with given settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from spectralrate_backends import Array, Backend, Term, backend_for
from spectralrate_backends.portable import like, namespace, widest
from spectralrate_xp.estimators import with_memory
from spectralrate_xp.estimators.with_memory import Remembered
from spectralrate_xp.passes import blocks
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.passes.frames import Frames
from spectralrate_xp.records.errors import InputError, Status
from spectralrate_xp.records.result import NAMES, STATIC_FIELDS, Numbers, Result
from spectralrate_xp.records.settings import Settings
from spectralrate_xp.records.traces import Traces, as_traces
from spectralrate_xp.stages import jackknife, populations
from spectralrate_xp.stages.correlation import MEAN, SQUARE, Moments, moments, pair_term
from spectralrate_xp.stages.decay import Decay, fit_tail
from spectralrate_xp.stages.eigenfunction import Eigenfunction, slow_eigenfunction
from spectralrate_xp.stages.intervals import intervals
from spectralrate_xp.stages.observable import Observable

_BLIND = 3.0
"""A memory whose errors are this many times the plain fit's is left out."""


class Solution(NamedTuple):
    """A fit in frames. Axis 0 has all the data first, and then each block left out."""

    psi: Eigenfunction
    moments: Moments
    tail: Decay
    population_a: Array
    numbers: Array

    @property
    def shares(self) -> Array:
        """Each block's share of the frames."""
        return jackknife.block_shares(self.moments.pairs[:, 0])


class Summary(NamedTuple):
    values: list[Array]
    """The five numbers. They are apart, so that a gradient of one leaves the others' stages out."""
    table: Array
    """Their errors, lows and highs: (3, 5)."""
    floor: Array
    levels: Array
    status: Array


def solve(frames: Frames, settings: Settings) -> Solution:
    """The paper's six steps."""
    binning = Binning.of(settings)
    counts = pair_counts(frames, binning, settings)
    psi = slow_eigenfunction(*counts, settings.transition)
    sums = correlate(frames, binning, psi.values[0, :], fit_terms(settings), settings.blocks)
    tail = fit_tail(*_tail_points(sums, settings), settings)
    population_a = _population_a(psi, sums, tail, settings)
    numbers = populations.five_numbers(tail.rates[:, 0], tail.amplitudes[:, 0], population_a)
    return Solution(psi, sums, tail, population_a, numbers)


def fit(traces: Any, settings: Settings, dt: Any = None, *, backend: str | None = None) -> Result:
    """Compute the rates with given settings, and judge nothing.

    On JAX arrays it works under `jit`, `vmap` and `grad`. It cannot raise there, so on every
    library data that hold no rate give NaN, with a gradient of zero, and `result.ok` is false.

    Args:
        traces, dt, backend: As for `estimate`.
        settings: Those of a result of `estimate`.

    Returns:
        A `Result` with no verdict, warnings or evidence. Its numbers are in the array's
        library.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> settings = sr.estimate(signal).settings
        >>> bool(sr.fit(signal[:50_000], settings, dt="1ms").ok)
        True
    """
    if not isinstance(settings, Settings):
        raise InputError(f"settings is a {type(settings).__name__}; give estimate(...).settings")
    traces = as_traces(traces, dt)
    frames = Frames(traces.recordings, backend)
    observable = Binning.of(settings).observable
    check_frames(frames, observable, [*settings.lags, *settings.eigen_lags])
    own = frames.own_backend
    _register(own)
    with frames.working():
        run = own.compiled(_fit_recordings, ("settings", "backend"))
        summary = run(frames.recordings, settings=settings, backend=backend)
        return assemble(summary, settings, traces)


def _register(backend: Backend) -> None:
    backend.register(Result, STATIC_FIELDS)
    backend.register(Numbers, ())


def beside(result: Result, array: Array) -> Result:
    """A result of the host, with its numbers in the array's library and on its device."""
    _register(backend_for(array))
    parts = (result, result.error, result.low, result.high)
    numbers = [getattr(part, name) for part in parts for name in NAMES]
    row = like([*numbers, result.floor, *result.levels], array, widest(array))
    value, error, low, high = (Numbers(*(row[5 * k + n] for n in range(5))) for k in range(4))
    status = like(int(result.status), array, namespace(array).int32)
    more = {"floor": row[len(numbers)], "levels": row[-2:], "status": status}
    return dataclasses.replace(result, **vars(value), error=error, low=low, high=high, **more)


def _fit_recordings(
    recordings: Sequence[Array], settings: Settings, backend: str | None
) -> Summary:
    def summary_of(recordings: Sequence[Array]) -> tuple[Summary, Array]:
        frames = Frames(recordings, backend)
        plain, remembered = solve(frames, settings), with_memory.fit(frames, settings)
        summary = summarise(plain, remembered, frames, settings)
        return summary, summary.status == int(Status.OK)

    return backend_for(recordings[0]).where_it_holds(summary_of, list(recordings))


def check_frames(
    frames: Frames, observable: Observable | None, lags: Sequence[int], choosing: bool = False
) -> None:
    """Refuse settings that do not suit these recordings."""
    weights, periods, width, centres = observable or Observable()
    if observable and frames.channels > 1 and not weights and not choosing:
        raise InputError(
            f"there are {frames.channels} channels but no weights for them; "
            "give one channel, or settings that estimate chose for these"
        )
    if periods and len(periods) != frames.channels:
        raise InputError(f"there are {len(periods)} periods for {frames.channels} channels")
    wanted = 0 if frames.channels == 1 else frames.channels + sum(p is not None for p in periods)
    if weights and (len(weights) != wanted or not any(weights)):
        raise InputError(f"weights is {weights}; these channels take {wanted}, not all zero")
    if centres and len(centres) != wanted:
        raise InputError(f"centres is {centres}; these channels take {wanted}")
    longest = int(frames.lengths.max())
    for name, size in (("a lag", max(lags, default=0)), ("the filter", width - 1)):
        if size >= longest:
            raise InputError(
                f"{name} of {size} frames is longer than every trace (the longest has {longest}); "
                "give a shorter one"
            )


def pair_counts(
    frames: Frames, binning: Binning, settings: Settings
) -> tuple[Array, Array | None, Array | None]:
    """Counts at the eigenfunction's lags, at the floor's, and at lag 0: (rows, bins, bins)."""
    near = len(settings.eigen_lags)
    lags = [*settings.eigen_lags, *[settings.floor_lag] * settings.floor, *[0] * settings.linear]
    # Only PCCA+ depends on ψ at first order, so only it needs ψ again for each block.
    each = settings.populations == "pcca"
    pieces = blocks.labelled(frames.pieces, settings.blocks) if each else None
    counts = frames.counts(binning, lags, pieces)
    xp = namespace(counts)
    counts = xp.astype(counts, widest(counts))
    counts = jackknife.leave_out(counts) if each else counts
    return (
        xp.sum(counts[:, :near, ...], axis=1),
        counts[:, near, ...] if settings.floor else None,
        counts[:, -1, ...] if settings.linear else None,
    )


def fit_terms(settings: Settings) -> list[Term]:
    triples = populations.terms_of(settings) if settings.populations == "three-point" else []
    return [*map(pair_term, settings.lags), *triples]


def correlate(
    frames: Frames, binning: Binning, table: Array, terms: Sequence[Term], n_blocks: int
) -> Moments:
    """The moments of a function of the bins, with each block left out in turn."""
    terms = list(dict.fromkeys([MEAN, SQUARE, *terms]))
    sums, pairs = map(jackknife.leave_out, frames.block_products(binning, table, terms, n_blocks))
    return moments(sums, pairs, terms)


def _tail_points(sums: Moments, settings: Settings) -> tuple[Array, Array]:
    terms = [pair_term(lag) for lag in settings.lags]
    present = namespace(sums.pairs).all(sums.pick(sums.pairs, terms) > 0, axis=0)
    return sums.correlation(terms), present


def _population_a(psi: Eigenfunction, sums: Moments, tail: Decay, settings: Settings) -> Array:
    if settings.populations == "pcca":
        return namespace(psi.values).sum(psi.density * populations.pcca_membership(psi), axis=-1)
    return populations.population_from_skewness(populations.hidden_skewness(sums, tail, settings))


def summarise(
    solution: Solution, remembered: Remembered | None, frames: Frames, settings: Settings
) -> Summary:
    rows = solution.numbers
    xp = namespace(rows)
    shares = solution.shares
    table = intervals(rows, shares, settings.allowance)
    status = _status(solution, table, frames)
    rate, quality = solution.tail.rates[0, 0], solution.tail.amplitudes[0, 0]
    population_a = solution.population_a[0]
    if remembered is not None and settings.memory is not None:
        in_a = rows[:, 2] if remembered.population_a is None else remembered.population_a
        better = populations.five_numbers(remembered.tail.rates[:, 0], rows[:, 1], in_a)
        other = intervals(better, shares, settings.memory.allowance)
        # On other data than it was learned from, a memory may see nothing.
        sees = xp.all(remembered.tail.converged) & xp.all(other[1, :] <= _BLIND * table[1, :])
        table = xp.where(sees, other, table)
        rate = xp.where(sees, remembered.tail.rates[0, 0], rate)
        if remembered.population_a is not None:
            population_a = xp.where(sees, remembered.population_a[0], population_a)
    lost = xp.where(status == int(Status.OK), xp.zeros_like(rate), xp.nan)
    psi = Eigenfunction(*(part[0, ...] for part in solution.psi))
    levels = populations.levels(psi, rows[0, 2], rows[0, 1], settings)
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
    decays = (table[0, 1] > 2 * table[1, 1]) & (psi.eigenvalue[0] > noise / 2)
    decays = decays & ((psi.eigenvalue[0] > noise) | (table[0, 1] > 8 * table[1, 1]))
    status = xp.zeros_like(filled, dtype=xp.int32)
    infinite = xp.zeros_like(decays) | frames.has_infinity
    for wrong, code in (
        (~(xp.all(tail.converged) & xp.all(xp.isfinite(table))), Status.FAILED),
        (~decays, Status.NO_DECAY),
        ((filled < 2) | ~(sums.variance[0] > 1e-3), Status.CONSTANT),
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
