"""The app's guards, and what it sends, against a server that the tests start."""

import io
import os
import socket

import numpy as np
import pandas as pd
import pytest

import spectralrate_xp as sr
from support import good, library
from workbench import started

SIGNAL = good(frames=1_500_000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    library("starlette"), library("uvicorn")
    folder = tmp_path_factory.mktemp("app")
    (folder / "data").mkdir()
    np.save(folder / "data" / "x.npy", SIGNAL)
    np.savetxt(folder / "outside.txt", SIGNAL[:5000])
    (folder / "data" / "link.txt").symlink_to(folder / "outside.txt")
    (folder / "data" / "up").symlink_to(folder)
    (folder / "data" / "bad.npy").write_bytes(b"\x93NUMPY and no more")
    return folder


@pytest.fixture(scope="module")
def running(folder):
    with started(folder, "data/x.npy") as app:
        yield app


@pytest.fixture
def app(running):
    if "all" not in running.settled()["answers"]:
        running.ask("open", {"files": ["data/x.npy"], "flags": []})
    assert running.settled()["answers"]["all"]["verdicts"] == ["sound"] * 2
    return running


@pytest.mark.parametrize("page", ["", "app.js", "state", "folder", "absent"])
def test_every_request_needs_the_token_and_its_own_host_and_origin(app, page):
    own = app.address.split("/?")[0]
    assert own.startswith("http://127.0.0.1:")
    assert app.ask(page, headers={"Origin": own})[0] == (404 if page == "absent" else 200)
    for token in ("", "wrong", "é"):
        assert app.ask(page, token=token)[0] == 403
    for headers in (
        {"Host": "other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ):
        assert app.ask(page, headers=headers)[0] == 403


def test_a_change_is_guarded_too(app, folder):
    body = {"recordings": [0], "changes": {"keep": False}}
    assert app.ask("choose", body, token="")[0] == 403
    assert app.ask("choose", body, headers={"Origin": "http://other.example"})[0] == 403
    assert app.ask("choose")[0] == 404
    assert app.settled()["choices"] == {}


def test_nothing_is_read_outside_its_folders(app, folder):
    for name in (
        "outside.txt",
        "data/../outside.txt",
        "data/link.txt",
        "data/up/outside.txt",
        folder / "outside.txt",
    ):
        status, answer = app.ask("open", {"files": [str(name)], "flags": []})
        assert (status, "outside the app's folders" in answer["problem"]) == (400, True)
    for files, flags in (
        (["data/*.txt"], []),
        (["data/x.npy"], ["outside.txt"]),
        (["data/x.npy"], ["--report", "r"]),
    ):
        assert app.ask("open", {"files": files, "flags": flags})[0] == 400
    assert app.ask("folder", name="data/up")[0] == 400
    assert app.ask("folder")[1] == {
        "folder": "data",
        "above": None,
        "folders": [],
        "files": ["data/bad.npy", "data/x.npy"],
    }


def test_a_view_has_the_extremes_of_its_columns_at_every_zoom(app):
    result = sr.estimate(SIGNAL)
    path = result.levels[sr.decode(SIGNAL, result).states[0]]
    for start, stop in (0, 1e9), (100_000, 400_000), (7000, 7300):
        view = app.ask("view", recording=0, start=start, stop=stop)[1]
        count, width = len(view["lines"]["signal"][0]), view["width"]
        assert 300 <= count <= 1201
        for name, values in ("signal", SIGNAL), ("path", path):
            own, opens = values[view["start"] :][: count * width], np.arange(count) * width
            wanted = [pick.reduceat(own, opens) for pick in (np.minimum, np.maximum)]
            np.testing.assert_allclose(view["lines"][name], wanted[: 1 + (width > 1)], atol=1e-9)


def test_each_plot_has_its_numbers(app):
    evidence, names = sr.estimate(SIGNAL).evidence, app.ask("figures", which="all")[1]
    for name in [*names, "recording"]:
        status, text = app.ask("plot", which="all", name=name, kind="csv", recording=0)
        table = pd.read_csv(io.BytesIO(text))
        assert (status, len(table) > 5) == (200, True)
        if name == "decay":
            np.testing.assert_allclose(
                table[table["series"] == "fit"]["correlation"], evidence.fitted
            )


def test_it_lives_on_after_a_bad_file_a_bad_request_and_a_cancel(app):
    for page, query in ("view", {"recording": 9}), ("view", {"recording": "x"}), ("plot", {}):
        assert app.ask(page, **query)[0] == 400
    assert app.ask("choose", {"recordings": [0], "changes": {"start": 9, "stop": 3}})[0] == 400
    app.ask("analyse", {"kind": "network"})
    app.ask("cancel", {})
    assert app.settled(10)["answers"] == {}
    app.ask("analyse", {"kind": "auto"})
    app.ask("open", {"files": ["data/bad.npy"], "flags": []})
    assert app.settled()["problem"].startswith("data/bad.npy: ")


def test_a_selection_that_cannot_be_saved_does_not_change(app, folder):
    (folder / "spectralrate-selection.csv").mkdir()
    status, answer = app.ask("choose", {"recordings": [0], "changes": {"keep": False}})
    os.rmdir(folder / "spectralrate-selection.csv")
    assert (status, "is a folder" in answer["problem"], app.settled()["choices"]) == (400, True, {})


def test_a_port_in_use_is_told(folder, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = command("app", "--no-browser", "--port", taken.getsockname()[1])
    assert (status, "give another --port" in err) == (2, True)
