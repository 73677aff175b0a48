"""Two conditions compared, by their own errors or by the scatter of their replicates."""

from __future__ import annotations

import math
import string
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.results.classes import Classes
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result

_FREEDOM = 60.0
"""Of an error that comes from the blocks of one experiment."""
_LEAST_SCATTER = 0.05
"""Of the replicates' own variance. Those that agree better do so by chance, or are copies."""

Measured = dict[str, tuple[float, float]]
"""Each number and its error, on the scale on which it is compared."""


def contrast(first: Any, second: Any, *, names: tuple[str, str] = ("first", "second")) -> Contrast:
    """Compare two conditions: the ratios of their rates, their occupancies, and ΔΔG.

    Args:
        first, second: Results of `estimate` or `network`, or a network's `classes`; or a list of
            them, one for each replicate. The intervals then come from the replicates' scatter.
        names: Of the two conditions, for the text and the plot.

    Returns:
        A `Contrast`. Its `ratio` is second over first, and its `difference` second less first.

    Example:
        >>> wild, mutant = (sr.estimate(sr.simulate.two_state(k_ab=k).signal) for k in (0.01, 0.02))
        >>> round(sr.contrast(wild, mutant).ratio["k_ab"])
        2
    """
    from scipy.special import stdtr, stdtrit

    if isinstance(names, str) or len(names := tuple(map(str, names))) != 2:  # type: ignore[assignment]
        raise InputError(f"names is {names!r}; give one for each of the two conditions")
    sides = [_replicates(side, name) for side, name in zip((first, second), names, strict=True)]
    every = sides[0] + sides[1]
    if len(units := {each.time_unit for each in every}) > 1:
        raise InputError(f"the results have the time units {sorted(units)}; give each its dt")
    if len(counts := {each.count if isinstance(each, Classes) else 2 for each in every}) > 1:
        raise InputError(f"the results have {sorted(counts)} classes; give each the same --states")
    measured = [*map(_measured, every)]
    shared = [name for name in measured[0] if all(name in each for each in measured)]
    lost = [n for n in dict.fromkeys(n for each in measured for n in each) if n not in shared]
    found: dict[str, dict[str, float]] = {part: {} for part in ("error", "low", "high", "p_value")}
    found |= {"ratio": {}, "difference": {}}
    table = {"condition": np.repeat([0, 1], [*map(len, sides)])}
    for name in shared:
        rows, is_rate = np.array([each[name] for each in measured]), name.startswith(("k_", "rate"))
        change, error, freedom = _welch(*np.split(rows, [len(sides[0])]))
        ends = change + error * stdtrit(freedom, [0.025, 0.975])
        found["p_value"][name] = float(2 * stdtr(freedom, -abs(change) / (error + 1e-300)))
        if is_rate:
            change, error, ends = math.exp(change), error * math.exp(change), np.exp(ends)
        found["ratio" if is_rate else "difference"][name], found["error"][name] = change, error
        found["low"][name], found["high"][name] = ends.tolist()
        table[name] = np.exp(rows[:, 0]) if is_rate else rows[:, 0]
    warnings = []
    for name, side in zip(names, sides, strict=True):
        if unsure := [str(k) for k, each in enumerate(side, 1) if each.verdict != "sound"]:
            which = f"replicate {', '.join(unsure)} of {name}" if len(side) > 1 else name
            warnings.append(finding("doubtful part", which=which))
    warnings += [finding("no replicates")] * (len(every) == 2)
    warnings += [finding("rates not shared", names=", ".join(lost))] * bool(lost)
    return Contrast(
        **found, names=names, replicates=table, warnings=tuple(warnings), time_unit=units.pop()
    )


def _replicates(given: Any, name: str) -> list[Result | Classes]:
    each = list(given) if isinstance(given, (list, tuple)) else [given]
    each = [one.classes if isinstance(one, Network) else one for one in each]
    if not each or not all(isinstance(one, (Result, Classes)) for one in each):
        raise InputError(f"{name} is no result; give one of estimate or network, or a list of them")
    if any(
        isinstance(one, Result) and (np.ndim(one.rate) or not one.error.rate > 0) for one in each
    ):
        raise InputError(f"a result of {name} holds no rates; give those of `estimate`")
    return each


def _measured(found: Result | Classes) -> Measured:
    numbers, letters = found._estimates(), string.ascii_lowercase
    if isinstance(found, Result):
        rates = {name: numbers[name].at()[:2] for name in ("k_ab", "k_ba", "rate")}
        shares, errors = np.asarray(found.occupancy), np.full(2, float(found.error.population_a))
    else:
        seen = np.argwhere(found.rates > found.error.rates)
        rates = {f"k_{letters[i]}{letters[j]}": numbers["rates"].at(i, j)[:2] for i, j in seen}
        shares, errors = found.occupancy, found.error.occupancy
    measured = {name: (math.log(value), error / value) for name, (value, error) in rates.items()}
    # The occupancies add up to 1, so they covary as a multinomial's do.
    odds, relative = shares / (1 - shares), errors / shares
    variances = (
        relative[0] ** 2 + relative**2 + 2 * relative[0] * relative * np.sqrt(odds[0] * odds)
    )
    for k, share in enumerate(shares.tolist()):
        measured[f"occupancy_{letters[k]}"] = share, float(errors[k])
    for k in range(1, shares.size):
        measured[f"free_energy_{letters[k]}"] = math.log(shares[0] / shares[k]), variances[k] ** 0.5
    return measured


def _welch(first: Array, second: Array) -> tuple[float, float, float]:
    """The difference of the means of rows (value, error), its error, and its degrees of freedom."""
    sides = first, second
    change, own = second[:, 0].mean() - first[:, 0].mean(), [np.mean(s[:, 1] ** 2) for s in sides]
    sizes = np.array([*map(len, sides)])
    if sizes.max() == 1:
        return float(change), math.sqrt(sum(own)), _FREEDOM
    # A lone result is taken to scatter as the other condition's replicates do.
    scatter = [(side if len(side) > 1 else max(sides, key=len))[:, 0].var(ddof=1) for side in sides]
    parts = np.maximum(scatter, np.multiply(own, _LEAST_SCATTER)) / sizes + 1e-300
    shares = parts / parts.sum()
    freedom = 1 / np.sum(shares**2 / (sizes - 1)) if sizes.min() > 1 else sizes.max() - 1
    return float(change), math.sqrt(parts.sum()), float(freedom)
