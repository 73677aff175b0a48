"""Runs a case on a backend and on NumPy, times both, and prints how well they agree."""

from __future__ import annotations

import contextlib
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np
import scipy

from spectralrate_backends import Array, Backend, backend_for, backend_named, host
from spectralrate_xp._version import VERSION
from spectralrate_xp.selftest.cases import Case

_WORK = ("count_pairs", "forward_backward", "expected_statistics", "compiled")
"""A verb that calls none of these methods of a backend has not run there."""
_HEADINGS = ("", "frames", "differs by", "first", "again", "NumPy", "kernels", "host", "")
_ROW = "{:29}{:>12}{:>11}{:>9}{:>9}{:>9}{:>9}{:>6}  {}"


class Outcome(NamedTuple):
    frames: int
    difference: float
    """From NumPy's numbers, relative to the largest value in each array."""
    tolerance: float
    first: float
    """Seconds, with any compiling."""
    again: float
    on_cpu: float
    in_kernels: float | None
    """The seconds of `again` that the device's events enclose, if it has any."""

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance


def run_all(cases: Sequence[Case], backend: Backend) -> bool:
    """Print a row as each case ends. Returns whether all ran on the backend, and agreed."""
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}, Numba {numba.__version__}"
    print(f"spectralrate-xp {VERSION}, Python {platform.python_version()}, {versions}")
    print(f"Device: {backend.describe()}")
    print(f"Beside: NumPy on {host.thread_count(2**40)} threads of the {platform.machine()} CPU\n")
    print(_ROW.format(*_HEADINGS).rstrip(), flush=True)
    failed = [case.name for case in cases if not _printed(case, backend)]
    if failed:
        print(f"\nFAILED, {len(failed)} of {len(cases)}: {'; '.join(failed)}.")
    else:
        print(f"\nAll {len(cases)} ran on the {backend.name} backend, and agreed with NumPy.")
    return not failed


def _printed(case: Case, backend: Backend) -> bool:
    try:
        found = measure(case, backend)
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        print(f"{case.name:29}FAILED with {type(error).__name__}: {cause}", flush=True)
        return False
    times = [_time(seconds) for seconds in (found.first, found.again, found.on_cpu)]
    if found.in_kernels is None:
        times += ["-", "-"]
    else:
        times += [_time(found.in_kernels), f"{max(1 - found.in_kernels / found.again, 0):.0%}"]
    verdict = "ok" if found.agrees else f"FAILED: it may differ by {found.tolerance:g}"
    numbers = f"{found.frames:,}", f"{found.difference:.0e}" if found.difference else "0"
    print(_ROW.format(case.name, *numbers, *times, verdict), flush=True)
    return found.agrees


def _time(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def measure(case: Case, backend: Backend) -> Outcome:
    """NumPy gets the very values that the backend holds, which may be in 32 bits."""
    data = given = case.data()
    narrowed = False
    if not case.stays_on_host:
        given = backend.from_host(data)
        narrowed = given.dtype != data.dtype
        data = backend.to_host(given).astype(data.dtype) if narrowed else data
    with _memory_as_in(case, backend):
        with _insisting_on(backend):
            found, first = _timed(lambda: case.run(given, backend))
        with backend.kernel_times() as kernels:
            repeated, again = _timed(lambda: case.run(given, backend))
    cpu = backend_named("numpy")
    case.run(data, cpu)
    wanted, on_cpu = _timed(lambda: case.run(data, cpu))
    difference = max(_difference(own, wanted) for own in (found, repeated))
    in_kernels = sum(kernels) if kernels else None
    return Outcome(
        len(data), difference, case.tolerance[narrowed], first, again, on_cpu, in_kernels
    )


def _timed(run: Callable[[], Sequence[Array]]) -> tuple[list[Array], float]:
    """Fetching the answer waits for the device."""
    start = time.perf_counter()
    found = [np.asarray(backend_for(array).to_host(array), float) for array in run()]
    return found, time.perf_counter() - start


def _difference(found: Sequence[Array], wanted: Sequence[Array]) -> float:
    worst = 0.0
    for own, theirs in zip(found, wanted, strict=True):
        if own.shape != theirs.shape or not (np.isfinite(own) & np.isfinite(theirs)).all():
            return np.inf
        worst = max(worst, float(np.abs(own - theirs).max() / np.abs(theirs).max()))
    return worst


def _memory_as_in(case: Case, backend: Backend) -> contextlib.AbstractContextManager[Any]:
    if case.in_little_memory:
        return mock.patch.object(backend, "spare_bytes", return_value=0)
    return contextlib.nullcontext()


@contextlib.contextmanager
def _insisting_on(backend: Backend) -> Iterator[None]:
    """Raises unless what runs within this works on the backend."""
    called = set()

    def noting(name: str) -> Callable[..., Any]:
        method = getattr(backend, name)

        def call(*arguments: Any) -> Any:
            called.add(name)
            return method(*arguments)

        return call

    with contextlib.ExitStack() as patches:
        for name in _WORK:
            patches.enter_context(mock.patch.object(backend, name, noting(name)))
        yield
    if not called:
        raise RuntimeError(f"nothing ran on the {backend.name} backend")
