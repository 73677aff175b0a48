"""What shows the slow processes and their states: features, frames, and the free energy."""

from __future__ import annotations

from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.passes.cluster_labels import Labels
from spectralrate_xp.data.passes.slow_features import Projection
from spectralrate_xp.data.traces import Traces
from spectralrate_xp.spectral.matrix import Plan, with_constant
from spectralrate_xp.spectral.mode_numbers import Fitted

_FEATURES, _EXAMPLES, _BINS = 10, 5, 48
_SURE = 0.9
"""Of the highest membership that any frame has."""


def described(traces: Traces, labels: Labels, plan: Plan, fitted: Fitted) -> dict[str, Any]:
    """Those fields of `Modes`. They are taken from the sample of the frames."""
    frames, sample, clusters = labels.frames, labels.sample, labels.clusters
    coordinates, count = plan.window.table - fitted.final[0], plan.window.rates.size
    memberships = _memberships(coordinates, plan.counts[0].sum(0), fitted.states.vertices[0])
    columns, seen = clusters.projection.standardised(sample.values)
    columns, points, at = columns[seen], labels.points[seen], sample.at[seen]
    both = clusters.smoothed_at(points, np.c_[coordinates, memberships]).astype(float)
    values, member = both[:, :count], both[:, count:]
    weights = member @ (np.maximum(fitted.states.populations[0], 0) / (member.mean(0) + 1e-300))
    plane = _linear_parts(points.astype(float), values[:, : min(2, points.shape[1])])
    density, edges = np.histogramdd(plane, _BINS, weights=weights)
    rows = np.concatenate([_typical(points, own) for own in member.T])
    run = frames.recording_at(at[rows])
    numbers = np.take(frames.numbers, run)
    states = np.repeat(np.arange(count + 1), _EXAMPLES)
    return {
        "coordinates": coordinates,
        "cluster_memberships": memberships,
        "density": density / density.sum(),
        "density_edges": np.array(edges),
        "state_places": plane[rows[::_EXAMPLES]],
        "features": _features(columns, values, clusters.projection, traces),
        "examples": {
            "state": states,
            "recording": np.array([traces.name_of(k) for k in numbers]),
            "run": numbers,
            "frame": at[rows] - frames.origins[run],
            "membership": member[rows, states],
        },
    }


def _memberships(coordinates: Array, frames: Array, vertices: Array) -> Array:
    """The regression of each state's indicator on the coordinates: its posterior, given them."""
    basis, shares = with_constant(coordinates), frames / frames.sum()
    occupancy = np.maximum(np.linalg.solve(vertices.T, shares @ basis), 1e-3)
    found = basis @ np.linalg.solve(basis.T * shares @ basis, vertices.T * occupancy)
    found = np.maximum(found, 1e-12)
    return found / found.sum(1, keepdims=True)


def _linear_parts(points: Array, values: Array) -> Array:
    """Uncorrelated, and of unit variance. A histogram of the values would show each cluster."""
    points = points - points.mean(0)
    parts, sizes = np.linalg.qr(points @ np.linalg.lstsq(points, values)[0])
    return parts * np.where(np.diag(sizes) < 0, -1, 1) * len(points) ** 0.5


def _typical(points: Array, membership: Array) -> Array:
    """The frames nearest to the state's mean, among those that are surely in it."""
    sure = membership >= _SURE * membership.max()
    distance = np.sum((points - points[sure].mean(0)) ** 2, axis=1)
    return np.resize(np.lexsort((distance, ~sure))[:_EXAMPLES], _EXAMPLES)


def _features(
    columns: Array, values: Array, projection: Projection, traces: Traces
) -> dict[str, Array]:
    names: list[str] = []
    numbers: list[int] = []
    for k in range(traces.n_channels):
        name = traces.channels[k] if len(traces.channels) == traces.n_channels else ""
        name = name or f"feature {k + 1}"
        angle = projection.periods and projection.periods[k]
        names += [f"cos {name}", f"sin {name}"] if angle else [name]
        numbers += [k] * (len(names) - len(numbers))
    values = (values - values.mean(0)) / (values.std(0) + 1e-300)
    follows = values.T.astype(columns.dtype) @ columns / (len(values) * columns.std(0) + 1e-30)
    order = np.argsort(-np.abs(follows), axis=1, kind="stable")[:, :_FEATURES]
    used = projection.used[order.ravel()]
    return {
        "process": np.repeat(np.arange(len(order)), order.shape[1]),
        "feature": np.array([names[k] for k in used]),
        "column": np.take(numbers, used),
        "correlation": np.take_along_axis(follows, order, 1).ravel().astype(float),
    }
