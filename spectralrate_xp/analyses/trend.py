"""The rates against force, temperature or concentration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.kinetics import laws
from spectralrate_xp.kinetics.conditions import converted
from spectralrate_xp.kinetics.laws import LAWS, Law, Parameter
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.trend import Trend

_MISFIT = 0.005
"""The probability of a false doubt."""
_MOST_CORRELATED = 0.95
_REACH = 2.0
"""Errors to the end of a 95% interval, for errors that come from about 64 blocks."""
_DISTANCES = ("distance_ab", "distance_ba")
_COLDEST = 150
"""Kelvin. Lower temperatures are more likely degrees Celsius."""


def trend(
    results: Sequence[Result],
    at: Any,
    law: str = "bell",
    *,
    temperature: float = 298.15,
    unit: str | None = None,
) -> Trend:
    """Fit a law to k_AB and k_BA against force, temperature or concentration.

    Args:
        results: One from `estimate` for each condition, all in one unit of time.
        at: The conditions: forces in pN, temperatures in K, or concentrations.
        law: "bell" or "dudko-hummer-szabo" for force, "arrhenius" for temperature, and
            "binding" or "denaturant" for concentration.
        temperature: In K, for the laws of force and of a denaturant.
        unit: That of `at`, such as "nN", "°C" or "µM", if it is not pN, K or M. Forces and
            temperatures are converted, and the unit of a concentration goes into the parameters.

    Returns:
        A `Trend`, with the `parameters` by name, and their `units`, `error`, `low` and `high`.

    Example:
        >>> signals = [sr.simulate.two_state(k_ab=k).signal for k in (0.01, 0.02, 0.04)]
        >>> found = sr.trend([sr.estimate(x, dt="1ms") for x in signals], at=[12, 13, 14])
        >>> round(found.parameters["distance_ab"]), found.units["distance_ab"]
        (3, 'nm')
    """
    from scipy.optimize import least_squares

    law = {"dhs": "dudko-hummer-szabo"}.get(law, law)
    results, at, unit = _checked(results, at, law, temperature, unit)
    logs = np.log([[float(r.k_ab) for r in results], [float(r.k_ba) for r in results]])
    whiten = np.array([np.linalg.inv(np.linalg.cholesky(_covariance(r))) for r in results])
    model, notes, bound = LAWS[law], [], ""
    if law == "binding":
        bound = "B" if np.polyfit(np.log(at), logs[0] - logs[1], 1)[0] > 0 else "A"
        model = laws.binding(bound)
        notes.append(Caution("trend", f"State {bound} was taken for the bound one.", "note"))

    def misfits(fitted: Array, model: Law = model) -> Array:
        return np.einsum(
            "pij,jp->pi", whiten, model.log_rates(fitted, at, temperature) - logs
        ).ravel()

    start = np.zeros(model.size)
    if law == "dudko-hummer-szabo":
        start[:4] = least_squares(misfits, start[:4], x_scale="jac", args=(LAWS["bell"],)).x
    fit = least_squares(misfits, start, "3-point", x_scale="jac", xtol=1e-14, ftol=1e-14)
    freedom, squares = logs.size - model.size, 2 * fit.cost
    p_value = float(chi_square_tail(freedom, squares)) if freedom else math.nan
    spread = np.linalg.pinv(fit.jac) * (math.sqrt(squares / freedom) if p_value < _MISFIT else 1.0)
    with np.errstate(all="ignore"):
        numbers, units = _parameters(model, fit.x, spread, at, temperature)
    time = {"s": "s", "frame": "frame"}.get(results[0].time_unit, "time unit")
    rates_at = laws.FittedLaw(law, bound, tuple(fit.x.tolist()), float(temperature))
    points = _points(results, at, rates_at(at))
    values, errors, low, high = ({n: float(row[k]) for n, row in numbers.items()} for k in range(4))
    if law == "dudko-hummer-szabo" and any(errors[n] > abs(values[n]) for n in _DISTANCES):
        message = (
            "The forces span too little to show the curve of this law, so its parameters are "
            "not determined. Use --law bell, or measure over a wider range."
        )
        notes.append(Caution("trend", message))
    if any(result.evidence is None for result in results):
        message = "Some rates are from `fit`, which checks nothing. Give those of `estimate`."
        notes.append(Caution("trend", message))
    if 2 * np.unique(at).size <= model.size:
        message = (
            "The law has as many parameters as there are rates at different conditions, so any "
            "rates would fit it. Measure at one more condition to test it."
        )
        notes.append(Caution("trend", message))
    if law not in ("arrhenius", "binding") and temperature < _COLDEST:
        message = (
            f"The temperature was taken to be {temperature:g} K, and the parameters scale with it. "
            "If it is in °C, add 273.15."
        )
        notes.append(Caution("trend", message))
    return Trend(
        law,
        values,
        errors,
        low,
        high,
        units={name: own.format(time=time, unit=unit) for name, own in units.items()},
        condition=model.condition,
        unit=unit,
        time_unit=results[0].time_unit,
        points=points,
        p_value=p_value,
        warnings=(*_warnings(points, p_value, squares / max(freedom, 1), law), *notes),
        rates_at=rates_at,
    )


def _checked(
    results: Any, at: Any, law: str, temperature: float, unit: str | None
) -> tuple[list[Result], Array, str]:
    if law not in LAWS:
        raise InputError(f"law is {law!r}; use one of {', '.join(LAWS)}")
    if not isinstance(temperature, Real) or not 0 < float(temperature) < math.inf:
        raise InputError(f"temperature is {temperature!r}; give it in K, such as 298.15")
    try:
        results, at = list(results), np.array(at, float)
    except (TypeError, ValueError):
        raise InputError("give a list of results, and a number in `at` for each") from None
    if at.shape != (len(results),) or not np.isfinite(at).all():
        raise InputError(
            f"there are {len(results)} results, and at is {at}; give a number for each"
        )
    for k, result in enumerate(results, 1):
        if not isinstance(result, Result) or not float(result.error.rate) > 0:
            raise InputError(
                f"result {k} holds no rates; give those of `estimate`, or leave it out"
            )
    if (count := np.unique(at).size) < (least := max(LAWS[law].size // 2, 2)):
        raise InputError(f"there are {count} different conditions; {law} needs {least} or more")
    if len(units := {result.time_unit for result in results}) > 1:
        raise InputError(f"the results have the time units {sorted(units)}; give each its dt")
    at, unit = converted(at, unit or LAWS[law].unit, LAWS[law].condition)
    if law in ("arrhenius", "binding") and at.min() <= 0:
        wanted = "temperatures in K" if law == "arrhenius" else "concentrations above zero"
        raise InputError(f"a condition is {at.min():g}; give {wanted}")
    return results, at, unit


def _covariance(result: Result) -> Array:
    """Of ln k_AB and ln k_BA. Their difference is the population's logit, whose error is known."""
    one, other = (
        float(getattr(result.error, n)) / float(getattr(result, n)) for n in ("k_ab", "k_ba")
    )
    in_a = float(result.population_a)
    apart = float(result.error.population_a) / (in_a * (1 - in_a))
    most = _MOST_CORRELATED * one * other
    shared = np.clip((one**2 + other**2 - apart**2) / 2, -most, most)
    return np.array([[one**2, shared], [shared, other**2]])


def _parameters(
    model: Law, fitted: Array, spread: Array, at: Array, temperature: float
) -> tuple[dict[str, tuple[float, ...]], dict[str, str]]:
    def every(fitted: Array) -> dict[str, Parameter]:
        own = model.parameters(fitted, temperature)
        middle = own.get("dissociation_constant") or _midpoint(model, fitted, at, temperature)
        return own | {"midpoint": middle}

    def values(moves: Array) -> Array:
        return np.array([each.value for each in every(fitted + root @ moves).values()])

    # Small steps along the directions in which the fit is uncertain.
    directions, sizes, _ = np.linalg.svd(spread, full_matrices=False)
    root, backend = directions * sizes, backend_named("numpy")
    errors = np.linalg.norm(backend.jacobian(backend.batched(values), 0 * fitted)[1], axis=0)
    found = every(fitted)
    numbers = {
        n: laws.natural(p, e, _REACH) for (n, p), e in zip(found.items(), errors, strict=True)
    }
    return numbers, {name: parameter.unit for name, parameter in found.items()}


def _midpoint(model: Law, fitted: Array, at: Array, temperature: float) -> Parameter:
    """Where the two rates are equal, by Newton's method; NaN if they never are."""
    middle, step = float(at.mean()), 1e-4 * float(np.ptp(at))
    for _ in range(50):
        ahead, here, behind = np.subtract(
            *model.log_rates(fitted, middle + step * np.array([1, 0, -1]), temperature)
        )
        middle -= here * 2 * step / (ahead - behind)
    return Parameter(middle if abs(here) < 1e-9 else math.nan, "{unit}")


def _points(results: list[Result], at: Array, fitted: Array) -> dict[str, Array]:
    points = {"at": at, "doubtful": np.array([r.verdict == "doubtful" for r in results])}
    for name, own in zip(("k_ab", "k_ba"), fitted, strict=True):
        for part in ("", "error", "low", "high"):
            values = [float(getattr(getattr(r, part, r), name)) for r in results]
            points[f"{name}_{part}".rstrip("_")] = np.array(values)
        points[f"{name}_fitted"] = own
    return points


def _warnings(points: dict[str, Array], p_value: float, excess: float, law: str) -> list[Caution]:
    warnings = []
    if points["doubtful"].any():
        places = ", ".join(f"{x:g}" for x in points["at"][points["doubtful"]])
        message = (
            f"The estimates at {places} are doubtful, and they are part of the fit. "
            "Run estimate on each to see why, or leave them out."
        )
        warnings.append(Caution("trend", message))
    if p_value < _MISFIT:
        message = (
            f"The rates do not follow this law (p = {p_value:.1g}). The errors were widened "
            f"{math.sqrt(excess):.1f} times, but its parameters may mean little. Look at the plot."
        )
        warnings.append(Caution("trend", message))
    if law == "arrhenius" and points["at"].max() < _COLDEST:
        message = "The temperatures were taken to be in K. If they are in °C, add 273.15."
        warnings.append(Caution("trend", message))
    return warnings
