"""Frames whose sums come to the host and are kept, for choosing settings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array, Pieces, Term
from spectralrate_backends.portable import like, widest
from spectralrate_xp.passes.frames import Binning, Frames


class RememberedFrames(Frames):
    """No sum is taken twice, so the fit that follows the choice costs almost nothing."""

    def __init__(self, recordings: Sequence[Array], backend: str | None = None) -> None:
        super().__init__(recordings, backend)
        self._counts: dict[Binning, dict[int, Array]] = {}
        self._products: dict[tuple[Binning, bytes], dict[Term, Array]] = {}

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
        key = binning, table.tobytes()
        kept = self._products.pop(key, {})
        self._products = dict([*self._products.items()][-1:]) | {key: kept}
        if missing := [term for term in dict.fromkeys(terms) if term not in kept]:
            if not self.on_host:
                table = like(table, self.recordings[0], widest(self.recordings[0]))
            sums, pairs = map(self.host, super().products(binning, table, missing))
            kept.update(zip(missing, zip(sums.T, pairs.T, strict=True), strict=True))
        sums, pairs = (np.stack([kept[term][k] for term in terms], axis=1) for k in (0, 1))
        return sums, pairs
