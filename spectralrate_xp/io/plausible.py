"""Whether a saved result is one that could have been found. A fault is named by its key."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectralrate_xp.data.errors import Status
from spectralrate_xp.results.classes import Classes
from spectralrate_xp.results.contrast import Contrast
from spectralrate_xp.results.modes import Modes
from spectralrate_xp.results.network import Network
from spectralrate_xp.results.result import Result
from spectralrate_xp.results.schemes import SchemeFit, SchemeRanking
from spectralrate_xp.results.trend import Trend

Rules = Iterator[tuple[str, Any]]
"""Each key, and whether its values are possible. A rule may rest on those before it."""


def impossible(answer: Any) -> str | None:
    """The first key that holds an impossible value."""
    with np.errstate(all="ignore"):
        return next((name for name, holds in _rules(answer) if not np.all(holds)), None)


def _within(values: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    return (low < np.asarray(values)) & (np.asarray(values) < high)


def _rules(answer: Any) -> Rules:
    yield "time_unit", answer.time_unit in ("s", "unknown", "frame")
    if isinstance(answer, Trend):
        yield "points", len({column.shape for column in answer.points.values()}) == 1
        return
    if isinstance(answer, SchemeRanking):
        yield "table", answer["name"].tolist() == [*answer.fits] != []
        yield "table", len({column.shape for column in answer.values()}) == 1
        yield from (
            (f"fits.{n}", holds) for fit in answer.fits.values() for n, holds in _rules(fit)
        )
    if isinstance(answer, (Result, Network, Modes)):
        yield "dt", _within(answer.dt, 0)
        yield "frames", answer.frames > 0
        yield "traces", answer.traces > 0
    if isinstance(answer, Result):
        yield "status", int(answer.status) in set(Status)
        if answer.status != Status.OK:
            return
    for name, (value, error, low, high) in answer._estimates().items():
        slack = 1e-6 * np.abs(np.nan_to_num(value, posinf=0))
        yield name, len({np.shape(part) for part in (value, error, low, high)}) == 1
        yield name, (error >= 0) & (low - slack <= value) & (value <= high + slack)
    if isinstance(answer, Classes):
        yield "count", answer.rates.shape == answer.occupancy.shape * 2 == (answer.count,) * 2
        yield "of_state", set(answer.of_state.tolist()) == set(range(answer.count))
        yield "occupancy", math.isclose(answer.occupancy.sum(), 1, abs_tol=1e-4)
    elif isinstance(answer, Modes):
        yield from _of_modes(answer)
    elif isinstance(answer, SchemeFit):
        count = len(answer.networks)
        yield "conditions", count and all(x.shape == (count,) for x in answer.conditions.values())
        yield (
            "occupancy",
            {x.shape for x in answer.occupancy.values()} == {(count * len(answer.scheme.classes),)},
        )
        yield from ((f"networks.{n}", holds) for own in answer.networks for n, holds in _rules(own))
    elif isinstance(answer, Contrast):
        yield "ratio", _within([*answer.ratio.values()], 0)
        yield "p_value", _within([*answer.p_value.values()], -1e-9, 1 + 1e-9)
        yield "names", len(answer.names) == 2
        yield "replicates", set(answer.replicates["condition"].tolist()) == {0, 1}
        yield "replicates", answer.replicates.keys() - {"condition"} == answer.p_value.keys()
    elif not isinstance(answer, SchemeRanking):
        yield from _of_result(answer) if isinstance(answer, Result) else _of_network(answer)


def _of_result(result: Result) -> Rules:
    for name in ("rate", "k_ab", "k_ba"):
        yield name, _within(getattr(result, name), 0)
    yield "population_a", _within(result.population_a, 0, 1)
    yield "k_ab", math.isclose(result.k_ab, (1 - result.population_a) * result.rate, rel_tol=1e-3)
    yield "k_ba", math.isclose(result.k_ba, result.population_a * result.rate, rel_tol=1e-3)
    yield "levels", result.levels is None or result.levels.shape == (2,)
    if (evidence := result.evidence) is None:
        return
    yield "levels", _within(result.levels)
    yield "evidence.raw_density", evidence.raw_density.shape[0] in (0, 2)
    yield "evidence.transitions", _within(evidence.transitions, -1e-9)
    yield "evidence.window", len(evidence.window) == 2 and _within(evidence.window, 0)
    yield "evidence.recordings", len({np.shape(x) for x in evidence.recordings.values()}) <= 1
    for size, names in (
        (result.settings.n_bins, ("signal", "eigenfunction", "density", "density_a", "density_b")),
        (evidence.lags.size, ("lags", "correlation", "correlation_error", "fitted")),
        (evidence.starts.size, ("starts", "rate_by_start", "rate_by_start_error")),
    ):
        yield from ((f"evidence.{n}", getattr(evidence, n).shape == (size,) != (0,)) for n in names)
    yield "evidence.density", _within([evidence.density, evidence.density_a], -1e-9)


def _of_modes(modes: Modes) -> Rules:
    count, clusters, projection = modes.count, modes.clusters, modes.clusters.projection
    (size, dimensions), starts = clusters.centres.shape, modes.starts.size
    drawn = min(count, dimensions, 2)
    shapes = [
        ((count,), ("relaxation_rates", "timescales", "quality")),
        ((count + 1,), ("populations",)),
        ((count + 1, count + 1), ("rates", "passage_times")),
        ((size, count), ("coordinates",)),
        ((size, count + 1), ("cluster_memberships",)),
        ((starts, count), ("rates_by_start", "rates_by_start_error", "markov_rates")),
        ((drawn, len(modes.density) + 1), ("density_edges",)),
        ((count + 1, drawn), ("state_places",)),
    ]
    for shape, names in shapes:
        yield from ((name, getattr(modes, name).shape == shape) for name in names)
    yield "relaxation_rates", _within(modes.relaxation_rates, 0)
    yield "timescales", np.isclose(modes.timescales * modes.relaxation_rates, 1, atol=1e-4)
    yield "populations", math.isclose(modes.populations.sum(), 1, abs_tol=1e-4)
    yield "populations", modes.populations >= 0
    yield "rates", _within(modes.rates, -1e-300)
    yield "coordinates", _within(modes.coordinates)
    yield "cluster_memberships", _within(modes.cluster_memberships, -1e-300, 1.001)
    yield "density", modes.density.ndim == drawn and _within(modes.density, -1e-300)
    yield "clusters.width", _within(clusters.width, 0)
    yield "clusters.centres", _within(clusters.centres)
    used, angles = projection.used, sum(map(bool, projection.periods))
    yield "clusters.used", _within(used, -1, modes.channels + angles)
    yield "clusters.periods", len(projection.periods) in (0, modes.channels)
    yield "clusters.middle", projection.middle.shape == used.shape and _within(projection.middle)
    yield "clusters.scale", projection.scale.shape == used.shape and _within(projection.scale, 0)
    weights = projection.weights
    yield "clusters.weights", weights.shape == (used.size, dimensions) and _within(weights)
    for name, table in ("features", modes.features), ("examples", modes.examples):
        yield name, len({column.shape for column in table.values()}) == 1


def _of_network(network: Network) -> Rules:
    states = network.states
    model = network.model
    grid = network.grid
    components = len(network.grid.limits)
    shapes = {
        (states, states): ("rates", "transitions", "flows", "flow_error", "model.rates"),
        (states,): (
            "populations",
            "levels",
            "lifetimes",
            "occupancy",
            "model.start",
            "model.level",
        ),
        (states - 1,): ("relaxation_rates", "spectral_rates", "spectral_error"),
    }
    for shape, names in shapes.items():
        for name in names:
            own = getattr(model if "." in name else network, name.rpartition(".")[2])
            yield name, own.shape == shape
    for name, values in ("rates", network.rates), ("model.rates", model.rates):
        yield name, _within(values, -1e-300)
    for name, values in (
        ("populations", network.populations),
        ("occupancy", network.occupancy),
        ("model.start", model.start),
        ("model.response", model.response),
        ("model.densities", model.emissions),
    ):
        yield name, (values >= 0).all() and np.allclose(values.sum(-1), 1, atol=1e-4)
    yield "levels", _within(network.levels)
    yield "lifetimes", network.lifetimes > 0
    yield "hopping", _within(network.hopping, 0)
    yield (
        "densities",
        network.densities.shape == (states, grid.bins) == (states, network.signal.size),
    )
    yield "model.densities", model.emissions.shape[::2] == (components, grid.bins)
    yield "model.level", _within(model.level, -1, model.emissions.shape[1])
    yield "model.response", model.response.shape == (3,)
    yield "model.middle", model.middle.shape == (components,) and _within(model.middle)
    yield (
        "model.coefficients",
        len(model.coefficients) == components and _within(model.coefficients.sum(1), high=1),
    )
    if table := network.crossings:
        yield "crossings", _within([table[name] for name in ("jumps", "missed", "unsupported")], -1)
    yield "grid.width", grid.width > 0
    yield (
        "grid.hum",
        not len(grid.hum) % 3
        and _within(grid.hum, 0).all()
        and min(grid.hum[1::3], default=1) >= 1,
    )
    yield "raw_density", network.raw_density.shape[0] in (0, 2)
    yield "grid.limits", grid.limits.shape == (components, 2) and _within(np.diff(grid.limits), 0)
    yield "grid.dither", grid.dither.shape == (components, 2) and _within(grid.dither, -1e-300)
    yield "grid.origin", grid.origin.shape == (components,) and _within(grid.origin)
    yield "grid.spacing", grid.spacing.shape == (components,) and _within(grid.spacing, 0)
    yield "grid.weights", len(grid.weights) == components and _within(grid.weights)
    yield "classes.of_state", network.classes.of_state.shape == (states,)
    yield from ((f"classes.{name}", holds) for name, holds in _rules(network.classes))
