"""What can be checked against CUDA's compilers and CuPy itself, with no GPU."""

import ast
import importlib
import inspect
import os
import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_backends.cuda import launching as cuda
from support import ROOT, five, good, library, program

pytestmark = pytest.mark.toolchain
FILES = sorted(set(cuda.KERNELS.values()))
ARCHITECTURES = [75, 80, 86, 89, 90, 100, 120]


def assert_no_spills(log, file):
    kernels = {name for name, home in cuda.KERNELS.items() if home == file}
    assert set(re.findall(r"Compiling entry function '(\w+)'", log)) == kernels
    spills = re.findall(r"(\d+) bytes spill (?:stores|loads)", log)
    assert len(spills) >= 2 * len(kernels)
    assert set(spills) == {"0"}
    assert "warning" not in log


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nvrtc_compiles_without_spills(file, architecture):
    library("cupy")
    from cupy.cuda import compiler, nvrtc

    # The options that RawModule adds. The last two are in the Python part of CuPy.
    options = ["--std=c++17", "-ftz=true", "--device-as-default-execution-space"]
    assert all(option in inspect.getsource(compiler) for option in options[1:])
    handle = nvrtc.createProgram(cuda.source_of(file), file, [], [])
    nvrtc.compileProgram(handle, [*options, f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    assert nvrtc.getCUBIN(handle).startswith(b"\x7fELF")
    assert_no_spills(nvrtc.getProgramLog(handle), file)


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("architecture", [75, 120])
def test_nvcc_compiles_with_no_definitions(file, architecture, tmp_path):
    source = Path(cuda.__file__).with_name(file)
    flags = ["-cubin", f"-arch=sm_{architecture}", "-Xptxas=-v", "-o", tmp_path / "out.cubin"]
    done = subprocess.run([program("nvcc"), *flags, source], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_no_spills(done.stdout + done.stderr, file)


@pytest.mark.parametrize("states", [1, 3, 6, 10])
def test_a_threads_vectors_lie_in_registers_for_any_number_of_states(states):
    library("cupy")
    from cupy.cuda import nvrtc

    handle = nvrtc.createProgram(cuda.source_of("forward_backward.cu", states), "own.cu", [], [])
    nvrtc.compileProgram(handle, ["--std=c++17", "-arch=sm_90", "--ptxas-options=-v"])
    assert_no_spills(nvrtc.getProgramLog(handle), "forward_backward.cu")


def test_the_count_kernels_load_16_bytes_and_add_integers_in_shared_memory(tmp_path):
    source = Path(cuda.__file__).with_name("counts.cu")
    subprocess.run([program("nvcc"), "-ptx", "-o", tmp_path / "out.ptx", source], check=True)
    code = (tmp_path / "out.ptx").read_text()
    assert "ld.global.v2.u64" in code or "ld.global.v4.u32" in code
    assert set(re.findall(r"atom\.shared\.([\w.]+)", code)) == {"add.u32"}


def uses(root, paths):
    """Each `root.name` in the sources, with the call that it is part of, if any."""
    for path in paths:
        tree = ast.parse(path.read_text())
        calls = {id(node.func): node for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                name = re.sub(r"^((?:self|gpu)\.cupy|namespace\([\w.]+\))", root, ast.unparse(node))
                if re.fullmatch(rf"{root}(\.\w+)+", name):
                    yield name.split(".")[1:], calls.get(id(node))


def check_against(module, found):
    checked = set()
    for names, call in found:
        target = module
        for name in names:
            target = getattr(target, name)
        checked.add(names[-1])
        if call is None or any(isinstance(argument, ast.Starred) for argument in call.args):
            continue
        if isinstance(target, library("cupy").ufunc):
            assert (len(call.args), call.keywords) == (target.nin, []), names
        elif inspect.isfunction(target):
            inspect.signature(target).bind(*call.args, **{k.arg: k for k in call.keywords})
    return checked


def test_the_oldest_allowed_cupy_has_every_call_of_the_backend():
    cupy = library("cupy")
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    if os.environ.get("CI"):
        assert {extras[name][0].partition(">=")[2] for name in ("cuda12", "cuda13")} == {
            cupy.__version__
        }
    sources = [*Path(cuda.__file__).parent.glob("*.py")]
    checked = check_against(cupy, uses("cupy", sources))
    assert {"RawModule", "getDeviceCount", "asnumpy", "ascontiguousarray", "empty"} <= checked
    assert "code (str)" in cupy.RawModule.__doc__
    assert r"__call__(self, grid, block, args, \*, shared_mem=0)" in cupy.RawKernel.__call__.__doc__
    assert hasattr(cupy.RawModule, "get_function")
    assert hasattr(cupy.RawKernel, "max_dynamic_shared_size_bytes")
    for attribute in ("__enter__", "attributes", "mem_info", "compute_capability"):
        assert hasattr(cupy.cuda.Device, attribute)
    for attribute in ("record", "synchronize"):
        assert hasattr(cupy.cuda.Event, attribute)
    for name in re.findall(r'attribute\("(\w+)"', "".join(map(Path.read_text, sources))):
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}")
    for attribute in ("mT", "view", "device", "__matmul__", "__len__"):
        assert hasattr(cupy.ndarray, attribute)


def test_cupy_has_every_call_of_the_stages():
    library("cupy")
    paths = [*Path(sr.__file__).parent.rglob("*.py"), *Path(cuda.__file__).parents[1].glob("*.py")]
    checked = check_against(importlib.import_module("array_api_compat.cupy"), uses("xp", paths))
    assert {
        "cholesky",
        "eigh",
        "solve",
        "searchsorted",
        "cumulative_sum",
        "take_along_axis",
    } <= checked
    info = importlib.import_module("array_api_compat.cupy").__array_namespace_info__()
    assert "float64" in info.dtypes(device=None, kind="real floating")
    assert "clip" not in checked, "its wrapper waits for the device"


@pytest.mark.gpu
@pytest.mark.parametrize(
    "dtype", ["float16", "float32", "float64", "int8", "uint16", "int64", "bool"]
)
def test_every_dtype_strided_on_a_stream(cupy, dtype):
    x = (sr.simulate.two_state().in_b if dtype == "bool" else 20 * good() + 60).astype(dtype)
    with cupy.cuda.Stream(non_blocking=True):
        found = sr.estimate(cupy.asarray(np.repeat(x, 2))[::2])
        assert isinstance(found.rate, cupy.ndarray)
        np.testing.assert_allclose(five(found), five(sr.estimate(x)), rtol=1e-6)


@pytest.mark.gpu
def test_host_data_through_the_gpu(cupy, signal, result):
    np.testing.assert_allclose(five(sr.estimate(signal, backend="cupy")), five(result), rtol=1e-6)
