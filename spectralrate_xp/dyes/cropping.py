"""From each molecule's counts to the frames in which one whole pair of dyes is seen."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import Caution, InputError
from spectralrate_xp.data.traces import fret_efficiency
from spectralrate_xp.dyes import acceptor, light
from spectralrate_xp.dyes.stack import Stack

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
    # Each channel is contiguous, for NumPy is slow where the last axis is short.
    counts, stack = np.concatenate([m.T for m in molecules], axis=1), Stack([*map(len, molecules)])
    counts = np.ascontiguousarray(counts).T
    if light.alternates(counts[:, :2], stack):
        raise InputError(
            "the rows alternate between two kinds, as under alternating excitation; keep the rows "
            "of the donor's laser, and give the acceptor of the others as a third column (--direct)"
        )
    width = light.frames_in_a_bin(counts[:, :2], stack)
    bins = Stack(-(stack.lengths // -width))
    found = _cropped(_binned(counts, stack, width), bins) if width > 1 else _cropped(counts, stack)
    cut, alone = found.cut, found.donor_alone
    if width > 1:
        of_frames = stack.of_frames(bins.starts) + stack.place // width
        cut, alone = cut[of_frames], alone[of_frames]
    efficiencies = stack.split(np.where(cut, np.nan, fret_efficiency(*counts.T[:2])))
    notes, background = found.warnings, found.background / width
    return Cropped(efficiencies, found.left_out, notes, stack.split(alone), background)


class _Found(NamedTuple):
    cut: Array
    donor_alone: Array
    left_out: list[str]
    warnings: tuple[Caution, ...]
    background: Array


def _binned(counts: Array, stack: Stack, width: int) -> Array:
    starts, seen = np.flatnonzero(stack.place % width == 0), np.isfinite(counts)
    return (
        width * np.add.reduceat(np.nan_to_num(counts), starts) / np.add.reduceat(seen * 1, starts)
    )


def _cropped(raw: Array, stack: Stack) -> _Found:
    background, direct = light.background_of(raw, stack), raw.shape[1] > 2
    counts = raw - background
    sums = light.gamma_of(raw[:, :2], stack) * counts[:, 0] + counts[:, 1]
    unlit, seen = stack.widened(light.darkness(sums, stack)), np.isfinite(sums)
    if unlit.all():
        raise InputError("no molecule gives any light; check the columns of donor and acceptor")
    clean = np.where(unlit, np.nan, fret_efficiency(*counts.T[:2]))
    spells, lit = acceptor.find_spells(clean, stack), np.isfinite(clean)
    _refuse_a_swap(spells, clean, stack)
    if direct:
        dark = stack.widened(light.darkness(counts[:, 2], stack))
    else:
        dark = acceptor.dark_frames(spells, stack)
    # With no higher efficiency anywhere, a faint acceptor cannot be told from the donor's leak.
    faint = not direct and np.count_nonzero(lit & ~dark) < _KEPT and _is_above_0(clean[lit])
    dark &= not faint
    double = light.have_two_steps(*stack.kept(lit, sums))
    if direct:
        double |= light.have_two_steps(*stack.kept(seen & ~dark, counts[:, 2]))
    enough = np.minimum(_KEPT, stack.sums(seen))
    why = {
        "no light": stack.sums(lit) < np.maximum(enough, 1),
        "no acceptor": stack.sums(seen & ~unlit & ~dark) < enough,
        "more than one pair of dyes": double,
    }
    reasons = np.select(list(why.values()), list(why), "")
    if np.all(reasons != ""):
        raise InputError(
            f"every molecule was left out ({_listed(collections.Counter(reasons))}); check the "
            "columns of donor and acceptor, or give --no-crop"
        )
    used = stack.of_frames(reasons == "")
    cut = unlit | dark | ~used | ~(raw[:, 0] + raw[:, 1] > 0)
    share = 1 - np.count_nonzero(~cut) / np.count_nonzero(np.isfinite(raw[:, 0]))
    events = _events(unlit[seen & used], *stack.kept(seen & used, unlit | dark))
    notes = _note(events, reasons.tolist(), share, faint or (not direct and spells.are_a_state))
    return _Found(cut, dark & ~unlit, reasons.tolist(), notes, background)


def _is_above_0(values: Array) -> bool:
    return bool(values.size and np.median(values) > Stack([values.size]).noises(values)[0])


def _refuse_a_swap(spells: acceptor.Spells, efficiencies: Array, stack: Stack) -> None:
    count = stack.lengths.size
    if (enough := max(_SWAPPED, count / 5, 4 * spells.bleached)) > count:
        return
    if (swapped := acceptor.find_spells(1 - efficiencies, stack).bleached) >= enough:
        raise InputError(
            f"donor and acceptor look swapped: in {swapped} of {count} molecules the "
            "first goes dark for good while the second brightens, as when an acceptor bleaches; "
            "give the donor first, or give --no-crop if this is right"
        )


def _events(unlit: Array, dark: Array, stack: Stack) -> dict[str, int]:
    """The bleaches of each dye, and the blinks. `dark` is where either is."""
    molecule, start, stop = stack.runs(dark)
    ends = stop == stack.lengths[molecule]
    # Where both go, the first to go is the one that cost frames.
    by_donor = unlit[stack.starts[molecule] + np.minimum(start + 1, stop - 1)]
    counts = {"donor": ends & by_donor, "acceptor": ends & ~by_donor, "blinks": ~ends}
    return {name: int(np.count_nonzero(each)) for name, each in counts.items()}


def _listed(reasons: collections.Counter[str]) -> str:
    return ", ".join(f"{count} with {reason}" for reason, count in reasons.items() if reason)


def _note(
    events: dict[str, int], reasons: list[str], share: float, unsure: bool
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
