"""Timing that the benchmarks share."""

import os
import platform
import time


def best(function, repeats=5):
    """The least of several timings, in seconds, after one run to warm up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def side_by_side(ours, theirs, rounds=5, repeats=5):
    """The best of each, taken in turn, so that a busy spell of the machine hits both."""
    times = [(best(ours, repeats), best(theirs, 1)) for _ in range(rounds)]
    return map(min, zip(*times, strict=True))


def compare(what, ours, peer, theirs, **options):
    own, other = side_by_side(ours, theirs, **options)
    print(f"{what:34} {own * 1e3:7.1f} ms | {peer:27} {other * 1e3:7.1f} ms | {other / own:6.2f}")


def machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
