"""The recordings of a page: their thinned frames for the script, and their table.

No text of the user's reaches the script, which finds names in the table as plain text.
"""

from __future__ import annotations

import base64
import json
import math
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.decode import observable_of, pieces
from spectralrate_xp.data.projection import Observable
from spectralrate_xp.data.traces import Traces, signal_name
from spectralrate_xp.data.units import fitting_unit
from spectralrate_xp.hmm.dwells import Dwells, Piece
from spectralrate_xp.plots.drawing import Columns, drawn, without_path
from spectralrate_xp.report.tables import escaped
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Result

_BYTES = 2_400_000
"""Of frames. With the plotting library, the pictures and the table, the page stays under 10 MB."""
_MOST_ROWS = 2000
_LONGEST_CELL = 120
_NONE = 2**16 - 1
_DWELLS, _FEWEST_COLUMNS = 25, 300
"""In the close-up."""
_OUTER = 0.002

Cell = tuple[str, float]
"""The text of a table's cell, and the number that it sorts by; NaN sorts by the text."""


class Source(NamedTuple):
    """Recordings with the result whose path they show, if they have one."""

    traces: Traces
    result: Result | Network | None
    uncut: Traces | None = None
    """The same, before a dark dye's frames were made gaps."""
    dyes: Traces | None = None
    """The counts of donor and acceptor."""


class Viewed(NamedTuple):
    columns: list[list[Columns]]
    """For each source, and each of its recordings."""
    paths: list[Path | None]
    """Their dwell times alone."""
    width: int


def view(sources: Sequence[Source]) -> Viewed:
    """One pass over all the frames."""
    total = sum(source.traces.frames * (1 + (source.dyes is not None)) for source in sources)
    # A single frame takes two bytes for the signal, and two for the path. A column takes nine.
    width = 1 if 4 * total <= _BYTES else math.ceil(9 * total / _BYTES)
    found = [_view(source, width) for source in sources]
    return Viewed([columns for columns, _ in found], [path for _, path in found], width)


def _view(source: Source, width: int) -> tuple[list[Columns], Path | None]:
    (traces, result, uncut, _), dwells = source, Dwells()
    if result is None:
        count = traces.n_channels
        first = Observable(tuple(np.eye(count)[0]) if count > 1 else ())
        return [
            *drawn(traces, without_path(traces, first), first, np.array([np.nan]), width).values()
        ], None

    def counted() -> Iterator[Piece]:
        for piece in pieces(traces, result):
            dwells.add(piece)
            yield piece

    columns = drawn(uncut or traces, counted(), observable_of(result), result.levels, width)
    return [*columns.values()], dwells.path([], [], result.dt, result.time_unit)


def _dye(source: Source, channel: int, width: int) -> Array:
    assert source.dyes is not None
    one = Observable(tuple(np.eye(source.dyes.n_channels)[channel]))
    columns = drawn(source.dyes, without_path(source.dyes, one), one, np.array([np.nan]), width)
    return np.hstack([each.signal for each in columns.values()])


def short_names(names: Sequence[str]) -> list[str]:
    """Without the folders that they all share."""
    shared = names[0] if names else ""
    for name in names:
        while not name.startswith(shared):
            shared = shared[:-1]
    cut = max(shared.rfind("/"), shared.rfind(os.sep)) + 1
    return [name[cut:] for name in names]


def _limits(columns: list[Columns]) -> tuple[float, float]:
    """Room for all but the spikes, and the wild values of frames that were cut."""
    values = np.concatenate([each.signal[:, ~each.cut].ravel() for each in columns])
    path = np.concatenate([each.path.ravel() for each in columns])
    values, path = values[np.isfinite(values)], path[np.isfinite(path)]
    ends = [*np.quantile(values, [_OUTER, 1 - _OUTER])] if values.size else [0.0]
    low, high = path.min(initial=ends[0]), path.max(initial=ends[-1])
    room = (high - low) / 4 or abs(high) or 1.0
    return float(low - room), float(high + room)


def _packed(values: Array, low: float, high: float) -> Array:
    """In 16 bits. What lies beyond the limits is at them, and the script marks it."""
    steps = np.clip(np.round((values - low) / (high - low) * (_NONE - 1)), 0, _NONE - 1)
    return np.where(np.isnan(values), _NONE, steps).astype("<u2")


def _encoded(parts: list[Array]) -> str:
    return base64.b64encode(np.concatenate(parts, axis=-1).tobytes()).decode()


def _data(sources: Sequence[Source], viewed: Viewed) -> str:
    first = sources[0].traces
    longest = max(r.shape[0] * s.traces.dt for s in sources for r in s.traces.recordings)
    size, unit = fitting_unit(longest / 10, first.time_unit)
    rows, groups, cuts = slice(1 + (viewed.width > 1)), [], []
    parts: dict[str, list[Array]] = {"signal": [], "path": []}
    for source, columns, path in zip(sources, viewed.columns, viewed.paths, strict=True):
        low, high = _limits(columns)
        step = source.traces.dt * viewed.width / size
        sizes = [each.cut.size for each in columns]
        dwell = path.dwells["duration"].mean() if path and path.dwell_levels.size else 0.0
        close = max(_DWELLS * float(dwell) / size, _FEWEST_COLUMNS * step)
        groups.append({"low": low, "high": high, "step": step, "sizes": sizes, "close": close})
        for name in ("signal", "path"):
            parts[name].append(
                _packed(np.hstack([getattr(each, name)[rows] for each in columns]), low, high)
            )
        cuts += [each.cut for each in columns]
        if all(each.dyes is not None for each in sources):
            both = [_dye(source, k, viewed.width)[rows] for k in range(2)]
            seen = np.hstack(both)[np.isfinite(np.hstack(both))]
            groups[-1]["counts"] = ends = [float(seen.min(initial=0)), float(seen.max(initial=1))]
            for name, counts in zip(("donor", "acceptor"), both, strict=True):
                parts.setdefault(name, []).append(_packed(counts, *ends))
    arrays = {name: _encoded(own) for name, own in parts.items()}
    cut = _encoded([np.packbits(np.concatenate(cuts), bitorder="little")])
    return json.dumps({"unit": unit, "groups": groups, "rows": rows.stop, **arrays, "cut": cut})


def _table(head: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    def cell(text: str, number: float) -> str:
        order = f' data-n="{number:.5g}"' if math.isfinite(number) else ""
        return f"<td{order}>{escaped(_shortened(text))}</td>"

    names = short_names([row[0][0] for row in rows])
    top = "".join(f'<th scope="col"><button>{escaped(name)}</button></th>' for name in head)
    body = "".join(
        f'<tr data-k="{k}"><th scope="row"><button>{escaped(_shortened(name))}</button></th>'
        f"{''.join(cell(*each) for each in rest)}</tr>"
        for k, (name, (_, *rest)) in enumerate(zip(names, rows[:_MOST_ROWS], strict=False))
    )
    more = f"<p>The table has the first {_MOST_ROWS:,} recordings. The plot has them all.</p>"
    return (
        f'<div class="scrolls tall"><table id="recordings"><thead><tr>{top}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>{more * (len(rows) > _MOST_ROWS)}"
    )


def _shortened(text: str) -> str:
    half = _LONGEST_CELL // 2
    return text if len(text) <= _LONGEST_CELL else f"{text[:half]}…{text[-half:]}"


def html(
    sources: Sequence[Source], viewed: Viewed, head: Sequence[str], rows: Sequence[Sequence[Cell]]
) -> str:
    """The plot, and under it the table: a row for each recording, which begins with its name."""
    thinned = (
        f" Each point shows the lowest and the highest of {viewed.width:,} frames, so that brief "
        "events stay visible."
    )
    dyes = all(source.dyes is not None for source in sources)
    return f"""<h2>The recordings</h2>
<p class="controls"{" hidden" * (len(rows) < 2)}>
<button id="all">All</button> <button id="before">Previous</button>
<button id="after">Next</button> <span id="shown"></span></p>
<figure class="viewer{" dyes" * dyes}">
<span class="up">{escaped(signal_name(sources[0].traces))}</span>
<div id="trace"></div><div id="close"></div>
<figcaption>The signal is grey, and the idealised path is red. Frames that were cut, and gaps, are
shaded blue. Triangles mark values beyond the axis. Drag to zoom, drag an axis to pan, and
double-click to see it all. The lower plot is a close-up of the framed part; click above to
move it.{thinned * (viewed.width > 1)}</figcaption></figure>
<p>Choose a recording to see it alone, or a heading to sort by it.</p>{_table(head, rows)}
<script id="frames" type="application/json">{_data(sources, viewed)}</script>"""
