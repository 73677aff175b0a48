"""Outputs are whole or absent, and a failure names its file."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.io.writing import whole_file
from spectralrate_xp.report.figures import figure_html
from support import good, missing


def python(code, folder, **options):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, **options)


def test_an_overwritten_file_keeps_its_mode(tmp_path, result):
    (path := tmp_path / "a.json").touch(0o600)
    result.save(path)
    assert (path.stat().st_mode & 0o777, sr.load(path).verdict) == (0o600, "sound")


def test_an_unwritable_folder_is_found_before_the_input_is_read(command):
    if not Path("/proc/self").is_dir():
        missing("a folder that nobody can write to")
    status, _, err = command("estimate", "absent.csv", "--report", "/proc/a.html")
    assert (status, "cannot write /proc/a.html" in err) == (2, True)


def test_the_file_that_failed_is_named(tmp_path):
    if not Path("/dev/full").exists():
        missing("a full disk")
    with (
        pytest.raises(sr.InputError, match=r"^cannot write /dev/full: No space"),
        whole_file("/dev/full") as full,
        whole_file(tmp_path / "a.csv"),
    ):
        full.write(bytes(2**20))
    assert list(tmp_path.iterdir()) == []


def test_sigterm_leaves_no_partial_file(tmp_path):
    (tmp_path / "old").write_text("kept")
    code = """
import signal
from spectralrate_xp.io.writing import whole_file
with whole_file("old") as one, whole_file("new") as other:
    one.write(bytes(10**6))
    signal.raise_signal(signal.SIGTERM)
"""
    assert python(code, tmp_path).returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "kept"}


def test_greek_survives_the_code_page_of_windows(tmp_path):
    np.savetxt(tmp_path / "a.csv", good(0, 100), header="ψ (µm)", comments="", encoding="utf-8")
    code = "from spectralrate_xp.cli import main; main(['info', 'a.csv'])"
    done = python(code, tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "ψ (µm)" in done.stdout.decode()


def test_a_caption_stays_text_in_the_alt_attribute():
    page = figure_html(lambda ax: None, 'F <b> & "x". More.')
    assert 'alt="F &lt;b&gt; &amp; &quot;x&quot;"' in page
