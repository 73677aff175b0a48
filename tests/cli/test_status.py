"""The line that shows progress at a terminal."""

import io
import sys
import time

from spectralrate_xp.cli import status
from spectralrate_xp.data import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_line_is_cleared_before_any_output(monkeypatch):
    terminal, deadline = Terminal(), time.monotonic() + 30
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, terminal)
    monkeypatch.setattr(status, "_QUIET", 0.0)
    with status.shown():
        progress.report("counting", 0.25)
        while "counting, 25%" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        print("answer")
    *_, line, blanks, rest = terminal.getvalue().partition("answer")[0].split("\r")
    assert line.startswith("counting, 25%")
    assert (blanks, rest) == (" " * len(line), "")


def test_nothing_is_shown_in_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr(status, "_QUIET", 0.0)
    with status.shown():
        progress.report("counting", 0.25)
        time.sleep(2 * status._TICK)
    assert capsys.readouterr() == ("", "")
