"""Frames whose sums come to the host and are kept, for choosing settings."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from spectralrate_backends import Array, Pieces, Term
from spectralrate_backends.portable import like, widest
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.cells import within
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.passes.held import Held
from spectralrate_xp.data.passes.suitability import check_known
from spectralrate_xp.data.projection import Observable

_KEPT = 6
"""How many tables of products are kept; with many recordings each is large."""


class RememberedFrames(Frames):
    """No sum is taken twice, so the fit that follows the choice costs almost nothing."""

    def __init__(self, recordings: Sequence[Array], backend: str | None = None) -> None:
        super().__init__(recordings, backend)
        check_known(
            self, "call estimate once outside them, and then fit(signal, result.settings) inside"
        )
        self.kept_quantiles: dict[Hashable, Array] = {}
        self._samples: dict[Hashable, Array] = {}
        self._counts: dict[Binning, dict[int, Array]] = {}
        self._products: dict[Hashable, dict[Term, Array]] = {}

    def opening(self, frames: int) -> RememberedFrames:
        """The first `frames` frames. Those of host data stay on the host, as all samples do."""
        first = within(Pieces.whole(self.lengths), np.array([[0, frames]]))
        return RememberedFrames(self.spans(first.start, first.stop))

    @functools.cached_property
    def _held(self) -> Held:
        return Held(self)

    def spans(self, start: Array, stop: Array) -> list[Array]:
        return (self.distributed and self._held.spans(start, stop)) or super().spans(start, stop)

    def sample(self, observable: Observable | None, at: Array) -> Array:
        if self.at_once(observable):
            return super().sample(observable, at)
        if (key := (observable, at.tobytes())) not in self._samples:
            own = self.recording_at(at)
            width = observable.filter_frames if observable else 1
            stop = np.minimum(at + width, self.origins[own] + self.lengths[own])
            rows = self._held.rows_of(at, stop) if self.distributed else None
            self._samples = dict([*self._samples.items()][-_KEPT:])
            if rows is None:
                self._samples[key] = super().sample(observable, at)
            else:
                local = Frames(self._held.parts)
                places = at - self._held.stretches.start[rows] + local.origins[rows]
                self._samples[key] = local.sample(observable, places)
        return self._samples[key].copy()

    def host(self, array: Array) -> Array:
        return np.asarray(self.own_backend.to_host(array), np.float64)

    def counts(self, binning: Binning, lags: Sequence[int], pieces: Pieces | None = None) -> Array:
        if pieces is not None:
            return self._host_counts(binning, lags, pieces)
        kept = self._counts.setdefault(binning, {})
        if missing := sorted(set(lags) - kept.keys()):
            kept.update(zip(missing, self._host_counts(binning, missing, None)[0], strict=True))
        return np.stack([kept[lag] for lag in lags])[None]

    def _host_counts(self, binning: Binning, lags: Sequence[int], pieces: Pieces | None) -> Array:
        counts = self.host(super().counts(binning, lags, pieces))
        self.has_infinity = bool(self.has_infinity)
        return counts

    def products(
        self, binning: Binning, table: Array, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        def measure(missing: list[Term]) -> tuple[Array, Array]:
            first = self.recordings[0]
            own = table if self.on_host else like(table, first, widest(first))
            sums, pairs = Frames.products(self, binning, own, missing)
            return self.host(sums), self.host(pairs)

        return self._recall((binning, table.tobytes(), None), terms, measure)

    def block_products(
        self, binning: Binning, table: Array, terms: Sequence[Term], n_blocks: int
    ) -> tuple[Array, Array]:
        measure = functools.partial(Frames.block_products, self, binning, table, n_blocks=n_blocks)
        return self._recall((binning, table.tobytes(), n_blocks), terms, measure)

    def _recall(
        self, key: Hashable, terms: Sequence[Term], measure: Callable[[list[Term]], Array]
    ) -> tuple[Array, Array]:
        kept = self._products.pop(key, {})
        self._products = dict([*self._products.items()][1 - _KEPT :]) | {key: kept}
        if missing := [term for term in dict.fromkeys(terms) if term not in kept]:
            sums, pairs = measure(missing)
            kept.update(zip(missing, np.stack([sums.T, pairs.T], axis=1), strict=True))
        both = np.array([kept[term] for term in terms])
        return both[:, 0].T, both[:, 1].T
