"""The interface of a backend, with a plain version of each primitive and hook."""

from __future__ import annotations

import contextlib
import math
import platform
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from spectralrate_backends import e_step, random_walk, reference
from spectralrate_backends.e_step import Readout, Statistics
from spectralrate_backends.forward_backward import Chain, Observed, Posterior, forward_backward
from spectralrate_backends.portable import device, like, mapped, namespace, widest
from spectralrate_backends.tables import Array, Binned, Indices, Pieces, RatioRule, Term

State = TypeVar("State")
Function = Callable[[Array], Array]
Solver = Callable[[Array], tuple[Array, Array]]


class UnavailableError(RuntimeError):
    """A backend's library, driver or device is missing."""


class Backend:
    """Runs on any array API library. Subclasses replace what their library does better."""

    name = "reference"
    fixed_shapes = False
    """Whether a function is compiled anew for each shape of its arrays."""

    # The primitives. The modules that they call here specify them.

    def assign_bins(
        self, signal: Array, edges: Sequence[float], bounds: tuple[float, float], linear: bool
    ) -> tuple[Binned, Array]:
        return reference.assign_bins(signal, edges, bounds, linear)

    def count_pairs(
        self, binned: Binned, pieces: Pieces, lags: Sequence[int], n_bins: int, n_blocks: int
    ) -> Array:
        return reference.count_pairs(binned, pieces, lags, n_bins, n_blocks)

    def lagged_products(
        self, binned: Binned, table: Array, pieces: Pieces, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        return reference.lagged_products(binned, table, pieces, terms)

    def forward_backward(self, chain: Chain, observed: Observed, blocks: Indices) -> Posterior:
        return forward_backward(chain, observed, blocks)

    def expected_statistics(
        self, chains: Chain, shown: Array | Readout, ends: Indices, groups: Indices
    ) -> Statistics:
        ways = self.forward_backward, reference.scatter_add, e_step.one_by_one
        return e_step.expected_statistics(chains, shown, ends, groups, *ways)

    def filter_random_walk(
        self, precision: Array, weighted: Array, variance: Array
    ) -> tuple[Array, Array]:
        return random_walk.filter_random_walk(precision, weighted, variance)

    def cell_sums(
        self, signal: Array, cells: Pieces, limits: tuple[float, float], centre: float
    ) -> Array:
        return reference.cell_sums(signal, cells, limits, centre)

    def cell_log_ratios(self, signal: Array, cells: Pieces, rule: RatioRule) -> Array:
        """The sum of the log-likelihood ratios, and the number of frames in it: (2, cells)."""
        left = reference.ar_residuals(signal, rule)
        binned = self.assign_bins(left, rule.peaks, (-math.inf, math.inf), True)[0]
        values, seen = reference.look_up(binned, like(rule.values, left))
        xp, most = namespace(values), 1 + max(map(abs, rule.values))
        sums = self.cell_sums(xp.where(seen > 0, values, 2 * most), cells, (-most, most), math.nan)
        return xp.stack([sums[0, :] - most * sums[1, :], sums[1, :]])

    def block_sums(self, values: Array, starts: Indices) -> Array:
        return reference.block_sums(values, starts)

    def pair_sums(
        self, one: Array, other: Array, lags: Sequence[int], starts: Indices, opens: Indices
    ) -> Array:
        return reference.pair_sums(one, other, lags, starts, opens)

    def adopt_bins(self, numbers: Array, n_bins: int) -> tuple[Binned, bool]:
        """A user's bin numbers, with -1 for a gap, and whether any is out of range."""
        xp = namespace(numbers)
        numbers = xp.astype(numbers, widest(numbers, "signed integer"))
        inside = (numbers >= 0) & (numbers < n_bins)
        index = xp.where(inside, numbers, xp.full_like(numbers, n_bins))
        stray = xp.any(~inside & (numbers != -1))
        return Binned(index), self.is_known(stray) and bool(stray)

    def parts(self, frames: int) -> list[tuple[int, int]]:
        """In what parts to work on frames in memory. With several, arrays must be writable."""
        return [(0, frames)]

    def alongside(self, work: Callable[[], State], ahead: Callable[[], object]) -> State:
        """`work()`. If a core is spare, `ahead()` runs meanwhile; it must only fill a cache."""
        return work()

    def each(self, work: Callable[[Any], State], jobs: Sequence[Any], frames: int) -> list[State]:
        """`work` on each job, which covers this many frames; side by side if cores are spare."""
        return [work(job) for job in jobs]

    # Moving arrays.

    def to_host(self, array: Array) -> Any:
        return np.from_dlpack(array, device="cpu")

    def from_host(self, array: Any) -> Array:
        return array

    def fetch(self, tree: State) -> State:
        """The arrays in nested tuples, on the host, after one wait for the device."""
        return mapped(lambda array: np.array(self.to_host(array)), tree)

    def for_small_work(self, array: Any) -> Array:
        """A small host array, placed where a stage that never touches the frames runs best."""
        return self.from_host(array)

    def spare_bytes(self) -> int:
        """The free memory of a device that has its own."""
        return 0

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        """Within this, `from_host` keeps 64 bits."""
        return contextlib.nullcontext()

    def is_known(self, array: Array) -> bool:
        """False under a trace, where an array has no values yet."""
        return True

    def gather(self, array: Array) -> Array:
        """An array in a form that can be indexed anywhere."""
        return array

    # Work on long arrays, a part at a time.

    def on_part(self, function: Callable[..., State], *arrays: Any, **static: Any) -> State:
        """`function(*arrays, **static)`, where the first array is a part of the frames."""
        return self.compiled(function, tuple(static))(*arrays, **static)

    def padded_length(self, length: int, axis: str) -> int:
        """The length to which to pad the named axis, so that a compiled function serves again."""
        return length

    def rows(self, array: Array, start: int, stop: int, length: int, fill: float) -> Array:
        """`array[start:stop]` on this backend, filled up to `length` rows."""
        xp, rows = namespace(array), array[start:stop, ...]
        if missing := length - rows.shape[0]:
            shape = missing, *rows.shape[1:]
            rows = xp.concat([rows, xp.full(shape, fill, dtype=rows.dtype, device=device(rows))])
        return self.from_host(rows) if xp is np else rows

    def joined(self, parts: Sequence[Array], lengths: Sequence[int], length: int) -> Array:
        """The first `lengths` values of each part, end to end. Up to `length`, any may follow."""
        own = [part[:size] for part, size in zip(parts, lengths, strict=True)]
        return own[0] if len(own) == 1 else namespace(own[0]).concat(own)

    def is_quicker_from_host(self, recordings: Sequence[Array]) -> bool:
        """Whether these arrays of this backend are better cut into parts on the host."""
        return False

    # For the self-test and the benchmarks.

    def describe(self) -> str:
        """The device, and the versions of what drives it."""
        return f"{platform.machine()} CPU, NumPy {np.__version__}"

    def kernel_times(self) -> contextlib.AbstractContextManager[list[float]]:
        """A list that gets the seconds of each kernel run within this, where events tell them."""
        return contextlib.nullcontext([])

    # What the array API lacks.

    def iterate(
        self,
        step: Callable[[State], State],
        done: Callable[[State], Array],
        state: State,
        most: int,
    ) -> State:
        """Apply `step` until `done`, or `most` times. Further steps must do no harm."""
        for _ in range(most):
            state = step(state)
            if bool(done(state)):
                break
        return state

    def jacobian(self, function: Function, at: Array) -> tuple[Array, Array]:
        """Values (..., m) and derivatives (..., p, m) of a batched function at (..., p)."""
        xp = namespace(at)
        p = at.shape[-1]
        step = xp.finfo(at.dtype).eps ** (1 / 3) * (xp.abs(at) + 0.1)
        moves = np.concatenate([np.zeros((1, p)), np.eye(p), -np.eye(p)])
        values = function(at + step * like(moves.reshape(-1, *[1] * (at.ndim - 1), p), at))
        slopes = xp.moveaxis(values[1 : p + 1, ...] - values[p + 1 :, ...], 0, -2)
        return values[0, ...], slopes / (2 * step[..., None])

    def batched(self, function: Function) -> Function:
        """A function from (p,) to (m,), for arguments (..., p)."""

        def each(batch: Array) -> Array:
            xp = namespace(batch)
            rows = xp.unstack(xp.reshape(batch, (-1, batch.shape[-1])))
            return xp.reshape(xp.stack([function(row) for row in rows]), (*batch.shape[:-1], -1))

        return each

    def solve_positive(self, matrix: Array, columns: Array) -> Array:
        """`linalg.solve`, for small matrices that are symmetric and positive."""
        return namespace(matrix).linalg.solve(matrix, columns)

    def root(self, condition: Function, start: Array, solve: Solver) -> tuple[Array, Array]:
        """`solve(start)`: a zero of `condition`, which gives its gradient; and floats with none."""
        return solve(start)

    def top_eigenvector(self, matrix: Array) -> Array:
        """The unit eigenvector with the largest signed eigenvalue of symmetric matrices."""
        return namespace(matrix).linalg.eigh(matrix)[1][..., -1]

    def constant(self, array: Array) -> Array:
        """The array, with no gradient."""
        return array

    def refuse_gradient(self, array: Array, error: Callable[[], Exception]) -> Array:
        """The array; asking for a gradient through it raises `error()`."""
        return array

    def where_it_holds(self, function: Callable[[Any], tuple[State, Array]], at: Any) -> State:
        """The first part of `function(at)`. Where its second is false, every gradient is zero."""
        return function(at)[0]

    def compiled(self, function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
        """The function, compiled once for each shape and value of its `static` keywords."""
        return function

    def register(self, record: type, static: tuple[str, ...]) -> None:
        """Let a dataclass cross the library's transformations."""

    def arithmetic(self, array: Array = None) -> contextlib.AbstractContextManager[Any]:
        """Work on the array's device, at full precision, and make NaN without a warning."""
        return np.errstate(all="ignore")


def load() -> Backend:
    return Backend()
