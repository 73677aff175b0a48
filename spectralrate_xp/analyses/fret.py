"""Raw counts of donor and acceptor, as efficiencies that are fit for `estimate`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from spectralrate_backends import backend_for
from spectralrate_xp.data.arrays import Stored
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.stored import OfChannels
from spectralrate_xp.data.traces import Traces, as_traces
from spectralrate_xp.dyes import cropping
from spectralrate_xp.dyes.factors import AUTO, Factors, described, measured

_MOST_FRAMES = 2**25
"""Cropping holds all the frames, at about 100 bytes each."""


def fret(
    recordings: Any,
    dt: Any = None,
    *,
    crop: bool = True,
    gamma: float | str = 1.0,
    leak: float | str = 0.0,
    direct_excitation: float = 0.0,
) -> Traces:
    """Turn raw counts into FRET efficiencies, with a gap wherever a dye is bleached or blinks.

    Args:
        recordings: An array (frames, 2 or 3) for each molecule, or one (molecules, frames, 2 or
            3). The channels are the donor, the acceptor, and the directly excited acceptor if
            there is one.
        dt: The time step, as for `estimate`.
        crop: False keeps every frame that has light.
        gamma, leak, direct_excitation: The efficiency is A′ / (A′ + gamma · donor), where A′ is
            the acceptor less leak · donor, and less direct_excitation times the third channel.
            "auto" takes gamma or the leak from the acceptor's bleaching steps. A note says what
            was used.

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
    factors = Factors(gamma, leak, direct_excitation)
    factors.check(traces.n_channels)
    about: dict[str, Any] = {"channels": ("FRET efficiency",), "units": ("",), "periods": ()}
    notes, found = [*traces.warnings], None
    how: dict[str, str] = {}
    if crop and traces.frames > _MOST_FRAMES:
        message = (
            f"With more than {_MOST_FRAMES:,} frames, bleaching and blinking were not looked for. "
            "Give fewer molecules at a time if the counts are raw."
        )
        notes.append(Caution("bleaching", message, "note"))
    if (crop or AUTO in factors) and cropping.FEWEST_FRAMES <= traces.frames <= _MOST_FRAMES:
        counts = _counts(traces)
        filled = [k for k, each in enumerate(counts) if len(each)]
        with np.errstate(all="ignore"):
            found = cropping.crop(molecules := [counts[k] for k in filled])
            factors, how = (
                measured(factors, molecules, found) if AUTO in factors else (factors, how)
            )
    if AUTO in factors:
        raise InputError(
            f"{traces.frames:,} frames cannot be searched for steps; give gamma and leak"
        )
    efficiencies: list[Any]
    if crop and found:
        efficiencies, reasons = [np.empty(0)] * len(counts), ["no frames"] * len(counts)
        for k, own, reason in zip(filled, found.efficiencies, found.left_out, strict=True):
            efficiencies[k] = (
                own if factors == Factors() else own * 0 + factors.efficiency(counts[k])
            )
            reasons[k] = reason
        about["left_out"], notes = tuple(reasons), [*notes, *found.warnings]
    else:
        each = factors.efficiency
        efficiencies = [
            OfChannels(r, each) if isinstance(r, Stored) else each(r) for r in traces.recordings
        ]
    notes += [described(factors, how)] * (factors != Factors())
    return dataclasses.replace(
        traces, recordings=tuple(efficiencies), warnings=tuple(notes), **about
    )


def _counts(traces: Traces) -> list[Any]:
    counts = [
        np.asarray(backend_for(r).to_host(r), float).reshape(-1, traces.n_channels)
        for r in traces.recordings
    ]
    if any(np.isinf(each).any() for each in counts):
        raise InputError(
            "the counts have infinite values; replace them with NaN, which marks a gap"
        )
    return counts
