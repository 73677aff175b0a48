"""The report, in Chromium."""

import re

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import THREE
from spectralrate_xp.report import viewer
from support import good

ODD = r'</script><img src=x onerror="alert(1)"> $\frac{ a$ & 力'
NAMES = ("<b>.tsv", "a'\"<!--<script>.tsv", "10.tsv")


@pytest.fixture
def opened(browser, command, tmp_path):
    """Runs a command, and opens its page. Any complaint, dialog or request fails the test."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(str(fault)))
    page.on(
        "request",
        lambda r: r.url.startswith("data:") or r.url.endswith("r.html") or faults.append(r.url),
    )

    def run(*arguments, status=0):
        assert command(*arguments, "--report", "r.html")[0] == status
        assert (tmp_path / "r.html").stat().st_size < 10e6
        page.goto((tmp_path / "r.html").as_uri())
        page.wait_for_selector("#trace .js-line", state="attached")
        return page

    yield run
    page.close()
    assert faults == []


def drawn(page, name):
    """The times and the values of one of the plot's lines."""
    line = page.evaluate(
        "name => document.getElementById('trace').data.find(d => d.name == name)", name
    )
    return np.array([line["x"], line["y"]], float)


def shown_range(page):
    return page.evaluate("document.getElementById('trace').layout.xaxis.range")


def drag(page, start, stop, height=0.5):
    page.locator("#trace").scroll_into_view_if_needed()
    box = page.locator("#trace .nsewdrag").bounding_box()
    y = box["y"] + height * box["height"]
    page.mouse.move(box["x"] + start * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + stop * box["width"], y, steps=4)
    page.wait_for_timeout(200)
    page.mouse.up()
    page.wait_for_timeout(400)


@pytest.mark.toolchain
def test_the_page_of_an_estimate(opened):
    for k, name in enumerate(NAMES):
        x = good(k, 30_000 - 9000 * k) + np.linspace(0, 1, 30_000 - 9000 * k)
        x[2000:3000] = np.nan
        np.savetxt(name, x, header=ODD, comments="", encoding="utf-8")
    page = opened("estimate", *NAMES, "--dt", "1ms")
    text = page.inner_text("body")
    order = [
        NAMES[0],
        ODD,
        "Verdict: sound",
        "k_AB + k_BA",
        "lifetime",
        "(drift)",
        "The recordings",
    ]
    order += ["How long the dwells last", "The evidence", "Phys. Rev. X", "Settings"]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert "eigen_lags" not in text
    assert (
        page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 5
    )
    assert shown_range(page) == pytest.approx([0, 63])

    page.click("#recordings thead >> text=length")
    assert page.locator("#recordings tbody th").all_inner_texts() == list(NAMES[::-1])
    page.click("#recordings tbody tr:nth-child(2) button")
    assert page.inner_text("#shown") == NAMES[1]
    assert shown_range(page) == pytest.approx([0, 21])
    times, cut = drawn(page, "cut")
    assert times[cut > 0][[0, -1]] == pytest.approx([2, 3], abs=0.03)

    drag(page, 0.5, 0.55)
    assert shown_range(page) == pytest.approx([10.5, 11.55], abs=0.1)
    times, values = drawn(page, "signal")[:, :-1]
    frames = np.loadtxt(NAMES[1], skiprows=1, encoding="utf-8")[np.round(times * 1000).astype(int)]
    np.testing.assert_allclose(values, frames, atol=1e-3)
    page.click("#trace [data-title=Pan]")
    drag(page, 0.8, 0.3)
    assert shown_range(page)[0] == pytest.approx(11.03, abs=0.1)

    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.toolchain
def test_a_long_recording_keeps_its_briefest_event(opened):
    x = sr.simulate.two_state(3_000_000, 1e-4, 1e-4, noise_size=0.1).signal
    x[2_345_678] = 1.6
    np.save("x.npy", x)
    times, values = drawn(opened("estimate", "x.npy"), "signal")
    assert np.nanmax(values) == pytest.approx(1.6, abs=1e-3)
    assert times[np.nanargmax(values)] == pytest.approx(2_345_678, abs=2100)


@pytest.mark.toolchain
def test_a_full_table_and_a_full_plot_fit_in_the_page(opened):
    # The most frames that are not thinned, in more recordings than the table takes.
    np.save("x" * 200 + ".npy", good(frames=viewer._BYTES // 4).reshape(2400, -1, 1))
    assert opened("estimate", "x" * 200 + ".npy").locator("#recordings tbody tr").count() == 2000


@pytest.mark.toolchain
def test_the_page_of_a_network(opened):
    np.save("x.npy", sr.simulate.network(2 * THREE, frames=30_000).signal)
    page = opened("network", "x.npy")
    assert re.search(
        "absent.*The scheme.*The transition density", page.inner_text("body"), re.DOTALL
    )
    assert np.unique(drawn(page, "path")[1, :-1].round(1)).tolist() == [0, 1, 2]


@pytest.mark.parametrize("step", ["1e-3", "2e-3"], ids=["pooled", "apart"])
@pytest.mark.toolchain
def test_the_page_of_each(opened, tmp_path, step):
    for name, dt in (("a.csv", 1e-3), ("b.csv", float(step))):
        np.savetxt(
            name, np.c_[np.arange(9000) * dt, good(0, 9000)], delimiter=",", header="time_s,x"
        )
    (tmp_path / "bad.csv").write_text("no numbers")
    page = opened("estimate", "a.csv", "bad.csv", "b.csv", "--each", status=2)
    assert page.locator("#recordings tbody th").all_inner_texts() == ["a.csv", "b.csv", "bad.csv"]
    page.click("#recordings >> text=b.csv")
    page.click("#recordings >> text=bad.csv")
    assert shown_range(page)[1] == pytest.approx(
        9000 * float(step) * (1000 if step == "1e-3" else 1)
    )


@pytest.mark.toolchain
def test_the_page_of_a_trend(opened, tmp_path):
    for k in range(3):
        np.save(f"{k}.npy", good(k, 30_000, k_ab=0.005 * 2**k))
    (tmp_path / "t.csv").write_text("file,force (pN)\n0.npy,12\n1.npy,13\n2.npy,14\n")
    page = opened("trend", "t.csv", "--dt", "1ms")
    assert re.search("Verdict: sound.*distance_ab.*2.npy\t14", page.inner_text("body"), re.DOTALL)


@pytest.mark.parametrize(
    "option", ["--report a.pdf", "--path a.xlsx", "--dwells a.npy", "--report a.csv"]
)
def test_an_ending_that_does_not_suit_is_an_error(command, tmp_path, option):
    status, _, err = command("estimate", "absent.csv", *option.split())
    assert (status, "end it in" in err, list(tmp_path.iterdir())) == (2, True, [])
