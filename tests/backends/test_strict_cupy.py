"""The product on a stand-in for CuPy, under the real `array_api_compat.cupy`."""

import os
import subprocess
import sys

import pytest

from support import ROOT, program


@pytest.mark.toolchain
def test_every_public_function_on_a_strict_stand_in():
    program("g++")
    folder = ROOT / "tests" / "strict_cupy"
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", folder / "scenarios.py"]
    # Some plugins import the real CuPy.
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment["PYTEST_ADDOPTS"] = "-p no:cacheprovider"
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-8000:]
    assert " passed" in done.stdout
    assert "skipped" not in done.stdout
