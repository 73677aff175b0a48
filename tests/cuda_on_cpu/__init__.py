"""A stand-in for CuPy whose arrays are NumPy's and whose kernels run in harness.cpp."""

import contextlib
import hashlib
import os
import platform
import re
import subprocess
import tempfile
import types
from pathlib import Path

import numpy as np

from support import program

H100 = {
    "MaxThreadsPerBlock": 1024,
    "MaxSharedMemoryPerBlockOptin": 227 * 1024,
    "MultiProcessorCount": 132,
}


class KernelFault(Exception):
    pass


class CpuCupy(contextlib.ExitStack):
    ndarray = type("NoArray", (), {})
    asarray, asnumpy, ascontiguousarray, zeros = np.array, np.array, np.ascontiguousarray, np.zeros
    linalg, stack = np.linalg, staticmethod(np.stack)

    def __init__(self, folder, sanitizer=None, mutate=lambda code: code):
        super().__init__()
        self.folder, self.sanitizer, self.mutate = Path(folder), sanitizer, mutate
        self.launches = []
        self.attributes = dict(H100)
        self.cuda = types.SimpleNamespace(Device=lambda: self)
        self.mem_info = 0, 0

    def get_default_memory_pool(self):
        return types.SimpleNamespace(free_bytes=lambda: 0)

    @staticmethod
    def empty(shape, dtype):
        return np.full(shape, 12345, dtype)

    def RawModule(self, *, code):
        return _Module(self, self.mutate(code))


class _Kernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, module, name):
        self.module, self.name = module, name

    def __call__(self, grid, block, arguments, *, shared_mem):
        offered = max(self.module.cupy.attributes["MaxSharedMemoryPerBlockOptin"], 48 * 1024)
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= offered
        self.module.launch(self.name, grid, block, arguments, shared_mem)


class _Module:
    def __init__(self, cupy, code):
        self.cupy, self.code, self.process = cupy, code, None

    def _start(self):
        cupy = self.cupy
        stem = (
            cupy.folder / f"{hashlib.sha256(self.code.encode()).hexdigest()[:12]}-{cupy.sanitizer}"
        )
        if not stem.exists():
            stem.with_suffix(".cu").write_text(self.code)
            names = re.findall(r"__global__ void (\w+)", self.code)
            flags = ["-std=c++17", "-O1", "-g", "-pthread", f'-DKERNEL_FILE="{stem}.cu"']
            flags += ["-DKERNEL_ENTRIES=" + " ".join(f"ENTRY({name})" for name in names)]
            flags += [f"-fsanitize={cupy.sanitizer}", "-fno-sanitize-recover=all"] * bool(
                cupy.sanitizer
            )
            source = Path(__file__).with_name("harness.cpp")
            subprocess.run([program("g++"), *flags, source, "-o", stem], check=True)
        # The sanitizers of older compilers cannot start under a fully random address space.
        fixed = ["setarch", platform.machine(), "-R"]
        allowed = (
            cupy.sanitizer and not subprocess.run([*fixed, "true"], capture_output=True).returncode
        )
        self.errors = cupy.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        options = {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.errors}
        command = [*(fixed if allowed else []), stem]
        self.process = cupy.enter_context(
            subprocess.Popen(command, env=os.environ | options, **pipes)
        )

    def get_function(self, name):
        return _Kernel(self, name)

    def launch(self, name, grid, block, arguments, shared):
        grid = (*grid, 1, 1)[:3]
        assert all(type(size) is int for size in (*grid, *block, shared))
        assert 0 < min(grid) <= max(grid[1:]) < 2**16
        bound = re.search(rf"__launch_bounds__\((\d+)\) __global__ void {name}\b", self.code)
        assert block[0] <= (int(bound[1]) if bound else 1024)
        self.cupy.launches.append((name, grid))
        if self.process is None:
            self._start()
        message = [
            name.encode().ljust(32, b"\0"),
            np.array([*grid, *block, shared, len(arguments)]),
        ]
        for argument in arguments:
            assert argument.flags.c_contiguous
            kind = isinstance(argument, np.ndarray), ord(argument.dtype.kind), argument.itemsize
            message += [np.array([*kind, argument.nbytes]), argument.tobytes()]
        self.process.stdin.write(b"".join(message))
        self.process.stdin.flush()
        for array in (argument for argument in arguments if isinstance(argument, np.ndarray)):
            answer = self.process.stdout.read(array.nbytes)
            if len(answer) < array.nbytes:
                self.process.wait()
                self.errors.seek(0)
                raise KernelFault(self.errors.read().decode())
            if answer != array.tobytes():
                array[...] = np.frombuffer(answer, array.dtype).reshape(array.shape)
