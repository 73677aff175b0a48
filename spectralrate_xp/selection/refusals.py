"""Why data hold no rate."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.data.errors import NoRateError
from spectralrate_xp.selection.jumping import ENOUGH_JUMPS
from spectralrate_xp.selection.look import Look
from spectralrate_xp.selection.scales import Hopping
from spectralrate_xp.spectral.correlation import MEAN
from spectralrate_xp.spectral.curve import Curve
from spectralrate_xp.spectral.processes import Decomposition

FEWEST_TRANSITIONS = 4
"""Two dwells in each state: one alone could be any accident."""
_Z_CORRELATION = 5.0
"""By chance once in three million, which is no accident at any number of lags."""
_FLEETING = 0.6
"""A rate for a frame."""
_REGULAR = 1.2
"""Between the quartiles of the cycles' lengths. Two states give 2.8 or more."""
_NEARLY_ALL = 0.95
_LASTING = 1 / 500
_LEFT = 0.2
"""A signal with this share of its correlation left, that far into the data, is not stationary."""


def too_short(frames: int) -> NoRateError:
    return NoRateError(
        f"too few transitions: {frames} frames, in stretches this short, cannot show a rate; "
        "give longer recordings"
    )


def too_few(hopping: Hopping) -> NoRateError:
    if hopping.rate > _FLEETING:
        return NoRateError(
            f"too few transitions that last: the signal jumps about {hopping.jumps:.0f} times, but "
            "nearly always comes back within a frame or two; sample faster, or record for longer"
        )
    return NoRateError(
        f"too few transitions: the signal jumps clearly, but only about {hopping.jumps:.0f} times; "
        "record for longer"
    )


def too_few_cells(width: int) -> NoRateError:
    if width > 1:
        return NoRateError(
            f"too few transitions: in averages of {width} frames, hardly any are left; give a "
            "shorter --resolution, or longer recordings"
        )
    return NoRateError("too few transitions: nearly every frame is a gap; check the column")


def no_states(look: Look, drifts: bool) -> NoRateError:
    """For a signal in which no two levels are distinct."""
    if look.hopping is not None and look.clear and look.hopping.rate > _FLEETING:
        return too_few(look.hopping)
    cure = "check the column, or give --states or --levels to fit them all the same"
    if drifts or look.one_way is not None:
        return NoRateError(
            "too few transitions, or not stationary: the signal drifts, or changes level only a "
            f"few times, and no levels last or come back; {cure}"
        )
    return NoRateError(
        f"no slow process: no two levels last for long enough to be told from the noise; {cure}"
    )


def no_decay(rate: float) -> NoRateError:
    return NoRateError(
        "no decay: the signal does not forget its state over the times that were given; it does "
        f"so in about {1 / rate:.3g} frames, so move the --window there, or leave it out"
    )


def no_second_process() -> NoRateError:
    return NoRateError(
        "no decay: two exponentials do not describe the correlation, as when it holds only one "
        "process; leave out --exponentials, or give a --window that starts earlier"
    )


def swings(curve: Curve) -> bool:
    """Whether the correlation turns negative, as that of a square wave does."""
    return bool(np.any(curve.values < -np.maximum(_Z_CORRELATION * curve.errors, _LEFT)))


def is_periodic(high: Array) -> bool:
    """Whether the signal rises at regular times, as a square wave does."""
    cycles = np.diff(np.flatnonzero(high[1:] & ~high[:-1]))
    if 2 * cycles.size < ENOUGH_JUMPS:
        return False
    brief, long = np.quantile(cycles, [1 / 4, 3 / 4])
    return bool(long < _REGULAR * brief)


def explain(look: Look, curve: Curve, found: Decomposition) -> NoRateError:
    """The refusal for a correlation in which no process can be the answer."""
    if look.one_way is not None and look.one_way.jumps >= FEWEST_TRANSITIONS:
        return NoRateError(
            "one-way transitions: the signal leaves one state and is hardly seen to return, so it "
            "is not in equilibrium; if the recordings all start in one state, or a state is never "
            "left, run `spectralrate network`; if a dye bleaches, give its channels with --fret"
        )
    first = np.searchsorted(curve.lags, curve.lags[0] + 4)
    level = float(curve.values[:first].mean())
    noise = _Z_CORRELATION / math.sqrt(curve.valid) + sum(part.amplitude for part in found.hum) / 2
    if level > noise and _between_recordings(curve) > _NEARLY_ALL * level:
        return NoRateError(
            f"the states never exchange: each of the {curve.frames.lengths.size} recordings stays "
            "at its own level; record for long enough to see transitions"
        )
    lasting = np.interp(_LASTING * curve.valid, curve.lags, curve.values) > _LEFT * level
    busy = look.hopping is not None and look.clear and look.hopping.jumps >= ENOUGH_JUMPS
    if look.one_way is not None or (level > noise and lasting and not busy):
        return NoRateError(
            "too few transitions, or not stationary: the signal changes about as slowly as the "
            "recording is long, as a step, a ramp or a drift does; record for longer, or run "
            "`spectralrate network` if many recordings each start in one state"
        )
    if look.hopping is not None and look.clear and (not busy or look.hopping.rate > _FLEETING):
        return too_few(look.hopping)
    if busy and look.hopping is not None:
        return NoRateError._of_no_process(
            "no slow process that can be fitted: the signal jumps clearly, on a scale of "
            f"{1 / look.hopping.rate:.3g} frames, but something else in it hides the rate, as an "
            "oscillation, a drift or a third state can; try a short --filter, or run "
            "`spectralrate network`"
        )
    if look.hopping is not None:
        return NoRateError._of_no_process(
            "no slow process that can be fitted: the signal jumps, but too faintly, or not as two "
            "states do; record for longer, or run `spectralrate network` to look for more states"
        )
    return NoRateError._of_no_process(
        "no slow process: no level of the signal lasts for more than a frame or two, as in plain "
        "noise; run `spectralrate info` to check the column, or sample faster"
    )


def _between_recordings(curve: Curve) -> float:
    """The share of the variance that lies between the recordings' means."""
    opens = np.flatnonzero(np.diff(curve.frames.pieces.origin, prepend=-1))
    both = curve.frames.products(curve.binning, curve.table, [MEAN])
    sums, frames = (np.add.reduceat(part[:, 0], opens) for part in both)
    means = sums / np.maximum(frames, 1) - sums.sum() / frames.sum()
    return float(frames @ means**2 / frames.sum() / curve.moments.variance[0])
