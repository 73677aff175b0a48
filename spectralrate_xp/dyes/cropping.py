"""From each molecule's counts to the frames in which one whole pair of dyes is seen."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.passes.cells import runs
from spectralrate_xp.data.traces import fret_efficiency
from spectralrate_xp.dyes import acceptor, light
from spectralrate_xp.dyes.spells import noise_of, widened

FEWEST_FRAMES = 20
"""In all. Fewer cannot show what a dye does."""
_KEPT = 3
"""A molecule with fewer good frames has none that is sure."""
_SWAPPED = 3
"""This many molecules that end at an efficiency of 1, and few that end at 0, show a swap."""


class Cropped(NamedTuple):
    efficiencies: list[Array]
    left_out: list[str]
    """The reason, for each molecule; empty for those that are used."""
    warnings: tuple[Caution, ...]
    donor_alone: list[Array]
    """For each molecule, the frames in which only the acceptor is dark."""
    background: Array


def crop(molecules: Sequence[Array]) -> Cropped:
    """Each molecule is (frames, 2 or 3): donor, acceptor, and the directly excited acceptor."""
    pairs = [m[:, :2] for m in molecules]
    if light.alternates(pairs):
        raise InputError(
            "the rows alternate between two kinds, as under alternating excitation; keep the rows "
            "of the donor's laser, and give the acceptor of the others as a third column (--direct)"
        )
    width = light.frames_in_a_bin(pairs)
    found = _cropped([_binned(m, width) for m in molecules] if width > 1 else molecules)
    if width == 1:
        return found
    cuts = (np.repeat(np.isnan(each), width) for each in found.efficiencies)
    efficiencies = [
        np.where(cut[: len(pair)], np.nan, fret_efficiency(*pair.T))
        for cut, pair in zip(cuts, pairs, strict=True)
    ]
    alone = [
        np.repeat(own, width)[: len(pair)]
        for own, pair in zip(found.donor_alone, pairs, strict=True)
    ]
    return Cropped(efficiencies, found.left_out, found.warnings, alone, found.background / width)


def _binned(counts: Array, width: int) -> Array:
    starts, seen = np.arange(0, len(counts), width), np.isfinite(counts)
    return (
        width * np.add.reduceat(np.nan_to_num(counts), starts) / np.add.reduceat(seen * 1, starts)
    )


def _cropped(molecules: Sequence[Array]) -> Cropped:
    background = light.background_of(molecules)
    weights = np.array([light.gamma_of([m[:, :2] for m in molecules]), 1])
    sums = [m[:, :2] @ weights for m in molecules]
    unlit = list(map(widened, light.darkness(sums, background[:2] @ weights)))
    if all(mask.all() for mask in unlit):
        raise InputError("no molecule gives any light; check the columns of donor and acceptor")
    counts = [m - background for m in molecules]
    clean = [
        np.where(mask, np.nan, fret_efficiency(*m.T[:2]))
        for m, mask in zip(counts, unlit, strict=True)
    ]
    spells, direct = acceptor.find_spells(clean), molecules[0].shape[1] > 2
    _refuse_a_swap(spells, acceptor.find_spells([1 - each for each in clean]))
    if direct:
        dark = list(map(widened, light.darkness([m[:, 2] for m in counts])))
    else:
        dark = acceptor.dark_frames(spells, clean)
    # With no higher efficiency anywhere, a faint acceptor cannot be told from the donor's leak.
    faint = not direct and _only_faint(clean, dark)
    dark = [np.zeros_like(mask) for mask in dark] if faint else dark
    lit = [m[np.isfinite(e)] for m, e in zip(counts, clean, strict=True)]
    efficiencies, reasons, events = [], [], collections.Counter[str]()
    for k, raw in enumerate(molecules):
        seen, cut = np.isfinite(raw[:, :2]).all(1), unlit[k] | dark[k]
        double = light.has_two_steps(lit[k][:, :2] @ weights)
        double = double or (direct and light.has_two_steps(counts[k][seen & ~dark[k], 2]))
        why = {
            "no light": len(lit[k]) < min(_KEPT, seen.sum()) or not seen.any(),
            "no acceptor": np.count_nonzero(seen & ~cut) < min(_KEPT, seen.sum()),
            "more than one pair of dyes": double,
        }
        reasons.append(next((reason for reason, holds in why.items() if holds), ""))
        efficiencies.append(np.where(cut | bool(reasons[-1]), np.nan, fret_efficiency(*raw.T[:2])))
        events.update({} if reasons[-1] else _events(unlit[k][seen], dark[k][seen]))
    if all(reasons):
        raise InputError(
            f"every molecule was left out ({_listed(collections.Counter(reasons))}); check the "
            "columns of donor and acceptor, or give --no-crop"
        )
    before, after = (
        sum(np.isfinite(x).sum() for x in each)
        for each in ([m[:, 0] for m in molecules], efficiencies)
    )
    unsure = faint or (not direct and spells.are_a_state)
    alone = [own & ~none for own, none in zip(dark, unlit, strict=True)]
    notes = _note(events, reasons, 1 - after / before, unsure)
    return Cropped(efficiencies, reasons, notes, alone, background)


def _only_faint(efficiencies: Sequence[Array], dark: Sequence[Array]) -> bool:
    values, cut = np.concatenate(efficiencies), np.concatenate(dark)
    lit = values[np.isfinite(values)]
    hardly_any = np.count_nonzero(np.isfinite(values) & ~cut) < _KEPT
    return bool(hardly_any and lit.size and np.median(lit) > noise_of(lit))


def _refuse_a_swap(spells: acceptor.Spells, swapped: acceptor.Spells) -> None:
    count = len(spells.low)
    if swapped.bleached >= max(_SWAPPED, count / 5, 4 * spells.bleached):
        raise InputError(
            f"donor and acceptor look swapped: in {swapped.bleached} of {count} molecules the "
            "first goes dark for good while the second brightens, as when an acceptor bleaches; "
            "give the donor first, or give --no-crop if this is right"
        )


def _events(unlit: Array, dark: Array) -> dict[str, int]:
    spells = runs(unlit | dark)
    ends = spells.size > 0 and spells[-1, 1] == unlit.size
    # Where both go, the first to go is the one that cost frames.
    by_donor = ends and bool(unlit[min(spells[-1, 0] + 1, unlit.size - 1)])
    counts = {"donor": by_donor, "acceptor": ends and not by_donor, "blinks": len(spells) - ends}
    return {name: int(count) for name, count in counts.items()}


def _listed(reasons: collections.Counter[str]) -> str:
    return ", ".join(f"{count} with {reason}" for reason, count in reasons.items() if reason)


def _note(
    events: collections.Counter[str], reasons: list[str], share: float, unsure: bool
) -> tuple[Caution, ...]:
    parts = [
        f"The {dye} bleaches in {events[dye]} of {len(reasons)} molecules."
        for dye in ("acceptor", "donor")
        if events[dye]
    ]
    if events["blinks"]:
        parts.append(f"A dye is dark for a while in {events['blinks']} places.")
    if any(reasons):
        parts.append(f"Molecules were left out: {_listed(collections.Counter(reasons))}.")
    if not parts:
        return ()
    parts.append(f"In all, {100 * share:.2g}% of the frames were cut.")
    if unsure:
        parts.append(
            "One state looks like a dark acceptor, so blinks cannot be told from it; "
            "a directly excited acceptor (--direct) would settle that."
        )
    return (Caution("bleaching", " ".join([*parts, "Run with --no-crop to keep them."]), "note"),)
