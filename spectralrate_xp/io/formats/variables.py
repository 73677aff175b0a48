"""Files that hold named arrays: .npz, .mat, HDF5, netCDF and TDMS."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.labels import seconds_of, split_unit, time_label, whose_time
from spectralrate_xp.data.passes.stored import Combined
from spectralrate_xp.data.time_axis import rises_evenly
from spectralrate_xp.io.columns import MOST_COLUMNS, Column
from spectralrate_xp.io.table import Raw, pooled, table_columns, with_step

MOST_DYES = 8
"""A three-dimensional array with more channels is more likely a movie."""
_RATES = ("fs", "sample_rate", "samplerate", "sampling_rate", "samplingrate", "sample rate (hz)")


class Variable(NamedTuple):
    group: str
    name: str
    series: list[Array]
    """The columns of a matrix along its longer side, or one vector."""
    step: tuple[float, str] | None = None
    unit: str = ""
    turned: Sequence[Array] = ()
    """The same along its shorter side."""
    last: bool = False
    """Whether its columns come after all others, and are read only by name."""

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}" if self.group else self.name

    @property
    def label(self) -> str:
        name = self.name.rpartition(".")[2]
        return f"{name} ({self.unit})" if self.unit else name


def step_among(scalars: Mapping[str, float]) -> tuple[float, str] | None:
    """A time step from single numbers with a telling name."""
    usable = {name.lower(): value for name, value in scalars.items() if 0 < value < np.inf}
    rates = ((1 / usable[name], "s") for name in _RATES if name in usable)
    return next(rates, (usable["dt"], "unknown") if "dt" in usable else None)


def matrix_variable(group: str, name: str, matrix: Array) -> Variable:
    matrix = matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    turned = list(tall) if tall.shape[1] > 1 and len(tall) <= MOST_COLUMNS else []
    return Variable(group, name, list(tall.T), turned=turned)


def in_phase_and_quadrature(path: str, series: Array) -> list[Variable]:
    """The two parts of a complex vector."""
    parts = ("I", np.real), ("Q", np.imag)
    return [Variable(path, name, [Combined([series], part)], last=True) for name, part in parts]


def _numbered(name: str, series: Sequence[Array]) -> list[Raw]:
    return [Raw(name + f"[{k}]" * (len(series) > 1), values) for k, values in enumerate(series, 1)]


def field_columns(name: str, raws: Sequence[Raw]) -> list[Column]:
    """Those of a table with named fields."""
    if all(raw.values is None for raw in raws):
        return []
    return [
        dataclasses.replace(column, name=f"{name}/{column.name}", by_name_only=True)
        for column in table_columns(raws)
    ]


def cell_columns(name: str, cells: Sequence[Variable]) -> list[Column]:
    """Those of a cell array. Each cell is a recording: a vector, or a matrix."""
    width = len(max(cells, key=lambda cell: len(cell.series[0])).series)
    parts = [cell.series if len(cell.series) == width else cell.turned for cell in cells]
    if any(len(series) != width for series in parts):
        problem = f"the cells of {name} have different numbers of columns; give each the same"
        return [Column(name, list, 0, problem=problem, by_name_only=True)]
    if width == 1:
        vectors = [series[0] for series in parts]
        return [Column(name, vectors.copy, sum(map(len, vectors)), len(vectors))]
    # A few rows may rise by chance, so the longest cell says whether the first column is time.
    timed = rises_evenly(max((series[0] for series in parts), key=len))
    each = [
        table_columns([raw._replace(may_be_time=timed) for raw in _numbered(name, series)])
        for series in parts
    ]
    return [
        dataclasses.replace(pooled(same), by_name_only=True) for same in zip(*each, strict=True)
    ]


def cube_columns(name: str, cube: Array) -> list[Column]:
    """Those of (molecules, frames, channels). In another order, the frames are the longest."""
    channels = 2 - int(np.argmin(cube.shape[::-1]))
    cube = np.moveaxis(cube, channels, 2)
    cube = cube if channels == 2 or cube.shape[1] >= cube.shape[0] else cube.swapaxes(0, 1)
    if cube.shape[2] > MOST_DYES:
        return []
    cells = [Variable("", "", list(molecule.T)) for molecule in cube]
    return [dataclasses.replace(c, by_name_only=True) for c in cell_columns(name, cells)]


def _around(group: str) -> Iterator[str]:
    """A group, and then each that holds it."""
    while group:
        yield group
        group = group.rpartition("/")[0]
    yield ""


def _is_clock(variable: Variable) -> bool:
    if len(variable.series) != 1 or (
        whose_time(variable.label) is None and not time_label(variable.label)
    ):
        return False
    return bool(time_label(variable.label) and variable.name != "T") or rises_evenly(
        variable.series[0]
    )


def _clock_of(
    variable: Variable, clocks: Sequence[Variable]
) -> tuple[Variable | None, Sequence[Array]]:
    """The nearest time vector that is as long as a side of it, and its series that way."""

    def misfit(clock: Variable) -> tuple[bool, ...]:
        rest = whose_time(clock.label)
        mine = bool(rest and rest in variable.name.lower())
        return not mine, bool(rest), not seconds_of(clock.label), not rises_evenly(clock.series[0])

    for group in _around(variable.group):
        for series in filter(len, (variable.series, variable.turned)):
            beside = [c for c in clocks if c.group == group and len(c.series[0]) == len(series[0])]
            if beside:
                return min(beside, key=misfit), series
    return None, variable.series


def variable_columns(
    variables: Sequence[Variable], others: Sequence[Column], scalars: Mapping[str, float]
) -> list[Column]:
    """A vector named as time is the axis of what is as long. `scalars` go by their whole path."""
    clocks = [variable for variable in variables if _is_clock(variable)]
    columns: list[Column] = []
    others = list(others)
    for variable in variables:
        if any(variable is clock for clock in clocks):
            own, series = variable, variable.series
        else:
            own, series = _clock_of(variable, clocks)  # type: ignore[assignment]
        raws = _numbered(variable.path, series)
        if own is None:
            found = table_columns([raw._replace(may_be_time=len(raws) > 1) for raw in raws])
        else:
            clock = Raw(f"time ({own.unit or own.label.rpartition('_')[2]})", own.series[0])
            clock = clock._replace(label=own.label) if time_label(own.label) else clock
            found = table_columns([clock, *(raw._replace(may_be_time=False) for raw in raws)])[1:]
        unit = variable.unit or split_unit(variable.name)[1]
        for column in found:
            role = "time" if own is variable else column.role
            column = dataclasses.replace(column, unit=unit, role=role, by_name_only=variable.last)
            (others if variable.last else columns).append(with_step(column, variable.step))
    # Tables of fields and of cells come last, so that they change no number of the rest.
    columns += sorted(others, key=lambda column: column.by_name_only)
    if not columns:
        raise InputError("it holds no vector or matrix of real numbers")
    return [with_step(column, _step_near(column.name, scalars)) for column in columns]


def _step_near(path: str, scalars: Mapping[str, float]) -> tuple[float, str] | None:
    """From the nearest group that gives one."""
    groups: dict[str, dict[str, float]] = {}
    for name, value in scalars.items():
        groups.setdefault(name.rpartition("/")[0], {})[name.rpartition("/")[2]] = value
    steps = {group: step for group, own in groups.items() if (step := step_among(own))}
    return next((steps[group] for group in _around(path) if group in steps), None)
