"""Which recordings are kept, and which of their frames: a CSV that every analysis replays."""

from __future__ import annotations

import csv
import dataclasses
import io
import os
import re
from collections.abc import Mapping, Set
from pathlib import Path
from typing import NamedTuple

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.stored import part
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.io.contents import naming
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.writing import FORMULA, whole_file

COLUMNS = ("recording", "keep", "start", "stop", "label")
_KEEP = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Choice(NamedTuple):
    keep: bool = True
    start: int | None = None
    stop: int | None = None
    """Frames, counted from 0. The last is excluded."""
    label: str = ""


Selection = Mapping[str, Choice]


def key_of(name: str) -> str:
    """So that ./a.txt is a.txt."""
    return os.path.normpath(name)


def read_selection(path: str | os.PathLike[str]) -> dict[str, Choice]:
    with naming(path):
        lines = text_bytes(Path(path)).decode().splitlines(True)
        head = re.compile(r"(?i)(?=.*\brecording\b).*\bkeep\b")
        if (first := next((k for k, line in enumerate(lines) if head.match(line)), None)) is None:
            raise InputError(f"it is no selection; give it the heading {','.join(COLUMNS)}")
        rows = csv.reader(
            lines[first:], delimiter=max(",;\t|", key=lines[first].count), skipinitialspace=True
        )
        names, found = [name.strip().casefold() for name in next(rows)], {}
        if unknown := [
            name for name in names if name[:3] in ("sta", "sto") and name not in COLUMNS
        ]:
            raise InputError(f"its column {unknown[0]!r} is not known; use {', '.join(COLUMNS)}")
        for row in rows:
            cells = dict.fromkeys(COLUMNS, "") | dict(zip(names, map(_plain, row), strict=False))
            if not any(map(str.strip, row)):
                continue
            try:
                if not cells["recording"] or key_of(cells["recording"]) in found:
                    raise ValueError("names no recording, or one again; give each a single row")
                found[key_of(cells["recording"])] = _choice(cells)
            except ValueError as error:
                raise InputError(f"line {first + rows.line_num} {error}") from None
        return found


def _plain(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and cell.lstrip("'").startswith(FORMULA) else cell


def _choice(cells: dict[str, str]) -> Choice:
    if (keep := _KEEP.get(cells["keep"].casefold())) is None:
        raise ValueError(f"has keep as {cells['keep']!r}; give true or false")
    ends = [re.fullmatch(r"([0-9]{0,18})(?:[.,]0+)?", cells[name]) for name in ("start", "stop")]
    start, stop = (int(end[1]) if end and end[1] else None for end in ends)
    if not all(ends) or (stop is not None and stop <= (start or 0)):
        shown = f"{cells['start']!r} and {cells['stop']!r}"
        raise ValueError(f"has start and stop as {shown}; give rising whole frames, or blanks")
    return Choice(keep, start, stop, cells["label"])


def write_selection(path: str | os.PathLike[str], selection: Selection) -> None:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(COLUMNS)
    for name, (keep, start, stop, label) in selection.items():
        # A spreadsheet must not take either for a formula.
        name, label = ("'" * own.lstrip("'").startswith(FORMULA) + own for own in (name, label))
        writer.writerow([name, str(keep).lower(), start, stop, label])
    with whole_file(path) as file:
        file.write(out.getvalue().encode(errors="surrogateescape"))


def is_of(name: str, files: Set[str]) -> bool:
    """Whether one of these files, by their keys, could give a recording this name."""
    return name in files or any(name[: blank.start()] in files for blank in re.finditer(" ", name))


def selected(traces: Traces, selection: Selection) -> Traces:
    """Without the rejected recordings, and with the others cropped."""
    choices = [selection.get(key_of(traces.name_of(k)), Choice()) for k in range(len(traces))]
    if not (kept := [k for k, choice in enumerate(choices) if choice.keep]):
        raise InputError("the selection rejects every recording; keep one at least")
    recordings, cropped = [], 0
    for k in kept:
        whole, (_, start, stop, _) = traces.recordings[k], choices[k]
        if start and start >= whole.shape[0]:
            raise InputError(
                f"the selection starts {traces.name_of(k)} at frame {start:,}, and it has only "
                f"{whole.shape[0]:,}; correct its row"
            )
        recordings.append(part(whole, start or 0, whole.shape[0] if stop is None else stop))
        cropped += recordings[-1].shape != whole.shape
    if len(kept) == len(choices) and not cropped:
        return traces
    message = f"By the selection, {len(choices) - len(kept)} of {len(choices)} recordings were "
    note = Caution("selection", message + f"rejected, and {cropped} cropped.", "note")
    return dataclasses.replace(
        traces[kept], recordings=tuple(recordings), warnings=(*traces.warnings, note)
    )
