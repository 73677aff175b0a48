"""What the array API leaves out about namespaces, dtypes and devices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np

from spectralrate_backends.tables import Array


def library_of(array: Array) -> str:
    return type(array).__module__.partition(".")[0]


def is_foreign(array: Array) -> bool:
    """Whether this is an array that is worked on in its own library, not through NumPy."""
    if isinstance(array, (np.ndarray, np.generic)) or library_of(array) == "dask":
        return False
    return library_of(array) in ("cupy", "jax", "jaxlib") or hasattr(array, "__array_namespace__")


def is_dask(array: Array) -> bool:
    return library_of(array) == "dask" and hasattr(array, "chunks")


def namespace(array: Array) -> Any:
    """The array API of an array. NumPy's own is complete, and quicker than its wrapper."""
    if isinstance(array, (np.ndarray, np.generic)):
        return np
    return array_api_compat.array_namespace(array)


def device(array: Array) -> Any:
    """Where to put new arrays that will meet `array`; None lets the library decide."""
    if not is_foreign(array) or library_of(array) in ("jax", "jaxlib"):
        return None
    return array_api_compat.device(array)


def widest(array: Array, kind: str = "real floating") -> Any:
    """The widest float, or signed integer, that the array's device holds."""
    xp = namespace(array)
    if xp is np:
        return np.float64 if kind == "real floating" else np.int64
    dtypes = xp.__array_namespace_info__().dtypes(device=device(array), kind=kind)
    return dtypes[max(dtypes, key=lambda name: np.dtype(name).itemsize)]


def like(values: Any, array: Array, dtype: Any = None) -> Array:
    """Host `values` on the device of `array`, with its dtype unless another is given."""
    dtype = array.dtype if dtype is None else dtype
    if type(array) is np.ndarray:
        return np.asarray(values, dtype)
    return namespace(array).asarray(values, dtype=dtype, device=device(array))


def clip(array: Array, low: float, high: float | None = None) -> Array:
    """As the standard's `clip`, whose wrapper for CuPy waits for the device."""
    xp = namespace(array)
    if xp is np:
        return np.maximum(array, low) if high is None else np.minimum(np.maximum(array, low), high)
    array = xp.where(array < low, low, array)
    return array if high is None else xp.where(array > high, high, array)


def round_up(edges: Any, bits: int) -> Any:
    """Edges in a float of `bits`, such that `x >= edge` holds for just the same x."""
    exact = np.asarray(edges, np.float64)
    if bits == 64:
        return exact
    with np.errstate(over="ignore"):
        near = exact.astype(np.float32)
        return np.where(near < exact, np.nextafter(near, np.float32(np.inf)), near)


def mapped(function: Callable[..., Array], tree: Any, *others: Any) -> Any:
    """The function of each array in nested tuples, and of its fellows in `others`. None stays."""
    if not isinstance(tree, tuple):
        return None if tree is None else function(tree, *others)
    items = [mapped(function, *fellows) for fellows in zip(tree, *others, strict=True)]
    return type(tree)(*items) if hasattr(tree, "_fields") else tuple(items)
