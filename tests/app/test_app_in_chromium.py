"""The app as a user meets it, in Chromium."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from molecules import experiment
from workbench import drag, shown, started

pytestmark = pytest.mark.toolchain
ODD = "<img src=x onerror=alert(1)>&'.txt"


@pytest.fixture
def page(browser):
    """Any error of a script, dialog, or request to another server fails the test."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 700}), []
    page.set_default_timeout(90_000)
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(str(fault)))
    page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "raw").mkdir()
    for k, counts in enumerate(experiment(0, 30, frames=600)[0]):
        np.savetxt(tmp_path / "raw" / (f"m{k:02}.txt" if k else ODD), counts, "%.0f")
    return tmp_path


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return Path(download.value.path()).read_bytes()


def rows(folder):
    return pd.read_csv(folder / "spectralrate-selection.csv", index_col=0)


def test_from_raw_files_to_a_command_that_gives_the_same_numbers(page, raw, command):
    before = {path: path.read_bytes() for path in (raw / "raw").iterdir()}
    with started(raw) as app:
        page.goto(app.address)
        page.get_by_text("raw/").click()
        page.get_by_text(ODD).wait_for()
        page.click("#open-folder")
        page.get_by_text("it has several signals").wait_for()
        page.fill('[name="--dt"]', "50ms")
        page.keyboard.press("Enter")
        page.get_by_text("estimate of all: sound").wait_for()
        shown(page, 0)
        assert page.inner_text("#shown") == ODD
        lines = page.evaluate("Object.fromEntries(trace.data.map(d => [d.name, d.y]))")
        np.testing.assert_array_equal(
            np.c_[lines["donor"], lines["acceptor"]], np.loadtxt(raw / "raw" / ODD)
        )
        assert len({*lines["path"]} - {None}) >= 2

        for key in "rrru":
            page.keyboard.press(key)
        page.get_by_text("2 of 30 rejected").wait_for()
        shown(page, 2)
        page.click('tr[data-k="4"]')
        shown(page, 4)
        page.keyboard.press("c")
        drag(page, 0.1, 0.6)
        page.get_by_text("5 of 30, cropped").wait_for()
        assert rows(raw)["keep"].tolist() == [False, False, True]
        np.testing.assert_allclose(
            rows(raw).loc["raw/m04.txt", ["start", "stop"]].tolist(), [60, 360], atol=2
        )

        page.keyboard.press("f")
        page.get_by_text("estimate of the selection").wait_for()
        assert "30\t28" in page.inner_text("#beside")
        exported, words = (
            json.loads(saved(page, page.locator("#result"))),
            page.inner_text("#command"),
        )
        assert json.loads(command(*shlex.split(words)[1:], "--json")[1]) == exported
        assert b"2 of 30 recordings were rejected, and 1 cropped" in saved(
            page, page.locator("#report")
        )
        figure = page.locator("#plots figure").first
        assert b"<svg" in saved(page, figure.get_by_text("SVG"))
        assert saved(page, figure.get_by_text("PDF")).startswith(b"%PDF")
        page.keyboard.press("r")
        page.wait_for_selector("#stale")
        app.process.kill()
    with started(raw, "raw", "--fret", 1, 2) as app:
        page.goto(app.address)
        page.get_by_text("3 of 30 rejected").wait_for()
    assert {path: path.read_bytes() for path in before} == before


def test_sorting_filtering_labelling_and_comparing(page, raw):
    with started(raw, "raw", "--fret", 1, 2) as app:
        columns = app.settled()["table"]["columns"]
        page.goto(app.address)
        shown(page, 0)
        for _ in range(2):
            page.click('th[title="jumps"] button')
        shown(page, np.argmax(columns["jumps"]))
        page.get_by_label("brightness from").fill(str(least := np.sort(columns["brightness"])[3]))
        page.click("#reject-hidden")
        page.get_by_text(f"{np.less(columns['brightness'], least).sum()} of 30 rejected").wait_for()
        for k, label in enumerate(["early", "=<b>late"]):
            app.ask(
                "choose", {"recordings": [*range(15 * k, 15 * k + 15)], "changes": {"label": label}}
            )
        page.keyboard.press("l")
        page.keyboard.type("early\n")
        page.click("#compare")
        page.get_by_text("early over =<b>late").wait_for()
        page.select_option("#kind", "network")
        page.get_by_text("network of all").wait_for()


def test_a_zoom_goes_down_to_single_frames(page, tmp_path, signal):
    np.save(tmp_path / "x.npy", signal)
    with started(tmp_path, "x.npy") as app:
        app.settled()
        page.goto(app.address)
        for _ in range(3):
            shown(page, 0)
            page.evaluate("delete trace.dataset.shown")
            drag(page, 0.45, 0.55)
        shown(page, 0)
        times, values = page.evaluate("[trace.data[0].x, trace.data[0].y]")
        assert 150 < len(times) < 250
        np.testing.assert_array_equal(values, signal[np.round(times).astype(int)])
