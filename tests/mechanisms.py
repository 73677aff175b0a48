"""Experiments whose mechanism is known. Rates are per second, and frames last `DT`."""

import json
from pathlib import Path

import numpy as np
from scipy.signal import bessel, lfilter

import spectralrate_xp as sr

DT = 1e-4
CHANNEL = {"shut": ["R", "AR"], "open": ["O"]}
BINDING = {"R -> AR": "k_on * c", "AR -> R": "k_off", "AR -> O": "beta", "O -> AR": "alpha"}
TRUE = {"k_on": 20.0, "k_off": 100.0, "beta": 400.0, "alpha": 150.0}
CONCENTRATIONS = {"c": [1.0, 3.0, 10.0]}
GATING = {"C -> O": "opening", "O -> C": "closing"}
TWO = {"shut": ["C"], "open": ["O"]}


def binding(seed, frames=100_000):
    """A ligand binds, and then the channel opens. Each experiment has its own gain and offset."""
    found = []
    for k, c in enumerate(CONCENTRATIONS["c"]):
        on, off, beta, alpha = TRUE.values()
        rates = DT * np.array([[0, on * c, 0], [off, 0, beta], [0, alpha, 0]])
        sample = sr.simulate.network(rates, [0, 0, 1], frames, "skewed", 0.4, seed=3 * seed + k)
        found.append((1 + k / 2) * sample.signal + k)
    return found


def filtered(levels, seed, noise, cutoff):
    """Through a four-pole Bessel filter, as in a patch-clamp amplifier."""
    noisy = levels + np.random.default_rng([seed, 2]).normal(0, noise, levels.size)
    return lfilter(*bessel(4, cutoff, norm="mag"), noisy)[99:]


def channels(seed, copies=4, opening=20.0, closing=40.0, frames=150_000):
    each = [
        sr.simulate.two_state(frames, opening * DT, closing * DT, seed=10 * seed + k).in_b
        for k in range(copies)
    ]
    return filtered(np.sum(each, axis=0), seed, 0.5, 0.25)


HAIRPIN = {"distance_ab": 9.0, "distance_ba": 7.0, "midpoint": 13.5}


def passive(seed, force, drop=1.2, frames=200_000):
    """The force on a hairpin between fixed traps, which falls by `drop` when it unfolds."""
    unfolding = 40 * np.exp(HAIRPIN["distance_ab"] * (force - 13.5) / 4.1164)
    folding = 40 * np.exp(-HAIRPIN["distance_ba"] * (force - drop - 13.5) / 4.1164)
    folded = sr.simulate.two_state(frames, folding * DT, unfolding * DT, seed=seed).in_b
    noise = np.random.default_rng([seed, 3]).normal(0, 0.5, frames)
    return force - drop * ~folded + noise


FIVE_STATES = [
    ("R -> AR", "k1_on", 1e8, True),
    ("AR -> R", "k1_off", 2000, False),
    ("AR -> A2R", "k2_on", 5e8, True),
    ("A2R -> AR", "k2_off", 4000, False),
    ("AR -> AR*", "beta1", 15, False),
    ("AR* -> AR", "alpha1", 3000, False),
    ("A2R -> A2R*", "beta2", 15000, False),
    ("A2R* -> A2R", "alpha2", 500, False),
    ("AR* -> A2R*", "k2_on_open", 5e8, True),
    ("A2R* -> AR*", "k2_off_open", 2 / 3, False),
]
"""Colquhoun and Hawkes (1982): each jump, its name, its rate, and whether that is for a molar."""


def written(path, classes, rates, **others):
    """The scheme as a TOML file."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in others.items()]
    for name, table in ("classes", classes), ("rates", rates):
        lines += [f"[{name}]", *(f'"{key}" = {json.dumps(value)}' for key, value in table.items())]
    Path(path).write_text("\n".join(lines))
    return str(path)
