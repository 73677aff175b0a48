import os

# Before JAX loads: four devices for the sharding tests, and no BLAS threads to fight xdist's.
# The tests' arrays are small, so compiling quickly matters more than running quickly.
os.environ["XLA_FLAGS"] = (
    "--xla_force_host_platform_device_count=4 --xla_backend_optimization_level=0"
)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
# On a GPU, JAX would otherwise take the memory that CuPy needs.
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
os.environ["SPECTRALRATE_TRACEBACK"] = "1"

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import spectralrate_xp as sr
from spectralrate_backends import UnavailableError, backend_named
from spectralrate_xp.cli import main
from support import good, library, program

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cupy():
    try:
        return backend_named("cupy").cupy
    except UnavailableError as error:
        pytest.skip(f"needs a GPU: {error}")


MARKED = {"jax": pytest.mark.toolchain, "cupy": pytest.mark.gpu}


def pytest_collection_modifyitems(items):
    """The GPU tests need no peer, so a comparison with one leaves CuPy out."""
    items[:] = [i for i in items if not (i.get_closest_marker("gpu") and "deeptime" in i.name)]


@pytest.fixture(params=["numpy", "strict", *(pytest.param(n, marks=m) for n, m in MARKED.items())])
def xp(request):
    """Puts a host array into each array library in turn."""
    if request.param == "numpy":
        yield np.asarray
    elif request.param == "strict":
        strict = library("array_api_strict")
        yield lambda values: strict.asarray(np.asarray(values), device=strict.Device("device1"))
    elif request.param == "jax":
        jax = library("jax")
        with jax.enable_x64(True):
            yield jax.numpy.asarray
    else:
        yield request.getfixturevalue("cupy").asarray


@pytest.fixture(scope="session")
def signal():
    values = good()
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def result(signal):
    return sr.estimate(signal)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *column, name="data.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sr.read(tmp_path / name, *column, **options)

    return write_and_read


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return (
            status,
            out,
            "".join(line for line in err.splitlines(True) if "compiling" not in line),
        )

    return run


@pytest.fixture(scope="module")
def browser():
    with library("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--no-sandbox", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)
