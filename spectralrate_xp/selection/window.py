"""The lags to fit, and whether the fit needs a floor.

Near a known solution the fit is linear, so one factorisation gives, for every start of the
window, the rate's scatter and the bias that the other processes would leave in it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.spectral import weighting
from spectralrate_xp.spectral.correlation import decay, lag_ladder
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.populations import triple_terms
from spectralrate_xp.spectral.processes import Decomposition, Process
from spectralrate_xp.spectral.shape import Candidate

_FEWEST_LAGS = 3
"""A rate and an amplitude, and one more to test them."""
_BIAS_WEIGHT = 2.0
"""Bias counts for more than scatter, because the error bar does not show it."""
_PLENTY = 10**5
"""With α²·frames above this, one lag gives ψ to a part in a thousand of its variance."""
_FILTER_REACH = 6.0
"""In delays. A running mean reaches three, and a four-pole filter about twice as far."""
_RINGING = 2
"""In frames. A filter near the sampling limit delays little, and still rings for this long."""
_LATEST_FOR_FILTER = 0.5
"""In relaxation times. A later start would double the error."""
_INSURANCE = 1.04
"""A later start that costs no more than this guards against a process too faint to see."""
_LATEST_START = 1.5
"""In relaxation times. Under a quarter of the decay is then left."""
_Z_STARTS, _Z_STARTS_IF_MIXED = 3.5, 2.5
"""By which two starts may differ: by chance once in 2,000, or in 80 once the decay is mixed."""
_HARMLESS = 0.3
"""Of the error. A smaller shift changes no interval."""
_MARGIN = 1.5
"""What moved the window is still there, too faint to see, so it moves on by this factor."""
_EARLIEST = 0.04
"""In relaxation times. Shorter lags would see no more of the decay, and more of any noise."""
_BROAD_START = 1 / 8
"""In relaxation times. Earlier lags give the rate of a broad decay's fastest part alone."""
_NOISY = 0.01
"""A quality at which the lags get nearly equal weights."""
_ENDS = {False: 3.0, True: 6.0}
"""Where the window ends, in relaxation times, without and with a floor."""


class Scan(NamedTuple):
    """Windows with one end. Entry k of each array is for the start at the curve's lag k."""

    stop: int
    floor: bool
    influence: Array
    """Row k turns a change of λ into the relative change of the rate."""
    scatter: Array
    bias: Array
    shift: Array
    """The rate, relative to the rough one, for each row of the curve: (rows, starts)."""


class Window(NamedTuple):
    scan: Scan
    start: int
    settled: bool

    def lags(self, curve: Curve) -> tuple[int, ...]:
        return tuple(curve.lags[self.start : self.scan.stop].tolist())


def scan(curve: Curve, found: Decomposition, chosen: Candidate, stop: int, floor: bool) -> Scan:
    amplitude, rate = chosen.process
    lags, widths = curve.lags[:stop], curve.widths[:stop]
    shape = decay(np.array(rate), lags, widths)
    slope = (decay(np.array(rate * 1.0001), lags, widths) - shape) * 1e4 * amplitude
    hum = weighting.hum_columns([part.rate for part in found.hum], lags.tolist()).T
    design = np.vstack([slope, shape, *[np.ones(stop)] * floor, hum])
    pilot = fit_pilot(curve, found, chosen, floor)
    matrix = weighting.covariance(curve.lags.tolist(), pilot, chosen.skewness)[:stop, :stop]
    # Row k of `whiten` uses lags from k on, so every start's sums are a running total.
    whiten = weighting.backward_whitening(matrix)
    columns = whiten @ design.T
    starts = max(stop - len(design) - 1, 1)
    normal = np.cumsum((columns[:, :, None] * columns[:, None, :])[::-1], axis=0)[::-1][:starts]
    ridge = np.eye(len(design)) * (1e-12 * normal + 1e-200)
    wanted = np.linalg.inv(normal + ridge)[:, 0, :]
    influence = np.triu(wanted @ columns.T) @ whiten
    others = np.zeros(stop)
    for process in found.processes:
        if process is not chosen.process:
            others += process.amplitude * decay(np.array(process.rate), lags, widths)
    scatter = np.sqrt(np.abs(wanted[:, 0]) / curve.pairs[:starts])
    shift = curve.linear_rows[:, :stop] @ influence.T
    return Scan(stop, floor, influence, scatter, influence @ others, shift)


def fit_pilot(
    curve: Curve, found: Decomposition, chosen: Candidate, floor: bool
) -> list[tuple[float, float]]:
    """The processes that weight the fit. With no floor, slower ones are taken not to exist."""
    pilot = found.pilot(curve, chosen.process)
    return [(a, rate) for a, rate in pilot if floor or rate >= pilot[0].rate]


def choose_window(
    curve: Curve, found: Decomposition, chosen: Candidate, floor: bool | None, breadth: float = 1.0
) -> Window:
    """The window of least expected error, counting both scatter and bias.

    A decay with a `breadth` above 1 has a longer tail, and no start at which its rate settles.
    """
    rate = chosen.process.rate
    slower = any(process.rate < rate for process in found.processes)
    options = []
    for with_floor in (False, True) if floor is None and slower else (bool(floor),):
        least = found.first + 5 + with_floor + 2 * len(found.hum)
        end = np.searchsorted(curve.lags, _ENDS[with_floor] * breadth**2 / rate, side="right")
        each = scan(curve, found, chosen, min(max(int(end), least), curve.lags.size), with_floor)
        early = max(int(np.searchsorted(curve.lags, _LATEST_START / rate)), found.first + 1)
        bias = np.abs(each.bias[:early])
        if slower and not with_floor:
            # The largest from here on, so that two biases that cancel earn nothing.
            bias = np.maximum.accumulate(bias[::-1])[::-1]
        cost = np.hypot(each.scatter[:early], _BIAS_WEIGHT * bias)
        cost[: min(past_ringing(curve, found, chosen.process, each), cost.size - 1)] = np.inf
        start = int(np.flatnonzero(cost <= _INSURANCE * cost.min())[-1])
        options.append((cost[start], start, each))
    _, start, best = min(options, key=lambda option: option[0])
    if breadth > 1:
        inside = min(int(np.searchsorted(curve.lags, _BROAD_START / rate)), best.scatter.size - 1)
        return Window(best, max(start, inside), True)
    mixed = slower or not found.fits
    return _settle(curve, best, start, rate, _Z_STARTS_IF_MIXED if mixed else _Z_STARTS)


def past_ringing(curve: Curve, found: Decomposition, process: Process, each: Scan) -> int:
    """The first start that is clear of a filter. Ringing too faint to see still moves the fit."""

    def start_for(amplitude: float, rate: float) -> int:
        # Only smoothing can lift the amplitude above 1, by delaying the decay.
        reach = _RINGING + _FILTER_REACH * math.log(amplitude) / rate if amplitude > 1 else 0
        clear = max(2 * curve.lags[found.first] if found.first else 0, reach)
        clear = min(clear, _LATEST_FOR_FILTER / process.rate)
        return max(int(np.searchsorted(curve.lags, clear)), found.first)

    # The ringing hides part of the delay, so that is taken again from a fit that starts past it.
    start = start_for(*process)
    if process.amplitude <= 1 or start >= each.scatter.size:
        return start
    rate = process.rate * max(1 + each.shift[0, start], 1 / 2)
    return max(start, start_for(curve.values[start] * math.exp(rate * curve.lags[start]), rate))


def lags_between(first: float, last: float) -> tuple[int, ...]:
    """Lags for the user's window, which is in frames."""
    # A time divided by the step is seldom exactly whole.
    first, last = first * (1 - 1e-4), last * (1 + 1e-4)
    ladder = [lag for lag in lag_ladder(last) if lag >= first]
    every = range(max(math.ceil(first), 1), int(last) + 1)
    if len(every) < _FEWEST_LAGS:
        raise InputError(f"the window spans {len(every)} lags; widen it to {_FEWEST_LAGS} or more")
    return tuple(ladder if len(ladder) > _FEWEST_LAGS else every[:: len(every) // 8 + 1])


def of_the_first_decay(rate: float) -> dict[str, Any]:
    """Settings for the lags at which the correlation begins to fall at this rate.

    They are weighted as for a noisy signal, since sharp weights fail where the model is not exact.
    """
    lags = lags_between(_EARLIEST / rate, max(1 / (2 * rate), _FEWEST_LAGS + 1))
    return {"lags": lags, "floor": False, "processes": ((_NOISY, rate),), "skewness": 0.0}


def given_window(
    curve: Curve, found: Decomposition, chosen: Candidate, floor: bool, lags: tuple[int, ...]
) -> Window:
    """The user's lags, as near as the curve has them."""
    least = 4 + floor + 2 * len(found.hum)
    stop = min(
        max(int(np.searchsorted(curve.lags, lags[-1], side="right")), least), curve.lags.size
    )
    each = scan(curve, found, chosen, stop, floor)
    start = min(int(np.searchsorted(curve.lags, lags[0])), each.scatter.size - 1)
    moved = _settle(curve, each, start, chosen.process.rate, _Z_STARTS)
    return Window(each, start, moved.settled and moved.start == start)


def _settle(curve: Curve, each: Scan, start: int, rate: float, errors: float) -> Window:
    """The first start whose rate later starts do not contradict, and a margin if it had to move."""
    last = min(int(np.searchsorted(curve.lags, 1.0 / rate)), each.scatter.size - 1)
    for k in range(start, max(last, start + 1)):
        later = slice(k + 1, last + 1)
        change = each.shift[:, later] - each.shift[:, k, None]
        expected = np.sqrt(np.abs(each.scatter[later] ** 2 - each.scatter[k] ** 2))
        allowed = errors * np.maximum(curve.error(change), expected) + _HARMLESS * each.scatter[k]
        if np.all(np.abs(change[0]) <= allowed):
            margin = int(np.searchsorted(curve.lags, _MARGIN * curve.lags[k]))
            return Window(each, k if k == start else min(margin, last), True)
    return Window(each, start, False)


def eigen_lags(curve: Curve, first: int, process: Process, frames: int) -> tuple[int, ...]:
    """A few lags inside the window, where the fast processes are gone and the slow one is not."""
    quality, rate = process
    near = max(first, _EARLIEST / rate)
    wanted = (near, min(2.5 * near, near + 0.3 / rate))
    if quality**2 * frames > _PLENTY:
        wanted = (near, near)
    return tuple(
        sorted({max(curve.lag_near(min(lag, curve.lags[-1] / 4)), first) for lag in wanted})
    )


def triple_lag(curve: Curve, found: Decomposition, chosen: Candidate) -> int:
    """A spacing for the three-point correlation, with wide cells and little of the fast processes.

    It is shorter than the window's start, because its noise grows quickly with the spacing.
    """
    amplitude, rate = chosen.process
    tolerated = _HARMLESS * amplitude / math.sqrt(max(chosen.transitions, 1))
    wanted = max(min(_EARLIEST / rate, curve.lags[-1] / 8), 1.4 * curve.lags[found.first] - 0.4)
    for other in found.processes:
        if other.rate > rate and other.amplitude > tolerated:
            gone = math.log(other.amplitude / tolerated) / (other.rate - rate)
            wanted = max(wanted, min(gone, 0.5 / rate))
    spacing = 2 ** math.ceil(math.log2(wanted) - 0.3)
    # Regular gaps, or short recordings, can leave a spacing with no three frames.
    options = [
        spacing,
        *sorted(curve.lags[:24].tolist(), key=lambda lag: abs(math.log(lag / wanted))),
    ]
    return next((lag for lag in options if curve.has_pairs(triple_terms(lag, None))), spacing)
