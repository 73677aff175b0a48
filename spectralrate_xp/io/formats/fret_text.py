"""What FRET programs write as text: SMD and OpenFRET in JSON, and iSMS's and DeepFRET's tables."""

from __future__ import annotations

import dataclasses
import json
import re
from typing import Any

import numpy as np

from spectralrate_xp.data.errors import InputError
from spectralrate_xp.io.columns import Contents
from spectralrate_xp.io.formats.fret_files import channel, of_molecules
from spectralrate_xp.io.molecules import dye_of
from spectralrate_xp.io.table import Raw
from spectralrate_xp.io.text import delimited

_NOT_FINITE = re.compile(rb'"[-+]?_(?:NaN|Inf)_"')
"""As jsonlab writes them."""


def read_json(data: bytes) -> Contents:
    try:
        whole = json.loads(_NOT_FINITE.sub(b"null", data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it starts as JSON does, but is damaged or cut off ({error})") from None
    try:
        if len(whole) == 1 and not whole.keys() & {"traces", "data"}:
            # jsonlab puts everything under the variable's name.
            (whole,) = whole.values()
        if "traces" in whole:
            return _openfret(whole["traces"])
        names = np.ravel(whole.get("columns", [])).tolist()
        return of_molecules(smd_trace(trace, names) for trace in _listed(whole["data"]))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"it is JSON, but neither SMD nor OpenFRET ({error!r:.60})") from None


def _listed(elements: Any) -> list[dict[str, Any]]:
    """MATLAB writes a struct array of one element as that element, and [] for an unset field."""
    return [
        {key: value for key, value in element.items() if value not in (None, [])}
        for element in (elements if isinstance(elements, list) else [elements])
    ]


def smd_trace(trace: dict[str, Any], columns: list[str]) -> list[Raw]:
    values = trace["values"]
    if not isinstance(values, dict):
        rows = np.array(values, float).reshape(-1, len(columns))
        values = dict(zip(columns, rows.T, strict=True))
    raws = [channel(str(name), series) for name, series in values.items()]
    index = np.array(trace.get("index", ()), float).ravel()
    if len({len(raw.values) for raw in raws}) > 1:  # type: ignore[arg-type]
        raise InputError("the channels of a molecule differ in length")
    # The index is a time only where it does more than count.
    return [Raw("time", index)] * bool(np.any(np.diff(index) != 1)) + raws


def _openfret(traces: Any) -> Contents:
    listed = (_listed(trace.get("channels", [])) for trace in _listed(traces))
    each = [filled for own in listed if (filled := [one for one in own if "data" in one])]
    exposures = {one.get("exposure_time", 0) for own in each for one in own} - {0}
    if len(exposures) > 1:
        raise InputError(f"its exposures differ, {sorted(exposures)}; save them in separate files")
    found = of_molecules(
        (list(map(channel, _labels(own), (one["data"] for one in own))) for own in each),
        (float(exposures.pop()), "s") if exposures else None,
    )
    return found._replace(dyes=_by_wavelength(each[0]))


def _labels(channels: list[dict[str, Any]]) -> list[str]:
    """The channels' types. One that comes twice is told apart by its light."""
    types = [str(one["channel_type"]) for one in channels]
    first = min(one.get("excitation_wavelength", 0) for one in channels)
    labels = []
    for label, one in zip(types, channels, strict=True):
        excited, emits = (one.get(f"{way}_wavelength", 0) for way in ("excitation", "emission"))
        if types.count(label) > 1 and dye_of(label) is None:
            label = f"{label} {excited:g}>{emits:g}"
        elif types.count(label) > 1 and excited > first:
            label = "direct" if dye_of(label) else "unused"
        labels.append(label)
    if len(set(labels)) < len(labels):
        raise InputError(f"a molecule has the channels {types}; give each a type of its own")
    return labels


def _by_wavelength(channels: list[dict[str, Any]]) -> tuple[str, ...]:
    """Of two colours the donor's is the bluer, and so is the light that excites it."""
    light = [(c.get("excitation_wavelength", 0), c.get("emission_wavelength", 0)) for c in channels]
    labels = dict(zip(light, _labels(channels), strict=True))
    lasers, colours = (sorted(set(each)) for each in zip(*light, strict=True))
    if len(colours) != 2 or not colours[0] or len(labels) < len(channels):
        return ()
    pair = [(lasers[0], colour) for colour in colours]
    direct = [(laser, colours[1]) for laser in lasers[1:2] if (laser, colours[1]) in labels]
    return tuple(labels[each] for each in pair + direct) if set(pair) <= set(labels) else ()


def read_isms(data: bytes) -> Contents:
    """Blanks part its names and tabs its numbers. An idealised trace may follow the table."""
    lines = re.split(rb"\n\s*Fit\s*\n", data)[0].split(b"\n")
    first = next((k for k, line in enumerate(lines) if re.match(rb"\s*(-?\d|NaN|-?Inf)", line)), 0)
    names = lines[first - 1].split()
    if len(names) > len(lines[first].split()):
        # With no alternating excitation, these are named and not written.
        names = [name for name in names if not re.search(rb"Aexc|^S-", name)]
    table = b"\n".join([b""] * (first - 1) + [b"\t".join(names), *lines[first:], b""])
    found = less_backgrounds(delimited.from_bytes(table))
    return found._replace(channels=tuple(column.name for column in found.columns))


def less_backgrounds(found: Contents) -> Contents:
    """With a column for each dye that has only a raw count and a background."""
    named = {column.name.rstrip("."): column for column in found.columns}
    more = []
    for dye, stem in (("donor", "D-Dexc"), ("acceptor", "A-Dexc"), ("direct", "A-Aexc")):
        raw, background = named.get(f"{stem}-rw"), named.get(f"{stem}-bg")
        wanted = dye_of(dye) not in map(dye_of, named)
        if wanted and raw and background and raw.role == background.role == "signal":
            less = [a - b for a, b in zip(raw.load(), background.load(), strict=True)]
            problem = raw.problem or background.problem
            # DeepFRET fills the direct channel with NaN where there is none.
            if problem or any(np.isfinite(each).any() for each in less):
                own = {"name": dye, "load": less.copy, "problem": problem, "rows": None}
                more.append(dataclasses.replace(raw, **own))  # type: ignore[arg-type]
    return Contents(found.columns + more, found.warnings, tuple(column.name for column in more))
