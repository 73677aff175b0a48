"""The figures of a page. A caption says what its plot shows in these data, so the two agree."""

from __future__ import annotations

from functools import partial

import numpy as np

from spectralrate_xp import plot
from spectralrate_xp.data.units import time_text
from spectralrate_xp.plots.evidence import RESIDUALS, later_starts
from spectralrate_xp.report.figures import Figure
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Comparison, Result
from spectralrate_xp.spectral.states import evidence_of

_Z_MISS = 3.0
"""A point lies this many standard errors off by chance once in 400."""
_FEW_MISSED = 0.01


def of_states(result: Result | Network, path: Path, label: str) -> list[Figure]:
    missed = (
        f"About {path.missed:.0%} of the dwells are too brief to be seen, and each joins its "
        "neighbours. Solid lines allow for that, and dotted lines do not."
    )
    figures = [
        Figure(
            partial(plot.densities, result, label=label),
            "Where each state's signal lies. The states may overlap: the rates use no threshold.",
        ),
        Figure(
            partial(plot.dwells, path, result),
            "How long the dwells last. Points are the path's dwells, and lines are what the rates "
            "predict. Points that bend away above their line mean that some dwells are of a "
            f"longer kind. {missed * bool(path.missed >= _FEW_MISSED)}",
        ),
    ]
    if not isinstance(result, Network):
        return figures
    undecided = " Grey arrows are one scheme of several that fit equally well."
    return [
        Figure(
            partial(plot.scheme, result),
            "The scheme. Each state has its population, and each arrow its rate. Thicker arrows "
            f"carry more jumps.{undecided * bool(np.isinf(result.error.rates).any())}",
        ),
        Figure(
            partial(plot.transition_density, path, result, label=label),
            "The transition density. It counts the path's jumps by the mean signal before and "
            "after. A dwell too brief to be seen can make a jump look direct.",
        ),
        *figures,
    ]


def of_evidence(result: Result, label: str, comparison: Comparison | None) -> list[Figure]:
    figures = [
        Figure(partial(plot.decay, result), _decay(result)),
        Figure(partial(plot.rate_by_window, result), _starts(result)),
        Figure(
            partial(plot.eigenfunction, result, label=label),
            "What each value of the signal says of the state. Low means A, and high means B. This "
            "curve, ψ, is learned from the data, and takes the place of a threshold.",
        ),
    ]
    if comparison is not None:
        caption = "Other estimators, against their lag. The band is this page's answer."
        figures.append(Figure(partial(plot.estimators, comparison), caption, wide=True))
    return figures


def _decay(result: Result) -> str:
    evidence = evidence_of(result)
    inside = (evidence.lags >= evidence.window[0]) & (evidence.lags <= evidence.window[1])
    misses = np.abs(evidence.correlation - evidence.fitted) / (evidence.correlation_error + 1e-12)
    off = misses > _Z_MISS
    first, last = (time_text(lag, result.time_unit) for lag in evidence.window)
    sentences = [
        "How the signal forgets its state. The rate is that of the decay, fitted from "
        f"{first} to {last}.",
        f"There, {np.count_nonzero(off & inside)} of the points lie over three errors off the fit."
        if (off & inside).any()
        else "There, the points follow the fit.",
        "Earlier points do not, because something faster adds to them, so they were left out."
        * bool((off & (evidence.lags < evidence.window[0])).any()),
        "They also swing with the hum, which the fit ignores." * bool(result.settings.hum),
        "The crosses use many frames at once, which is more precise; the answer is from them."
        * bool(evidence.memory_curve.size),
        "Neighbouring points share their noise.",
        "Triangles lie beyond the strip." * bool(np.any(misses > RESIDUALS[1])),
    ]
    return " ".join(filter(None, sentences))


def _starts(result: Result) -> str:
    evidence, later = evidence_of(result), later_starts(result)
    errors = np.hypot(evidence.rate_by_start_error, float(result.error.rate))
    off = np.abs(evidence.rate_by_start - float(result.rate)) > (_Z_MISS - 1) * errors
    strays = evidence.starts[off & later]
    sentences = [
        "The rate, if the fit began at another lag.",
        f"From {time_text(strays[0], result.time_unit)} on, some black points stray from the band, "
        "as they do when the dwells are not all of one kind."
        if strays.size
        else "The black points agree with the band within their errors, so the choice of lag does "
        "not matter.",
        "Grey points begin too early, where faster processes can bias the rate."
        * bool(evidence.starts[0] < evidence.window[0] * 0.999),
    ]
    return " ".join(filter(None, sentences))
