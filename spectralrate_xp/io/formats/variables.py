"""Files that hold named arrays: .npz, .mat and HDF5."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.io.columns import Column, split_unit
from spectralrate_xp.io.table import table_columns
from spectralrate_xp.io.time_axis import time_label
from spectralrate_xp.records.errors import InputError

_RATES = ("fs", "sample_rate", "samplerate", "sampling_rate", "sample rate (hz)")


class Variable(NamedTuple):
    name: str
    series: list[Array]
    """The columns of a matrix, or one vector."""
    step: tuple[float, str] | None = None
    unit: str = ""


def step_among(scalars: dict[str, float]) -> tuple[float, str] | None:
    """A time step from single numbers with a telling name."""
    for name, value in scalars.items():
        if 0 < value < np.inf and name.lower() in _RATES:
            return 1 / value, "s"
        if 0 < value < np.inf and name.lower() == "dt":
            return value, "unknown"
    return None


def matrix_series(matrix: Array) -> list[Array]:
    """The series of a vector or a matrix, which run along its longer side."""
    matrix = matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
    return list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)


def ragged_column(name: str, vectors: list[Array]) -> Column:
    return Column(name, vectors.copy, sum(map(len, vectors)), len(vectors))


def variable_columns(
    variables: list[Variable], ragged: list[Column], scalars: dict[str, float]
) -> list[Column]:
    """A vector named as time is the axis of every vector beside it that is as long."""

    def group(variable: Variable) -> tuple[str, int]:
        return variable.name.rpartition("/")[0], len(variable.series[0])

    def leaf(variable: Variable) -> str:
        name = variable.name.rpartition("/")[2].rpartition(".")[2]
        return f"{name} ({variable.unit})" if variable.unit else name

    clocks = {group(v): v for v in variables if len(v.series) == 1 and time_label(leaf(v))}
    columns = []
    for variable in variables:
        name, series, step, unit = variable
        labels = [name] if len(series) == 1 else [f"{name}[{k + 1}]" for k in range(len(series))]
        clock = clocks.get(group(variable))
        if clock is None:
            found = table_columns(labels, series)
        elif clock is variable:
            found = [dataclasses.replace(table_columns([leaf(clock)], series)[0], name=name)]
        else:
            found = table_columns([leaf(clock), *labels], [*clock.series, *series])[1:]
        columns += [
            _with_step(dataclasses.replace(c, unit=unit or split_unit(name)[1]), step)
            for c in found
        ]
    if not columns and not ragged:
        raise InputError("it holds no vector or matrix of real numbers")
    return list(map(functools.partial(_with_step, step=step_among(scalars)), columns + ragged))


def _with_step(column: Column, step: tuple[float, str] | None) -> Column:
    if step is None or column.time_unit != "frame":
        return column
    return dataclasses.replace(column, dt=step[0], time_unit=step[1])
