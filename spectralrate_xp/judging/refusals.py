"""Why data hold no rate."""

from __future__ import annotations

import math

import numpy as np

from spectralrate_xp.judging.choice import ENOUGH_TRANSITIONS, Candidate
from spectralrate_xp.judging.curve import Curve
from spectralrate_xp.judging.flow import is_one_way, net_flow
from spectralrate_xp.judging.processes import Decomposition
from spectralrate_xp.judging.recordings import by_recording
from spectralrate_xp.records.errors import NoRateError
from spectralrate_xp.records.result import Result
from spectralrate_xp.stages.correlation import MEAN


def too_short(frames: int) -> NoRateError:
    return NoRateError(
        f"too few transitions: {frames} frames, in stretches this short, cannot show a decay; "
        "give longer recordings"
    )


def no_slow_process() -> NoRateError:
    return NoRateError(
        "no slow process: the signal keeps no memory for more than a frame or two; "
        "check the column, or sample faster"
    )


def explain(curve: Curve, found: Decomposition) -> NoRateError:
    """The refusal for a correlation in which no process can be the answer."""
    level = float(curve.values[:4].mean())
    if level < 5 / math.sqrt(curve.valid) + sum(part.amplitude for part in found.hum) / 2:
        return no_slow_process()
    rate = min((p.rate for p in found.processes), default=0.0) or 1 / curve.valid
    if (error := one_way(curve, rate)) is not None:
        return error
    sums, frames = (part[:, 0] for part in by_recording(curve, [MEAN]))
    means = sums / np.maximum(frames, 1) - sums.sum() / frames.sum()
    if frames @ means**2 / frames.sum() / curve.moments.variance[0] > 0.95 * level:
        return NoRateError(
            f"the states never exchange: each of the {len(frames)} recordings stays at its own "
            "level; record for long enough to see transitions"
        )
    if np.interp(curve.valid / 500, curve.lags, curve.values) < 0.2 * level:
        return no_slow_process()
    return not_stationary()


def not_stationary() -> NoRateError:
    return NoRateError(
        "too few transitions, or not stationary: the signal changes about as slowly as the "
        "recording is long, as a step, a ramp or a drift does; record for longer"
    )


def failed_fit(curve: Curve, found: Decomposition, chosen: Candidate, given: bool) -> NoRateError:
    if given:
        return NoRateError(
            "no decay: the fit finds no falling exponential at the lags that were given; "
            f"the signal relaxes in about {1 / chosen.process.rate:.3g} frames, so move the window"
        )
    if chosen.transitions < 2 * ENOUGH_TRANSITIONS:
        return explain(curve, found)
    return NoRateError(
        "no slow process that can be fitted: the correlation is too faint, or not an exponential; "
        "record for longer, or give a window"
    )


def one_way(curve: Curve, rate: float) -> NoRateError | None:
    if not is_one_way(*net_flow(curve, rate)):
        return None
    return NoRateError(
        "one-way transitions: the signal leaves one state and is hardly seen to return, so it is "
        "not in equilibrium; if a dye bleaches, cut each recording there; if all start in one "
        "state, cut off their start; and otherwise fit the waiting times"
    )


def most_telling(refused: list[NoRateError]) -> NoRateError:
    return next((r for r in refused if str(r).startswith("one-way")), refused[0])


def may_stand(result: Result, chosen: Candidate, refused: list[NoRateError], partial: bool) -> bool:
    """An answer that looks past an unsteady signal must be plain, or it may be a step's noise."""
    causes = [str(refusal) for refusal in refused]
    if any(cause.startswith("one-way") for cause in causes) and not chosen.surely_hops:
        return False
    if not partial and all(cause.startswith("no slow process") for cause in causes):
        return True
    return not {"not-two-state", "unsettled", "imprecise"} & {w.code for w in result.warnings}
