"""A stand-in for CuPy that refuses what CuPy refuses, and counts what a GPU would do.

It has two devices, each of two threads. It takes the real one's name, so it needs a process of its
own: `PYTHONPATH=tests/strict_cupy:tests python -m spectralrate_xp selftest`.
"""

import atexit
import builtins
import collections
import contextlib
import enum
import functools
import operator
import sys
import tempfile
import time
import types
import weakref

import numpy as np

from cuda_on_cpu import CpuCupy

tally = collections.Counter()
"""Launches, uploads, waits; bytes sent up and down; and bytes in use, now and at the peak."""
__version__ = "stand-in"
_folder = tempfile.TemporaryDirectory()
harness = CpuCupy(_folder.name)
harness.attributes |= {"MaxThreadsPerBlock": 2, "MultiProcessorCount": 1}
atexit.register(_folder.cleanup)
atexit.register(harness.close)
_current = [0]


class Event:
    def record(self):
        self.time = time.perf_counter()

    def synchronize(self):
        pass


class Device(contextlib.AbstractContextManager):
    attributes, compute_capability, memory = harness.attributes, "00", 2**36

    @property
    def mem_info(self):
        return builtins.max(self.memory - tally["bytes"], 0), self.memory

    def synchronize(self):
        pass

    def __init__(self, device=None):
        self.id = _current[-1] if device is None else getattr(device, "id", device)

    def __enter__(self):
        _current.append(self.id)
        return self

    def __exit__(self, *_):
        _current.pop()

    def __eq__(self, other):
        return self.id == getattr(other, "id", None)

    def __hash__(self):
        return self.id


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values, viewed=None):
        self._values, self._viewed = np.asarray(values), viewed
        self.device = Device() if viewed is None else viewed.device
        if viewed is None:
            tally["bytes"] += self._values.nbytes
            tally["peak"] = builtins.max(tally["peak"], tally["bytes"])
            weakref.finalize(self, tally.subtract, bytes=self._values.nbytes)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "flags"):
            return getattr(self._values, name)
        if name in ("T", "mT"):
            return _run(operator.attrgetter(name), self)
        if name in (
            "astype",
            "reshape",
            "view",
            "copy",
            "sum",
            "max",
            "min",
            "any",
            "all",
            "ravel",
        ):
            return functools.partial(_run, getattr(np.ndarray, name), self)
        raise AttributeError(name)

    def get(self):
        tally["waits"] += 1
        tally["down"] += self._values.nbytes
        return self._values.copy()

    def tolist(self):
        return self.get().tolist()

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __format__(self, spec):
        return format(self.get(), spec)

    def __getitem__(self, key):
        key = key if isinstance(key, tuple) else (key,)
        # A whole index gives a view with no axes, not a number.
        return _run(
            operator.getitem, self, key if builtins.any(k is ... for k in key) else (*key, ...)
        )

    def __setitem__(self, key, values):
        _run(operator.setitem, self, key, values)


for _name in ("bool", "float", "int"):
    setattr(ndarray, f"__{_name}__", lambda self, n=_name: getattr(self.get(), f"__{n}__")())
for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "matmul",
    "and",
    "or",
    "xor",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
]:
    _operator = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", lambda a, b, f=_operator: _run(f, a, b))
    setattr(ndarray, f"__r{_name}__", lambda a, b, f=_operator: _run(f, b, a))
for _name in ("neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", lambda a, n=_name: _run(getattr(operator, n), a))


def _unwrapped(value, seen):
    if isinstance(value, ndarray):
        seen.append(value)
        return value._values
    if isinstance(value, (np.ndarray, enum.Enum)):
        raise TypeError(f"Unsupported type {type(value)}")
    return (
        type(value)(_unwrapped(v, seen) for v in value) if type(value) in (list, tuple) else value
    )


def _require_current(arrays):
    if builtins.any(array.device != Device() for array in arrays):
        raise ValueError("The device where the array resides is not the current device")


def _run(function, *arguments, **options):
    seen = []
    arguments = _unwrapped(arguments, seen)
    options = {k: _unwrapped(v, seen) for k, v in options.items()}
    with np.errstate(all="ignore"):
        found = function(*arguments, **options)

    def wrapped(value):
        if not isinstance(value, (np.ndarray, np.generic)) and type(value) is not int:
            return value
        viewed = next((a for a in seen if np.may_share_memory(a._values, value)), None)
        if viewed is None and np.size(value):
            _require_current(seen)
            tally["launches"] += function not in (np.empty, np.empty_like)
        return ndarray(value, viewed)

    if function is operator.setitem:
        _require_current(seen)
        tally["launches"] += 1
    return tuple(map(wrapped, found)) if isinstance(found, (tuple, list)) else wrapped(found)


def asarray(values, dtype=None, copy=None):
    if isinstance(values, ndarray):
        moved = values if values.device == Device() else ndarray(values._values.copy())
        return moved.astype(dtype or moved.dtype, copy=builtins.bool(copy))
    tally["uploads"] += 1
    uploaded = ndarray(np.array(values, dtype))
    tally["up"] += uploaded.nbytes
    return uploaded


def asnumpy(values):
    return values.get() if isinstance(values, ndarray) else np.asarray(values)


class RawModule:
    def __init__(self, *, code):
        self._module = harness.RawModule(code=code)

    def get_function(self, name):
        return _Kernel(self._module.get_function(name))


class _Kernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, kernel):
        self._kernel = kernel

    def __call__(self, grid, block, arguments, *, shared_mem):
        seen = []
        arguments = _unwrapped(tuple(arguments), seen)
        _require_current(seen)
        tally["launches"] += 1
        self._kernel.max_dynamic_shared_size_bytes = self.max_dynamic_shared_size_bytes
        self._kernel(grid, block, arguments, shared_mem=shared_mem)


def _solve(matrix, columns):
    """CuPy's does not broadcast, and gives NaN for a singular matrix."""
    if columns.ndim > 1 and matrix.shape[:-2] != columns.shape[:-2]:
        raise ValueError("a and b must have the same leading dimensions")
    return _or_nan(np.linalg.solve, matrix, columns)


def _or_nan(function, *arrays):
    try:
        return function(*arrays)
    except np.linalg.LinAlgError:
        if arrays[0].ndim == 2:
            return np.full(arrays[-1].shape, np.nan, arrays[0].dtype)
        return np.stack([_or_nan(function, *own) for own in zip(*arrays, strict=True)])


def _module(name, **contents):
    module = sys.modules[f"cupy.{name}"] = types.ModuleType(f"cupy.{name}")
    vars(module).update(contents)
    return module


def _like_numpys(source, names):
    def wrap(function):
        return functools.wraps(function)(lambda *a, **k: _run(function, *a, **k))

    return {name: wrap(getattr(source, name)) for name in names if hasattr(source, name)}


_ON_THE_HOST = [
    "dtype",
    "finfo",
    "iinfo",
    "isdtype",
    "issubdtype",
    "result_type",
    "can_cast",
    "broadcast_shapes",
]
_functions = [n for n in dir(np) if n[0] != "_" and callable(getattr(np, n))]
_plain = [n for n in _functions if isinstance(getattr(np, n), type) or n in _ON_THE_HOST]
_own = ("ndarray", "asarray", "array", "test")
globals().update(_like_numpys(np, set(_functions) - {*_plain, *_own}))
globals().update({n: getattr(np, n) for n in [*_plain, "inf", "nan", "pi"] if n not in _own})
__all__ = [*{*_functions, "inf", "nan", "pi"} - {"test"}]
array = functools.partial(asarray, copy=True)
add.at = functools.partial(_run, np.add.at)  # noqa: F821
linalg = _module("linalg", **_like_numpys(np.linalg, set(np.linalg.__all__) - {"LinAlgError"}))
fft = _module("fft", **_like_numpys(np.fft, np.fft.__all__))
linalg.solve = functools.partial(_run, _solve)
linalg.inv = functools.partial(_run, functools.partial(_or_nan, np.linalg.inv))
linalg.cholesky = functools.partial(_run, functools.partial(_or_nan, np.linalg.cholesky))
get_default_memory_pool = harness.get_default_memory_pool
cuda = _module(
    "cuda",
    Device=Device,
    Event=Event,
    Stream=lambda non_blocking: contextlib.nullcontext(),
    get_elapsed_time=lambda start, stop: 1000 * (stop.time - start.time),
    runtime=types.SimpleNamespace(
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda _: {"name": b"a stand-in on the CPU"},
        driverGetVersion=lambda: 0,
        runtimeGetVersion=lambda: 0,
    ),
)
cuda.device = _module("cuda.device", Device=Device)
