"""Whether the intervals of schemes, passive-mode trends and contrasts cover, from files.

python benchmarks/schemes_and_contrasts.py [SEEDS] [NAME...]

`five-states` fits the mechanism of Colquhoun and Hawkes (1982) once, and prints the result.
"""

import contextlib
import io
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import spectralrate_xp as sr
from spectralrate_xp.cli import main

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import mechanisms as known

NEIGHBOURS = {
    "true": (known.CHANNEL, known.BINDING),
    "no-intermediate": (known.TWO, {"C -> O": "k_on * c", "O -> C": "alpha"}),
    "binds-last": (known.CHANNEL, known.BINDING | {"R -> AR": "k_on", "AR -> O": "beta * c"}),
    "binds-twice": (known.CHANNEL, known.BINDING | {"AR -> O": "beta * c"}),
    "extra-state": (
        {"shut": ["R", "AR", "D"], "open": ["O"]},
        known.BINDING | {"O -> D": "d", "D -> O": "r"},
    ),
}


def command(rows, *arguments):
    """Writes each signal to a file, and their table; `rows` start with the table's head."""
    lines = [",".join(["file", *rows[0]])]
    for k, (signal, *cells) in enumerate(rows[1:]):
        np.save(f"{k}.npy", signal.astype(np.float32))
        lines.append(",".join([f"{k}.npy", *map(str, cells)]))
    Path("table.csv").write_text("\n".join(lines))
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([arguments[0], "table.csv", *arguments[1:], "--dt", "0.1ms", "--json"])
    return json.loads(out.getvalue())


def judged(found, numbers, truth):
    covered = {n: numbers[n]["low"] <= x <= numbers[n]["high"] for n, x in truth.items()}
    return covered | {"sound": found["verdict"] == "sound"}


def binding(seed):
    """Every fifth seed ranks the neighbours too."""
    schemes = dict([*NEIGHBOURS.items()][: 1 if seed % 5 else None])
    files = [known.written(f"{name}.toml", *own) for name, own in schemes.items()]
    rows = zip(known.binding(seed), known.CONCENTRATIONS["c"], strict=True)
    found = command([["c"], *rows], "scheme", *files)
    fits = found.get("fits", {"true": found})
    row = judged(fits["true"], fits["true"]["parameters"], known.TRUE)
    doubted = {f"{n} doubted": fit["verdict"] != "sound" for n, fit in fits.items() if n != "true"}
    return row | doubted | ({"first": next(iter(fits)) == "true"} if doubted else {})


def channels(seed):
    files = [known.written(f"{n}.toml", known.TWO, known.GATING, copies=n) for n in (3, 4, 5)]
    fits = command([[], [known.channels(seed)]], "scheme", *files)["fits"]
    row = judged(fits["4"], fits["4"]["parameters"], {"opening": 20, "closing": 40})
    return row | {"first": next(iter(fits)) == "4", "3 doubted": fits["3"]["verdict"] != "sound"}


def passive(seed):
    rows = [(known.passive(5 * seed + k, f), f) for k, f in enumerate(np.linspace(13.5, 14.5, 5))]
    found = command([["force"], *rows], "trend", "--passive", "--states", "unfolded", "folded")
    return judged(found, found["parameters"], known.HAIRPIN)


def contrast(seed):
    """Four replicates, whose rates scatter by 15%. k_AB is doubled, and k_BA is not changed."""
    rng, rows = np.random.default_rng(seed), [["condition", "replicate"]]
    for k, (name, factor) in enumerate(4 * [("wild", 1), ("mutant", 2)]):
        rates = np.array([0.01 * factor, 0.02]) * rng.lognormal(0, 0.15, 2)
        rows.append([sr.simulate.two_state(30_000, *rates, seed=8 * seed + k).signal, name, k // 2])
    found = command(rows, "contrast")
    truth = {"k_ab": 2, "k_ba": 1, "free_energy_b": -np.log(2)}
    row = judged(found, found["ratio"] | found["difference"], truth)
    return row | {"false alarm": found["ratio"]["k_ba"]["p_value"] < 0.05}


def five_states():
    """At 100 kHz, behind a Bessel filter of 10 kHz, with noise of an eighth of the step."""
    scheme = sr.Scheme(
        {"shut": ["R", "AR", "A2R"], "open": ["AR*", "A2R*"]},
        {way: name + " * c" * binds for way, name, _, binds in known.FIVE_STATES},
        reversible=True,
    )
    concentrations, records = [3e-7, 1e-6, 3e-6, 1e-5], []
    for seed, c in enumerate(concentrations):
        rates = np.zeros((5, 5))
        for way, _, rate, binds in known.FIVE_STATES:
            rates[*map(scheme.states.index, way.split(" -> "))] = 1e-5 * rate * (c if binds else 1)
        sample = sr.simulate.network(
            rates, [0, 0, 0, 1, 1], 1_500_000, noise_size=0, exposure=True, seed=seed
        )
        records.append(known.filtered(sample.signal, seed, 0.28, 0.2))
    print(sr.fit_scheme(records, scheme, "10us", {"c": concentrations}))
    print("The truth:", {name: round(rate, 2) for _, name, rate, _ in known.FIVE_STATES})


def run(job):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return globals()[job[0]](job[1])


if __name__ == "__main__":
    seeds = range(1000, 1000 + (int(sys.argv[1]) if sys.argv[1:] else 100))
    for name in sys.argv[2:] or ("binding", "channels", "passive", "contrast", "five-states"):
        if name == "five-states":
            five_states()
            continue
        with ProcessPoolExecutor() as pool:
            rows = list(pool.map(run, [(name, seed) for seed in seeds]))
        shares = {key: np.mean([row[key] for row in rows if key in row]) for key in rows[0]}
        print(f"{name}:", ", ".join(f"{key} {x:.2f}" for key, x in shares.items()), flush=True)
