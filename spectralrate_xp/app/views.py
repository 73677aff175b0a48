"""What is on the screen of one recording, and the table of them all."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.decode import observable_of
from spectralrate_xp.app.jobs import Answered
from spectralrate_xp.data.passes import chunks
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.projection import Observable, observe
from spectralrate_xp.data.traces import signal_name
from spectralrate_xp.data.units import fitting_unit, rate_unit
from spectralrate_xp.io.reading import Opened
from spectralrate_xp.report.viewer import short_names

_COLUMNS = 1200
_BLOCK = 2**10
"""Frames whose extremes are kept, so that a wide view reads none."""
_OPENING = 10
"""Frames. A molecule's brightness is that before anything bleaches."""
_OUTER = 0.002


def _extremes(low: Array, high: Array, width: int) -> Array:
    opens = np.arange(0, len(low), width)
    return np.array([np.fmin.reduceat(low, opens), np.fmax.reduceat(high, opens)])


def _listed(values: Array) -> Any:
    """For JSON, where a gap is null."""
    values = np.asarray(values, float)
    listed = values.astype(object)
    listed[~np.isfinite(values)] = None
    return listed.tolist()


class Views:
    def __init__(self, opened: Opened) -> None:
        self.opened, self.traces = opened, opened.finished(crop=False)
        self.lengths = np.array([recording.shape[0] for recording in self.traces.recordings])
        self.size, self.unit = fitting_unit(
            self.lengths.max() * self.traces.dt / 10, self.traces.time_unit
        )
        self.blocks = functools.lru_cache(8)(self._blocks)

    def _frames(self, k: int, start: int, stop: int, observable: Observable) -> Array:
        """(frames, lines): the signal, and then any donor and acceptor."""
        own = np.asarray(part(self.traces.recordings[k], start, stop), float)
        with np.errstate(all="ignore"):
            signal = observe(chunks.joined([own]), [len(own)], observable)[:, None]
        if not self.opened.are_dyes:
            return signal
        return np.c_[signal, np.asarray(part(self.opened.traces.recordings[k], start, stop))[:, :2]]

    def _blocks(self, k: int, observable: Observable) -> Array:
        step = max(chunks.CHUNK_VALUES // self.traces.n_channels // _BLOCK, 1) * _BLOCK
        each = (
            self._frames(k, at, at + step, observable) for at in range(0, self.lengths[k], step)
        )
        return np.concatenate([_extremes(own, own, _BLOCK) for own in each], axis=1)

    def view(self, k: int, start: float, stop: float, answer: Answered | None) -> dict[str, Any]:
        """The extremes in each column of the screen. Those lie on a grid, so as not to flicker."""
        length, channels = int(self.lengths[k]), self.traces.n_channels
        first = Observable(tuple(np.eye(1, channels)[0]) if channels > 1 else ())
        observable = observable_of(answer.result) if answer else first
        start = int(np.clip(start, 0, max(length - 1, 0)))
        stop = math.ceil(np.clip(stop, 0, length))
        width = max(math.ceil((stop - start) / _COLUMNS), 1)
        width = width if width < _BLOCK // 2 else math.ceil(width / _BLOCK) * _BLOCK
        start -= start % width
        stop = min(start + max(math.ceil((stop - start) / width), 1) * width, length)
        about = {
            "start": start,
            "width": width,
            "frames": length,
            "step": self.traces.dt / self.size,
        }
        about |= {"unit": self.unit, "label": signal_name(self.traces)}
        if not length:
            return about | {"lines": {"signal": [[], []]}, "cuts": [], "limits": [0, 1]}
        if width < _BLOCK:
            own = self._frames(k, start, stop, observable)
            both = _extremes(own, own, width)
        else:
            kept = self.blocks(k, observable)[:, start // _BLOCK : math.ceil(stop / _BLOCK)]
            both = _extremes(kept[0], kept[1], width // _BLOCK)
        lines = dict(zip(("signal", "donor", "acceptor"), np.moveaxis(both, -1, 0), strict=False))
        cuts: list[Any] = []
        if answer is not None:
            lines["path"] = self._path(answer, k, np.append(np.arange(start, stop, width), stop))
            cuts = _cuts(answer, k, lines, start, width)
        listed = {name: _listed(own[: 1 + (width > 1)]) for name, own in lines.items()}
        return about | {"lines": listed, "cuts": cuts, "limits": self._limits(lines)}

    def _limits(self, lines: dict[str, Array]) -> list[float]:
        if self.opened.are_dyes:
            return [-0.25, 1.25]
        values = lines["signal"][np.isfinite(lines["signal"])]
        low, high = np.quantile(values, [_OUTER, 1 - _OUTER]) if values.size else (0.0, 0.0)
        room = (high - low) / 8 or abs(high) or 1.0
        return [float(low - room), float(high + room)]

    def _path(self, answer: Answered, k: int, edges: Array) -> Array:
        table, dt = answer.path.dwells, answer.path.dt
        rows = slice(*np.searchsorted(table["recording"], [k, k + 1]))
        starts, heights = table["start"][rows], np.append(answer.heights[rows], np.nan)
        first = np.searchsorted(starts + table["duration"][rows], (edges[:-1] + 1 / 2) * dt)
        last = np.searchsorted(starts, (edges[1:] - 1 / 2) * dt)
        spans = np.ravel([first, last], "F")
        both = np.array([pick.reduceat(heights, spans)[::2] for pick in (np.fmin, np.fmax)])
        return np.where(last > first, both, np.nan)

    def table(self, answer: Answered | None) -> dict[str, Any]:
        """Each column of numbers by its heading."""
        traces, count = self.traces, len(self.traces)
        columns = {f"length ({self.unit})": self.lengths * traces.dt / self.size}
        if self.opened.are_dyes:
            each = (
                np.asarray(part(own, 0, _OPENING))[:, :2].sum(1)
                for own in self.opened.traces.recordings
            )
            columns["brightness"] = np.array(
                [np.median(own) if own.size else np.nan for own in each]
            )
        if answer is not None:
            result, dwells = answer.result, answer.path.dwells
            used = np.bincount(dwells["recording"], dwells["duration"], count)
            jumps = np.bincount(dwells["recording"][1:], answer.path._follows(), count)
            scale, per = rate_unit(result._slowest().value, result.time_unit)
            columns |= {"used (%)": 100 * used / np.maximum(self.lengths, 1) / result.dt}
            columns |= {"S/N": answer.signal_to_noise, "jumps": jumps}
            own = getattr(result, "recordings", {})
            if np.isfinite(own.get("k_ab", np.nan)).any():
                columns |= {f"k_{n.upper()} ({per})": own[f"k_{n}"] * scale for n in ("ab", "ba")}
            else:
                columns[f"jumps ({per})"] = scale * jumps / np.where(used > 0, used, np.nan)
        return {
            "names": short_names([*map(traces.name_of, range(count))]),
            "columns": {name: _listed(own) for name, own in columns.items()},
            "left_out": answer.left_out if answer else [""] * count,
        }


def _cuts(answer: Answered, k: int, lines: dict[str, Array], start: int, width: int) -> list[Any]:
    """The spans of frames that have no path, each with its cause."""
    at = start + width * np.arange(lines["path"].shape[1] + 1)
    spans = answer.dark[k].ravel() if answer.dark else np.empty(0)
    dark = np.searchsorted(spans, at[:-1], "right") % 2 == 1
    causes = ["", answer.left_out[k] or "dark dye", "gap", answer.left_out[k] or "in no state"]
    kinds = np.select(
        [np.isfinite(lines["path"][0]), dark, np.isnan(lines["signal"][0])], [0, 1, 2], 3
    )
    opens = np.append(np.flatnonzero(np.diff(kinds, prepend=-1)), kinds.size)
    return [
        [int(at[a]), int(at[b]), causes[kinds[a]]] for a, b in itertools.pairwise(opens) if kinds[a]
    ]
