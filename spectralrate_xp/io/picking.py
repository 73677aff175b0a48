"""Which columns of a file are meant."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.labels import split_unit
from spectralrate_xp.io import molecules
from spectralrate_xp.io.columns import Column, Contents

Key = str | int


class Picked(NamedTuple):
    columns: list[Column]
    are_dyes: bool
    names: list[str]
    """Of the recordings, where the file has any."""
    warnings: list[Caution]


def choose(
    found: Contents, keys: Sequence[Key], fret: bool, apart: bool, group: Key | None
) -> Picked:
    """`fret` says that the keys are dyes, and `apart` that molecules stand side by side."""
    columns = found.columns
    own = [c for c in columns if c.name in found.channels and c.role == "signal"]
    named = molecules.dye_columns(own or columns)
    if found.dyes and not all(named):
        named = [[c for c in own if c.name == dye] for dye in found.dyes]
    if len(own) == 1 and not keys and not fret:
        return Picked(own, False, [], [])
    by_dye = not keys and bool(fret or own or (apart and all(named)))
    if by_dye and (not all(named) or (max(map(len, named)) > 1 and not apart)):
        raise InputError(
            "its names show no one pair of dyes; give --fret two, or --column one, of "
            + _listing(columns, own)
        )
    if apart:
        dyes = named if by_dye else _molecules(columns, keys, fret)
        chosen, names = molecules.side_by_side(dyes)
        return Picked(chosen, fret or by_dye, names, [])
    ids = None if group is None else pick(columns, group, any_role=True)
    if by_dye:
        chosen = [dye[0] for dye in named]
    else:
        chosen = [c for key in keys for c in matching(columns, key, ids)] or [_only(columns, ids)]
        if fret and len(chosen) > len(keys):
            raise InputError("a pattern matches several columns for one dye; add --molecules")
    if fret and len({id(column) for column in chosen}) < len(chosen):
        raise InputError("one column is given for two dyes; give the donor's and the acceptor's")
    warnings, names = _numbers_that_are_names(columns, keys), []
    warnings += molecules.look_stacked(columns, chosen) if ids is None else []
    chosen = [column.full() for column in chosen]
    if ids is not None:
        chosen, names, notes = molecules.stacked(chosen, ids)
        warnings += notes
    return Picked(chosen, fret or by_dye, names, warnings)


def _molecules(columns: Sequence[Column], keys: Sequence[Key], fret: bool) -> list[list[Column]]:
    """For each channel, the column of every molecule."""
    signals = [column for column in columns if column.role == "signal"]
    if not fret:
        return [[column for key in keys for column in matching(columns, key)] or signals]
    if not all(str(key).isdecimal() for key in keys):
        alike = [[c for c in signals if str(key).casefold() in c.name.casefold()] for key in keys]
        if min(map(len, alike)) > 1:
            return alike
    elif min(map(int, keys)) == 1 and columns[0].role != "signal":
        # Numbers that would start at the times count within each molecule.
        return molecules.in_groups(signals, [pick(signals, key) for key in keys])
    return molecules.in_groups(signals, [pick(columns, key) for key in keys])


def label_of(columns: Sequence[Column], column: Column) -> str:
    number = next(k for k, other in enumerate(columns, 1) if other is column)
    return f"{number} ({column.name})" if column.name else str(number)


def _listing(columns: Sequence[Column], among: Sequence[Column] = ()) -> str:
    signals = among or [column for column in columns if column.role == "signal"]
    more = f" and {len(signals) - 30} more" * (len(signals) > 30)
    return ", ".join(label_of(columns, column) for column in signals[:30]) + more


def _only(columns: Sequence[Column], ids: Column | None) -> Column:
    signals = [column for column in columns if column.role == "signal" and column is not ids]
    if not signals:
        raise InputError("it holds no signal beside the ids")
    signals = [column for column in signals if not column.by_name_only] or signals
    if len(signals) > 1:
        raise InputError(f"it has several signals; choose with --column from {_listing(columns)}")
    return signals[0]


def is_pattern(key: Key) -> bool:
    return "*" in str(key) or "?" in str(key)


def matching(columns: Sequence[Column], key: Key, ids: Column | None = None) -> list[Column]:
    """The signals whose names match a pattern with * or ?; else the one column that is named."""
    if not is_pattern(key) or any(column.name == key for column in columns):
        return [pick(columns, key)]
    # Brackets hold units, and match themselves.
    pattern = str(key).strip().replace("[", "[[]")
    signals = [column for column in columns if column.role == "signal" and column is not ids]
    if pattern == "*":
        signals = [column for column in signals if not column.by_name_only] or signals
    for fold in (str, str.casefold):
        if found := [c for c in signals if fnmatch.fnmatchcase(fold(c.name), fold(pattern))]:
            return found
    raise InputError(f"no column matches {key!r}; choose from {_listing(columns)}")


def pick(columns: Sequence[Column], key: Key, any_role: bool = False) -> Column:
    """A column by its number from 1, its name, or its name without unit, case or group."""
    wanted = str(key).strip()
    named = any(column.name == wanted for column in columns)
    if re.fullmatch(r"-?\d+", wanted) and not (named and not 1 <= int(wanted) <= len(columns)):
        if not 1 <= int(wanted) <= len(columns):
            raise InputError(f"it has no column {wanted}; choose from {_listing(columns)}")
        matches = [columns[int(wanted) - 1]]
    else:
        spellings = [
            lambda name: name,
            lambda name: name.casefold(),
            lambda name: split_unit(name)[0].casefold(),
            lambda name: name.partition("/")[2].casefold(),
            lambda name: split_unit(name)[0].partition("/")[2].casefold(),
            lambda name: split_unit(name)[0].rpartition("/")[2].casefold(),
            lambda name: name.rpartition("_")[0].casefold(),
        ]
        for k, spell in enumerate(spellings):
            target = (wanted.casefold() if k else wanted).removeprefix("/")
            if matches := [column for column in columns if target and spell(column.name) == target]:
                break
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise InputError(f"it has {problem} named {wanted!r}; choose from {_listing(columns)}")
    if matches[0].role != "signal" and not any_role:
        cause = matches[0].problem if matches[0].role == "text" else ""
        raise InputError(
            cause or f"column {wanted} is {matches[0].role}; choose from {_listing(columns)}"
        )
    return matches[0]


def _numbers_that_are_names(columns: Sequence[Column], keys: Sequence[Key]) -> list[Caution]:
    return [
        Caution(
            "ambiguous-file",
            f"Column {key} was taken by its number. "
            f"The one that is named {column.name!r} has the number {k}.",
            "note",
        )
        for key in keys
        for k, column in enumerate(columns, 1)
        if column.name == str(key).strip() and column is not pick(columns, key)
    ]
