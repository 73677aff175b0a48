"""Whether a law's intervals cover, from raw FRET files in one command.

python benchmarks/experiments.py [SEEDS]
"""

import contextlib
import io
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from spectralrate_xp.cli import main

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from molecules import experiment

KT, R = 4.1164, 8.31446e-3
# The conditions, the rates for a frame there, and the true parameters.
LAWS = {
    "bell": (
        (4, 5, 6, 7),
        lambda f: (0.04 * np.exp(2 * (f - 5) / KT), 0.04 * np.exp(-1.5 * (f - 5) / KT)),
        {"distance_ab": 2, "distance_ba": 1.5, "midpoint": 5},
    ),
    "arrhenius": (
        (290, 297, 304, 311),
        lambda t: 0.04 * np.exp(np.array([50, 20]) / R * (1 / 300 - 1 / t)),
        {"energy_ab": 50, "energy_ba": 20, "midpoint": 300},
    ),
    "binding": (
        (20, 40, 80, 120),
        lambda c: (0.0008 * c, 0.05),
        {"k_on": 0.0008, "k_off": 0.05, "midpoint": 62.5},
    ),
}


def run(job):
    law, seed = job
    conditions, rates, truth = LAWS[law]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        for k, at in enumerate(conditions):
            about = dict(zip(("k_ab", "k_ba"), rates(at), strict=True))
            counts = experiment(4 * seed + k, 40, frames=800, blinks=0.001, leak=0.08, **about)[0]
            np.savetxt(f"{folder}/{at}.txt", np.hstack(counts), "%.0f")
        Path(folder, "t.csv").write_text("".join(f"{at}.txt,{at}\n" for at in conditions))
        main(
            ["trend", f"{folder}/t.csv", "--law", law, "--molecules", "--fret", "1", "2", "--json"]
        )
    found = json.loads(out.getvalue())
    each = found["parameters"]
    return [
        *(each[n]["low"] < v < each[n]["high"] for n, v in truth.items()),
        found["verdict"] == "sound",
    ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    with ProcessPoolExecutor() as pool:
        for k, law in enumerate(LAWS):
            shares = np.mean(list(pool.map(run, [(law, k * seeds + s) for s in range(seeds)])), 0)
            print(law, dict(zip([*LAWS[law][2], "sound"], shares.round(2).tolist(), strict=True)))
