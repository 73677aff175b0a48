"""The evidence for a two-state rate."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import Array, backend_for
from spectralrate_xp.data.units import fitting_unit, printable, rate_unit
from spectralrate_xp.plots.style import (
    BLUE,
    DATA,
    FAINT,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    axes,
    labelled,
    mark_clipped,
    plain_ticks,
)
from spectralrate_xp.results.result import Comparison, Result
from spectralrate_xp.spectral.states import evidence_of

_TRIALS = {"step": SKY, "signal": PURPLE, "committor": GREEN, "eigenfunction": RED, "memory": DATA}
_WAYS = {
    "transition-state": (0, (1, 1)),
    "reactive-flux": (0, (5, 1.5, 1, 1.5)),
    "integral": (0, (8, 3)),
    "single-tau": (0, (3, 1.5)),
    "multi-tau": "solid",
}
RESIDUALS = (-4.0, 4.0)


def eigenfunction(result: Result, ax: Any = None, *, label: str = "signal") -> Any:
    """Plot ψ, the function of the signal that best tells the state, against the signal.

    Args:
        result: From `estimate`.
        label: The name of the signal's axis.

    Example:
        >>> ax = sr.plot.eigenfunction(sr.estimate(sr.simulate.two_state().signal))
    """
    evidence, ax = evidence_of(result), axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(evidence.signal, evidence.eigenfunction, ".-", color=DATA, markersize=4)
    return labelled(ax, label, "state indicator ψ")


def decay(result: Result, ax: Any = None) -> Any:
    """Plot how the signal forgets its state, with the fit, over a strip of residuals.

    The shaded lags were fitted. Residuals beyond the strip are triangles on its edge.

    Args:
        result: From `estimate`.

    Example:
        >>> ax = sr.plot.decay(sr.estimate(sr.simulate.two_state().signal))
    """
    evidence, ax = evidence_of(result), axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    lags, window = evidence.lags / size, np.array(evidence.window) / size
    # The strip takes the lower part of the axes' own place, so that any layout holds it.
    strip = ax.inset_axes((0, 0, 1, 0.22), sharex=ax)
    points = {"fmt": ".", "linewidth": 0.8}
    ax.errorbar(
        lags,
        evidence.correlation,
        evidence.correlation_error,
        color=DATA,
        label="measured",
        **points,
    )
    ax.plot(lags, evidence.fitted, color=RED, label="fit")
    if evidence.memory_curve.size:
        at, values, errors, fitted = evidence.memory_curve.T
        ax.errorbar(
            at / size, values, errors, color=BLUE, label="with memory", **points | {"fmt": "x"}
        )
        ax.plot(at / size, fitted, color=BLUE, linewidth=1)
    for each in (ax, strip):
        each.axvspan(*window, color=ORANGE, alpha=0.15, linewidth=0, label="fitted lags")
    ax.set_xscale("log")
    plain_ticks(ax.xaxis)
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - 0.32 * (high - low), high)
    ax.legend(frameon=False, loc="upper right", fontsize="small")
    scores = (evidence.correlation - evidence.fitted) / np.maximum(
        evidence.correlation_error, 1e-12
    )
    strip.axhline(0, color=RED, linewidth=0.8)
    strip.plot(lags, scores, ".", color=DATA, markersize=3)
    mark_clipped(strip, lags, scores, RESIDUALS, color=DATA)
    strip.set(ylim=RESIDUALS, yticks=(-2, 2))
    strip.set_ylabel("residual\n(errors)", fontsize="small")
    strip.tick_params(which="both", labelbottom=False)
    return labelled(ax, f"lag ({name})", "correlation")


def later_starts(result: Result) -> Array:
    """Which starts of the window test the answer: the one used, and later ones that give a rate."""
    evidence = evidence_of(result)
    precise = evidence.rate_by_start_error < max(
        0.3 * float(result.rate), 2 * float(result.error.rate)
    )
    return (evidence.starts >= evidence.window[0] * 0.999) & precise


def rate_by_window(result: Result, ax: Any = None) -> Any:
    """Plot the rate that each start of the fit would give, over the answer's interval.

    Earlier starts than the one used are grey: faster processes, such as a bead's motion, bias
    them. Points beyond the axes are triangles on the edge.

    Args:
        result: From `estimate`.

    Example:
        >>> ax = sr.plot.rate_by_window(sr.estimate(sr.simulate.bead().signal))
    """
    evidence, ax = evidence_of(result), axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    scale, per = rate_unit(float(result.rate), result.time_unit)
    _answer(ax, result, scale)
    starts, later = evidence.starts / size, later_starts(result)
    rates, errors = evidence.rate_by_start * scale, evidence.rate_by_start_error * scale
    limits = (0.0, 2.2 * float(result.rate) * scale)
    early = evidence.starts < evidence.window[0] * 0.999
    ax.plot(starts, rates, color="0.85", linewidth=0.8, zorder=0)
    for which, ink, label in ((early, FAINT, "too early"), (later, DATA, "from the start used")):
        if which.any():
            ax.errorbar(
                starts[which],
                rates[which],
                errors[which],
                fmt=".",
                color=ink,
                linewidth=0.8,
                label=label,
            )
            mark_clipped(ax, starts[which], rates[which], limits, color=ink)
    last = starts[early | later].max(initial=evidence.window[0] / size)
    ax.set(xscale="log", xlim=(starts[0] / 1.3, last * 1.3), ylim=limits)
    plain_ticks(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    return labelled(ax, f"first lag of the fit ({name})", f"rate ({per})")


def estimators(
    comparison: Comparison, ax: Any = None, *, trials: Any = ("step", "eigenfunction", "memory")
) -> Any:
    """Plot the rate that each estimator gives, against its lag, over the answer's interval.

    Args:
        comparison: From `compare`.
        trials: The names of the trial functions to show; None shows them all.

    Example:
        >>> ax = sr.plot.estimators(sr.compare(sr.simulate.two_state().signal))
    """
    result, ax = comparison.result, axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    scale, per = rate_unit(float(result.rate), result.time_unit)
    _answer(ax, result, scale)
    for series in comparison.series:
        if trials is None or series.trial in trials:
            lags, rates = (backend_for(x).to_host(x) for x in (series.lags, series.rate))
            style = {"color": _TRIALS.get(series.trial, BLUE), "linestyle": _WAYS[series.way]}
            label = printable(f"{series.way}, {series.trial}")
            ax.plot(lags / size, np.where(rates > 0, rates * scale, np.nan), label=label, **style)
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], float(result.rate) * scale / 30))
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 3}
    for text in ax.legend(frameon=False, fontsize="small", **beside).get_texts():
        text.set_parse_math(False)
    return labelled(ax, f"lag or averaging window ({name})", f"rate ({per})")


def _answer(ax: Any, result: Result, scale: float) -> None:
    low, high = float(result.low.rate) * scale, float(result.high.rate) * scale
    ax.axhspan(low, high, color=ORANGE, alpha=0.3, linewidth=0, label="answer, 95%")
