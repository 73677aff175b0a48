"""The rival with no states: a linear Gaussian process with each recording's own mean and spectrum.

It is drawn by randomising the phases (Theiler et al., Physica D 58, 77), so its order is ample.
"""

from __future__ import annotations

import itertools

import numpy as np

from spectralrate_backends import Array
from spectralrate_xp.hmm.fitting import Fit, converge
from spectralrate_xp.hmm.refitting import LEVELLINGS, NOTABLE, level_signal, whitened
from spectralrate_xp.hmm.signal import Cuts, Signal
from spectralrate_xp.selection.growth import one_state

_SHARE = 0.3
"""Of the surrogate's gain. A model gains about half this more on the signal that chose it."""
_MOST_CELLS = 2**17


def does_as_well(fit: Fit, block: int) -> bool:
    """Whether the states gain about as much over one state on the surrogate as on the signal."""
    series, size = fit.signal.series, min(len(fit.signal.values), _MOST_CELLS)
    ends, values = np.append(series.ends[series.ends < size], size), fit.signal.values[:size]
    model, recording = fit.model, series.recording[: ends.size - 1]

    def gain(values: Array) -> float:
        own = series._replace(values=values, ends=ends, recording=recording, cuts=Cuts())
        fitted = converge(whitened(converge(Fit.of(model, Signal.of(own, model)), 2)), 3)
        # A baseline that was fitted to the states makes them look likelier, so each gets its own.
        for _ in range(LEVELLINGS * (fit.signal.baseline is not None)):
            fitted = converge(Fit.of(model, level_signal(fitted, block, held=True)), 1)
        return fitted.log_likelihood - one_state(own, model.bins).log_likelihood

    rival = gain(randomised(np.clip(values, 0, model.bins), ends))
    return gain(values) < rival + NOTABLE + _SHARE * abs(rival)


def randomised(values: Array, ends: Array) -> Array:
    # The phases are the same on every run, so the answer needs no seed.
    random, found = np.random.default_rng(0), np.full(values.shape, np.nan)
    for start, stop in itertools.pairwise(ends.tolist()):
        if (seen := start + np.flatnonzero(np.isfinite(values[start:stop]).all(1))).size:
            spectrum = np.fft.rfft(values[seen], axis=0)
            spectrum[1:] *= np.exp(2j * np.pi * random.random((len(spectrum) - 1, 1)))
            found[seen] = np.fft.irfft(spectrum, seen.size, axis=0)
    return found
