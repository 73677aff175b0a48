"""Molecules as people store them: side by side, or stacked under an id."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.io.columns import Column
from spectralrate_xp.io.table import Raw, pooled, table_columns

_DYES = (
    r"donor|dem-dexc|i_?dd\b",
    r"acceptor|aem-dexc|i_?da\b",
    r"direct|aem-aexc|i_?aa\b",
)
_BACKGROUND = r"(?<![a-z])(?:bg|bkg|background)$|^(?:bg|bkg|background)(?![a-z])"
_PAIRED = 0.2
"""A correlation. Columns of different molecules change apart, and those of one change together."""


def dye_of(name: str) -> int | None:
    """0 for the name of a donor, 1 of an acceptor, and 2 of a direct acceptor."""
    name = name.rpartition("/")[2].lower()
    dyes = [k for k, words in enumerate(_DYES) if re.search(words, name)]
    return None if re.search(_BACKGROUND, name) else max(dyes, default=None)


def dye_columns(columns: Sequence[Column]) -> list[list[Column]]:
    """The columns that are named as a donor, as an acceptor, and as a direct acceptor."""
    found = [[c for c in columns if dye_of(c.name) == k and c.role == "signal"] for k in range(3)]
    return found if found[2] else found[:2]


def in_groups(signals: Sequence[Column], first: Sequence[Column]) -> list[list[Column]]:
    """Each dye's columns, where every molecule has its columns as the `first` one does."""
    places = [next(k for k, column in enumerate(signals) if column is own) for own in first]
    start, size = min(places), max(places) - min(places) + 1
    if (len(signals) - start) % size:
        raise InputError(
            f"it has {len(signals) - start} columns for molecules of {size} each; "
            "remove the odd one, or check that it is not a time or an index"
        )
    return [list(signals[place::size]) for place in places]


def side_by_side(dyes: Sequence[Sequence[Column]]) -> tuple[list[Column], list[str]]:
    """One column for each dye, with a recording for each molecule; and the molecules' names."""
    if len(counts := {len(columns) for columns in dyes}) > 1 or 0 in counts:
        raise InputError(
            f"it has {' and '.join(str(len(columns)) for columns in dyes)} columns for the dyes; "
            "give each molecule one for each"
        )
    names = [
        (column.name or f"molecule {k}") + f" #{part + 1}" * (column.recordings > 1)
        for k, column in enumerate(dyes[0], 1)
        for part in range(column.recordings)
    ]
    return [pooled([column.full() for column in columns]) for columns in dyes], names


def without_trailing_gaps(recording: Array) -> Array:
    """A shorter molecule's column is filled up with NaN."""
    if not isinstance(recording, np.ndarray) or recording.dtype.kind != "f":
        return recording
    seen = np.flatnonzero(~np.isnan(recording.reshape(len(recording), -1)).all(1))
    return recording[: seen[-1] + 1 if seen.size else 0]


def look_paired(recordings: Sequence[Array]) -> tuple[Caution, ...]:
    """A doubt, if neighbouring columns that were taken as molecules change together."""

    def together(one: Array, other: Array) -> float:
        size = min(len(one), len(other), 2**14)
        both = np.array([one[:size], other[:size]], float)
        changes = both[:, 8:] - both[:, :-8]
        changes = changes[:, np.isfinite(changes).all(0)]
        (a, c), (_, b) = changes @ changes.T
        return abs(c) / np.sqrt(a * b) if a * b > 0 and changes.shape[1] > 100 else 0.0

    pairs = list(map(together, recordings[0:40:2], recordings[1:40:2]))
    message = (
        "Neighbouring columns change together, so they are not separate molecules, and the errors "
        "are too small. If they are donor and acceptor, give the first pair with --fret."
    )
    return (Caution("ambiguous-file", message),) * bool(pairs and np.median(pairs) > _PAIRED)


def stacked(chosen: Sequence[Column], ids: Column) -> tuple[list[Column], list[str], list[Caution]]:
    """The columns with a recording for each id, in order of appearance; the ids; and notes."""
    import pandas as pd

    if ids.rows is None or any(c.rows is None or len(c.rows) != len(ids.rows) for c in chosen):
        raise InputError("the column of ids is not as long as the signal; choose one beside it")
    given = pd.Series(ids.spelled()).replace("", None) if ids.spelled else np.asarray(ids.rows)
    which, names = pd.factorize(given)
    if which.min() < 0 or 2 * len(names) > which.size:
        cause = f"row {which.argmin() + 1} has no id" if which.min() < 0 else "hardly an id repeats"
        raise InputError(f"{cause}; give --group the column that says which molecule a row is of")
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    each = [_regrouped(column, groups) for column in chosen]
    labels = [
        _id_text(name) + f" #{k + 1}" * (part.recordings > 1)
        for name, part in zip(names.tolist(), each[0], strict=True)
        for k in range(part.recordings)
    ]
    notes = [
        f"The id {_id_text(name)[:40]!r} has only one row, as a row of totals or a mistyped id "
        "would. It was taken for a molecule of its own; remove or correct it."
        for name, rows in zip(names.tolist(), groups, strict=True)
        if rows.size == 1
    ]
    return (
        list(map(pooled, each)),
        labels,
        [Caution("ambiguous-file", n, "note") for n in notes[:1]],
    )


def _id_text(name: object) -> str:
    """As it is spelled, unless a program wrote it with an exponent."""
    if isinstance(name, float) or re.fullmatch(r"\d\.\d{6,}[eE]\+\d+", str(name)):
        return np.format_float_positional(float(str(name)), trim="-")
    return str(name)


def _regrouped(column: Column, groups: Sequence[Array]) -> list[Column]:
    values, clock, parts = np.asarray(column.rows), column.clock, []
    times = None if clock is None else np.asarray(clock.values)
    for rows in groups:
        raws = [Raw(column.name, values[rows], column.fault, may_be_time=False)]
        if clock is not None and times is not None and rows.size > 1:
            raws.insert(0, clock._replace(values=times[rows]))
        part = table_columns(raws, lambda row, rows=rows: f"row {rows[row] + 1}")[-1]  # type: ignore[misc]
        own = {} if clock else {"dt": column.dt, "time_unit": column.time_unit}
        parts.append(dataclasses.replace(part, unit=column.unit, period=column.period, **own))  # type: ignore[arg-type]
    return parts


def look_stacked(columns: Sequence[Column], chosen: Sequence[Column]) -> list[Caution]:
    """A note, if a first column that was not asked for counts molecules that were joined."""
    first = columns[0]
    if first.rows is None or chosen[0].recordings > 1 or any(first is c for c in chosen):
        return []
    if first.name and not isinstance(first.rows, np.ndarray):
        # A named channel of an instrument's file is not read unless it is asked for.
        return []
    if first.role != "signal" or first.frames != chosen[0].frames:
        return []
    steps = np.diff(np.asarray(first.rows[: 2**16], float))
    ids = steps.size and np.all((steps >= 0) & (steps % 1 == 0)) and 0 < np.mean(steps > 0) < 0.2
    message = (
        "Its first column looks like the number of a molecule or a sweep, but the rows were "
        "joined as one recording. Give --group 1 to keep them apart."
    )
    return [Caution("ambiguous-file", message, "note")] * bool(ids)
