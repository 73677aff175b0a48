"""The report: one HTML page that needs no network."""

from __future__ import annotations

import base64
import dataclasses
import functools
import io
import math
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

from spectralrate_xp import plot
from spectralrate_xp._version import VERSION
from spectralrate_xp.estimators.states import evidence_of
from spectralrate_xp.records.result import Comparison, Result
from spectralrate_xp.records.traces import Traces, signal_name
from spectralrate_xp.records.units import time_text
from spectralrate_xp.report import text
from spectralrate_xp.report.tables import answer_html, escaped, html_table

CITATION = (
    "J.-H. Prinz, J. D. Chodera and F. Noé, Spectral rate theory for two-state kinetics, "
    "Phys. Rev. X 4, 011020 (2014), doi:10.1103/PhysRevX.4.011020"
)


def image(draw: Callable[..., Any], size: tuple[float, float], kind: str = "png") -> bytes:
    from matplotlib.figure import Figure

    figure, file = Figure(size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page still spells it out.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(ax=figure.add_subplot())
        figure.savefig(
            file, format=kind, dpi=160, metadata={"Software": None} if kind == "png" else None
        )
    return file.getvalue()


def _figure(draw: Callable[..., Any], caption: str, wide: bool = False, height: float = 3.5) -> str:
    data = base64.b64encode(image(draw, (9.0 if wide else 4.6, height))).decode()
    title = caption.partition(".")[0].replace('"', "")
    return (
        f'<figure class="{"wide" * wide}"><img alt="{title}" src="data:image/png;base64,{data}">'
        f"<figcaption>{escaped(caption)}</figcaption></figure>"
    )


def page(result: Result, traces: Traces, command: str, comparison: Comparison | None = None) -> str:
    label, call = signal_name(traces), functools.partial
    figures = [
        _figure(
            call(plot.trace, traces, result),
            "The signal. The start of the longest recording.",
            True,
            2.4,
        ),
        _figure(
            call(plot.decay, result),
            "The decay. Within the window the points should follow the fit; their errors are "
            "correlated, so residuals move together.",
        ),
        _figure(
            call(plot.rate_by_window, result),
            "The rate against the window's start. It should stay level after the start used.",
        ),
        _figure(
            call(plot.densities, result, label=label), "The densities. The states may overlap."
        ),
        _figure(
            call(plot.eigenfunction, result, label=label),
            "The slow eigenfunction. It is flat where the signal shows one state alone.",
        ),
    ]
    if comparison is not None:
        figures.append(
            _figure(call(plot.estimators, comparison), "Other estimators against lag.", True, 4.5)
        )
    names = traces.names or ("the data",)
    title = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    style = resources.files(__package__).joinpath("page.css").read_text()
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Two-state rates</title><style>{style}</style></head><body><main>
<h1>Two-state rates</h1>
<p class="source">{escaped(title)}: {escaped(label)}<br>{escaped(text.data_text(result))}</p>
<section id="answer">{answer_html(result)}
<p>{"" if result.warnings else "No warnings. "}State A has the lower signal.
{escaped(" ".join(text.notes(result)))}</p></section>
<h2>Evidence</h2><div class="plots">{"".join(figures)}</div>
{html_table(_checks(result))}
<h2>Settings</h2><p>Lags and rates here are in frames.</p>
<div class="settings">{html_table(_settings(result))}</div>
<h2>To repeat it</h2><p>With spectralrate-xp {VERSION}:</p><pre>{escaped(command)}</pre>
<h2>Methods</h2><p>{escaped(methods(result))}</p>
<h2>Citation</h2><p>{escaped(CITATION)}</p>
</main></body></html>
"""


def _checks(result: Result) -> list[tuple[str, str]]:
    evidence = evidence_of(result)
    shape = f"{text.rounded(evidence.shape, evidence.shape_error)} ± {evidence.shape_error:.2g}"
    lag = time_text(evidence.eigenvalue_lag, result.time_unit)
    faster = math.isfinite(evidence.next_rate)
    return [
        ("Shape (1 for two states, less over a floor; 3 for one well)", shape),
        (
            "Prediction of longer lags (p-value)",
            f"{evidence.held_out_p:.2g}" if math.isfinite(evidence.held_out_p) else "none to test",
        ),
        (
            f"Two largest eigenvalues at {lag}",
            f"{evidence.eigenvalue:.3f}, {evidence.next_eigenvalue:.3f}",
        ),
        (
            "Bound on the error from faster processes",
            f"{evidence.systematic_bound:.1%}" if faster else "no faster process seen",
        ),
    ]


def _settings(result: Result) -> list[tuple[str, str]]:
    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return (
                ", ".join(f"({shown(v)})" if isinstance(v, tuple) else shown(v) for v in value)
                or "none"
            )
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    fields = dataclasses.fields(result.settings)
    return [(field.name, shown(getattr(result.settings, field.name))) for field in fields]


def methods(result: Result) -> str:
    settings = result.settings
    first, last = (time_text(lag, result.time_unit) for lag in evidence_of(result).window)
    width = time_text(settings.filter_frames * result.dt, result.time_unit)
    model = ("one exponential", "two exponentials")[settings.exponentials - 1]
    allowance = (settings.memory or settings).allowance
    sentences = [
        "Rates were estimated by spectral rate theory (Prinz, Chodera and Noé, 2014), with "
        f"spectralrate-xp {VERSION}.",
        "The channels were reduced to their slowest linear combination." * bool(settings.weights),
        "Each channel's distance from its median was used, for the states differ in spread."
        * bool(settings.centres),
        "A slowly moving baseline was subtracted." * settings.corrections.has_baseline,
        "Stretches with no hopping were left out." * (None in settings.corrections.shifts),
        f"The signal was averaged over {width}." * (settings.filter_frames > 1),
        f"The slow eigenfunction was taken from {settings.transition} counts in {settings.n_bins} "
        f"{'overlapping ' * settings.linear}bins.",
        f"Its autocorrelation was fitted with {model}{' and a constant' * settings.floor} at lags "
        f"from {first} to {last}, by generalised least squares.",
        _memory_sentence(result),
        "Populations came from "
        + ("PCCA+." if settings.populations == "pcca" else "a three-point correlation."),
        "Standard errors came from leaving out blocks of time in turn, and 95% intervals from "
        "Student's t, on the log scale for rates.",
        f"The rates' errors include {allowance:.1%} for other processes, cuts and gaps."
        * (allowance >= 0.0005),
    ]
    return " ".join(filter(None, sentences))


def _memory_sentence(result: Result) -> str:
    if (memory := result.settings.memory) is None:
        return ""
    first, *_, last = (time_text(lag * result.dt, result.time_unit) for lag in memory.separations)
    return (
        "The rate was then taken from the same fit to the correlation between the forward and the "
        f"backward state probabilities of a hidden Markov chain, at lags from {first} to {last}; "
        "that decay does not depend on the chain's model of the noise."
    )
