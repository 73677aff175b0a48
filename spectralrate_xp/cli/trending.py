"""`spectralrate trend`: from a table of files and their conditions to a law's parameters."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from argparse import Namespace
from pathlib import Path

from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.analyses.trend import trend
from spectralrate_xp.cli import outputs
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import Caution, InputError, NoRateError
from spectralrate_xp.data.labels import split_unit
from spectralrate_xp.data.passes.chunks import watched
from spectralrate_xp.io import saved
from spectralrate_xp.io.contents import naming
from spectralrate_xp.io.reading import expanded
from spectralrate_xp.io.text.decoding import text_bytes
from spectralrate_xp.io.text.fields import number, split
from spectralrate_xp.io.text.rows import content
from spectralrate_xp.kinetics.laws import LAWS
from spectralrate_xp.report.figures import write_figure

_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "force": {"": (1, 0), "pN": (1, 0), "fN": (1e-3, 0), "nN": (1e3, 0), "N": (1e12, 0)},
    "temperature": {
        "": (1, 0),
        "K": (1, 0),
        "°C": (1, 273.15),
        "C": (1, 273.15),
        "degC": (1, 273.15),
    },
}
"""The factor and the offset that turn each into the law's own unit."""


def run(arguments: Namespace) -> None:
    with naming(arguments.table):
        files, unit = _conditions(Path(arguments.table), LAWS[arguments.law].condition)
    arguments.files = [name for names in files.values() for name in names]
    outputs.check(arguments, [arguments.table, *arguments.files])
    results, lost = {}, []
    with Inputs(arguments).connected() as inputs:
        for at, names in watched(sorted(files.items()), len(files)):
            try:
                results[at] = estimate(inputs.read(names), **inputs.options)
            except NoRateError as error:
                lost.append(Caution("trend", f"The files at {at:g} were left out: {error}."))
    if lost and len(results) < max(LAWS[arguments.law].size // 2, 2):
        raise NoRateError(f"too few conditions hold a rate. {lost[0].message}")
    options = {"temperature": arguments.temperature, "unit": unit}
    found = trend(list(results.values()), list(results), arguments.law, **options)
    found = dataclasses.replace(found, warnings=(*lost, *found.warnings))
    if arguments.plot:
        from spectralrate_xp import plot

        write_figure(functools.partial(plot.trend, found), arguments.plot)
    if arguments.report:
        from spectralrate_xp.report import page

        with Inputs(arguments).connected() as inputs:
            each = {at: inputs.read(files[at]) for at in results}
            sources = {
                at: page.Source(own, results[at], inputs.uncut(own, files[at]))
                for at, own in each.items()
            }
            outputs.write_report(
                arguments, functools.partial(page.of_trend, found, sources, arguments.table)
            )
    print(saved.dumps(saved.as_dict(found)).rstrip() if arguments.json else found)


def _conditions(path: Path, condition: str) -> tuple[dict[float, list[str]], str]:
    """The files at each condition, and its unit. Names count from the table's own folder."""
    lines = list(content(text_bytes(path)))
    separator = next((mark for mark in ";\t," if all(mark in line for _, line in lines)), None)
    files: dict[float, list[str]] = {}
    unit = ""
    for k, (at, line) in enumerate(lines):
        fields = [field for field in split(line, separator) if field]
        values = [number(field.replace(",", "."), ".") for field in fields]
        if not k and len(fields) == 2 and values == [None, None]:
            unit = split_unit(fields[1])[1] or split_unit(fields[0])[1]
            unit = unit or next(
                (u for u in ("pN", "K", "C", "M", "mM", "uM", "nM") if fields[1].endswith(f"_{u}")),
                "",
            )
            continue
        # The condition may come first, and a file may be named by a number.
        own = 1 if len(fields) != 2 or values[1] is not None else 0
        if len(fields) != 2 or (value := values[own]) is None or not math.isfinite(value):
            raise InputError(f"line {at} is {line.strip()[:60]!r}; give a file and its {condition}")
        try:
            names = expanded([path.parent / fields[1 - own]])
        except InputError:
            names = []
        if not names or not os.path.exists(names[0]):
            raise InputError(
                f"line {at} names {fields[1 - own]!r}, which is not in "
                f"{path.parent.resolve()}; correct the name"
            )
        if twice := set(names).intersection(name for each in files.values() for name in each):
            raise InputError(f"line {at} names {twice.pop()} again; name each file once")
        files.setdefault(value, []).extend(names)
    if not files:
        raise InputError(
            f"it names no file; give a row for each, with its name and its {condition}"
        )
    if unit not in (known := _UNITS.get(condition, {unit: (1, 0)})):
        raise InputError(
            f"its {condition} is in {unit!r}; use {', '.join(filter(None, known))}, "
            "or another --law"
        )
    return {at * known[unit][0] + known[unit][1]: names for at, names in files.items()}, unit
