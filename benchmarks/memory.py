"""Peak resident memory for a 1.6 GB .npy, from its file and in memory. Linux only."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import spectralrate_xp as sr
from timing import machine

FRAMES, PART = 200_000_000, 10_000_000
MEASURE = """
import re, sys, time, numpy as np, spectralrate_xp as sr
start = time.perf_counter()
result = sr.estimate({reader}(sys.argv[1]))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
seconds = time.perf_counter() - start
print(f"{reader:8} rate {{result.rate:.10g}}  {{peak / 1e6:5.0f}} MB  {{seconds:.1f}} s")
"""

if __name__ == "__main__":
    machine()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "long.npy"
        array = np.lib.format.open_memmap(path, "w+", np.float64, (FRAMES,))
        for seed, start in enumerate(range(0, FRAMES, PART)):
            array[start : start + PART] = sr.simulate.bead(
                PART, 0.3 / 860, 0.7 / 860, seed=seed
            ).signal
        array.flush()
        for reader in ("sr.read", "np.load"):
            subprocess.run([sys.executable, "-c", MEASURE.format(reader=reader), path], check=True)
