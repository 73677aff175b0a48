"""A network in the types of JSON, and back."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution
from spectralrate_xp.results.network import NAMES, CellModel, Grid, Network, NetworkNumbers

_PARTS = ("error", "low", "high")
_ARRAYS = ("transitions", "occupancy", "flows", "flow_error", "signal", "densities")


def as_fields(network: Network) -> dict[str, Any]:
    """Each of the five names with its value, error, low and high; and then the rest."""
    fields = {field.name: getattr(network, field.name) for field in dataclasses.fields(network)}
    parts = {part: fields.pop(part) for part in _PARTS}
    for name in NAMES:
        fields[name] = {"value": fields[name]} | {p: getattr(n, name) for p, n in parts.items()}
    return {"kind": "network", "verdict": network.verdict, **fields}


def _endless(values: Any) -> Array:
    """Here null stands for infinity, as in the lifetime of a state that is never left."""
    return np.nan_to_num(np.array(values, float), nan=math.inf)


def from_fields(saved: dict[str, Any], warnings: tuple[Caution, ...]) -> Network:
    states, grid = int(saved["states"]), saved["grid"]
    rows = {name: np.array(values, float) for name, values in saved["model"].items()}
    rows["level"] = rows["level"].astype(int)
    if not rows["rates"].shape == np.shape(saved["rates"]["value"]) == (states, states):
        raise ValueError(f"its rates are not those of {states} states")
    error, low, high = (NetworkNumbers(*(_endless(saved[n][p]) for n in NAMES)) for p in _PARTS)
    arrays = {
        name: np.array(saved[name], float)
        for name in (*_ARRAYS, "spectral_rates", "spectral_error")
    }
    return Network(
        states=states,
        **{name: _endless(saved[name]["value"]) for name in NAMES},
        error=error,
        low=low,
        high=high,
        **arrays,
        balance_p=float(np.array(saved["balance_p"], float)),
        warnings=warnings,
        dt=float(saved["dt"]),
        time_unit=str(saved["time_unit"]),
        signal_unit=str(saved["signal_unit"]),
        frames=int(saved["frames"]),
        traces=int(saved["traces"]),
        moving=bool(saved["moving"]),
        hopping=float(saved["hopping"]),
        grid=Grid(
            width=int(grid["width"]),
            periods=tuple(period and tuple(period) for period in grid["periods"]),
            centre=float(np.array(grid["centre"], float)),
            centres=tuple(grid["centres"]),
            bins=int(grid["bins"]),
            **{
                n: np.array(grid[n], float)
                for n in ("weights", "limits", "origin", "spacing", "dither")
            },
        ),
        model=CellModel(**rows),
    )
