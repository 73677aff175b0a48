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


def show(what, ours, peer, theirs):
    print(
        f"{what:42} {ours * 1e3:8.1f} ms   {peer:28} {theirs * 1e3:8.1f} ms   ratio {theirs / ours:6.2f}"
    )


def machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
