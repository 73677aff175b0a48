"""The signal, its states, and their dwells."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.decode import decode, observable_of, pieces
from spectralrate_xp.checks.evidence import FEW_BINS
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.passes.binning import Binning
from spectralrate_xp.data.passes.frames import Frames
from spectralrate_xp.data.traces import as_traces, in_frames, signal_name
from spectralrate_xp.data.units import fitting_unit
from spectralrate_xp.kinetics.rate_matrix import generator
from spectralrate_xp.plots.drawing import drawn
from spectralrate_xp.plots.style import DATA, FAINT, RED, axes, colour, labelled
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.path import Path
from spectralrate_xp.results.result import Result
from spectralrate_xp.spectral.states import evidence_of

_MOST_FRAMES = 200_000
_COLUMNS = 4000
_CURVE = 60
_FINEST = 100


def trace(traces: Any, result: Result | None = None, ax: Any = None) -> Any:
    """Plot the start of the longest recording. `path` plots any part, with its states.

    Args:
        traces: As for `estimate`.
        result: With one, its signal is shown, over 100 relaxation times.

    Example:
        >>> ax = sr.plot.trace(sr.simulate.two_state(2000).signal)
    """
    given = as_traces(traces)
    dt, unit = (result.dt, result.time_unit) if result else (given.dt, given.time_unit)
    frames, used = Frames(given.recordings), result.recordings.get("frames", ()) if result else ()
    known = len(used) == len(given.recordings)
    longest = int(np.argmax(np.take(used, frames.numbers) if known else frames.lengths))
    wanted = 100 / (float(result.rate) * dt) if result and float(result.rate) > 0 else _MOST_FRAMES
    observable = Binning.of(result.settings).observable if result else None
    signal = frames.stretch(longest, 0, int(min(wanted, _MOST_FRAMES)), observable)
    if result is not None:
        low, high = result.settings.bounds
        signal = np.where((signal >= low) & (signal < high), signal, np.nan)
    size, name = fitting_unit(len(signal) * dt, unit)
    ax, style = axes(ax), {"color": DATA} if signal.ndim == 1 else {}
    ax.plot(np.arange(len(signal)) * dt / size, signal, linewidth=0.4, **style)
    ax.margins(x=0)
    return labelled(ax, f"time ({name})", signal_name(given))


def path(
    traces: Any,
    result: Result | Network,
    ax: Any = None,
    *,
    recording: int = 0,
    start: Any = 0,
    stop: Any = None,
) -> Any:
    """Plot a recording with the idealised path over it. Frames that were cut are shaded.

    Args:
        traces: Those of the result.
        result: From `estimate` or `network`.
        recording: Which one, from 0.
        start, stop: The times to show, such as "2 s". By default, all of it.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> ax = sr.plot.path(signal, sr.estimate(signal, dt="1ms"), stop="2 s")
    """
    given = as_traces(traces, f"{result.dt!r} s" if result.time_unit == "s" else result.dt)
    if recording not in range(len(given.recordings)):
        raise InputError(f"recording is {recording}; give 0 to {len(given.recordings) - 1}")
    length = given.recordings[recording].shape[0]
    first = round(in_frames(start, given, "start")) if start else 0
    last = length if stop is None else min(round(in_frames(stop, given, "stop")), length)
    if first >= last:
        raise InputError(f"no frames lie from start to stop; the recording has {length:,}")
    width, shown = math.ceil((last - first) / _COLUMNS), {recording: (first, last)}
    decoded = pieces(given, result)
    columns = drawn(given, decoded, observable_of(result), result.levels, width, shown)[recording]
    size, name = fitting_unit(last * given.dt, result.time_unit)
    ax, times = axes(ax), (first + width * np.arange(columns.cut.size)) * given.dt / size
    ax.plot(times.repeat(2), columns.signal.T.ravel(), color=FAINT, linewidth=0.5, label="signal")
    ax.plot(times.repeat(2), columns.path.T.ravel(), color=RED, linewidth=0.9, label="path")
    if columns.cut.any():
        shade = {"color": colour(4), "alpha": 0.3, "linewidth": 0, "step": "post", "label": "cut"}
        ax.fill_between(times, 0, columns.cut, transform=ax.get_xaxis_transform(), **shade)
    ax.margins(x=0)
    return labelled(ax, f"time ({name})", signal_name(given))


def densities(result: Result | Network, ax: Any = None, *, label: str = "signal") -> Any:
    """Plot the raw signal's density, and each state's part of it after any corrections.

    Args:
        result: From `estimate` or `network`.
        label: The name of the signal's axis.

    Example:
        >>> ax = sr.plot.densities(sr.estimate(sr.simulate.two_state().signal))
    """
    names = [f"state {name}" for name in _names(result)]
    if isinstance(result, Network):
        signal, parts, total = result.signal, result.densities, result.densities.sum(0)
        if (count := result.classes.count) < result.states:
            parts = np.eye(count)[:, result.classes.of_state] @ parts
            names = [f"class {k}" for k in range(count)]
        raw, width = result.raw_density, result.grid.width
    else:
        evidence, width = evidence_of(result), result.settings.filter_frames
        signal, total, raw = evidence.signal, evidence.density, evidence.raw_density
        parts = np.array([evidence.density_a, evidence.density_b])
        if raw.size and signal.size < FEW_BINS and not result.settings.linear:
            shares = (parts / (total + 1e-300))[:, np.digitize(raw[0], result.settings.edges)]
            signal, total, parts, raw = raw[0], raw[1], raw[1] * shares, raw[:0]
        elif np.diff(signal).min(initial=np.inf) < np.ptp(signal) / _FINEST:
            signal, parts = _evened(signal, parts, result.settings.edges)
            total = parts.sum(0)
    ax = axes(ax)
    for state, (name, part) in enumerate(zip(names, parts, strict=True)):
        shade = {"color": colour(state), "alpha": 0.5, "linewidth": 0}
        ax.fill_between(signal, part, label=name, **shade)
    if raw.size:
        ax.plot(signal, total, "--", color=DATA, linewidth=0.8, label="after corrections")
    values, density = raw if raw.size else (signal, total)
    name = "all frames" if width == 1 else f"all means of {width} frames"
    ax.plot(values, density, ".-", color=DATA, markersize=3, label=name)
    ax.set_ylim(0, 1.55 * max(total.max(), density.max()))
    ax.legend(frameon=False, fontsize="small", ncols=2, columnspacing=1, handlelength=1.2)
    return labelled(ax, label, "density")


def _evened(middles: Array, parts: Array, edges: tuple[float, ...]) -> tuple[Array, Array]:
    """In equal bins. A ratio of counts piles up at simple fractions, in bins that are tiny."""
    if middles.size == len(edges):
        return middles, parts
    old = np.array([2 * middles[0] - edges[0], *edges, 2 * middles[-1] - edges[-1]])
    below = np.cumsum(np.pad(parts * np.diff(old), ((0, 0), (1, 0))), axis=1)
    new = np.linspace(old[0], old[-1], middles.size + 1)
    shares = np.diff([np.interp(new, old, own) for own in below])
    return (new[1:] + new[:-1]) / 2, shares / np.diff(new)


def _names(result: Result | Network) -> list[str]:
    return [*map(str, range(result.states))] if isinstance(result, Network) else ["A", "B"]


def path_of(found: Any, result: Result | Network) -> Path:
    return found if isinstance(found, Path) else decode(found, result)


def classes_of(result: Result | Network) -> tuple[Array, Array, Array]:
    """The rates, which emissions each state has, and each one's share of the time."""
    if isinstance(result, Network):
        return result.rates, result.model.level, result.occupancy
    k_ab, k_ba, in_a = (float(x) for x in (result.k_ab, result.k_ba, result.population_a))
    return np.array([[0, k_ab], [k_ba, 0]]), np.arange(2), np.array([in_a, 1 - in_a])


def dwells(found: Any, result: Result | Network, ax: Any = None) -> Any:
    """Plot the share of the dwells that last longer than each time, against the rates' prediction.

    A dwell that was too brief to be seen joins its two neighbours, so the path's dwells are
    longer than the true ones. The solid lines allow for that; the dotted ones do not. States
    that look alike count as one. Dwells that an end or a gap cut off count for what they show.

    Args:
        found: The path from `decode`, or the traces to decode.
        result: From `estimate` or `network`.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> ax = sr.plot.dwells(signal, sr.estimate(signal))
    """
    found, ax, names = path_of(found, result), axes(ax), np.array(_names(result))
    rates, level, shares = classes_of(result)
    kind, lasted, ended = dwells_of(found, level)
    size, unit = fitting_unit(
        float(lasted.max()) / 4 if lasted.size else result.dt, result.time_unit
    )
    for each in dict.fromkeys(level.tolist()):
        own, mine = level == each, kind == each
        if not ended[mine].any():
            continue
        times, left = _survival(lasted[mine], ended[mine])
        style = {"color": colour(int(own.argmax()))}
        ax.plot(
            times / size, left, ".", markersize=3, label="state " + " or ".join(names[own]), **style
        )
        grid = np.geomspace(result.dt / 2, times[-1], _CURVE)
        true = predicted(rates, own, shares, grid)
        # As many exits as the path has, in the same time.
        exits = shares[own] @ rates[own][:, ~own].sum(1) / shares[own].sum()
        stretch = exits * lasted[mine].sum() / ended[mine].sum() if own.sum() == 1 else 1.0
        ax.plot(grid / size, predicted(rates, own, shares, grid / stretch), linewidth=1, **style)
        ax.plot(grid / size, true, ":", linewidth=1, **style)
    ax.set(yscale="log", ylim=(min(1 / max(lasted.size, 1), 0.1), 1.3))
    ax.set_xscale("log" if len(set(level)) < level.size else "linear")
    if ax.lines:
        ax.legend(frameon=False, fontsize="small")
    return labelled(ax, f"time ({unit})", "share of dwells that last longer")


def dwells_of(found: Path, level: Array) -> tuple[Array, Array, Array]:
    """Of each dwell that a jump began: its level, its time, and whether a jump ended it."""
    kind, follows = level[found.dwells["state"]], np.append(False, found._follows())
    opens = np.flatnonzero(~follows[: kind.size] | (np.diff(kind, prepend=-1) != 0))
    if not opens.size:
        return kind, kind, kind > 0
    began, ended = follows[opens], np.append(follows[opens][1:], False)
    return kind[opens][began], np.add.reduceat(found.dwells["duration"], opens)[began], ended[began]


def _survival(lasted: Array, ended: Array) -> tuple[Array, Array]:
    """Kaplan and Meier's estimate, at up to a few hundred times."""
    times, counts = np.unique(lasted[ended], return_counts=True)
    at_risk = lasted.size - np.searchsorted(np.sort(lasted), times)
    left = np.cumprod(1 - counts / at_risk)
    heights = np.round(np.log(np.maximum(left, 1e-12)) * _CURVE / 2)
    kept = np.unique(heights, return_index=True)[1][::-1]
    return times[kept], np.where(left > 0, left, np.nan)[kept]


def predicted(rates: Array, own: Array, shares: Array, times: Array) -> Array:
    """The chance that a dwell in the states `own` lasts longer than each time."""
    from scipy.linalg import expm

    entering = shares[~own] @ rates[~own][:, own] + 1e-300
    within = generator(rates)[own][:, own]
    return expm(within * times[:, None, None]).sum(2) @ entering / entering.sum()


def transition_density(
    found: Any, result: Result | Network, ax: Any = None, *, label: str = "signal"
) -> Any:
    """Plot how often the signal jumps from each level to each other. Every peak is a connection.

    Args:
        found: The path from `decode`, or the traces to decode.
        result: From `estimate` or `network`. Thin lines mark its levels.
        label: The name of the signal.

    Example:
        >>> signal = sr.simulate.two_state().signal
        >>> ax = sr.plot.transition_density(signal, sr.estimate(signal))
    """
    from matplotlib.colors import LogNorm

    found, ax = path_of(found, result), axes(ax)
    levels, means = np.array(result.levels.tolist()), found.dwell_levels
    jumps = found._follows() & (np.diff(levels[found.dwells["state"]]) != 0)
    room = np.ptp(levels) / max(np.unique(levels).size - 1, 1) * 0.7 or 1.0
    edges = np.linspace(levels.min() - room, levels.max() + room, _CURVE + 1)
    counts = np.histogram2d(means[1:][jumps], means[:-1][jumps], edges)[0]
    shades = {"cmap": "cividis_r", "norm": LogNorm(1, max(counts.max(), 10)), "rasterized": True}
    mesh = ax.pcolormesh(edges, edges, np.where(counts > 0, counts, np.nan), **shades)
    for level in levels:
        ax.axhline(level, color=FAINT, linewidth=0.5, zorder=0)
        ax.axvline(level, color=FAINT, linewidth=0.5, zorder=0)
    ax.figure.colorbar(mesh, ax=ax, label="jumps")
    return labelled(ax, f"{label} before the jump", "after the jump")
