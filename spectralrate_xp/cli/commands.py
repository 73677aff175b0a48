"""What each subcommand does."""

from __future__ import annotations

import functools
import importlib.util
import re
import sys
from argparse import Namespace

from spectralrate_xp.analyses.estimate import estimate
from spectralrate_xp.cli import each, outputs
from spectralrate_xp.cli.inputs import Inputs
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.data.units import printable
from spectralrate_xp.io import saved
from spectralrate_xp.io.contents import contents, naming
from spectralrate_xp.io.picking import is_pattern, matching
from spectralrate_xp.io.reading import expanded
from spectralrate_xp.report import lists, text
from spectralrate_xp.report.figures import write_figure
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Comparison, Result


def run(arguments: Namespace) -> int:
    if arguments.command in ("demo", "info", "simulate"):
        {"demo": _demo, "info": _info, "simulate": _simulate}[arguments.command](arguments)
        return 0
    if arguments.command == "selftest":
        return _selftest(arguments.backend)
    if arguments.command == "app":
        if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
            raise InputError("the app needs a server; install spectralrate-xp with the app extra")
        from spectralrate_xp.app.server import serve

        serve(arguments)
        return 0
    if arguments.command == "trend":
        from spectralrate_xp.cli import trending

        trending.run(arguments)
        return 0
    if arguments.command in ("scheme", "contrast"):
        from spectralrate_xp.cli.mechanisms import run_contrast, run_scheme

        (run_scheme if arguments.command == "scheme" else run_contrast)(arguments)
        return 0
    inputs = Inputs(arguments)
    outputs.check(arguments, inputs.files)
    with inputs.connected():
        if getattr(arguments, "each", False) or getattr(arguments, "csv", False):
            return each.run(arguments, inputs)
        verbs = {
            "estimate": _estimate,
            "network": _network,
            "compare": _compare,
            "rank": _rank,
            "modes": _modes,
        }
        verbs[arguments.command](arguments, inputs)
    return 0


def _show(
    arguments: Namespace, result: Result | Network | Modes, traces: Traces, inputs: Inputs | None
) -> None:
    about_path = None
    if not isinstance(result, Modes) and any(map(vars(arguments).get, ("path", "dwells"))):
        from spectralrate_xp.cli.paths import write_path

        about_path = write_path(arguments, traces, result)
    _report(arguments, result, traces, inputs)
    print(saved.dumps(saved.as_dict(result)).rstrip() if arguments.json else result)
    if about_path:
        print("\n" * (not arguments.json) + about_path, file=sys.stderr if arguments.json else None)
    if traces.time_unit != "s" and not arguments.json:
        print("\nFor rates per second, give the time step with its unit, as in --dt 1ms.")


def _report(
    arguments: Namespace,
    result: Result | Network | Modes,
    traces: Traces,
    inputs: Inputs | None,
    comparison: Comparison | None = None,
) -> None:
    if arguments.report is None:
        return
    from spectralrate_xp.report import page

    if isinstance(result, Modes):
        outputs.write_report(arguments, functools.partial(page.of_modes, traces, result))
        return
    source = inputs.source(traces, result) if inputs else page.Source(traces, result)
    if isinstance(result, Network):
        outputs.write_report(arguments, functools.partial(page.of_network, source))
    else:
        outputs.write_report(
            arguments, functools.partial(page.of_result, source, comparison=comparison)
        )


def _demo(arguments: Namespace) -> None:
    from spectralrate_xp import simulate

    outputs.check(arguments, ())
    k_ab, k_ba, dt = 15.0, 35.0, 1e-4
    sample = simulate.two_state(1_000_000, k_ab * dt, k_ba * dt, "white", 1.0)
    traces = Traces((sample.signal,), dt, "s", names=("simulated signal",))
    if not arguments.json:
        print("A simulated two-state signal, under noise as large as its step.")
        print(
            f"The truth: rate {k_ab + k_ba:g} /s, k_AB {k_ab:g} /s, k_BA {k_ba:g} /s, "
            f"population of A {sample.population_a:g}.\n"
        )
    _show(arguments, estimate(traces), traces, None)


def _selftest(name: str) -> int:
    from spectralrate_xp.data.passes.binning import choose_backend
    from spectralrate_xp.selftest import cases, runner

    backend = choose_backend(name)
    return 0 if runner.run_all(cases.cases(backend), backend) else 1


def _estimate(arguments: Namespace, inputs: Inputs) -> None:
    traces = inputs.read()
    _show(arguments, estimate(traces, **inputs.options), traces, inputs)


def _network(arguments: Namespace, inputs: Inputs) -> None:
    from spectralrate_xp.analyses.network import network
    from spectralrate_xp.selection.wanted import checked_levels, wanted

    states, connections = wanted(arguments.states, _connections(arguments.connections))
    words = arguments.levels and ",".join(arguments.levels).replace(",", " ").split()
    given = {"levels": checked_levels(words, states), "resolution": arguments.resolution}
    traces = inputs.read()
    found = network(traces, None, states, connections, **given, **inputs.options)
    _show(arguments, found, traces, inputs)


def _modes(arguments: Namespace, inputs: Inputs) -> None:
    from spectralrate_xp.analyses.modes import checked_count, modes

    count = checked_count(arguments.count)
    traces = inputs.read(column=None if arguments.column or arguments.fret else "*")
    found = modes(traces, count=count, **inputs.options)
    if arguments.plot:
        from spectralrate_xp import plot

        write_figure(functools.partial(plot.timescales, found), arguments.plot)
    _show(arguments, found, traces, inputs)


def _connections(scheme: str | None) -> set[tuple[int, int]] | None:
    if scheme is None:
        return None
    links = [
        re.fullmatch(r"([0-9])([-:>])([0-9])", word) for word in re.split(r"[,\s]+", scheme.strip())
    ]
    pairs = {(int(link[1]), int(link[3])) for link in links if link and link[1] != link[3]}
    if not all(link and link[1] != link[3] for link in links):
        raise InputError(
            f"--connections is {scheme!r}; give pairs of states such as 0-1,1-2,2:0, where a dash "
            "goes both ways and a colon one"
        )
    return pairs | {(int(link[3]), int(link[1])) for link in links if link and link[2] == "-"}


def _compare(arguments: Namespace, inputs: Inputs) -> None:
    from spectralrate_xp import plot
    from spectralrate_xp.analyses.compare import compare

    traces = inputs.read()
    comparison = compare(traces, surface=arguments.surface, **inputs.options)
    _report(arguments, comparison.result, traces, inputs, comparison)
    if arguments.plot:
        write_figure(functools.partial(plot.estimators, comparison), arguments.plot)
    if arguments.json:
        more = {name: saved.plain(getattr(comparison, name)) for name in ("surface", "series")}
        print(saved.dumps(saved.as_dict(comparison.result) | more), end="")
    else:
        print(lists.comparison_table(comparison))


def _rank(arguments: Namespace, inputs: Inputs) -> None:
    from spectralrate_xp.analyses.rank import rank

    keys = arguments.column
    if (not keys and not arguments.fret and arguments.by != "file") or any(
        map(is_pattern, keys or ())
    ):
        columns = contents(inputs.files[0], arguments.dtype, arguments.decimal).columns
        with naming(inputs.files[0]):
            wanted = {id(column) for key in keys or () for column in matching(columns, key)}
        wanted = wanted or {id(column) for column in columns if column.role == "signal"}
        keys = [k for k, column in enumerate(columns, 1) if id(column) in wanted]
    by_column = arguments.by == "column" or (not arguments.by and len(keys or ()) > 1)
    observables = {}
    if by_column and keys:
        for key in keys:
            traces = inputs.read(column=[key])
            name = traces.channels[0]
            observables[name if name and name not in observables else f"column {key}"] = traces
    else:
        observables = {name: inputs.read([name]) for name in inputs.files}
    ranking = rank(observables, **inputs.options)
    if arguments.json:
        entries = [saved.entry(entry) for entry in ranking.entries]
        print(saved.dumps({"entries": entries, "warnings": saved.plain(ranking.warnings)}), end="")
    else:
        print(lists.ranking_table(ranking))


def _info(arguments: Namespace) -> None:
    for name in expanded(arguments.files):
        found = contents(name, arguments.dtype, arguments.decimal)
        with naming(name):
            found = found._replace(columns=[column.full() for column in found.columns])
            rows = lists.column_rows(found.columns)
        notes = dict.fromkeys([*found.warnings, *(w for c in found.columns for w in c.warnings)])
        print(printable(name), text.aligned(rows), *text.warning_lines(notes), sep="\n")


def _simulate(arguments: Namespace) -> None:
    from spectralrate_xp.cli.simulating import write_simulation

    write_simulation(arguments)
