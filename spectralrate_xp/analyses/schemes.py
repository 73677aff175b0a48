"""Schemes fitted across conditions, and ranked. Each experiment's instrument is its network's."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.analyses.network import Analysed, analysed, constrained
from spectralrate_xp.checks import schemes as checks
from spectralrate_xp.checks.findings import finding
from spectralrate_xp.data.errors import InputError, NoRateError
from spectralrate_xp.data.progress import watched
from spectralrate_xp.data.traces import Traces, as_traces
from spectralrate_xp.hmm import joint_intervals
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.joint import FEW_CELLS, joint_information
from spectralrate_xp.instrument.emissions import occupied_bins
from spectralrate_xp.kinetics.scheme import Scheme, spelled
from spectralrate_xp.kinetics.tied import Tied
from spectralrate_xp.results.schemes import SchemeFit, SchemeRanking
from spectralrate_xp.selection import starts
from spectralrate_xp.selection.wanted import Wanted

_APART = 6.0
"""In BIC: odds of 20 to 1, which Kass and Raftery call strong."""


def fit_scheme(
    experiments: Any,
    scheme: Scheme | str | os.PathLike[str],
    dt: Any = None,
    conditions: Mapping[str, Any] | None = None,
    *,
    corrections: bool = True,
    backend: str | None = None,
) -> SchemeFit:
    """Fit a mechanism to the raw signals of all its conditions at once, with a verdict.

    Args:
        experiments: A list with one experiment for each condition, each as `estimate` takes it.
            With no `conditions`, the traces themselves.
        scheme: A `Scheme`, or the path of its TOML file.
        dt: The time step, as for `estimate`; or a list with one for each experiment.
        conditions: For each name that the scheme uses, its value in each experiment.
        corrections, backend: As for `network`.

    Returns:
        A `SchemeFit`, with the `parameters` by name, and their `error`, `low` and `high`.

    Example:
        >>> signals = [sr.simulate.two_state(50_000, 0.01 * c).signal for c in (1, 3)]
        >>> rates = {"U -> B": "k_on * c", "B -> U": "k_off"}
        >>> scheme = sr.Scheme({"free": ["U"], "bound": ["B"]}, rates)
        >>> round(sr.fit_scheme(signals, scheme, conditions={"c": [1, 3]}).parameters["k_on"], 2)
        0.01
    """
    return _fits(experiments, {"": scheme}, dt, conditions, corrections, backend)[""]


def rank_schemes(
    experiments: Any,
    schemes: Mapping[str, Any],
    dt: Any = None,
    conditions: Mapping[str, Any] | None = None,
    *,
    corrections: bool = True,
    backend: str | None = None,
) -> SchemeRanking:
    """Fit several schemes, and order them by BIC. All see the same cells and the same baseline.

    Args:
        experiments, dt, conditions, corrections, backend: As for `fit_scheme`.
        schemes: Each by its name.

    Returns:
        A table of `name`, `bic`, `delta_bic`, `log_likelihood`, `free_parameters`, `verdict` and
        `ruled_out`, the best first. Its `fits` has each scheme's fit.

    Example:
        >>> signal, states = sr.simulate.two_state(50_000).signal, {"low": ["A"], "high": ["B"]}
        >>> equal = sr.Scheme(states, {"A -> B": "k", "B -> A": "k"})
        >>> free = sr.Scheme(states, {"A -> B": "up", "B -> A": "down"})
        >>> sr.rank_schemes(signal, {"equal": equal, "free": free})["name"].tolist()
        ['free', 'equal']
    """
    if not isinstance(schemes, Mapping) or not schemes:
        raise InputError(f"schemes is a {type(schemes).__name__}; give a dict of them by name")
    found = _fits(experiments, schemes, dt, conditions, corrections, backend)
    fits = dict(sorted(found.items(), key=lambda each: each[1].bic))
    name, best = next(iter(fits.items()))
    columns = ("log_likelihood", "free_parameters", "verdict")
    bic = np.array([fit.bic for fit in fits.values()])
    table = {"name": np.array([*fits]), "bic": bic, "delta_bic": bic - bic[0]}
    table |= {own: np.array([getattr(fit, own) for fit in fits.values()]) for own in columns}
    table["ruled_out"] = table["delta_bic"] > _APART
    warnings = [finding("best scheme doubtful", name=name)] * (best.verdict != "sound")
    if rivals := table["name"][1:][~table["ruled_out"][1:]].tolist():
        warnings.append(finding("schemes alike", name=name, names=" or ".join(rivals)))
    return SchemeRanking(table, fits, tuple(warnings), best.time_unit)


def _fits(
    experiments: Any,
    schemes: Mapping[str, Any],
    dt: Any,
    conditions: Any,
    corrections: bool,
    backend: str | None,
) -> dict[str, SchemeFit]:
    conditions = _conditions(conditions)
    checked = {str(name): _scheme(scheme, conditions) for name, scheme in schemes.items()}
    each, free = _experiments(experiments, dt, conditions), []
    names = [", ".join(f"{n} = {x[k]:g}" for n, x in conditions.items()) for k in range(len(each))]
    names = [name and f"At {name}" for name in names]
    for traces, name in watched(zip(each, names, strict=True), len(each), "fitting the conditions"):
        try:
            # A scheme allows for brief dwells. In finer cells its brief states would fit noise.
            free.append(
                analysed(traces, Wanted(corrections=corrections, finer=False), None, backend)
            )
        except NoRateError as error:
            raise NoRateError(
                f"{error}" + f" ({name.replace('At', 'at', 1)})" * bool(name)
            ) from None
    frames = free[0].frames
    with frames.working(), frames.backend.double_precision(), np.errstate(all="ignore"):
        return {
            name: _fit(Tied(scheme, conditions, len(free), frames.backend), free, names)
            for name, scheme in watched(checked.items(), len(checked), "fitting the schemes")
        }


def _conditions(given: Any) -> dict[str, Array]:
    cure = "give a list for each name, with a number for each experiment, as in {'c': [1, 3]}"
    try:
        found = (
            {} if given is None else {spelled(n): np.array(given[n], float, ndmin=1) for n in given}
        )
    except (TypeError, ValueError, LookupError):
        raise InputError(f"conditions is {given!r}; {cure}") from None
    size = max((own.size for own in found.values()), default=1)
    for name, own in found.items():
        if own.shape not in ((1,), (size,)) or not own.size or not np.isfinite(own).all():
            raise InputError(f"the condition {name} is {own.tolist()}; {cure}")
    return {name: np.resize(own, size) for name, own in found.items()}


def _scheme(given: Any, conditions: dict[str, Array]) -> Scheme:
    scheme = Scheme.read(given) if isinstance(given, (str, os.PathLike)) else given
    if not isinstance(scheme, Scheme):
        raise InputError(f"the scheme is a {type(given).__name__}; give a Scheme, or its file")
    for name in conditions.keys() & {*scheme._given("fixed"), *scheme._given("start")}:
        raise InputError(f"{name} is a condition, and also in fixed or start; give it only once")
    return scheme


def _experiments(given: Any, dt: Any, conditions: dict[str, Array]) -> list[Traces]:
    count = max((own.size for own in conditions.values()), default=0)
    listed = isinstance(given, (list, tuple))
    given = given if count and listed and (count > 1 or len(given) == 1) else [given]
    steps = dt if isinstance(dt, (list, tuple)) else [dt] * len(given)
    if not len(steps) == len(given) == max(count, 1):
        raise InputError(
            f"there are {len(given)} experiments, {len(steps)} time steps and {count} values of "
            "each condition; give a list with one experiment for each value"
        )
    each = [as_traces(*pair) for pair in zip(given, steps, strict=True)]
    if len(units := {traces.time_unit for traces in each}) > 1:
        raise InputError(f"the experiments have the time units {sorted(units)}; give each its dt")
    return each


def _fit(tied: Tied, free: Sequence[Analysed], names: Sequence[str]) -> SchemeFit:
    scheme, networks = tied.scheme, [each.network for each in free]
    cells = np.array([network.grid.width * network.dt for network in networks])
    started = [starts.in_classes(each.fit, each.network.classes.of_state, scheme) for each in free]
    best, *others = starts.search(tied, cells, started)
    tied.check(best.at)
    information, size = joint_information(best), len(tied.directions(best.at))
    numbers, undetermined, dispersion, converged = joint_intervals.parameters(
        best, others, information
    )
    misfit = checks.misfit(best, [each.fit for each in free], size, dispersion)
    levels = int(scheme._chain.level.max()) + 1
    found = [
        *checks.of_experiments(networks, names, levels, scheme.copies),
        *checks.of_fit(misfit, undetermined, converged),
        *checks.sampling(best, size),
        *checks.brief_dwells([each.frames for each in free], networks, best),
    ]
    warnings = tuple(sorted(found, key=lambda warning: warning.severity))
    own = [
        constrained(each, known, warnings)
        for each, known in zip(free, information.each, strict=True)
    ]
    log_likelihood = sum(network.log_likelihood for network in own)
    count = size + sum(map(_nuisance, free, best.fits))
    value, error, low, high = ({n: float(row[k]) for n, row in numbers.items()} for k in range(4))
    return SchemeFit(
        scheme,
        value,
        error,
        low,
        high,
        tuple(undetermined),
        log_likelihood,
        count,
        count * math.log(sum(each.likelihood.frames for each in free)) - 2 * log_likelihood,
        misfit.p_value,
        tied.conditions,
        joint_intervals.occupancy(best, information, [each.classes for each in networks]),
        tuple(own),
        warnings,
        networks[0].time_unit,
    )


def _nuisance(free: Analysed, fit: Fit) -> int:
    """An experiment's own parameters. They are counted on its network, alike for every scheme."""
    model, states = free.fit.model, fit.model.states
    # Several channels may have levels that are never reached, and those fit nothing.
    used = np.count_nonzero(fit.jumps_and_times[1] @ fit.model.member > FEW_CELLS)
    each = occupied_bins(model, free.fit.jumps_and_times[1]) / model.emissions.shape[1] - len(
        model.emissions
    )
    recordings = free.fit.signal.series.recording.size
    others = np.count_nonzero(model.rates) + min(model.states - 1, recordings)
    levels = round(each * (used - model.emissions.shape[1]))
    return int(free.network.free_parameters - others + levels + min(states, recordings) - 1)
