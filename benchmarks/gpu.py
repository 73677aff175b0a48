"""Every verb on a GPU, beside CuPy's own routines and our CPU path on all cores.

python benchmarks/gpu.py [--backend cupy|jax] [--frames 1e8]

The data lie on the device before the clock starts, except in the row for host data. Each time is
that of the second call. The features of `modes` take 64 bytes for each frame.
"""

import argparse
import functools
import sys

import spectralrate_xp as sr
from spectralrate_backends import UnavailableError, backend_named
from spectralrate_xp.selftest import cases, runner
from timing import machine, warm

AIMS = {"estimate": 10, "network": 10, "modes": 10}
"""Times our CPU path, on an H100 with 1e8 frames."""


def counts_beside_cupy(cupy, frames):
    bins, lags = cases.BINS, cases.LAGS
    numbers = cupy.asarray(cases.bin_numbers(frames).clip(0))

    def cells():
        return (numbers[:-lag] * bins + numbers[lag:] for lag in lags)

    def with_add_at():
        counts = cupy.zeros((len(lags), bins**2), "int32")
        for row, cell in zip(counts, cells(), strict=True):
            cupy.add.at(row, cell, 1)
        return counts

    ways = {
        "our kernel": lambda: sr.count_matrices(numbers, lags, bins),
        "cupy.bincount": lambda: cupy.stack([cupy.bincount(c, minlength=bins**2) for c in cells()]),
        "cupy.add.at": with_add_at,
    }
    wanted, speeds = sr.count_matrices(cupy.asnumpy(numbers), lags, bins).ravel(), {}
    for name, count in ways.items():
        assert (cupy.asnumpy(count()).ravel() == wanted).all(), name
        seconds = warm(lambda count=count: (count(), cupy.cuda.Device().synchronize()), 3)
        speeds[name] = wanted.sum() / seconds
        print(f"{name:14} {speeds[name]:.2e} pairs/s", flush=True)
    ratio = speeds.pop("our kernel") / max(speeds.values())
    print(f"{ratio:.1f} times the faster CuPy routine; the aim is 5\n")


def verbs(backend, frames):
    two, three = (functools.partial(f, frames) for f in (cases.two_states, cases.three_states))
    # A path holds 25 bytes for each frame, and the comparison keeps several.
    tenth = functools.partial(cases.three_states, frames // 10)
    every = [
        cases.Case(
            "count_matrices", functools.partial(cases.bin_numbers, frames), cases.run_counts
        ),
        cases.Case("fit", two, cases.run_fit),
        cases.Case("estimate", two, cases.run_estimate),
        cases.Case("estimate, host data", two, cases.run_estimate, stays_on_host=True),
        cases.Case("modes", functools.partial(cases.features, frames), cases.run_modes),
        cases.Case("network", three, cases.run_network),
        cases.Case("decode", tenth, cases.run_decode),
        cases.Case("fit_scheme", tenth, cases.run_scheme),
    ]
    print("| Verb | Frames | GPU | In kernels | CPU | CPU over GPU | Aim | Differs by |")
    print("|---" * 8 + "|")
    for case in every:
        found = runner.measure(case, backend)
        kernels = "" if found.in_kernels is None else f"{found.in_kernels:.3g} s"
        print(
            f"| {case.name} | {found.frames:.0e} | {found.again:.3g} s | {kernels} "
            f"| {found.on_cpu:.3g} s | {found.on_cpu / found.again:.2g} "
            f"| {AIMS.get(case.name, '')} | {found.difference:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", choices=("cupy", "jax"), default="cupy")
    parser.add_argument("--frames", type=float, default=1e8)
    arguments = parser.parse_args()
    machine()
    try:
        backend = backend_named(arguments.backend)
    except UnavailableError as error:
        sys.exit(str(error))
    print(backend.describe())
    if backend.name == "cupy":
        counts_beside_cupy(backend.cupy, int(arguments.frames))
    verbs(backend, int(arguments.frames))
