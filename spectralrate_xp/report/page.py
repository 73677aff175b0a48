"""The report: one HTML page that needs no network."""

from __future__ import annotations

import base64
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from importlib import resources
from typing import Any

from spectralrate_xp import plot
from spectralrate_xp._version import VERSION
from spectralrate_xp.data.traces import Traces, signal_name
from spectralrate_xp.io.reading import Opened
from spectralrate_xp.report import captions, lists, methods, rows, viewer
from spectralrate_xp.report.figures import figure_html
from spectralrate_xp.report.mechanisms import conditions_text, label_of
from spectralrate_xp.report.tables import Summary, escaped, html_table
from spectralrate_xp.report.viewer import Source
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Comparison, Ranked, Result
from spectralrate_xp.results.schemes import SchemeFit, SchemeRanking
from spectralrate_xp.results.trend import Trend

_LONGEST_COMMAND, _MOST_FIGURES, _MOST_WARNINGS = 20_000, 10, 200
"""These keep the page under 10 MB."""
_TWO_STATES = (
    "A is the state with the lower signal. A lifetime is the mean length of a dwell, and ΔG is the "
    "free energy above A."
)


def of_result(
    source: Source,
    command: str,
    comparison: Comparison | None = None,
    entries: Sequence[Ranked] = (),
) -> str:
    """With `entries`, the table has each recording's own result."""
    traces, result, *_ = source
    assert isinstance(result, Result)
    viewed, label = viewer.view([source]), signal_name(traces)
    assert viewed.paths[0] is not None
    table = rows.of_entries(entries) if entries else rows.of_result(traces, result)
    shared = lists.recordings_lines(result)[1:] if result.traces > 1 else []
    parts = [
        result._repr_html_(),
        f'<p class="source">{escaped(" ".join([_TWO_STATES, *shared]))}</p>',
        viewer.html([source], viewed, *table),
        _figures("The states", captions.of_states(result, viewed.paths[0], label)),
        _figures("The evidence for the rate", captions.of_evidence(result, label, comparison)),
    ]
    about = methods.of_data([source]) + methods.methods(result), methods.settings_of(result)
    return _page("Rates between two states", _source_of(traces), parts, command, *about)


def of_network(source: Source, command: str) -> str:
    traces, network, *_ = source
    assert isinstance(network, Network)
    viewed = viewer.view([source])
    path = viewed.paths[0]
    assert path is not None
    parts = [
        network._repr_html_(),
        '<p class="source">States count from 0 by rising level. A lifetime is the mean length of '
        "a dwell, and ΔG is the free energy above state 0.</p>",
        viewer.html([source], viewed, *rows.of_network(traces, network, path)),
        _figures("The states", captions.of_states(network, path, signal_name(traces))),
    ]
    about = (
        methods.of_data([source]) + methods.network_methods(network),
        methods.network_settings(network),
    )
    return _page(
        f"Rates between {network.states} states", _source_of(traces), parts, command, *about
    )


def of_modes(traces: Traces, modes: Modes, command: str) -> str:
    figures = {
        plot.timescales: "The time scales against the lag at which the fit starts. They should "
        "level off by the start used. A Markov model's implied time scales approach them slowly.",
        plot.free_energy: "The free energy over the slowest coordinates, with the frames "
        "reweighted to equilibrium. Numbers mark the states.",
    }
    features, examples = modes.features, modes.examples
    moves = zip(features["process"] + 1, features["feature"], features["correlation"], strict=True)
    typical = zip(*(examples[name] for name in ("state", "recording", "frame")), strict=True)
    parts = [
        modes._repr_html_(),
        _figures(
            "The evidence",
            [(functools.partial(draw, modes), text) for draw, text in figures.items()],
        ),
        "<h2>What moves in each process</h2>",
        html_table(
            ((k, n, f"{x:+.2f}") for k, n, x in moves), ("process", "feature", "correlation")
        ),
        "<h2>Typical frames</h2>",
        html_table(typical, ("state", "recording", "frame")),
    ]
    about = methods.modes_methods(modes)
    return _page("Slow processes", _source_of(traces), parts, command, about, [], viewing=False)


def of_files(sources: Sequence[Source], entries: Sequence[Ranked], command: str) -> str:
    """Files that were estimated one by one. `entries` has one for each recording."""
    results = [source.result for source in sources if isinstance(source.result, Result)]
    sound = sum(result.verdict == "sound" for result in results)
    verdict = f"Verdict: {sound} of the {len(sources)} files give sound rates; see each one's row."
    warnings = [
        dataclasses.replace(warning, message=f"{source.traces.name_of(0)}: {warning.message}")
        for source in sources
        for warning in (source.result.warnings if source.result else ())
    ]
    parts = [
        Summary(verdict, notes=[_TWO_STATES.partition(". ")[0] + "."]).html(),
        viewer.html(sources, viewer.view(sources), *rows.of_entries(entries)),
        Summary("", warnings=warnings[:_MOST_WARNINGS]).html(),
    ]
    about = methods.methods(results[0]) if len(results) == 1 else methods.EACH
    return _page("Rates of each file", _source_of(sources[0].traces), parts, command, about, [])


def of_trend(trend: Trend, sources: dict[float, Source], name: str, command: str) -> str:
    each, states = [*sources.values()], []
    viewed, labels = viewer.view(each), [[(f"{at:g}", at)] for at in sources]
    for (at, source), path in zip(sources.items(), viewed.paths, strict=True):
        assert path is not None
        assert source.result is not None
        caption = (
            f"How long the dwells last at {at:g} {trend.unit}. Lines are what the rates predict."
        )
        states.append((functools.partial(plot.dwells, path, source.result), caption))
    caption = "The rates against the condition. Bars are 95% intervals, and lines are the law."
    parts = [
        trend._repr_html_(),
        figure_html(functools.partial(plot.trend, trend), caption, wide=True),
        _recordings(each, viewed, [f"{trend.condition} ({trend.unit})"], labels),
        _figures(
            "The dwells",
            states[:: -(-len(states) // _MOST_FIGURES)],
        ),
    ]
    return _page(
        f"Rates against {trend.condition}",
        name,
        parts,
        command,
        methods.of_data(each) + methods.trend_methods(trend),
        [],
    )


def of_scheme(
    found: SchemeFit | SchemeRanking,
    best: SchemeFit,
    sources: list[Source],
    name: str,
    command: str,
) -> str:
    labels = [(conditions_text(best, k),) for k in range(len(sources))]
    viewed = viewer.view(sources)
    caption = (
        "The dwell times, at {}. Lines are what the scheme predicts, and dotted its components."
    )
    dwells = [
        (functools.partial(plot.dwell_histogram, path, network), caption.format(*label))
        for path, network, label in zip(viewed.paths, best.networks, labels, strict=True)
    ]
    caption = "Each class's occupancy by the scheme, with 95% intervals. Circles are what was seen."
    parts = [
        found._repr_html_(),
        figure_html(functools.partial(plot.occupancy, best), caption, wide=True),
        _recordings(sources, viewed, ["conditions"], labels),
        _figures(
            "The dwells",
            dwells[:: -(-len(dwells) // _MOST_FIGURES)],
        ),
    ]
    return _page(
        "A kinetic scheme",
        name,
        parts,
        command,
        methods.of_data(sources) + methods.scheme_methods(best),
        [],
    )


def of_contrast(
    found: Contrast, sources: list[Source], labels: Sequence[Sequence[str]], name: str, command: str
) -> str:
    caption = "The ratios of the rates, with 95% intervals. Dots are the replicates."
    each = [
        (
            ": ".join(label),
            *(f"{found.replicates[n][k]:.4g}" for n in found.p_value),
            source.result.verdict,
        )
        for k, (label, source) in enumerate(zip(labels, sources, strict=True))
        if source.result
    ]
    head = ["replicate", *(label_of(n).replace("ΔΔ", "Δ") for n in found.p_value), "verdict"]
    parts = [
        found._repr_html_(),
        figure_html(functools.partial(plot.contrast, found), caption, wide=True),
        f'<h2>The replicates</h2><div class="scrolls">{html_table(each, head)}</div>',
        _recordings(sources, viewer.view(sources), ["condition", "replicate"], labels),
    ]
    return _page(
        "Two conditions compared",
        name,
        parts,
        command,
        methods.of_data(sources) + methods.contrast_methods(found),
        [],
    )


def _recordings(
    sources: list[Source], viewed: Any, titles: list[str], labels: Sequence[Sequence[Any]]
) -> str:
    """The viewer over several experiments, each with its labels: words, or cells that sort."""
    body, first = [], sources[0].result
    for (traces, result, *_), path, own in zip(sources, viewed.paths, labels, strict=True):
        if isinstance(result, Result) and isinstance(first, Result):
            head, each = rows.of_result(traces, result, first)
        else:
            assert isinstance(result, Network)
            head, each = rows.of_network(traces, result, path)
            # Networks may differ in their states.
            head, each = head[:4], [row[:4] for row in each]
        cells = [rows.words(label) if isinstance(label, str) else label for label in own]
        body += [[row[0], *cells, *row[1:]] for row in each]
    return viewer.html(sources, viewed, [head[0], *titles, *head[1:]], body)


def source_of(opened: Opened, traces: Traces, result: Result | Network) -> Source:
    """With the dyes' counts, and their efficiency in the frames that were cut."""
    if not opened.are_dyes:
        return Source(traces, result)
    return Source(traces, result, opened.finished(crop=False), opened.traces)


def _figures(title: str, figures: Sequence[tuple[Any, ...]]) -> str:
    pictures = "".join(figure_html(*each) for each in figures)
    return f'<h2>{title}</h2><div class="plots">{pictures}</div>'


def _source_of(traces: Traces) -> str:
    names = viewer.short_names(traces.names or ["the data"])
    return names[0] + f" and {len(names) - 1} more" * (len(names) > 1) + f": {signal_name(traces)}"


def _page(
    title: str,
    source: str,
    parts: list[str],
    command: str,
    paragraph: str,
    settings: list[tuple[str, str]],
    viewing: bool = True,
) -> str:
    own = resources.files(__package__)
    library = resources.files("plotly").joinpath("package_data", "plotly.min.js")
    scripts = [
        file.read_text("utf-8")
        for file in (library, own.joinpath("trace.js"), own.joinpath("viewer.js")) * viewing
    ]
    # Only these scripts may run, and nothing may be fetched.
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    folded = (
        "<details><summary>Settings</summary><p>These were chosen from the data. Lags and rates "
        f"are in frames.</p>{html_table(settings)}</details>"
    )
    cited = "".join(f"<p>{escaped(each)}</p>" for each in methods.citations(paragraph))
    command = command[:_LONGEST_COMMAND] + " …" * (len(command) > _LONGEST_COMMAND)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {allowed}">
<link rel="icon" href="data:,">
<title>{escaped(title)}</title><style>{own.joinpath("page.css").read_text("utf-8")}</style></head>
<body><main><h1>{escaped(title)}</h1><p class="source">{escaped(source)}</p>
{"".join(parts)}
<h2>For your paper</h2><p>{escaped(paragraph)}</p>{cited}
<p>To repeat it, with spectralrate-xp {VERSION}:</p><pre>{escaped(command)}</pre>
{folded * bool(settings)}
</main>{"".join(f"<script>{script}</script>" for script in scripts)}</body></html>
"""
