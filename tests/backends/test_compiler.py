"""The run that compiles the kernels, those that find them on disk, and what can befall the disk."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spectralrate_backends

pytestmark = pytest.mark.toolchain

RUN = """
import numpy as np
from spectralrate_backends.host import log_mixture
values = np.random.default_rng(0).normal(0.5, 0.6, 5000)
found = log_mixture(values, np.full(5000, 0.3), 0.02, 0.03, 1.0, 0.4)
print(len(log_mixture.dispatcher.stats.cache_hits), repr(found))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def run(tmp_path):
    def in_a_new_process(before="", job=RUN, **environment):
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **environment}
        command = [sys.executable, "-B", "-c", before + job]
        hits, value = subprocess.check_output(command, env=own, text=True).split()
        return int(hits), value

    return in_a_new_process


def test_later_runs_have_the_first_ones_digits_whatever_befalls_the_cache(run, tmp_path):
    hits, value = run()
    assert (hits, run()) == (0, (1, value))
    damages = {
        "nbi": lambda data: data[:20],
        "nbc": lambda data: data[:1000] + bytes(200) + data[1200:],
    }
    for ending, damaged in damages.items():
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(damaged(file.read_bytes()))
        assert run() == (0, value)
    assert run() == (1, value)


def test_a_full_disk_stops_nothing(run):
    assert run(FULL_DISK) == run()


def test_a_change_to_a_helper_in_another_file_is_seen(run, tmp_path):
    copy = tmp_path / "copy" / "spectralrate_backends"
    source = Path(spectralrate_backends.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    before, helper = run(PYTHONPATH=str(copy.parent)), copy / "cpu" / "exponential.py"
    helper.write_text(helper.read_text().replace("return value", "return value / 2"))
    assert run(PYTHONPATH=str(copy.parent))[1] != before[1]


FIRST_ESTIMATE = """
import importlib
import spectralrate_xp as sr
from spectralrate_backends.cpu.ahead import USUAL
signal = sr.simulate.two_state(noise_size=1.0).signal
rate, found = sr.estimate(signal).rate, 0
for stem, types in USUAL.items():
    module, name = stem.split(".")
    own = getattr(importlib.import_module("spectralrate_backends.cpu." + module), name).dispatcher
    assert own.signatures in ([], [types]), stem
    found += len(own.stats.cache_hits)
print(found, repr(float(rate)))
"""


def test_helpers_compile_what_a_first_estimate_calls_and_may_fail(run, tmp_path):
    found, rate = run(job=FIRST_ESTIMATE, SPECTRALRATE_THREADS="2")
    assert found > 0
    for file in [*tmp_path.rglob("series.means*"), *tmp_path.rglob("counts.*")]:
        file.unlink()
    missing = "import sys; sys.executable = '/nowhere/python'\n"
    assert run(missing, FIRST_ESTIMATE, SPECTRALRATE_THREADS="2")[1] == rate
