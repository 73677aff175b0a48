"""The command, as a user meets it."""

import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_backends import backend_named
from spectralrate_xp.report.text import rounded
from support import good, library


@pytest.fixture
def files(tmp_path):
    x = good(frames=30_000)
    noise = np.random.default_rng(1).normal(size=x.size)
    table = np.c_[np.arange(x.size) * 0.001, x + noise, x, noise, good(5, 30_000, k_ab=0.1)]
    np.savetxt(tmp_path / "a.csv", table, "%.4f", ",", header="time_s,noisy,clear,noise,other")
    for name, values in {"good": x, "more": good(1, 30_000), "noise": noise, "flat": 0 * x}.items():
        np.save(tmp_path / f"{name}.npy", values)
    (tmp_path / "words.txt").write_text("no numbers here\n")


def test_the_demo_covers_its_truth(command):
    status, out, _ = command("demo")
    low, high = re.search(r"\nrate .* /s +([\d.]+) to ([\d.]+)", out).groups()
    assert status == 0
    assert float(low) < 50 < float(high)
    assert len(out.splitlines()) < 20


def test_json_is_the_saved_result(command, files, tmp_path):
    status, out, _ = command("estimate", "good.npy", "more.npy", "--sample-rate", "50kHz", "--json")
    names = "good.npy", "more.npy"
    result = sr.estimate(sr.Traces(tuple(map(np.load, names)), names=names), "20 us")
    result.save("saved.json")
    assert (status, out) == (0, (tmp_path / "saved.json").read_text())
    saved = json.loads(out)
    assert [saved[key] for key in ("format", "time_unit", "dt", "frames", "traces")] == [
        2,
        "s",
        2e-5,
        60_000,
        2,
    ]
    assert saved["rate"]["low"] < 1500 < saved["rate"]["high"]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("estimate absent.txt", 2, "absent.txt: No such file"),
        ("estimate .", 2, "folder"),
        ("estimate words.txt", 2, "no numbers"),
        ("estimate flat.npy", 3, "constant signal"),
        ("estimate noise.npy", 3, "no slow process"),
        ("estimate good.npy --dt -1ms", 2, "--dt is -1ms"),
        ("estimate good.npy --dt 0", 2, "--dt is 0"),
        ("estimate good.npy --sample-rate fast", 2, "50kHz"),
        ("estimate good.npy --dt 1 --sample-rate 1", 2, "not allowed"),
        ("estimate good.npy --filter 1ms", 2, "no unit"),
        ("estimate a.csv", 2, "2 (noisy), 3 (clear)"),
        ("estimate a.csv --column 3 --dt 5ms", 2, "1 ms"),
        ("estimate good.npy --report good.npy", 2, "one of the inputs"),
        ("estimate good.npy --report none/r.html", 2, "no folder"),
        ("estimate good.npy --csv", 2, "--each"),
        ("compare good.npy --plot a.docx", 2, ".png"),
        ("compare good.npy --surface 99", 2, "within the signal"),
        ("rank noise.npy flat.npy", 3, "no observable"),
        ("simulate -o s.npy --frames 0", 2, "frames is 0"),
        ("simulate diffusion -o s.npy --k-ab 1", 2, "does not apply"),
        ("estimate", 2, "FILE"),
        ("", 2, "COMMAND"),
    ],
)
def test_a_failure_is_one_line(command, files, arguments, status, cause):
    found, out, err = command(*arguments.split())
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert cause in err


@pytest.mark.parametrize(("name", "extra"), [("jax", "jax extra"), ("cupy", "cuda13 extra")])
def test_a_missing_backend_names_its_extra(command, files, monkeypatch, request, name, extra):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "spectralrate_backends.jax.backend", raising=False)
    backend_named.cache_clear()
    request.addfinalizer(backend_named.cache_clear)
    status, _, err = command("estimate", "good.npy", "--backend", name)
    assert status == 2
    assert extra in err


def test_cupy_without_a_device_does_not_fall_back(files, tmp_path):
    library("cupy")
    arguments = [
        sys.executable,
        "-m",
        "spectralrate_xp",
        "estimate",
        "good.npy",
        "--backend",
        "cupy",
    ]
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(arguments, cwd=tmp_path, env=hidden, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "no driver or device" in done.stderr


def test_the_jax_backend(command, files):
    library("jax")
    answers = [
        command("estimate", "good.npy", "--json", "--backend", b)[1] for b in ("numpy", "jax")
    ]
    usual, jax = (json.loads(answer)["rate"]["value"] for answer in answers)
    assert jax == pytest.approx(usual, rel=2e-3)


def test_each_goes_on_past_a_bad_file(command, files):
    os.rename("more.npy", "=cmd().npy")
    names = ["good.npy", "words.txt", "noise.npy", "=cmd().npy"]
    status, out, _ = command("estimate", "--each", "--csv", *names)
    rows = list(csv.DictReader(out.splitlines()))
    assert status == 2
    assert [row["file"] for row in rows] == [*names[:3], "'=cmd().npy"]
    assert [bool(row["problem"]) for row in rows] == [False, True, True, False]
    assert float(rows[3]["rate"]) == pytest.approx(0.03, rel=0.2)
    status, out, _ = command("estimate", "--each", "good.npy", "noise.npy")
    assert status == 3
    assert "no slow process" in out.splitlines()[2]


def test_names_cannot_steer_the_terminal(command, tmp_path):
    (tmp_path / "a.csv").write_text("t,\x1b[2Jx,y\n0,1,2\n1,2,1\n2,1,1\n3,0,1\n")
    for arguments in (("info", "a.csv"), ("estimate", "a.csv")):
        text = "".join(command(*arguments)[1:])
        assert "\x1b" not in text
        assert r"\x1b[2Jx" in text


def test_info(command, files):
    assert re.search(r"\n3 +clear +- +30,000 +1 +1 ms +30 s", command("info", "a.csv")[1])


def test_start_and_stop(command, files):
    out = command("estimate", "a.csv", "--column", "clear", "--start", "5 s", "--stop", "25s")[1]
    assert "20,000 frames of 1 ms" in out


def test_rank(command, files):
    out = command(
        "rank", "a.csv", *["--column", "noise", "--column", "noisy", "--column", "clear"]
    )[1]
    assert [line.split()[0] for line in out.splitlines()] == [
        "observable",
        "clear",
        "noisy",
        "noise",
    ]
    assert "different-rates" in command("rank", "a.csv")[1]
    ranked = json.loads(command("rank", "noise.npy", "good.npy", "--json")[1])["entries"]
    assert [entry["name"] for entry in ranked] == ["good.npy", "noise.npy"]


def test_compare(command, files, tmp_path):
    status, out, _ = command("compare", "good.npy", "--plot", "p.png", "--report", "r.html")
    assert status == 0
    assert all(way in out for way in ("transition-state", "reactive-flux", "integral", "multi-tau"))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert len(json.loads(command("compare", "good.npy", "--json")[1])["series"]) == 18


@pytest.mark.parametrize(
    ("system", "name"), [("two-state", "s.csv"), ("bead", "s.npy"), ("diffusion", "s.txt")]
)
def test_a_simulation_gives_back_its_rate(command, system, name):
    exact = float(
        re.search(r"rate ([\d.]+) /s", command("simulate", system, "-o", name, "--dt", "1ms")[1])[1]
    )
    rate = json.loads(command("estimate", name, "--json")[1])["rate"]
    assert abs(rate["value"] - exact) < 3 * rate["error"]


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (58.123, 1.74, "58.1"),
        (0.00456, 0.00012, "0.00456"),
        (1749.0, 140, "1750"),
        (5.55, 0.0996, "5.55"),
        (1.234e11, 5e9, "1.234e+11"),
    ],
)
def test_numbers_are_rounded_to_their_error(value, error, shown):
    assert rounded(value, error) == shown


def loaded_by(code):
    code += "\nimport sys; print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    return {name.partition(".")[0] for name in out.split()}


def test_heavy_libraries_load_late():
    used = "from spectralrate_xp import *\nestimate(simulate.two_state().signal)"
    assert not loaded_by(used) & {"jax", "cupy", "dask", "matplotlib", "pandas", "h5py"}
    assert not loaded_by("from spectralrate_xp import cli; cli.parser().format_help()") & {
        "numpy",
        "numba",
    }


def test_the_public_names():
    assert set(sr.__all__) == {
        *("modes", "Modes", "variational_score", "fit_modes"),
        *("Scheme", "fit_scheme", "rank_schemes", "contrast"),
        *("estimate", "fit", "decode", "count_matrices", "compare", "rank", "read", "load"),
        *("correlation", "fit_decay", "state_probability", "fret_efficiency", "fret", "trend"),
        *("Result", "Settings", "Traces", "Status", "InputError", "NoRateError"),
        *("network", "Network", "log_likelihood"),
        *("plot", "simulate", "theory", "trial"),
    }
