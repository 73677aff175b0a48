"""Raw counts of donor and acceptor, as efficiencies that are fit for `estimate`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.stored import OfChannels
from spectralrate_xp.data.traces import Traces, as_traces, fret_efficiency
from spectralrate_xp.dyes import cropping

_MOST_FRAMES = 2**25
"""Cropping holds all the frames, at about 100 bytes each."""


def fret(recordings: Any, dt: Any = None, *, crop: bool = True) -> Traces:
    """Turn raw counts into FRET efficiencies, with a gap wherever a dye is bleached or blinks.

    Args:
        recordings: An array (frames, 2 or 3) for each molecule, or one (molecules, frames, 2 or
            3). The channels are the donor, the acceptor, and the directly excited acceptor if
            there is one.
        dt: The time step, as for `estimate`.
        crop: False keeps every frame that has light.

    Returns:
        `Traces`. A molecule with no light, no acceptor, or more than one pair of dyes is all
        gaps, and `left_out` says why.

    Example:
        >>> efficiency = 0.3 + 0.4 * sr.simulate.two_state(20_000).in_b
        >>> counts = np.random.default_rng(0).poisson(100 * np.c_[1 - efficiency, efficiency])
        >>> sr.estimate(sr.fret([counts], dt="50ms")).levels.round(1).tolist()
        [0.3, 0.7]
    """
    traces = as_traces(recordings, dt)
    if traces.n_channels not in (2, 3):
        raise InputError(
            f"each molecule has {traces.n_channels} channels; give the donor and the acceptor, and "
            "then the directly excited acceptor if there is one"
        )
    names = [name.lower() for name in traces.channels[:2]]
    if len(names) == 2 and "acceptor" in names[0] and "donor" in names[1]:
        raise InputError(f"{traces.channels[0]!r} is given as the donor; give the donor first")
    about: dict[str, Any] = {"channels": ("FRET efficiency",), "units": ("",), "periods": ()}
    if crop and traces.frames > _MOST_FRAMES:
        message = (
            f"With more than {_MOST_FRAMES:,} frames, bleaching and blinking were not looked for. "
            "Give fewer molecules at a time if the counts are raw."
        )
        about["warnings"] = (*traces.warnings, Caution("bleaching", message, "note"))
    if not crop or not cropping.FEWEST_FRAMES <= traces.frames <= _MOST_FRAMES:
        ratios = [
            OfChannels(r, _efficiency) if isinstance(r, Stored) else _efficiency(r)
            for r in traces.recordings
        ]
        return dataclasses.replace(traces, recordings=tuple(ratios), **about)
    counts = [
        np.asarray(backend_for(r).to_host(r), float).reshape(-1, traces.n_channels)
        for r in traces.recordings
    ]
    filled = [k for k, each in enumerate(counts) if len(each)]
    if any(np.isinf(each).any() for each in counts):
        raise InputError(
            "the counts have infinite values; replace them with NaN, which marks a gap"
        )
    with np.errstate(all="ignore"):
        found = cropping.crop([counts[k] for k in filled])
    efficiencies, reasons = [np.empty(0)] * len(counts), ["no frames"] * len(counts)
    for k, efficiency, reason in zip(filled, found.efficiencies, found.left_out, strict=True):
        efficiencies[k], reasons[k] = efficiency, reason
    return dataclasses.replace(
        traces,
        recordings=tuple(efficiencies),
        left_out=tuple(reasons),
        warnings=traces.warnings + found.warnings,
        **about,
    )


def _efficiency(counts: Any) -> Any:
    return fret_efficiency(counts[:, 0], counts[:, 1])
