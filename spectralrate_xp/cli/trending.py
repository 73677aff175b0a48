"""`spectralrate trend`: from a table of files and their conditions to a law's parameters."""

from __future__ import annotations

import dataclasses
import functools
from argparse import Namespace
from pathlib import Path

import numpy as np

from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.analyses.trend import trend
from spectralrate_xp.cli import outputs
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import Caution, NoRateError
from spectralrate_xp.data.progress import watched
from spectralrate_xp.io import saved
from spectralrate_xp.io.conditions import read_conditions
from spectralrate_xp.io.contents import naming
from spectralrate_xp.kinetics.laws import LAWS
from spectralrate_xp.report.figures import write_figure


def run(arguments: Namespace) -> None:
    with naming(arguments.table):
        files, unit, notes = read_conditions(
            Path(arguments.table), LAWS[arguments.law].condition, arguments.states
        )
    arguments.files = [name for names in files.values() for name in names]
    outputs.check(arguments, [arguments.table, *arguments.files])
    results, lost = {}, []
    with Inputs(arguments).connected() as inputs:
        for at, names in watched(sorted(files.items()), len(files), "fitting the conditions"):
            try:
                results[at] = estimate(inputs.read(names), **inputs.options)
            except NoRateError as error:
                lost.append(
                    Caution("trend", f"The files at {np.mean(at):g} were left out: {error}.")
                )
    if lost and len(results) < max(LAWS[arguments.law].size // 2, 2):
        raise NoRateError(f"too few conditions hold a rate. {lost[0].message}")
    options = {"temperature": arguments.temperature, "unit": unit}
    options |= {"passive": arguments.passive, "states": arguments.states}
    found = trend(list(results.values()), list(results), arguments.law, **options)
    found = dataclasses.replace(found, warnings=(*notes, *lost, *found.warnings))
    if arguments.plot:
        from spectralrate_xp import plot

        write_figure(functools.partial(plot.trend, found), arguments.plot)
    if arguments.report:
        from spectralrate_xp.report import page

        with Inputs(arguments).connected() as inputs:
            each = {at: inputs.read(files[at]) for at in results}
            sources = {
                float(np.mean(at)): inputs.source(own, results[at], files[at])
                for at, own in each.items()
            }
            outputs.write_report(
                arguments, functools.partial(page.of_trend, found, sources, arguments.table)
            )
    print(saved.dumps(saved.as_dict(found)).rstrip() if arguments.json else found)
