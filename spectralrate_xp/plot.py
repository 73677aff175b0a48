"""Plots. Each draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.estimators.states import evidence_of
from spectralrate_xp.passes.binning import Binning
from spectralrate_xp.records.result import Comparison, Result
from spectralrate_xp.records.traces import as_float, as_traces, on_host, signal_name
from spectralrate_xp.records.trend import Trend
from spectralrate_xp.records.units import fitting_unit, printable, rate_unit
from spectralrate_xp.stages.observable import observe

__all__ = ["decay", "densities", "eigenfunction", "estimators", "rate_by_window", "trace", "trend"]

_A, _B, _FIT, _DATA = "#d97a06", "#1f6fb2", "#b3261e", "#333333"
_TRIALS = {
    "step": "#2e8b57",
    "signal": "#7b5ea7",
    "committor": _A,
    "eigenfunction": _FIT,
    "memory": _DATA,
}
_WAYS = {
    "transition-state": (0, (1, 1)),
    "reactive-flux": (0, (5, 1.5, 1, 1.5)),
    "integral": (0, (8, 3)),
    "single-tau": (0, (3, 1.5)),
    "multi-tau": "solid",
}
_MOST_FRAMES = 200_000


def trace(traces: Any, result: Result | None = None, ax: Any = None) -> Any:
    """The start of the longest recording; with a result, its signal over 100 relaxation times."""
    given = as_traces(traces)
    dt, unit = (result.dt, result.time_unit) if result else (given.dt, given.time_unit)
    lengths = [recording.shape[0] for recording in given.recordings]
    used = result.recordings.get("frames", ()) if result else ()
    longest = int(np.argmax(used if len(used) == len(lengths) else lengths))
    recording = given.recordings[longest]
    wanted = 100 / (float(result.rate) * dt) if result and result.rate > 0 else _MOST_FRAMES
    part = recording[: min(recording.shape[0], int(wanted), _MOST_FRAMES)]
    frames = as_float(np.asarray(part if on_host(part) else backend_for(part).to_host(part)))
    frames = frames[:, 0] if frames.shape[1:] == (1,) else frames
    if result is not None:
        settings = result.settings
        frames = observe(frames, [len(frames)], Binning.of(settings).observable)
        frames = np.where(
            (frames >= settings.bounds[0]) & (frames < settings.bounds[1]), frames, np.nan
        )
    size, name = fitting_unit(len(frames) * dt, unit)
    ax = _axes(ax)
    colour = {"color": _DATA} if frames.ndim == 1 else {}
    ax.plot(np.arange(len(frames)) * dt / size, frames, linewidth=0.4, **colour)
    ax.margins(x=0)
    return _labelled(ax, f"time ({name})", signal_name(given))


def densities(result: Result, ax: Any = None, *, label: str = "signal") -> Any:
    """The signal's density, and the part of it that belongs to each state."""
    evidence, ax = evidence_of(result), _axes(ax)
    for name, part, colour in (("A", evidence.density_a, _A), ("B", evidence.density_b, _B)):
        ax.fill_between(
            evidence.signal, part, color=colour, alpha=0.45, linewidth=0, label=f"state {name}"
        )
    ax.plot(evidence.signal, evidence.density, ".-", color=_DATA, markersize=3, label="all frames")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return _labelled(ax, label, "density")


def eigenfunction(result: Result, ax: Any = None, *, label: str = "signal") -> Any:
    """The slow eigenfunction ψ against the signal."""
    evidence, ax = evidence_of(result), _axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(evidence.signal, evidence.eigenfunction, ".-", color=_DATA, markersize=4)
    return _labelled(ax, label, "eigenfunction ψ")


def decay(result: Result, ax: Any = None) -> Any:
    """The correlation of ψ with its fit and window, over a strip of residuals."""
    evidence, ax = evidence_of(result), _axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    lags = evidence.lags / size
    # The strip takes the lower part of the axes' own place, so that any layout holds it.
    strip = ax.inset_axes((0, 0, 1, 0.22), sharex=ax)
    ax.errorbar(
        lags,
        evidence.correlation,
        evidence.correlation_error,
        fmt=".",
        color=_DATA,
        linewidth=0.8,
        label="measured",
    )
    ax.plot(lags, evidence.fitted, color=_FIT, label="fit")
    ax.axvspan(*np.array(evidence.window) / size, color=_B, alpha=0.1, linewidth=0, label="window")
    ax.set_xscale("log")
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    ax.set_yticks(ticks)
    ax.set_ylim(low - 0.32 * (high - low), high)
    ax.legend(frameon=False, loc="upper right")
    scores = (evidence.correlation - evidence.fitted) / np.maximum(
        evidence.correlation_error, 1e-12
    )
    strip.axvspan(*np.array(evidence.window) / size, color=_B, alpha=0.1, linewidth=0)
    strip.axhline(0, color=_FIT, linewidth=0.8)
    strip.plot(lags, np.clip(scores, -3.7, 3.7), ".", color=_DATA, markersize=3)
    strip.set(ylim=(-4, 4), yticks=(-2, 2))
    strip.set_ylabel("residual\n(errors)", fontsize="small")
    strip.tick_params(which="both", labelbottom=False)
    return _labelled(ax, f"lag ({name})", "correlation λ")


def rate_by_window(result: Result, ax: Any = None) -> Any:
    """The rate against the start of the window. A plateau around the answer supports it."""
    evidence, ax = evidence_of(result), _axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    scale, per = rate_unit(float(result.rate), result.time_unit)
    _answer(ax, result, scale)
    rates, errors = evidence.rate_by_start * scale, evidence.rate_by_start_error * scale
    ax.errorbar(evidence.starts / size, rates, errors, fmt=".", color=_DATA, linewidth=0.8)
    ax.axvline(evidence.window[0] / size, color=_B, linewidth=1, label="start used")
    ax.set_xscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, 0), min(high, 4 * float(result.rate) * scale))
    ax.legend(frameon=False)
    return _labelled(ax, f"start of the window ({name})", f"rate ({per})")


def estimators(
    comparison: Comparison, ax: Any = None, *, trials: Any = ("step", "eigenfunction", "memory")
) -> Any:
    """Each estimator against lag, for the named trial functions; None shows them all."""
    result, ax = comparison.result, _axes(ax)
    size, name = fitting_unit(1 / float(result.rate), result.time_unit)
    scale, per = rate_unit(float(result.rate), result.time_unit)
    _answer(ax, result, scale)
    for series in comparison.series:
        if trials is None or series.trial in trials:
            lags, rates = (backend_for(x).to_host(x) for x in (series.lags, series.rate))
            style = {"color": _TRIALS.get(series.trial, _B), "linestyle": _WAYS[series.way]}
            label = printable(f"{series.way}, {series.trial}")
            ax.plot(lags / size, np.where(rates > 0, rates * scale, np.nan), label=label, **style)
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], float(result.rate) * scale / 30))
    for text in ax.legend(frameon=False, fontsize="small", ncols=2, handlelength=3).get_texts():
        text.set_parse_math(False)
    return _labelled(ax, f"lag or averaging window ({name})", f"rate ({per})")


def trend(found: Trend, ax: Any = None) -> Any:
    """Both rates against the condition, with intervals and the law. Doubtful points are open."""
    ax, points = _axes(ax), found.points
    scale, per = rate_unit(float(np.median(points["k_ab"])), found.time_unit)
    at, doubtful, middle = points["at"], points["doubtful"], found.parameters["midpoint"]
    grid = (np.geomspace if found.law == "binding" else np.linspace)(at.min(), at.max(), 200)
    ways = zip(
        ("k_ab", "k_ba"), ("A → B", "B → A"), (_A, _B), "os", found.rates_at(grid), strict=True
    )
    for name, label, colour, marker, law in ways:
        rates, low, high = (points[name + end] * scale for end in ("", "_low", "_high"))
        ax.plot(grid, law * scale, color=colour, linewidth=1)
        ax.vlines(at, low, high, color=colour, linewidth=1)
        ax.plot(at[~doubtful], rates[~doubtful], marker, color=colour, label=label)
        ax.plot(at[doubtful], rates[doubtful], marker, color=colour, markerfacecolor="white")
    if doubtful.any():
        ax.plot([], [], "o", color=_DATA, markerfacecolor="white", label="doubtful")
    if at.min() <= middle <= at.max():
        ax.axvline(middle, color="0.5", linestyle=":", linewidth=1, label="midpoint")
    ax.set(yscale="log", xscale="log" if found.law == "binding" else "linear")
    if np.divide(*ax.get_ylim()) > 1 / 30:
        # Over a narrow range, plain numbers read better than powers of ten.
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "235"))
    ax.legend(frameon=False)
    return _labelled(ax, f"{found.condition} ({found.unit})", f"rate ({per})")


def _answer(ax: Any, result: Result, scale: float) -> None:
    low, high = float(result.low.rate) * scale, float(result.high.rate) * scale
    ax.axhspan(low, high, color="0.5", alpha=0.25, linewidth=0, label="answer, 95%")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _labelled(ax: Any, across: str, up: str) -> Any:
    ax.set_xlabel(printable(across), parse_math=False)
    ax.set_ylabel(printable(up), parse_math=False)
    return ax
