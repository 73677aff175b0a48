"""`spectralrate simulate`."""

from __future__ import annotations

import inspect
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spectralrate_xp import simulate
from spectralrate_xp.data.errors import InputError
from spectralrate_xp.data.units import parse_step, printable, rate_unit
from spectralrate_xp.io.writing import check_output, whole_file

_SYSTEMS: dict[str, Callable[..., simulate.Simulation]] = {
    "two-state": simulate.two_state,
    "bead": simulate.bead,
    "diffusion": simulate.diffusion,
}
_NOT_TEXT = (
    *(".abf", ".h5", ".hdf5", ".ibw", ".mat", ".nc", ".npz", ".tdms", ".xlsx"),
    *(".gz", ".zip", ".html", ".json", ".pdf", ".png", ".svg"),
)
_OPTIONS = ("frames", "k_ab", "k_ba", "noise", "noise_size", "relaxation", "weights", "seed")


def write_simulation(arguments: Namespace) -> None:
    system, output = _SYSTEMS[arguments.system], arguments.output
    check_output(output)
    if (ending := Path(output).suffix.lower()) in _NOT_TEXT:
        raise InputError(
            f"--output is {output}, but it is not written as {ending}; use .csv or .npy"
        )
    dt, unit = (1.0, "frame") if arguments.dt is None else parse_step(arguments.dt, "--dt")
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    for name in options.keys() - inspect.signature(system).parameters.keys():
        raise InputError(f"--{name.replace('_', '-')} does not apply to {arguments.system}")
    options |= {name: options[name] * dt for name in ("k_ab", "k_ba") if name in options}
    sample = system(**options)
    table, names = sample.signal, "signal"
    if unit != "frame":
        table = np.stack([np.arange(table.size) * dt, table], axis=1)
        names = "time_s,signal" if unit == "s" else "time,signal"
    with whole_file(output) as file:
        if output.lower().endswith(".npy"):
            # Named fields carry the unit of time, which a plain array could not.
            named = table.ravel().view([(name, table.dtype) for name in names.split(",")])
            np.save(file, table if unit == "frame" else named)
        else:
            digits = ["%.12g", "%.6g"][-table.ndim :]
            np.savetxt(file, table, digits, ",", header=names, comments="")
    scale, per = rate_unit(sample.rate / dt, unit)
    rate, k_ab, k_ba = (
        f"{k / dt * scale:.6g} {per}" for k in (sample.rate, sample.k_ab, sample.k_ba)
    )
    print(f"Wrote {arguments.frames:,} frames to {printable(output)}.")
    print(
        f"Exact: rate {rate}, k_AB {k_ab}, k_BA {k_ba}, population of A {sample.population_a:.6g}."
    )
