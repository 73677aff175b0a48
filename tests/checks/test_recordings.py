"""Real recordings, each from its own file to a report in one command."""

import json

import pytest

from support import recording

RECORDINGS = {
    "p5ab-1khz.txt": (
        [],
        {"rate": (27, 39), "population_a": (0.22, 0.28), "quality": (0.85, 0.95)},
    ),
    "kinsoft-level1": (["--column", 5], {"k_ab": (0.138, 0.162), "k_ba": (0.2024, 0.2376)}),
    "actr-ncbd-10ms": (["--dt", "10ms", "--fret", 2, 3], {"rate": (5.9 * 0.85, 5.9 * 1.15)}),
    "riboswitch.txt": (["--sample-rate", "10 kHz"], {"rate": (29, 39)}),
    "patch-clamp.csv": (["--dt", "10us"], {"rate": (1750 - 280, 1750 + 280)}),
    "alanine.COLVAR": (["--column", "phi", "--dt", "0.2ps"], {"rate": (0.1e12, 0.3e12)}),
}
WARNINGS = {
    "kinsoft-level1": set(),
    "actr-ncbd-10ms": {"heterogeneous"},
    "alanine.COLVAR": {"not-two-state"},
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_real_recording(command, tmp_path, name):
    path, (options, ranges) = recording(name), RECORDINGS[name]
    files = sorted(path.glob("*.txt")) if path.is_dir() else [path]
    status, out, _ = command("estimate", *files, *options, "--json", "--report", "report.html")
    assert status == 0
    saved = json.loads(out)
    assert saved["time_unit"] == "s"
    for number, (low, high) in ranges.items():
        assert low < saved[number]["value"] < high
    warned = {warning["code"] for warning in saved["warnings"]}
    if name in WARNINGS:
        assert warned >= WARNINGS[name] if WARNINGS[name] else not warned
    assert (tmp_path / "report.html").read_text().count("<img") == 5
