"""The frames of some traces, and the sums that can be taken over them."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from spectralrate_backends import (
    Array,
    Binned,
    Pieces,
    Term,
    backend_for,
)
from spectralrate_backends.portable import is_dask, like, namespace, widest
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.corrections import Corrections
from spectralrate_xp.data.passes import blocks, chunks, in_parts, jobs, probes
from spectralrate_xp.data.passes.binning import Binning, bin_signal, choose_backend, widened
from spectralrate_xp.data.passes.chunks import Span
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.projection import Observable, observe
from spectralrate_xp.data.traces import on_host, split

RESIDENT_VALUES = 2**26
"""The most frames times channels that are binned once and kept; for files, an eighth of it."""
_IN_PLACE = 16
"""Times as many frames are binned once if they need no copy, for a bin takes only a byte."""
_DEVICE_BYTES = 48
"""For a frame: the signal, its corrected copy, the bins and the cells, with half to spare."""


def _is_plain(recording: Array) -> bool:
    """Whether the kernels can read it where it lies."""
    return (
        type(recording) is np.ndarray
        and recording.ndim == 1
        and recording.dtype in (np.float32, np.float64)
        and recording.flags.c_contiguous
    )


class Frames:
    """Recordings on one line of time. Sums come back in the recordings' own array library."""

    def __init__(self, recordings: Sequence[Array], backend: str | None = None) -> None:
        self.numbers = [k for k, recording in enumerate(recordings) if recording.shape[0]]
        self.recordings = [recordings[k] for k in self.numbers]
        first = self.recordings[0]
        self.lengths = np.array([recording.shape[0] for recording in self.recordings], np.int64)
        self.origins = np.cumsum(self.lengths) - self.lengths
        self.total = int(self.lengths.sum())
        self.channels = math.prod(first.shape[1:])
        self.on_host = on_host(first)
        self.backend = choose_backend(backend, first)
        self.own_backend = backend_for(first)
        if not self.on_host:
            self.recordings = [self.backend.gather(recording) for recording in self.recordings]
        self.pieces = blocks.cut(self.lengths)
        kinds = {type(recording): recording for recording in self.recordings}.values()
        stored = any(isinstance(recording, Stored) for recording in kinds)
        room = RESIDENT_VALUES // 8 if stored else RESIDENT_VALUES
        fits = self.total * self.channels <= room
        self.distributed = self.on_host and any(map(is_dask, kinds))
        self.resident = not self.on_host or (fits and not self.distributed)
        self._in_place = (
            len(self.recordings) == 1
            and _is_plain(first)
            and self.backend is self.own_backend
            and self.total <= _IN_PLACE * room
        )
        self.uploads = self.backend is not self.own_backend
        """Whether the frames lie on the host, and another backend works on them."""
        self._fits_device = (
            self.uploads
            and not self.distributed
            and self.total * _DEVICE_BYTES <= self.backend.spare_bytes()
        )
        self.has_infinity: Array = False
        self.backend_name = backend
        self._signal: tuple[Observable, Array] | None = None
        self._uploaded: tuple[Observable, Array] | None = None
        self._owned: dict[tuple[float | None, ...], Array] = {}
        self.kept_cells: tuple[Any, Any] | None = None
        self.kept_excerpts: dict[Any, Any] = {}
        self._binned: tuple[Binning, Binned] | None = None

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """On the recordings' device. Host data keep all their digits on any backend."""
        wide = self.backend.double_precision() if self.uploads else contextlib.nullcontext()
        with self.backend.arithmetic(self.recordings[0]), wide:
            yield

    def at_once(self, wanted: Observable | Binning | None) -> bool:
        """Whether this signal, or these bins, are made of all the frames at once."""
        if isinstance(wanted, Binning):
            plain = not (wanted.linear or wanted.corrections)
            return self.resident or self._fits_device or (plain and self.at_once(wanted.observable))
        return self.resident or (self._in_place and wanted in (None, Observable()))

    def from_host(self) -> Self:
        """The frames of a device as host data, on which the same backend works."""
        frames = type(self)(self.backend.fetch(tuple(self.recordings)), self.backend.name)
        frames.numbers = self.numbers
        return frames

    def in_chunks(self) -> Frames:
        self.resident = self._in_place = self._fits_device = False
        return self

    @property
    def typical_length(self) -> float:
        """The length of the recording that a frame is in, averaged over the frames."""
        return float(self.lengths @ (self.lengths / self.total))

    @functools.cached_property
    def line(self) -> Array:
        """Every frame in memory, the recordings end to end."""
        return chunks.joined([np.asarray(r) if self.on_host else r for r in self.recordings])

    def recording_at(self, at: Array) -> Array:
        """The recording of each frame of the line, counted among those that are not empty."""
        return np.searchsorted(self.origins, at, side="right") - 1

    def apart(self, line: Array) -> list[Array]:
        """A value for each frame, cut into recordings again."""
        return split(line, self.lengths.tolist())

    def spans(self, start: Array, stop: Array) -> list[Array]:
        """The raw frames of spans of the line, each within a recording. None are read yet."""
        own = self.recording_at(start)
        rows = np.array([own, start - self.origins[own], stop - self.origins[own]]).T
        return [part(self.recordings[k], a, b) for k, a, b in rows.tolist()]

    def observed(self, observable: Observable) -> Array:
        if self._signal is None or self._signal[0] != observable:
            self._signal = observable, in_parts.observed(self.line, self.lengths, observable)
        return self._signal[1]

    def probe_values(self, count: int = probes.COUNT) -> Array:
        return probes.values_of(self.sample(None, probes.places(self.total, count)))

    def corrections(
        self, first: Array = (), shifts: Array = (), gains: Array = (), still: Array = ()
    ) -> Corrections:
        """A staircase for these recordings, from each cell's first frame and shift; NaN cuts it."""
        shifts = np.asarray(shifts)
        if not (shifts.any() or len(gains) or self.resident):
            # The probes would take a pass of their own.
            return Corrections()
        marks = np.where(np.isnan(shifts), np.inf, shifts)
        opens: Array = (
            np.flatnonzero(marks != np.append(np.nan, marks[:-1])) if shifts.any() else []
        )
        probes = self.own_backend.to_host(self.probe_values())
        fields = self.lengths, np.take(first, opens), shifts[opens], probes, gains, still
        names = Corrections.__dataclass_fields__
        return Corrections.of(
            {n: np.asarray(x).tolist() for n, x in zip(names, fields, strict=True)}
        )

    def owns(self, corrections: Corrections) -> Array:
        """Whether the corrections are for these recordings: a bool, or else a traced array."""
        if corrections.lengths != tuple(self.lengths.tolist()):
            return False
        if (kept := corrections.probes) and kept not in self._owned:
            same = probes.agree(self.probe_values(len(kept)), kept)
            self._owned[kept] = bool(same) if self.own_backend.is_known(same) else same
        return self._owned.get(kept, True)

    def stairs(self, binning: Binning, spans: Sequence[Span] = ()) -> tuple[Array, Array]:
        """The corrections, if they are for these recordings: on the line, or on a chunk's."""
        if not binning.corrections or (own := self.owns(binning.corrections)) is False:
            return np.empty(0, int), np.empty(0)
        starts, shifts = stairs = binning.corrections.arrays
        if own is not True:
            return starts, namespace(own).where(own, like(shifts, own, widest(own)), 0.0)
        return chunks.local_stairs(*stairs, spans, self.origins) if spans else stairs

    def signal(self, binning: Binning) -> Array:
        """The corrected signal of frames that are taken at once, on the backend."""
        signal = self._upload if self.uploads else self.observed
        return in_parts.corrected(signal(binning.observable), *self.stairs(binning))

    def _upload(self, observable: Observable) -> Array:
        """The signal is sent once, and stays. That of a large file is sent as it is read."""
        if self._uploaded is None or self._uploaded[0] != observable:
            self._uploaded = None
            if self.at_once(observable):
                signals: Iterable[Array] = [self.observed(observable)]
            else:
                job = functools.partial(jobs.signal_chunk, observable=observable)
                found = self.chunked(job, Pieces.whole(self.lengths), observable.filter_frames - 1)
                signals = (signal for _, signal in found)
            self._uploaded = observable, chunks.joined([*map(self.backend.from_host, signals)])
        return self._uploaded[1]

    def bins(self, binning: Binning) -> Binned:
        if self._binned is None or self._binned[0] != binning:
            binned, infinities = bin_signal(self.signal(binning), binning, self.backend)
            self.has_infinity = self.returned(infinities) > 0
            self._binned = binning, binned
        return self._binned[1]

    def returned(self, array: Array) -> Array:
        """An array of the backend, in the recordings' own library."""
        return widened(self.backend.to_host(array)) if self.on_host else array

    def chunked(
        self,
        job: Callable[..., Any],
        pieces: Pieces,
        reach: int,
        width: int = 1,
        binning: Binning | None = None,
    ) -> Iterable[tuple[Array, Any]]:
        """For each chunk, the rows of its pieces and `job(parts, chunk)`."""
        plan = chunks.plan(self.lengths, self.channels, reach, width)
        local = [self.chunk(spans, pieces, binning) for spans in plan]
        work = [functools.partial(job, chunk=chunk) for chunk in local]
        return zip((c.rows for c in local), chunks.run(work, plan, self.recordings), strict=True)

    def chunk(self, spans: Sequence[Span], pieces: Pieces, binning: Binning | None) -> jobs.Chunk:
        """What a job must know of its chunk. It gets no more of the corrections than its own."""
        own = (
            [span.end - span.start for span in spans],
            *chunks.local_pieces(pieces, spans, self.origins),
        )
        if binning is None:
            origin = int(self.origins[spans[0].recording]) + spans[0].start
            return jobs.Chunk(*own, self.backend_name, origin=origin)
        bare = binning._replace(corrections=Corrections())
        return jobs.Chunk(
            *own, self.backend_name, bare, self.stairs(binning, spans), spans[0].start
        )

    def sample(self, observable: Observable | None, at: Array) -> Array:
        """The signal at the rising frames `at`; with no observable, the raw channels."""
        if self.at_once(observable):
            signal = self.line if observable is None else self.observed(observable)
            where = like(at, signal, widest(signal, "signed integer"))
            return namespace(signal).take(signal, where, axis=0)
        single = Pieces.whole(self.lengths)
        single = single.take(np.searchsorted(single.end, at, side="right"))
        job = functools.partial(jobs.sample_chunk, observable=observable)
        reach = observable.filter_frames if observable else 0
        found = self.chunked(job, single._replace(start=at, stop=at + 1), reach)
        return np.concatenate([values for _, values in found])

    def excerpt(self, binning: Binning, parts: Pieces) -> Array:
        """The corrected signal in these parts, end to end, as a new array on the host."""
        observable, spans = binning.observable, parts.table()[:, 1:3].tolist()
        if not self.at_once(observable):
            own = Frames(self.spans(parts.start, parts.stop))
            signal = np.array(own.observed(observable), float)
        elif self.on_host:
            whole = self.observed(observable)
            signal = np.concatenate([whole[start:stop] for start, stop in spans], dtype=float)
        else:
            signal = self.sample(observable, parts.tiles(1)[0].start)
            signal = np.array(self.own_backend.to_host(signal), float)
        if binning.corrections and self.owns(binning.corrections):
            signal -= binning.corrections.at(np.concatenate([np.arange(*span) for span in spans]))
        return signal

    def stretch(
        self, recording: int, start: int, stop: int, observable: Observable | None
    ) -> Array:
        """The signal, or the raw channels, of these frames of one recording, on the host."""
        frames = part(self.recordings[recording], start, stop)
        frames = np.asanyarray(frames) if self.on_host else self.own_backend.to_host(frames)
        frames = np.asarray(chunks.joined([frames]), float)
        with np.errstate(all="ignore"):
            return frames if observable is None else observe(frames, [len(frames)], observable)

    def cell_sums(
        self,
        observable: Observable,
        cells: Pieces,
        limits: tuple[float, float],
        centre: float,
        width: int,
    ) -> Array:
        """The sum and the number of frames in each cell of `width` frames, on the host."""
        if self.at_once(observable):
            sums = self.own_backend.cell_sums(self.observed(observable), cells, limits, centre)
            return np.asarray(self.own_backend.to_host(sums), np.float64)
        job = functools.partial(
            jobs.cell_chunk, observable=observable, limits=limits, centre=centre
        )
        total = np.zeros((2, cells.start.size))
        for rows, sums in self.chunked(job, cells, observable.filter_frames - 1, width):
            total[:, rows[rows >= 0]] += sums
        return total

    def summed(self, job: Callable[[Array], Array]) -> Array:
        """`job(frames)` added over chunks of the raw channels, on the host."""
        if self.resident:
            parts = self.own_backend.parts(self.total)
            return self.own_backend.to_host(sum(job(self.line[a:b, ...]) for a, b in parts))
        each = functools.partial(jobs.raw_chunk, job=job)
        return sum(sums for _, sums in self.chunked(each, Pieces.whole(self.lengths), 0))

    def counts(self, binning: Binning, lags: Sequence[int], pieces: Pieces | None = None) -> Array:
        """Pair counts (blocks, lags, bins, bins); one block unless `pieces` label more."""
        pieces = Pieces.whole(self.lengths) if pieces is None else pieces
        n_blocks = int(pieces.block[-1]) + 1
        if self.at_once(binning):
            binned = self.bins(binning)
            counts = self.backend.count_pairs(binned, pieces, lags, binning.n_bins, n_blocks)
            return self.returned(counts)
        job = functools.partial(jobs.count_chunk, lags=lags)
        shape = (n_blocks, len(lags), binning.n_bins, binning.n_bins)
        total = np.zeros(shape, np.float64 if binning.linear else np.int64)
        reach = max(lags) + binning.observable.filter_frames
        for _, (first, counts, infinities) in self.chunked(job, pieces, reach, 1, binning):
            total[first : first + len(counts)] += counts
            self.has_infinity |= infinities > 0
        return total

    def products(
        self, binning: Binning, table: Array, terms: Sequence[Term]
    ) -> tuple[Array, Array]:
        """The correlator's sums and pairs of the function `table`: (pieces, terms) each."""
        if self.at_once(binning):
            table = self.backend.from_host(table) if self.on_host else table
            both = self.backend.lagged_products(self.bins(binning), table, self.pieces, terms)
            return self.returned(both[0]), self.returned(both[1])
        job = functools.partial(jobs.product_chunk, table=table, terms=terms)
        reach = max(term.reach for term in terms) + binning.observable.filter_frames
        total = np.zeros((2, self.pieces.start.size, len(terms)))
        width = max(term.width for term in terms)
        for rows, both in self.chunked(job, self.pieces, reach, width, binning):
            total[:, rows[rows >= 0]] += both[:, rows >= 0]
        return total[0], total[1]

    def block_products(
        self, binning: Binning, table: Array, terms: Sequence[Term], n_blocks: int
    ) -> tuple[Array, Array]:
        """`products` for each block: (blocks, terms) each."""
        pieces = blocks.labelled(self.pieces, n_blocks)
        sums, pairs = self.products(binning, table, terms)
        return blocks.by_block(sums, pieces), blocks.by_block(pairs, pieces)
