"""`spectralrate scheme` and `spectralrate contrast`: from a table of files to a test."""

from __future__ import annotations

import dataclasses
import functools
from argparse import Namespace
from pathlib import Path
from typing import Any

from spectralrate_xp import plot
from spectralrate_xp.analyses.contrast import contrast
from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.analyses.network import network
from spectralrate_xp.analyses.schemes import fit_scheme, rank_schemes
from spectralrate_xp.cli import outputs
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.progress import watched
from spectralrate_xp.io import saved
from spectralrate_xp.io.conditions import read_experiments, read_groups
from spectralrate_xp.io.contents import naming
from spectralrate_xp.kinetics.scheme import Scheme
from spectralrate_xp.report import page
from spectralrate_xp.report.figures import write_figure
from spectralrate_xp.selection.wanted import wanted


def run_scheme(arguments: Namespace) -> None:
    stems = [Path(name).stem for name in arguments.schemes]
    names = stems if len(set(stems)) == len(stems) else arguments.schemes
    schemes = dict(zip(names, map(Scheme.read, arguments.schemes), strict=True))
    used = {name for scheme in schemes.values() for name in scheme._names}
    with naming(arguments.table):
        conditions, files, notes = read_experiments(Path(arguments.table), used)
    arguments.files = [name for own in files for name in own]
    outputs.check(arguments, [arguments.table, *arguments.schemes, *arguments.files])
    with Inputs(arguments).connected() as inputs:
        each = [inputs.read(own) for own in files]
        experiments = each if conditions else each[0]
        found: Any
        if len(schemes) > 1:
            found = rank_schemes(experiments, schemes, conditions=conditions, **inputs.options)
        else:
            found = fit_scheme(
                experiments, schemes[names[0]], conditions=conditions, **inputs.options
            )
        found = dataclasses.replace(found, warnings=(*notes, *found.warnings))
        best = next(iter(found.fits.values())) if len(schemes) > 1 else found
        if arguments.plot:
            write_figure(functools.partial(plot.occupancy, best), arguments.plot)
        if arguments.report:
            rows = zip(each, best.networks, files, strict=True)
            sources = [inputs.source(own, fit, read) for own, fit, read in rows]
            about = found, best, sources, arguments.table
            outputs.write_report(arguments, functools.partial(page.of_scheme, *about))
    print(saved.dumps(saved.as_dict(found)).rstrip() if arguments.json else found)


def run_contrast(arguments: Namespace) -> None:
    with naming(arguments.table):
        groups, notes = read_groups(Path(arguments.table))
        names = _two_of([*groups], arguments.between)
    wanted(arguments.states, None)
    jobs = [(name, *each) for name in names for each in groups[name].items()]
    arguments.files = [name for _, _, files in jobs for name in files]
    outputs.check(arguments, [arguments.table, *arguments.files])
    results: dict[str, list[Any]] = {name: [] for name in names}
    sources = []
    with Inputs(arguments).connected() as inputs:
        for name, _, files in watched(jobs, len(jobs), "fitting the files"):
            traces, result = inputs.read(files), None
            try:
                if arguments.network or arguments.states:
                    result = network(traces, None, arguments.states, **inputs.options)
                results[name].append(result or estimate(traces, **inputs.options))
            except NoRateError as error:
                raise NoRateError(f"{error} ({files[0]})") from None
            if arguments.report:
                sources.append(inputs.source(traces, results[name][-1], files))
        found = contrast(*results.values(), names=names)
        found = dataclasses.replace(found, warnings=(*notes, *found.warnings))
        if arguments.plot:
            write_figure(functools.partial(plot.contrast, found), arguments.plot)
        if arguments.report:
            about = found, sources, [job[:2] for job in jobs], arguments.table
            outputs.write_report(arguments, functools.partial(page.of_contrast, *about))
    print(saved.dumps(saved.as_dict(found)).rstrip() if arguments.json else found)


def _two_of(conditions: list[str], between: list[str] | None) -> tuple[str, str]:
    spelled = {name.casefold(): name for name in conditions}
    chosen = [spelled.get(name.strip().casefold(), "") for name in between or conditions]
    if len(chosen) != 2 or not all(chosen) or chosen[0] == chosen[1]:
        cure = "choose two with --between" if len(conditions) > 1 else "give rows of a second"
        raise InputError(f"its conditions are {', '.join(conditions)}; {cure}")
    return chosen[0], chosen[1]
