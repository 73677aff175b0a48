"""Whatever holds a recording's numbers, as an array of real numbers or one that stays on disk."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_backends.portable import is_dask, is_foreign, namespace
from spectralrate_xp.data.errors import InputError

LOADED_VALUES = 2**23
"""Recordings larger than this stay in their files, where the format allows."""


class Stored(abc.ABC):
    """A recording that stays in its file until a stretch of it is needed."""

    shape: tuple[int, ...]

    @abc.abstractmethod
    def frames(self, start: int, stop: int) -> Array:
        """The frames `start:stop` as a NumPy array."""

    def together(self, series: Sequence[Any]) -> Stored | None:
        """These series side by side, if one read gives them all."""
        return None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        if isinstance(key, slice) and key.step in (None, 1):
            start, stop, _ = key.indices(len(self))
            return self.frames(start, max(start, stop))
        return np.asarray(self)[key]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.frames(0, len(self)), dtype)


class _Sliced(Stored):
    """An array of h5py, zarr or their kind, which reads what it is asked for."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.shape = (source.shape[0], *self.frames(0, 1).shape[1:])

    def frames(self, start: int, stop: int) -> Array:
        return as_recording(self.source[start:stop])


def is_series(item: Any) -> bool:
    """Whether an item of a list is a recording of its own, and not one number."""
    if isinstance(item, (str, bytes)):
        return False
    return bool(getattr(item, "ndim", hasattr(item, "__len__")))


def as_recording(item: Any) -> Array:
    usual = type(item) is np.ndarray and item.dtype.kind in "biuf" and item.ndim in (1, 2)
    if usual or isinstance(item, Stored):
        return item
    if hasattr(item, "coords") and hasattr(item, "variable"):
        return as_recording(item.data)
    if not is_foreign(item) and not is_dask(item):
        on_disk = hasattr(item, "chunks") or hasattr(item, "chunking")
        if on_disk and math.prod(getattr(item, "shape", None) or (0,)) > LOADED_VALUES:
            return _Sliced(item)
        item = host_array(item)
    if item.ndim not in (1, 2):
        raise InputError(
            f"an array has shape {tuple(item.shape)}; give (frames,) or (frames, channels), "
            "or (recordings, frames, channels), or a list with an array for each recording"
        )
    if any(size is None or math.isnan(size) for size in item.shape):
        raise InputError("the Dask array's length is unknown; call compute_chunk_sizes() on it")
    xp = namespace(item) if is_foreign(item) else np
    if not xp.isdtype(item.dtype, ("bool", "numeric")):
        raise InputError(f"the values are of type {item.dtype}; give real numbers")
    if is_dask(item) and np.ma.isMaskedArray(item._meta):
        item = item.map_blocks(_filled, meta=_filled(item._meta))
    if xp.isdtype(item.dtype, "complex floating"):
        parts = [xp.real(item), xp.imag(item)]
        return xp.stack(parts, axis=1) if item.ndim == 1 else xp.concatenate(parts, axis=1)
    return item


def _filled(masked: Any) -> Array:
    return np.ma.filled(masked.astype(np.result_type(masked.dtype, np.float64)), np.nan)


def host_array(item: Any) -> Array:
    if getattr(item, "requires_grad", False) is True:
        raise InputError(
            "this PyTorch tensor needs a gradient, but gradients pass only through JAX arrays; "
            "give tensor.detach().cpu() for the numbers alone"
        )
    if hasattr(item, "unmasked"):
        # astropy's masks are not NumPy's.
        item = np.ma.MaskedArray(np.asarray(item.unmasked), np.asarray(item.mask))
    if np.ma.isMaskedArray(item) and item.dtype.kind in "biufc":
        return np.asarray(_filled(np.ma.MaskedArray(np.asarray(item), np.ma.getmaskarray(item))))
    try:
        array = np.asarray(item)
        if array.dtype == object and hasattr(item, "to_numpy"):
            if any(isinstance(value, str) for value in array.flat):
                raise ValueError("they hold text")
            array = item.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the values are not an array of numbers ({error})") from None
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "US" else array.dtype.name
        raise InputError(f"the values are {kind}; give real numbers (sr.read opens a file)")
    return array
