"""The rates against force, temperature or concentration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from spectralrate_backends import Array, backend_named
from spectralrate_xp.data.chance import chi_square_tail
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.hmm.intervals import REACH
from spectralrate_xp.kinetics import laws
from spectralrate_xp.kinetics.conditions import converted, quantity_of
from spectralrate_xp.kinetics.laws import LAWS, Law, Parameter
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.trend import Trend

_MISFIT = 0.005
"""The probability of a false doubt."""
_MOST_CORRELATED = 0.95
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
    passive: bool = False,
    states: tuple[str, str] | None = None,
) -> Trend:
    """Fit a law to k_AB and k_BA against force, temperature, voltage or concentration.

    Args:
        results: One from `estimate` for each condition, all in one unit of time.
        at: The conditions: forces in pN, temperatures in K, voltages in mV, or concentrations. A
            force may be a pair: that in the state with the lower signal, and that in the other.
        law: "bell" or "dudko-hummer-szabo" for force, "arrhenius" for temperature, "voltage", and
            "binding" or "denaturant" for concentration.
        temperature: In K, for the laws of force, of voltage and of a denaturant.
        unit: That of `at`, such as "nN", "°C" or "µM", if it is not pN, K or M. Forces and
            temperatures are converted, and the unit of a concentration goes into the parameters.
        passive: The signal is the force, and each state's force is its level. `at` may be None.
        states: Names for the state with the lower signal, and for the other. Under force or a
            denaturant, B is then the one that it favours, so distances and m-values are positive.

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
    results, each, unit = _checked(results, at, law, temperature, unit, passive)
    model, bound, at, names = LAWS[law], "", each.mean(0), _names(states)
    logs = np.log([[float(r.k_ab) for r in results], [float(r.k_ba) for r in results]])
    covariances, ways = np.array([*map(_covariance, results)]), ["k_ab", "k_ba"]
    notes = [*_force_differs(results, each, names)] if model.condition == "force" else []
    unfolds = model.condition == "force" or law == "denaturant"
    if names and unfolds and np.polyfit(at, logs[0] - logs[1], 1)[0] < 0:
        each, logs, names, ways = each[::-1], logs[::-1], names[::-1], ways[::-1]
        covariances = covariances[:, ::-1, ::-1]
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    if law == "binding":
        bound = "B" if np.polyfit(np.log(at), logs[0] - logs[1], 1)[0] > 0 else "A"
        model = laws.binding(bound)
        notes.append(Caution("trend", f"State {bound} was taken for the bound one.", "note"))

    def predicted(fitted: Array, model: Law = model) -> Array:
        # Each rate depends on the force in the state that it leaves.
        return np.array(
            [model.log_rates(fitted, own, temperature)[k] for k, own in enumerate(each)]
        )

    def misfits(fitted: Array, model: Law = model) -> Array:
        return np.einsum("pij,jp->pi", whiten, predicted(fitted, model) - logs).ravel()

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
    points = _points(results, ways, each, np.exp(predicted(fit.x)))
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
        states=names,
    )


def _checked(
    results: Any, at: Any, law: str, temperature: float, unit: str | None, passive: bool
) -> tuple[list[Result], Array, str]:
    if law not in LAWS:
        raise InputError(f"law is {law!r}; use one of {', '.join(LAWS)}")
    if not isinstance(temperature, Real) or not 0 < float(temperature) < math.inf:
        raise InputError(f"temperature is {temperature!r}; give it in K, such as 298.15")
    try:
        results = list(results)
        at = np.zeros(len(results)) if passive else np.array(at, float)
    except (TypeError, ValueError):
        raise InputError("give a list of results, and a number in `at` for each") from None
    if LAWS[law].condition != "force" and (passive or at.shape == (len(results), 2)):
        raise InputError(
            f"only a force can differ between the states, and {law} is no law of force"
        )
    if at.shape not in ((len(results),), (len(results), 2)) or not np.isfinite(at).all():
        raise InputError(
            f"there are {len(results)} results, and at is {at}; give a number for each"
        )
    for k, result in enumerate(results, 1):
        if not isinstance(result, Result) or not float(result.error.rate) > 0:
            raise InputError(
                f"result {k} holds no rates; give those of `estimate`, or leave it out"
            )
    if passive:
        at, unit = np.array([_forces(result, unit) for result in results]), "pN"
    at = np.broadcast_to(at.T, (2, len(results)))
    if (count := np.unique(at[0]).size) < (least := max(LAWS[law].size // 2, 2)):
        raise InputError(f"there are {count} different conditions; {law} needs {least} or more")
    if len(units := {result.time_unit for result in results}) > 1:
        raise InputError(f"the results have the time units {sorted(units)}; give each its dt")
    at, unit = converted(at, unit or LAWS[law].unit, LAWS[law].condition)
    if law in ("arrhenius", "binding") and at.min() <= 0:
        wanted = "temperatures in K" if law == "arrhenius" else "concentrations above zero"
        raise InputError(f"a condition is {at.min():g}; give {wanted}")
    return results, at, unit


def _names(states: Any) -> tuple[str, ...]:
    if states is None:
        return ()
    if not isinstance(states, (list, tuple)) or len(states) != 2 or states[0] == states[1]:
        raise InputError(f"states is {states!r}; give two names, that of the lower signal first")
    return tuple(map(str, states))


def _forces(result: Result, unit: str | None) -> Array:
    """The two levels in pN, as magnitudes. `unit` serves a signal that names none."""
    own = (result.evidence.signal_unit if result.evidence else "") or unit or "pN"
    if result.levels is None or quantity_of(own) != "force":
        raise InputError(
            f"passive takes the signal for the force, but it is in {own}; give --column"
        )
    return np.abs(converted(np.array(result.levels.tolist()), own, "force")[0])


def _force_differs(results: list[Result], at: Array, names: tuple[str, ...]) -> Iterator[Caution]:
    """Whether the forces ignore the signal, which is the force by its unit or by its values."""
    if any(r.levels is None or not r.evidence for r in results):
        return
    units = {result.evidence.signal_unit for result in results if result.evidence}
    if any(unit and quantity_of(unit) != "force" for unit in units):
        return
    levels = np.array([_forces(result, None) for result in results])
    apart = np.abs(np.diff(levels)[:, 0])
    alike = np.all(np.abs(levels.mean(1) - at[0]) < apart) and np.all(apart < at[0] / 2)
    if np.ptp(at, axis=0).any():
        if (all(units) or alike) and np.any(np.diff(at.T) * np.diff(levels) < 0):
            message = "The signal is a force, and the pairs of forces are in the other order. Give "
            yield Caution("trend", message + "first that of the state with the lower signal.")
    elif all(units) or alike:
        message = (
            "The signal is a force, and it differs between {} and {} by {:.2g} pN. With one force "
            "for both, the midpoint and the rates at no force are wrong. Run with --passive, which "
            "takes each state's force from the signal, or give two columns of force."
        )
        yield Caution("trend", message.format(*names or "AB", np.median(apart)))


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
        n: laws.natural(p, e, REACH) for (n, p), e in zip(found.items(), errors, strict=True)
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


def _points(results: list[Result], ways: list[str], at: Array, fitted: Array) -> dict[str, Array]:
    """`ways` are the results' names for the trend's k_AB and k_BA."""
    points = {"at": at.mean(0), "doubtful": np.array([r.verdict == "doubtful" for r in results])}
    points |= {"at_a": at[0], "at_b": at[1]} if np.ptp(at, axis=0).any() else {}
    for name, way, own in zip(("k_ab", "k_ba"), ways, fitted, strict=True):
        for part in ("", "error", "low", "high"):
            values = [float(getattr(getattr(r, part, r), way)) for r in results]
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
