"""The run that compiles the kernels, and those that find them on disk."""

import os
import subprocess
import sys

SWEEP = """
import numpy as np
from spectralrate_backends.cpu.two_levels import sweep_round

values = np.random.default_rng(0).normal(0.5, 0.6, 5000)
rows, sums = sweep_round(values, 0 * values, np.array([0, 5000]), 1.0, 0.4, 1e-4, 0.02, 0.03)
print(len(sweep_round.stats.cache_hits), sums, rows.tolist())
"""


def test_the_first_run_gives_the_digits_of_later_ones(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    first, later = (subprocess.check_output([sys.executable, "-c", SWEEP], **options) for _ in "12")
    assert (first[0], later[0]) == ("0", "1")
    assert hash(first[1:]) == hash(later[1:])
