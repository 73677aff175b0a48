"""The count kernel against CuPy's own routines and the CPU path, in pairs per second."""

import sys

import numpy as np

import spectralrate_xp as sr
from spectralrate_backends import UnavailableError, backend_named
from timing import machine, warm

FRAMES, BINS = 30_000_000, 100
LAGS = np.linspace(1, 2000, 32).astype(int).tolist()


def main(cupy):
    signal = sr.simulate.bead(FRAMES, 0.3 / 860, 0.7 / 860).signal
    on_host = np.digitize(signal, np.linspace(-2, 3, BINS - 1)).astype(np.int32)
    numbers = cupy.asarray(on_host)

    def cells():
        return (numbers[:-lag] * BINS + numbers[lag:] for lag in LAGS)

    def with_add_at():
        counts = cupy.zeros((len(LAGS), BINS**2), np.int32)
        for row, cell in zip(counts, cells(), strict=True):
            cupy.add.at(row, cell, 1)
        return counts

    ways = {
        "our kernel": lambda: sr.count_matrices(numbers, LAGS, BINS),
        "cupy.bincount": lambda: cupy.stack([cupy.bincount(c, minlength=BINS**2) for c in cells()]),
        "cupy.add.at": with_add_at,
        "our CPU path": lambda: sr.count_matrices(on_host, LAGS, BINS),
    }
    wanted, speeds = ways["our CPU path"]().ravel(), {}
    for name, count in ways.items():
        assert np.array_equal(cupy.asnumpy(count()).ravel(), wanted), name
        seconds = warm(lambda count=count: (count(), cupy.cuda.Device().synchronize()))
        speeds[name] = wanted.sum() / seconds
        print(f"{name:14} {speeds[name]:.2e} pairs/s")
    ratio = speeds["our kernel"] / max(speeds["cupy.bincount"], speeds["cupy.add.at"])
    print(f"{ratio:.1f} times the faster CuPy routine; the aim is 5")


if __name__ == "__main__":
    machine()
    try:
        main(backend_named("cupy").cupy)
    except UnavailableError as error:
        sys.exit(str(error))
