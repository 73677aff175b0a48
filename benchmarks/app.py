"""How long the app takes to turn a page among 3,000 molecules, and to zoom in 1e8 frames.

The times run from asking the server until the plot is drawn, in Chromium. It needs Linux.
"""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import spectralrate_xp as sr
from timing import machine

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from molecules import experiment
from workbench import shown, started

TIMED = """async (span) => {
  const start = performance.now();
  await (span ? show(0, span) : turnBy(1));
  await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


def peak_megabytes(process):
    """Of the server and its worker together."""
    own = Path(f"/proc/{process.pid}")
    children = " ".join(file.read_text() for file in own.glob("task/*/children")).split()
    status = (Path(f"/proc/{pid}/status").read_text() for pid in [process.pid, *children])
    return sum(int(text.split("VmHWM:")[1].split()[0]) for text in status) / 1e3


def measure(page, what, arguments, actions):
    with started(*arguments) as app:
        assert "all" in app.settled(900)["answers"]
        page.goto(app.address)
        shown(page, 0)
        times = [page.evaluate(TIMED, action) for action in actions]
        middle, memory = statistics.median(times), peak_megabytes(app.process)
        print(f"{what}: {middle:.0f} ms, at most {max(times):.0f} ms; {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    machine()
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-sandbox"]
        )
        page = browser.new_page(viewport={"width": 1366, "height": 700})
        np.save(f"{folder}/molecules.npy", experiment(0, 3000, frames=1000)[0])
        arguments = folder, "molecules.npy", "--fret", 1, 2
        measure(page, "The next of 3,000 recordings", arguments, [None] * 30)
        parts = (sr.simulate.two_state(10**7, 0.0015, 0.0035, seed=k).signal for k in range(10))
        np.save(f"{folder}/long.npy", np.concatenate([own.astype(np.float32) for own in parts]))
        zooms = [[5e7 - span, 5e7 + span] for span in np.geomspace(5e7, 50, 30).tolist()]
        measure(page, "A zoom in 1e8 frames", (folder, "long.npy"), zooms)
