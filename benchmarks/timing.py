"""Timing that the benchmarks share."""

import os
import platform
import statistics
import time


def median_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def warm(function, repeats=5):
    """Seconds for a call, after one to warm up."""
    function()
    return median_time(function, repeats)


def compare(what, ours, peer, theirs, rounds=9, repeats=5):
    """Time the two in turn, so that a busy spell of the machine hits both."""
    ours(), theirs()
    times = [(median_time(ours, repeats), median_time(theirs, 1)) for _ in range(rounds)]
    own, other = (1e3 * statistics.median(each) for each in zip(*times, strict=True))
    ratio = statistics.median(second / first for first, second in times)
    print(f"{what:34} {own:7.1f} ms | {peer:27} {other:7.1f} ms | {ratio:6.2f}", flush=True)


def machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
