"""The frames of many molecules, end to end. A call for each would cost more than its work."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.chance import DEVIATION
from spectralrate_xp.data.passes.cells import runs


class Stack:
    """Its methods take a row for each frame. Most give one for each molecule, empty or not."""

    def __init__(self, lengths: Array) -> None:
        self.lengths = np.asarray(lengths, np.int64)
        self.ends = np.append(0, np.cumsum(self.lengths))
        self.starts, self.filled = self.ends[:-1], self.lengths > 0

    @functools.cached_property
    def place(self) -> Array:
        """Of each frame, in its molecule."""
        return np.arange(self.ends[-1], dtype=np.int32) - self.of_frames(np.int32(self.starts))

    def of_frames(self, each: Array) -> Array:
        return np.repeat(each, self.lengths, axis=0)

    def split(self, values: Array) -> list[Array]:
        return [values[start:stop] for start, stop in itertools.pairwise(self.ends.tolist())]

    def kept(self, mask: Array, values: Array) -> tuple[Array, Stack]:
        """These frames alone."""
        if mask.all():
            return values, self
        return values.compress(mask, axis=0), Stack(self.sums(mask))

    def sums(self, values: Array) -> Array:
        """For a mask, they are counts."""
        if values.dtype != bool:
            return self._reduced(np.add, values, 0)
        # The masks hold long runs, and adding booleans is slow.
        start, stop = runs(values).T
        before = np.searchsorted(start, self.ends)
        beyond = np.maximum(np.append(0, stop)[before] - self.ends, 0)
        return np.diff(np.append(0, np.cumsum(stop - start))[before] - beyond)

    def _reduced(self, operation: np.ufunc, values: Array, empty: float) -> Array:
        own = operation.reduceat(values, self.starts[self.filled])
        found = np.full(self.lengths.size, empty, own.dtype)
        found[self.filled] = own
        return found

    def running(self, values: Array) -> Array:
        """The cumulative sums within each molecule, of values with no NaN."""
        sums = np.cumulative_sum(values, include_initial=True)
        return sums[1:] - self.of_frames(sums[self.starts])

    def peaks(self, values: Array) -> tuple[Array, Array]:
        """How many frames reach to the first of the highest values; and that value."""
        highest = self._reduced(np.maximum, values, -np.inf)
        at = np.append(np.flatnonzero(values == self.of_frames(highest)), 0)
        return self.filled * (at[np.searchsorted(at[:-1], self.starts)] - self.starts + 1), highest

    def medians(self, values: Array) -> Array:
        """Of the values that are not NaN; NaN if there is none."""
        ordered, count = np.append(values, np.nan), self.sums(~np.isnan(values))
        for own in self.split(ordered):
            own.sort()
        middles = np.where(count, self.starts + np.array([count - 1, count]) // 2, -1)
        return ordered[middles].mean(0)

    def noises(self, values: Array) -> Array:
        """From neighbouring frames, so that steps do not count. Whole counts may mostly repeat."""
        changes = np.full(values.size, np.nan)
        np.abs(values[1:] - values[:-1], out=changes[1:])
        changes[self.starts[self.filled]] = np.nan
        found = DEVIATION * self.medians(changes)
        if not found.all():
            changes, pairs = self.kept(np.isfinite(changes), changes)
            found = np.where(found, found, np.sqrt(pairs.sums(changes**2) / pairs.lengths))
        return np.nan_to_num(found) / np.sqrt(2)

    def runs(self, mask: Array) -> tuple[Array, Array, Array]:
        """For each run of True: its molecule, and its start and stop in that."""
        start, stop = runs(mask, self.ends).T
        molecule = np.searchsorted(self.ends, start, side="right") - 1
        return molecule, start - self.starts[molecule], stop - self.starts[molecule]

    def widened(self, mask: Array) -> Array:
        """With the frame on either side, in which the change itself was exposed."""
        joined, found = self.place[1:] > 0, mask.copy()
        found[1:] |= mask[:-1] & joined
        found[:-1] |= mask[1:] & joined
        return found

    def block_means(self, values: Array, width: int) -> tuple[Array, Stack]:
        """Of the whole blocks."""
        blocks = Stack(self.lengths // width)
        first = blocks.of_frames(self.starts) + blocks.place * width
        return sum(values.take(first + k, axis=0) for k in range(width)) / width, blocks
