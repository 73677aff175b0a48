"""Make the manual's outputs and pictures again, and run the notebooks: python docs/make.py

A page's `python` and `sh` blocks run in order. A `text` block after one gets its output.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import numpy as np

import spectralrate_xp as sr
from spectralrate_xp.cli import main

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def run(page):
    names = {}

    def with_output(block):
        language, code, old = block.groups()
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(code, names)
            for line in code.splitlines() if language == "sh" else ():
                if main(shlex.split(line, comments=True)[1:]):
                    sys.exit(f"{page.name}: {line} failed")
        return f"```{language}\n{code}```\n" + f"\n```text\n{output.getvalue()}```\n" * bool(old)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(BLOCK.sub(with_output, page.read_text()))
        for name in re.findall(r"pictures/([\w-]+\.png)", page.read_text()):
            if Path(name).exists():
                shutil.copy(name, DOCS / "pictures")


def first_picture():
    """The signal of `spectralrate demo`."""
    import matplotlib.pyplot as plt

    signal = sr.simulate.two_state(1_000_000, 0.0015, 0.0035, "white", 1.0).signal
    result = sr.estimate(signal, dt="0.1ms")
    figure, axes = plt.subplots(1, 2, figsize=(9, 2.5), width_ratios=(2.2, 1), layout="constrained")
    sr.plot.path(signal, result, axes[0], start="0.4s", stop="1s")
    sr.plot.densities(result, axes[1]).legend(frameon=False, fontsize="x-small")
    figure.savefig(DOCS / "pictures" / "first.png")


def app_picture():
    """It needs Chromium."""
    sys.path.insert(0, str(DOCS.parent / "tests"))
    from playwright.sync_api import sync_playwright

    from molecules import experiment
    from workbench import shown, started

    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        for k, counts in enumerate(experiment(0, frames=700, lives=(3000, 900))[0], 1):
            np.savetxt(f"{folder}/molecule-{k:02}.txt", counts)
        with started(folder, ".", "--fret", 1, 2, "--dt", "50ms") as app:
            app.settled(120)
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--no-sandbox"]
            )
            page = browser.new_page(viewport={"width": 1200, "height": 680})
            page.goto(app.address)
            for k in range(14):
                shown(page, k)
                page.keyboard.press("ArrowRight")
            shown(page, 14)
            page.screenshot(path=DOCS / "pictures" / "app.png")


def run_notebook(path):
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=tempfile.mkdtemp(), timeout=900, record_timing=False)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata.pop("language_info", None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 100
    first_picture()
    app_picture()
    for page in [
        DOCS.parent / "README.md",
        DOCS / "modes.md",
        *sorted((DOCS / "examples").glob("*.md")),
    ]:
        run(page)
    for path in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
        if "--pages" not in sys.argv:
            run_notebook(path)
